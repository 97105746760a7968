"""Follows a file through the headers that it repeats further down."""

from collections.abc import Iterator
from itertools import chain, islice

from agent.recordings.columns import Header
from agent.recordings.header import ROWS_BELOW, later_header
from agent.recordings.names import plain_name, recognise
from agent.recordings.options import Unreadable, listed
from agent.recordings.rows import OPENING_LINES, Row, Sheet
from agent.recordings.time_columns import looks_like_time

REMEMBERED_HEADERS = 200


class Sections:
    def __init__(self, sheet: Sheet, first: Header, notes: list[str]) -> None:
        self._first = self._header = first
        self._rows = (row for row in sheet.rows() if row[0] > first.line)
        self._time_name = plain_name(first.cells[first.time[0]])
        self._channel_names = {plain_name(column.header) for column in first.channels.values()}
        self._notes = notes
        self._timeless: list[Row] = []  # the titles of a next section, or else rows for the caller to judge
        self._known: dict[tuple[str, ...], Header] = {}

    def chunks(self, size: int) -> Iterator[tuple[Header, list[Row]]]:
        """The rows that are neither header nor filler, each chunk with the header that it stands under."""
        ahead: list[Row] = []
        while rows := list(chain(ahead, islice(self._rows, size + ROWS_BELOW - len(ahead)))):
            chunk, ahead = rows[:size], rows[size:]
            if not self._timeless and _are_plain(chunk, self._header.time[0]):
                yield self._header, chunk
            else:
                yield from self._sorted_out(rows, len(chunk))
        if self._timeless:
            yield self._header, self._timeless

    def _sorted_out(self, rows: list[Row], count: int) -> Iterator[tuple[Header, list[Row]]]:
        kept: list[Row] = []
        for number, row in enumerate(rows[:count]):
            line, cells = row
            if line <= self._header.line or _is_filler(cells):
                continue
            time = "".join(cells[place] for place in self._header.time if place < len(cells))
            if (looks_like_time(time) and not self._names_time(cells)) or len(self._timeless) >= OPENING_LINES:
                kept += *self._timeless, row
                self._timeless = []
            elif self._names_time(cells):
                if kept:
                    yield self._header, kept
                kept = []
                self._begin_section(row, rows[number + 1 : number + 1 + ROWS_BELOW])
            else:
                self._timeless.append(row)
        if kept:
            yield self._header, kept

    def _names_time(self, cells: list[str]) -> bool:
        """By the first header's name for it, or by another usual name beside one of that header's channels."""
        names = {plain_name(cell) for cell in cells if not cell[:1].isdigit()} - {""}
        if names & self._channel_names and any(recognise(name).target == "time" for name in names):
            return True
        return self._time_name in names

    def _begin_section(self, row: Row, below: list[Row]) -> None:
        line, cells = row
        cells = [cell.strip(' \ufeff"') for cell in cells]
        header = self._known.get(tuple(cells))
        if header is None:
            try:
                header = later_header(self._first, (line, cells), [one for one in below if not _is_filler(one[1])])
            except Unreadable as problem:
                raise Unreadable(f"{problem} (in a header further down)") from None
            if unused := [cell for cell in header.unused() if cell not in self._first.cells]:
                self._note(f"did not use {listed(unused)} of a header further down")
            if header.line == line and len(self._known) < REMEMBERED_HEADERS:  # a row of units may differ next time
                self._known[tuple(cells)] = header
        self._header = header._replace(line=max(line, header.line))
        if any(not cells[0].startswith("#") for _, cells in self._timeless):
            self._note("left out the rows without a time that stand above a repeated header")
        self._timeless = []

    def _note(self, note: str) -> None:
        if note not in self._notes and len(self._notes) < REMEMBERED_HEADERS:
            self._notes.append(note)


def _are_plain(chunk: list[Row], time_place: int) -> bool:
    """Each time begins with a digit, and no row is a comment."""
    try:
        initials = {cells[time_place][0] for _, cells in chunk}
    except IndexError:
        return False
    return "".join(initials).isdigit() and not (time_place and any(cells[0][:1] == "#" for _, cells in chunk))


def _is_filler(cells: list[str]) -> bool:
    """An empty row, a rule or a comment."""
    if not "".join(cells).strip(" \t\0\x1a\u00a0-=") or cells[0].startswith(("# ", "##")):
        return True
    return cells[0].startswith("#") and not "".join(cells[1:])
