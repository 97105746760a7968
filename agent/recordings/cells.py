"""Turns the rows under a header into columns of numbers, a batch at a time."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from agent.recordings.columns import Column, Header, QuantityColumns
from agent.recordings.numbers import Numbers
from agent.recordings.options import Options, Unreadable, shown
from agent.recordings.quantities import Name, Quantities
from agent.recordings.rows import Row, Sheet
from agent.recordings.sections import Sections
from agent.recordings.time_columns import dated, is_clock, join_parts, split_ranges
from agent.recordings.times import NotATime, Times
from agent.recordings.units import Conversion, find_conversion, not_a_unit, units_of

BATCH_ROWS = 2000
BATCH_CELLS = 200_000
MAX_DOUBTFUL_ROWS = 200_000  # how far to look for a date or number that settles how the others are meant
MAX_DOUBTFUL_CELLS = 5_000_000
MAX_VALUES = 200_000_000
MAX_METERS = 100_000
# Keys of `Cells.columns` that are no channel.
LENGTH = "the interval's length"
VALUE = "the value"  # where each row holds one quantity

Key = tuple[str | None, str | None]  # gateway, meter


class Skipped(NamedTuple):
    """A row in the hour that spring skips."""

    row: int
    line: int
    cell: str


class Batch(NamedTuple):
    lines: Sequence[int]
    times: Sequence[str]
    cells: dict[int, Sequence[str]]  # by position, of the columns in use
    ends: Sequence[str] = ()  # of the rows' intervals, where the file states them

    def only(self, rows: list[int]) -> "Batch":
        cells: dict[int, Sequence[str]] = {place: [column[row] for row in rows] for place, column in self.cells.items()}
        ends = [self.ends[row] for row in rows] if self.ends else ()
        return Batch([self.lines[row] for row in rows], [self.times[row] for row in rows], cells, ends)

    def names(self, role: str, position: int | None) -> Sequence[str | None]:
        if position is None:
            return [None] * len(self.lines)
        names = [cell.strip() for cell in self.cells[position]]
        if "" in names:
            raise Unreadable(f"the {role} column is empty; fill it in on every row", self.lines[names.index("")])
        return names

    def quantity_names(self, places: QuantityColumns) -> list[Name]:
        return list(zip(*(self.cells[place] for place in places.names), strict=True))


class Cells:
    """The whole file in its own order; a row's number is its index in each array."""

    def __init__(self, sheet: Sheet, header: Header, options: Options) -> None:
        self.header = header
        self.lines = array("I")
        self.times_s = array("d")
        self.second_times_s: dict[int, float] = {}  # by row, where a local time came twice
        self.skipped: list[Skipped] = []
        self.columns = {key: array("d") for key in header.channels}
        self.sources = dict(header.channels)  # with those of later headers
        self.rows_of: dict[Key, array[int]] = defaultdict(lambda: array("I"))
        self.quantities = Quantities(header.request)
        self.notes: list[str] = []
        self.times = Times(options, header.utc)
        self._sheet = sheet
        self._numbers = Numbers(options, sheet.separator == ",", header.form.grouped)
        self._first_short_line: int | None = None
        self._footer: NotATime | None = None

    def read(self) -> Iterator[None]:
        """Yields after each batch, so that the caller can show progress."""
        held: list[tuple[Header, Batch]] = []
        held_rows = 0
        most_held = min(MAX_DOUBTFUL_ROWS, MAX_DOUBTFUL_CELLS // max(1, len(self.header.used())))
        size = min(BATCH_ROWS, BATCH_CELLS // len(self.header.cells))
        for header, chunk in Sections(self._sheet, self.header, self.notes).chunks(size):
            batch = self._batch(header, chunk)
            held.append((header, batch))
            held_rows += len(batch.lines)
            self._study(header, batch)
            if not (self.times.doubt or self._numbers.doubt) or held_rows >= most_held:
                self._add_all(held)
                held_rows = 0
            yield
        self._add_all(held)
        if not self.lines:
            raise self._footer or self.quantities.refusal() or Unreadable("has a header but no rows")
        if self._first_short_line:
            self.notes.append(f"took rows that end early, first line {self._first_short_line}, as empty from there")

    def _batch(self, header: Header, chunk: list[Row]) -> Batch:
        width = len(header.cells)
        rows = [cells if len(cells) == width else self._fit(header, cells, line) for line, cells in chunk]
        columns = list(zip(*rows, strict=True))
        times = join_parts(header.time_parts, [columns[place] for place in header.time])
        ends: Sequence[str] = ()
        if header.ranged:
            times, ends = split_ranges(times)
        elif header.time_end:
            parts = header.time_parts if len(header.time_parts) == len(header.time_end) else ("date", "clock")
            ends = join_parts(parts, [columns[place] for place in header.time_end[: len(parts)]])
        batch = Batch([line for line, _ in chunk], times, {place: columns[place] for place in header.used()}, ends)
        if header.quantities:
            names = batch.quantity_names(header.quantities)
            return batch.only([row for row, name in enumerate(names) if self.quantities.find(name)])
        return batch

    def _fit(self, header: Header, cells: list[str], line: int) -> list[str]:
        width = len(header.cells)
        if self._sheet.separator:
            if "".join(cells[width:]).strip():
                raise Unreadable(
                    f"has {len(cells)} cells but the header has {width}; a decimal comma or a text with"
                    f" {shown(self._sheet.separator)} in it needs quotation marks",
                    line,
                )
            if any(header.cells[len(cells) :]) and cells[0][:1].isdigit():
                self._first_short_line = self._first_short_line or line
        return (cells + [""] * width)[:width]

    def _study(self, header: Header, batch: Batch) -> None:
        self.times.study(batch.times, batch.lines)
        if batch.ends:
            self.times.study(batch.ends, batch.lines)
        for column in header.channels.values():
            self._numbers.study(batch.cells[column.position], batch.lines)
        if header.quantities:
            self._numbers.study(batch.cells[header.quantities.value], batch.lines)

    def _add_all(self, held: list[tuple[Header, Batch]]) -> None:
        if self.times.doubt and self.header.form.date_order:
            self.times.settle(self.header.form.date_order)
        if doubt := self.times.doubt or self._numbers.doubt:
            raise doubt
        for header, batch in held:
            self._add(header, batch)
        held.clear()

    def _add(self, header: Header, batch: Batch) -> None:
        first_row = len(self.lines)
        times_s = None if self._footer else self.times.parse_plain(batch.times)
        if times_s is None:
            times_s = self._parse_times(batch, first_row)
            batch = batch.only(list(range(len(times_s)))) if self._footer else batch
        self.times_s.extend(times_s)
        self.lines.extend(batch.lines)
        self.sources |= {key: column for key, column in header.channels.items() if key not in self.sources}
        values = {key: self._values(batch, column) for key, column in header.channels.items()}
        if header.quantities:
            values[VALUE] = self._quantity_values(batch, header.quantities)
        if batch.ends:
            values[LENGTH] = list(map(self._length_s, batch.times, batch.ends, batch.lines))
        if len(self.lines) * (len(self.columns.keys() | values.keys()) + 1) > MAX_VALUES:
            raise Unreadable(f"has over {MAX_VALUES:,} values; split it")
        for key in values:
            if key not in self.columns:
                self.columns[key] = array("d", [math.nan]) * first_row
        for key, column in self.columns.items():
            column.fromlist(values.get(key) or [math.nan] * len(times_s))
        self._assign(header, batch, first_row)

    def _values(self, batch: Batch, column: Column) -> list[float]:
        cells = batch.cells[column.position]
        if column.unit_position is None or not units_of(column.channel):
            return self._numbers.parse(cells, batch.lines, column)
        values = self._numbers.parse(cells, batch.lines, column._replace(conversion=Conversion()))
        for row, unit in enumerate(batch.cells[column.unit_position]):
            conversion = find_conversion(column.channel, unit) if unit.strip() else column.conversion
            if conversion:
                values[row] = round(values[row] * conversion.scale + conversion.offset, 9)
            elif not math.isnan(values[row]):
                raise Unreadable(not_a_unit(unit, column.channel), batch.lines[row])
        return values

    def _quantity_values(self, batch: Batch, places: QuantityColumns) -> list[float]:
        names = batch.quantity_names(places)
        rows_of = defaultdict(list)
        for row, name in enumerate(names):
            rows_of[name].append(row)
        values = [math.nan] * len(names)
        for name, rows in rows_of.items():
            column = self.quantities.column(name, places)
            for row, value in zip(rows, self._values(batch.only(rows), column), strict=True):
                values[row] = value
        self.quantities.add_rows(names)
        return values

    def _parse_times(self, batch: Batch, first_row: int) -> list[float]:
        """Stops at a footer: rows without a time, such as totals, that no row with one follows."""
        times_s: list[float] = []
        for cell, line in zip(batch.times, batch.lines, strict=True):
            try:
                before_s, after_s = self.times.parse(cell, line)
            except NotATime as problem:
                if not self._footer:
                    self._footer = problem
                    self.notes.append(f"left out the rows from line {line} on, which have no time")
                continue
            if self._footer:
                raise self._footer
            if before_s < after_s:
                self.second_times_s[first_row + len(times_s)] = after_s
            elif before_s > after_s:
                self.skipped.append(Skipped(first_row + len(times_s), line, cell))
            times_s.append(before_s)
        return times_s

    def _length_s(self, start: str, end: str, line: int) -> float:
        if not end.strip():
            return math.nan
        starts = self.times.parse(start, line)
        ends = self.times.parse(dated(end, start), line)
        lengths_s = [end_s - start_s for start_s, end_s in product(starts, ends) if end_s > start_s]
        if lengths_s:
            return min(lengths_s)
        return ends[0] + 86400 - starts[0] if is_clock(end.strip()) else math.nan  # past midnight

    def _assign(self, header: Header, batch: Batch, first_row: int) -> None:
        count = len(batch.lines)
        if header.gateway is None and header.meter is None:
            self.rows_of[None, None].extend(range(first_row, first_row + count))
            return
        gateways, meters = batch.names("gateway", header.gateway), batch.names("meter", header.meter)
        for row, key in enumerate(zip(gateways, meters, strict=True), first_row):
            self.rows_of[key].append(row)
        if len(self.rows_of) > MAX_METERS:
            raise Unreadable(f"has over {MAX_METERS:,} meters; split it")
