"""Which columns of a header hold the time, where the user has not said."""

import re

from agent.recordings.header_row import HeaderRow
from agent.recordings.names import edge


def calendar_columns(row: HeaderRow, named: list[int]) -> list[int]:
    """Year, month, day and the time of day, unless one of the columns that are `named` like a time has a whole date."""
    clocks = [place for place in named if len(row.first_value(place)) > 2 or not row.values]  # not a day's number
    if len(_parts(row, "year", "month")) < 2 or not all(map(row.is_clock, clocks)):
        return []
    return _parts(row, "year", "month", "day") + (clocks[:1] or _parts(row, "hour", "minute"))


def time_candidates(row: HeaderRow, named: list[int], taken: set[int]) -> list[int]:
    """Dates before clocks. An interval's start, or else its end, supplies what the `named` columns lack."""
    edges = _edges(row, "start", taken) or _edges(row, "end", taken)
    if not named and not edges:
        is_index = not row.cells[0] and re.match(r"\d{4}-\d\d-\d\d", row.first_value(0))  # which has no name
        return [0] if is_index else []
    if _is_lone_date(row, named):
        return named + [place for place in edges if row.is_clock(place)]
    return sorted(named or edges, key=row.is_clock)


def date_and_clock_columns(row: HeaderRow, candidates: list[int]) -> list[int]:
    """Empty unless the candidates are two parts of one time, or a date with a column of hours beside it."""
    if _is_lone_date(row, candidates) and _parts(row, "hour"):
        return candidates + _parts(row, "hour", "minute")
    return candidates if row.is_date_and_clock(candidates) else []


def end_columns(row: HeaderRow, time: list[int], taken: set[int]) -> list[int]:
    """The end of each row's interval, where the time is called its start."""
    if not any(edge(row.names[place]) == "start" for place in time):
        return []
    ends = sorted(_edges(row, "end", taken), key=row.is_clock)
    return ends if len(ends) == 1 or row.is_date_and_clock(ends) else []


def _parts(row: HeaderRow, *parts: str) -> list[int]:
    places = {part: place for place, part in enumerate(row.time_parts)}
    return [places[part] for part in parts if part in places]


def _is_lone_date(row: HeaderRow, places: list[int]) -> bool:
    return len(places) == 1 and row.is_date(places[0])


def _edges(row: HeaderRow, side: str, taken: set[int]) -> list[int]:
    named = [place for place, name in enumerate(row.names) if edge(name) == side and place not in taken]
    return [place for place in named if re.search(r"\d.*\d.*\d", row.first_value(place)[:60])]
