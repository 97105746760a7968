"""What a user can tell the reader about a file, and how the reader objects."""

from datetime import tzinfo
from typing import NamedTuple


class Options(NamedTuple):
    """Each field is the command-line flag of the same name."""

    columns: tuple[str, ...] = ()  # CHANNEL=HEADER[:UNIT]
    timezone: tzinfo | None = None  # of times that name none
    decimal: str | None = None  # "point" or "comma"
    date_order: str | None = None  # "dmy" or "mdy"
    time_format: str | None = None
    missing: tuple[str, ...] = ()  # [CHANNEL=]TEXT
    encoding: str | None = None
    sheet: str | None = None


class Unreadable(Exception):
    """The cause and the fix; the reader adds the file's name."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem if line is None else f"line {line}: {problem}")


def shown(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else cell[:60] + "…")
