"""Turns the rows under a header into columns of numbers, a batch at a time."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from agent.recordings.header import Header
from agent.recordings.numbers import Numbers
from agent.recordings.options import Options, Unreadable, shown
from agent.recordings.sheets import Row, Sheet
from agent.recordings.times import NotATime, Times

BATCH_ROWS = 2000
MAX_DOUBTFUL_ROWS = 200_000  # how far to look for a date or number that settles how the others are meant
MAX_VALUES = 200_000_000
MAX_METERS = 100_000

Key = tuple[str | None, str | None]  # gateway, meter


class Batch(NamedTuple):
    lines: Sequence[int]
    times: Sequence[str]
    cells: dict[int, Sequence[str]]  # by position, of the columns in use

    def only(self, rows: list[int]) -> "Batch":
        cells: dict[int, Sequence[str]] = {place: [column[row] for row in rows] for place, column in self.cells.items()}
        return Batch([self.lines[row] for row in rows], [self.times[row] for row in rows], cells)

    def names(self, role: str, position: int | None) -> Sequence[str | None]:
        if position is None:
            return [None] * len(self.lines)
        names = [cell.strip() for cell in self.cells[position]]
        if "" in names:
            raise Unreadable(f"the {role} column is empty; fill it in on every row", self.lines[names.index("")])
        return names


class Cells:
    """The whole file in its own order; a row's number is its index in each array."""

    def __init__(self, sheet: Sheet, header: Header, options: Options) -> None:
        self.lines = array("I")
        self.times_s = array("d")
        self.second_times_s: dict[int, float] = {}  # by row, where a local time came twice
        self.columns = {channel: array("d") for channel in header.channels}
        self.rows_of: dict[Key, array[int]] = defaultdict(lambda: array("I"))
        self.notes: list[str] = []
        self._sheet = sheet
        self._header = header
        self._times = Times(options, header.utc)
        self._numbers = Numbers(options, sheet.separator == ",")
        self._short_lines: list[int] = []
        self._footer: NotATime | None = None

    def read(self) -> Iterator[None]:
        """Yields after each batch, so that the caller can show progress."""
        rows = (row for row in self._sheet.rows() if row[0] > self._header.line)
        held: list[Batch] = []
        doubt = None
        while chunk := list(islice(rows, BATCH_ROWS)):
            batch = self._batch(chunk)
            held.append(batch)
            self._times.study(batch.times, batch.lines)
            for column in self._header.channels.values():
                self._numbers.study(batch.cells[column.position], batch.lines)
            doubt = self._times.doubt or self._numbers.doubt
            if doubt and len(held) * BATCH_ROWS >= MAX_DOUBTFUL_ROWS:
                break
            while held and not doubt:
                self._add(held.pop(0))
            yield
        if doubt:
            raise doubt
        if not self.lines:
            raise self._footer or Unreadable("has a header but no rows")
        if self._short_lines:
            self.notes.append(f"took rows that end early, first line {self._short_lines[0]}, as empty from there")

    def _batch(self, chunk: list[Row]) -> Batch:
        header, width = self._header, len(self._header.cells)
        rows = [cells if len(cells) == width else self._fit(cells, line) for line, cells in chunk]
        columns = list(zip(*rows, strict=True))
        times: Sequence[str] = columns[header.time[0]]
        if len(header.time) == 2:
            days = (day.strip().removesuffix("T00:00:00") for day in times)  # a workbook's date has a clock
            times = [f"{day} {clock}" for day, clock in zip(days, columns[header.time[1]], strict=True)]
        used = [header.meter, header.gateway, *(column.position for column in header.channels.values())]
        cells: dict[int, Sequence[str]] = {place: columns[place] for place in used if place is not None}
        batch = Batch([line for line, _ in chunk], times, cells)
        if all(time[:1].isdigit() for time in times) and "#" not in "".join(columns[0]):
            return batch
        return batch.only([number for number, row in enumerate(rows) if not self._is_filler(row)])

    def _fit(self, cells: list[str], line: int) -> list[str]:
        width = len(self._header.cells)
        if self._sheet.separator and not self._is_filler(cells):
            if "".join(cells[width:]).strip():
                raise Unreadable(
                    f"has {len(cells)} cells but the header has {width}; a decimal comma or a text with"
                    f" {shown(self._sheet.separator)} in it needs quotation marks",
                    line,
                )
            if any(self._header.cells[len(cells) :]) and cells[0][:1].isdigit() and not self._short_lines:
                self._short_lines.append(line)
        return (cells + [""] * width)[:width]

    def _is_filler(self, cells: list[str]) -> bool:
        """An empty row, a comment, or the header again where files were joined."""
        if not "".join(cells).strip(" \t\0\x1a\u00a0-=") or cells[0].startswith(("# ", "##")):
            return True
        if cells[0].startswith("#") and not "".join(cells[1:]):
            return True
        return [cell.strip(' \ufeff"') for cell in cells] == self._header.cells

    def _add(self, batch: Batch) -> None:
        first_row = len(self.lines)
        times_s = None if self._footer else self._times.parse_plain(batch.times)
        if times_s is None:
            times_s = self._parse_times(batch, first_row)
            batch = batch.only(list(range(len(times_s)))) if self._footer else batch
        self.times_s.extend(times_s)
        self.lines.extend(batch.lines)
        for channel, column in self._header.channels.items():
            self.columns[channel].fromlist(self._numbers.parse(batch.cells[column.position], batch.lines, column))
        if len(self.lines) * (len(self.columns) + 1) > MAX_VALUES:
            raise Unreadable(f"has over {MAX_VALUES:,} values; split it")
        self._assign(batch, first_row)

    def _parse_times(self, batch: Batch, first_row: int) -> list[float]:
        """Stops at a footer: rows without a time, such as totals, that no row with one follows."""
        times_s: list[float] = []
        for cell, line in zip(batch.times, batch.lines, strict=True):
            try:
                early_s, late_s = self._times.parse(cell, line)
            except NotATime as problem:
                if not self._footer:
                    self._footer = problem
                    self.notes.append(f"left out the rows from line {line} on, which have no time")
                continue
            if self._footer:
                raise self._footer
            if late_s != early_s:
                self.second_times_s[first_row + len(times_s)] = late_s
            times_s.append(early_s)
        return times_s

    def _assign(self, batch: Batch, first_row: int) -> None:
        header, count = self._header, len(batch.lines)
        if header.gateway is None and header.meter is None:
            self.rows_of[None, None].extend(range(first_row, first_row + count))
            return
        gateways, meters = batch.names("gateway", header.gateway), batch.names("meter", header.meter)
        for row, key in enumerate(zip(gateways, meters, strict=True), first_row):
            self.rows_of[key].append(row)
        if len(self.rows_of) > MAX_METERS:
            raise Unreadable(f"has over {MAX_METERS:,} meters; split it")
