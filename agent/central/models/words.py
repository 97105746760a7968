"""Dates and amounts as they stand in reasons."""

from datetime import UTC, datetime

from agent import text
from agent.channels import describe
from agent.checks.wording import significant


def day(time_s: float) -> str:
    moment = datetime.fromtimestamp(time_s, UTC)
    return f"{moment.day} {moment:%b %Y}"


def dates(period: tuple[int, int]) -> str:
    """Both days included."""
    return f"{day(period[0])} to {day(period[1] - 1)}"


def noun(channel: str) -> str:
    return describe(channel).label.lower()


def counted(count: int, thing: str) -> str:
    return text.counted(count, thing)


def amount(value: float, unit: str) -> str:
    """An estimate, to three digits: '+12,300 kWh'."""
    return f"{significant(value, 3):+,.{int(abs(value) < 10)}f} {unit}"


def figure(value: float) -> str:
    """An estimate without a sign, to three digits: '12,300'."""
    return f"{significant(value, 3):,.{int(0 < abs(value) < 10)}f}"
