"""Puts one meter's rows in order of time, each time once."""

import math
import operator
from array import array
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby, islice, pairwise

from agent.messages import iso_time
from agent.recordings.cells import Cells
from agent.recordings.options import Unreadable
from agent.recordings.recording import Recording

MOST_CONFLICTS = 0.2  # of the times; more than this is no accident


def in_order(cells: Cells, rows: Sequence[int]) -> Recording:
    notes: list[str] = []
    if cells.second_times_s:
        rows = _settle_repeated_hours(cells, rows, notes)
    whole = len(rows) == len(cells.times_s)
    times_s = cells.times_s if whole else _pick(cells.times_s, rows)
    if _rises(times_s):
        columns = {name: column if whole else _pick(column, rows) for name, column in cells.columns.items()}
        return Recording(times_s, dict(columns), tuple(notes))
    if any(map(operator.gt, times_s, islice(times_s, 1, None))):
        notes.append("sorted the rows by time")
        rows = sorted(rows, key=cells.times_s.__getitem__)
    rows = _merge_repeats(cells, rows, notes)
    columns = {name: _pick(column, rows) for name, column in cells.columns.items()}
    return Recording(_pick(cells.times_s, rows), dict(columns), tuple(notes))


def _pick(column: "array[float]", rows: Sequence[int]) -> "array[float]":
    return array("d", map(column.__getitem__, rows))


def _rises(times_s: Sequence[float]) -> bool:
    return all(map(operator.lt, times_s, islice(times_s, 1, None)))


def _settle_repeated_hours(cells: Cells, rows: Sequence[int], notes: list[str]) -> Sequence[int]:
    """When summer time ends an hour comes twice, and only the order of the rows tells which is which."""
    times_s = cells.times_s
    nights = defaultdict(list)
    for place, row in enumerate(rows):
        if row in cells.second_times_s:
            nights[times_s[row] // (7 * 86400)].append(place)
    unsettled: list[int] = []
    for places in nights.values():
        around = rows[max(0, places[0] - 1) : places[-1] + 2]
        night = [rows[place] for place in places]
        if times_s[around[0]] > times_s[around[-1]]:  # newest first
            around, night = around[::-1], night[::-1]
        turns = [n for n, (row, after) in enumerate(pairwise(night), 1) if times_s[after] <= times_s[row]]
        if len(turns) == 1 and len(around) <= len(night) + 2:
            for row in night[turns[0] :]:
                times_s[row] = cells.second_times_s[row]
            if _rises([times_s[row] for row in around]):
                continue
        unsettled += night
    if not unsettled:
        return rows
    notes.append(
        f"left out {len(unsettled)} of the rows, first line {cells.lines[min(unsettled)]}: their hour came twice as"
        " summer time ended, and the file does not show which is meant"
    )
    left_out = set(unsettled)
    return [row for row in rows if row not in left_out]


def _merge_repeats(cells: Cells, rows: Sequence[int], notes: list[str]) -> Sequence[int]:
    """Rows of one time fill each other's gaps. Where they disagree, neither value is kept."""
    kept = array("I")
    conflicts, example = 0, ""
    for time_s, group in groupby(rows, cells.times_s.__getitem__):
        first, *others = group
        kept.append(first)
        disputed = False
        for channel, column in cells.columns.items() if others else ():
            row_of = {column[row]: row for row in (first, *others) if not math.isnan(column[row])}
            column[first] = next(iter(row_of)) if len(row_of) == 1 else math.nan
            if len(row_of) > 1:
                disputed = True
                (one, row), (other, other_row) = islice(row_of.items(), 2)
                example = example or (
                    f"lines {cells.lines[row]} and {cells.lines[other_row]} give {channel} as {one:.12g} and"
                    f" {other:.12g} for {iso_time(time_s)}"
                )
        conflicts += disputed
    if conflicts > max(3, MOST_CONFLICTS * len(kept)):
        raise Unreadable(
            f"{example}, and {conflicts - 1} more times are in dispute. If the file holds several meters, name their"
            " column with --column meter=HEADER; if the times lack their clock or seconds, export them in full"
        )
    if len(kept) < len(rows):
        notes.append(f"merged {len(rows) - len(kept)} of the rows into others of the same time")
    if conflicts:
        notes.append(f"left out values on which repeated rows disagree, at {conflicts} of the times: {example}")
    return kept
