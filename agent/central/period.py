"""Periods as they are written on the command line."""

from datetime import UTC, datetime

from agent.errors import InputError


def parse_period(text: str) -> tuple[int, int]:
    """FROM..TO as seconds. Both are ISO dates or times, in UTC unless they carry an offset."""
    try:
        moments = [datetime.fromisoformat(part.strip()) for part in text.split("..")]
        from_s, to_s = (int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()) for moment in moments)
    except (ValueError, OverflowError):
        raise InputError(f"{text[:80]!r} is not a period; write FROM..TO, as in 2026-01-01..2026-02-01") from None
    if from_s >= to_s:
        raise InputError(f"the period {text} is empty; TO is excluded, and must come after FROM")
    return from_s, to_s
