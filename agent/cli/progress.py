"""Progress of a long job on standard error."""

import sys
import time
from typing import Self

from agent.text import printable

QUIET_S = 2.0  # a job shorter than this shows nothing
TERMINAL_EVERY_S = 0.2
LOG_EVERY_S = 10.0


class Progress:
    """One line that is rewritten on a terminal; elsewhere a new line now and then."""

    def __init__(self, label: str) -> None:
        self._label = printable(label)
        self._terminal = sys.stderr.isatty()
        self._start_s = time.monotonic()
        self._due_s = self._start_s + QUIET_S
        self._shown = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown and self._terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def show(self, share: float) -> None:
        now_s = time.monotonic()
        if now_s < self._due_s or share <= 0:
            return
        self._due_s = now_s + (TERMINAL_EVERY_S if self._terminal else LOG_EVERY_S)
        self._shown = True
        line = f"{self._label}: {share:.0%}, about {(now_s - self._start_s) * (1 - share) / share:.0f} s left"
        print(f"\x1b[K{line}\r" if self._terminal else f"{line}\n", end="", file=sys.stderr, flush=True)
