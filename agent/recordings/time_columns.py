"""Times that are spread over several columns, or share a cell with the end of their interval."""

import re
from collections.abc import Sequence

from agent.recordings.options import Unreadable

_PART_NAMES = {
    "year": r"year|yr|yyyy|jahr|år|anno",
    "month": r"month|mnth|mon|mm|monat|måned|månad|mese",
    "day": r"day|day_(of_)?month|dd|tag|dag|giorno",
    "hour": r"hour|hr|hh|hour_(of_)?day|hour_ending|stunde|timme|ora",
    "minute": r"minute|min|minut",
    "second": r"second|sec|sekunde",
}
_CLOCK = r"\d\d?[:.]\d\d(?![./-]\d{4})(:[\d.,]+)?\s*([a-zA-Z.]*|[+-][\d:]+)"
_CLOCK_ONLY = re.compile(rf"{_CLOCK}(\s*(-|–|to|bis)\s*{_CLOCK})?")
_RANGE = re.compile(
    r"(?:(?:from|von|vom|fra|från|van|du|dal|del?) )?(.{6,50}?)"
    r"(?: (?:to|until|bis|till?|tot|au|al?|-) | ?[–—] ?|/(?=\d{4}-)|(?<=:\d\d)-(?=\d\d?:\d\d$|\d+[./-]\d))(.{4,50})",
    re.IGNORECASE,
)


def looks_like_time(text: str) -> bool:
    return sum(map(str.isdigit, text[:60])) >= 4


def is_clock(text: str) -> bool:
    return _CLOCK_ONLY.fullmatch(text[:60]) is not None


def parts_named(names: list[str]) -> list[str | None]:
    """The part of a time that each plain name stands for. 'mm' is the month, but just after the hour the minute."""
    parts: list[str | None] = []
    for name in names:
        part = next((part for part, spellings in _PART_NAMES.items() if re.fullmatch(spellings, name)), None)
        parts.append("minute" if name == "mm" and parts[-1:] == ["hour"] else part)
    return parts


def find_parts(names: list[str], values: list[str]) -> tuple[str, ...]:
    """What each of a time's columns holds: by its first value, by its plain name, or else by its place in the order."""
    parts: list[str | None] = []
    for named, value in zip(parts_named(names), values, strict=True):
        whole = "clock" if is_clock(value) else "date" if len(value) >= 6 and looks_like_time(value) else None
        parts.append(whole or named)
    if len(parts) == 2 and not {"year", "month", "hour"} & set(parts) and "clock" not in parts:
        return "date", "hour" if values[1].isdigit() and len(values[1]) <= 2 else "clock"
    if len(parts) == 2 and "clock" in parts:
        return ("clock", "date") if parts[0] == "clock" else ("date", "clock")
    covered = {*parts, *(("year", "month", "day") if "date" in parts else ())}
    free = (part for part in _PART_NAMES if part not in covered)
    found = tuple(part or next(free, "") for part in parts)
    if "" in found or len(set(found)) < len(found) or not ("date" in found or {"year", "month"} <= set(found)):
        raise Unreadable("write a time in parts as Year+Month+Day+Hour+Minute, Date+Hour or Date+Clock")
    return found


def join_parts(parts: tuple[str, ...], columns: Sequence[Sequence[str]]) -> Sequence[str]:
    if len(columns) == 1:
        return columns[0]
    return [_joined(dict(zip(parts, map(str.strip, cells), strict=True))) for cells in zip(*columns, strict=True)]


def _joined(cells: dict[str, str]) -> str:
    def number(part: str, default: str = "0") -> str:
        return cells.get(part, default).removesuffix(".0").zfill(2) if cells.get(part, default) else "?"

    if "date" in cells:
        date = cells["date"].removesuffix("T00:00:00")  # a workbook's date has a clock
    elif not cells["year"][:1].isdigit():
        return cells["year"]  # as in a footer
    elif cells["month"][:1].isdigit():
        date = f"{number('day', '1')}.{number('month')}.{number('year')}"
    else:
        date = f"{number('day', '1')} {cells['month']} {number('year')}"
    if "clock" in cells:
        return f"{date} {cells['clock']}"
    return f"{date} {number('hour')}:{number('minute')}:{number('second')}"


def are_ranges(texts: Sequence[str]) -> bool:
    """By a file's first times. '07:00-05:00' is an offset if it stays, and '5.1.2026 - 07:00' is one time."""
    texts = [text for text in texts if looks_like_time(text)]
    starts, ends = split_ranges(texts)
    if not texts or not ends[0] or not looks_like_time(starts[0]) or not re.search(r"\d", ends[0]):
        return False
    if is_clock(ends[0]):
        has_clock = re.search(r"\d:\d\d|[ T]\d\d?\.\d\d$", starts[0]) is not None
        return has_clock and (len(set(ends) - {""}) > 1 or not re.search(r"\d-\d\d?:\d\d$", texts[0].strip()))
    return looks_like_time(ends[0])


def split_ranges(texts: Sequence[str]) -> tuple[list[str], list[str]]:
    """The starts, and the ends; an end is empty where there is none."""
    ranges = [_RANGE.fullmatch(" ".join(text.split())) for text in texts]
    starts = [found[1] if found else text for found, text in zip(ranges, texts, strict=True)]
    return starts, [found[2] if found else "" for found in ranges]


def dated(end: str, start: str) -> str:
    """An end that is only a clock lies on its start's day."""
    if not is_clock(end.strip()):
        return end
    day = re.sub(r"[ T_]\d\d?[:.]\d\d(?![./-]\d{4}).*", "", start.strip())
    zone = re.search(r"(Z|[+-]\d\d:?\d\d| UTC)$", start.strip()[len(day) :])
    return f"{day} {end.strip()}{zone[0] if zone and end.strip().replace(':', '').isdigit() else ''}"
