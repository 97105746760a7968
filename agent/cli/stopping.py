"""For commands that run for a given time, or until they are stopped."""

import argparse
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress

LARGEST = 1e8


def positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= LARGEST:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be a number above 0 and up to {LARGEST:,.0f}, not {text[:40]!r}")


@contextmanager
def until_stopped() -> Iterator[None]:
    """Ctrl-C and SIGTERM end the block as a success, after its clean-up."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, previous)
