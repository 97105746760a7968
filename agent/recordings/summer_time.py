"""Rows in the hour that spring skips: strays, or the sign of a logger that keeps winter time all year."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, tzinfo

from agent.recordings.cells import LENGTH, Cells
from agent.recordings.intervals import DAY_S, HOUR_S
from agent.recordings.options import Unreadable, shown

SLOT_S = 900  # clocks change at multiples of this
FULL = 0.75  # of the rows in the hour before the change


def stray_rows(cells: Cells) -> set[int]:
    """The rows to leave out. Skipped ones are timed as by a clock that was not put forward yet.

    Raises `Unreadable` if most changes of the clocks were ignored.
    """
    zone = cells.times.zone
    if not cells.skipped or zone is None:
        return set()
    rows = {one.row for one in cells.skipped}
    if _only_fill_the_day(cells, rows):
        cells.notes.append(f"left out {len(rows)} of the rows, which are blank and in the hour that spring skips")
        return rows
    first = cells.skipped[0]
    if len(rows) == len(cells.times_s) or _ignores_most_changes(cells, zone):
        winter = datetime.fromtimestamp(cells.times_s[first.row] - DAY_S, zone).isoformat()[-6:]
        raise Unreadable(
            f"{shown(first.cell)} does not exist in {zone}, where the clocks went forward then; the logger seems to"
            f" keep winter time all year, so add --timezone={winter}; if it does follow summer time, remove the row",
            first.line,
        )
    left_out = _out_of_order(rows, cells.times_s)
    fate = f"left out {len(left_out)}" if left_out else f"took as winter time {len(rows)}"
    cells.notes.append(f"{fate} of the rows, first line {first.line}: summer time skips their hour in {zone}")
    return left_out


def _only_fill_the_day(cells: Cells, rows: set[int]) -> bool:
    """An export with 24 hours on every day leaves the skipped hour empty or 0, between rows that have values."""
    columns = [column for name, column in cells.columns.items() if name != LENGTH]

    def has_value(row: int) -> bool:
        return 0 <= row < len(cells.times_s) and any(abs(column[row]) > 0 for column in columns)

    beside = {row + step for row in rows for step in (-1, 1)} - rows
    return not any(map(has_value, rows)) and 2 * sum(map(has_value, beside)) > len(beside)


def _ignores_most_changes(cells: Cells, zone: tzinfo) -> bool:
    times_s = cells.times_s
    rows = Counter(time_s // SLOT_S for time_s in times_s)
    strays = Counter(times_s[one.row] // SLOT_S for one in cells.skipped)
    doubled = strays & (rows - strays)  # with a row of the hour after at the same time
    repeated = Counter(times_s[row] // SLOT_S for row in cells.second_times_s)
    followed = ignored = 0
    for change_s, forward in _changes(zone, min(times_s), max(times_s)):
        if not forward:
            usual = _in_hour(rows, change_s - 2 * HOUR_S)
            followed += 0 < 2 * FULL * usual <= _in_hour(repeated, change_s - HOUR_S)
        elif (usual := _in_hour(rows, change_s - HOUR_S)) and _in_hour(rows, change_s):
            both_full = _in_hour(doubled, change_s) >= FULL * usual
            ignored += both_full
            followed += not both_full
    return ignored > followed


def _out_of_order(strays: set[int], times_s: Sequence[float]) -> set[int]:
    """Those that come no earlier than a row that was written after the clock was put forward."""
    hours = {times_s[row] // HOUR_S for row in strays}
    earliest_s: dict[float, float] = {}
    for row, time_s in enumerate(times_s):
        if (hour := time_s // HOUR_S) in hours and row not in strays:
            earliest_s[hour] = min(time_s, earliest_s.get(hour, time_s))
    return {row for row in strays if times_s[row] >= earliest_s.get(times_s[row] // HOUR_S, float("inf"))}


def _in_hour(counts: Counter[float], start_s: float) -> int:
    return sum(counts[start_s // SLOT_S + slot] for slot in range(HOUR_S // SLOT_S))


def _changes(zone: tzinfo, from_s: float, to_s: float) -> Iterator[tuple[int, bool]]:
    """When the clocks change, and whether forward."""

    def offset(time_s: int) -> timedelta:
        return datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()

    for day_s in range(int(from_s // DAY_S) * DAY_S, int(to_s) + 1, DAY_S):
        before, after = offset(day_s), offset(day_s + DAY_S)
        if before != after:
            change_s = next(at_s for at_s in range(day_s, day_s + DAY_S + 1, SLOT_S) if offset(at_s) == after)
            yield change_s, after > before
