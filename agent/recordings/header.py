"""Finds the header row and says which column holds what."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from agent.channels import CHANNELS
from agent.recordings.columns import (
    MAX_MAPPINGS,
    QUANTITY_ROLES,
    ROLES,
    TIME_END,
    Column,
    Header,
    Mapping,
    QuantityColumns,
    Request,
    parse_mappings,
)
from agent.recordings.forms import find_form
from agent.recordings.header_row import POSITION, UNIT_COLUMN, HeaderRow
from agent.recordings.header_time import calendar_columns, date_and_clock_columns, end_columns, time_candidates
from agent.recordings.names import recognise
from agent.recordings.options import Unreadable, listed, shown
from agent.recordings.rows import Row, Sheet
from agent.recordings.time_columns import are_ranges, find_parts, join_parts, looks_like_time
from agent.recordings.units import Conversion, find_conversion, not_a_unit, units_of

__all__ = ["MAX_MAPPINGS", "ROLES", "Column", "Header", "Mapping", "find_header", "parse_mappings"]

ROWS_BELOW = 4  # that help to understand a header
_QUANTITY_NAMES = {
    "quantity": r"quantity|parameter|variable|metric|measurement|channel|field|sensor|signal|tag|register|name"
    r"|entity(_id)?|(data_?)?point|(mess)?grö(ß|ss)e|datenpunkt|storhet",
    "value": r"value|state|reading|(mess)?wert|värde|værdi|verdi|valeur",
    "unit": UNIT_COLUMN.pattern,
}


class NotUnderstood(Unreadable):
    """The header is there, but its names do not say enough."""

    def __init__(self, problem: str, row: HeaderRow) -> None:
        super().__init__(problem, row.line)
        self.row = row


class _Found(NamedTuple):
    sheet: Sheet
    header: Header


class _Likeness(NamedTuple):
    """How much a row looks like a header, to choose whose trouble to report. The weightiest field comes first."""

    has_times: bool
    known_columns: int
    words: int


def find_header(sheets: list[Sheet], mappings: list[Mapping], request: Request | None = None) -> tuple[Sheet, Header]:
    """The first row that names a time column and a channel; any title rows above it do not."""
    request = (request or Request())._replace(mappings=mappings)
    found: list[_Found] = []
    nearest: Unreadable | None = None
    best: _Likeness | None = None
    for sheet in sheets:
        rows = [row for row in sheet.opening if "".join(row[1]).strip()]
        for number, row in enumerate(rows):
            if found and sheet.separator and row[0] > found[0].header.line:
                break  # another separator has given an earlier header
            attempt = _Attempt(HeaderRow(row, rows[number + 1 : number + 1 + ROWS_BELOW]), request)
            try:
                found.append(_Found(sheet, attempt.first_header()))
                break
            except Unreadable as problem:
                likeness = attempt.likeness()
                if best is None or likeness > best:
                    nearest, best = problem, likeness
                if attempt.is_the_header():
                    break
    if not found:
        raise nearest or Unreadable("is empty")
    if len(found) > 1 and found[0].sheet.name:
        names = ", ".join(shown(sheet.name) for sheet, _ in found)
        raise Unreadable(f"several sheets hold readings ({names}); choose one with --sheet")
    return min(found, key=lambda one: one.header.line)


def later_header(first: Header, row: Row, below: list[Row]) -> Header:
    """A header further down, which may lack columns of the first or have them in another order."""
    header_row = HeaderRow(row, below)
    if header_row.cells == first.cells and not header_row.units:
        return first._replace(line=row[0])

    def by_name(position: re.Match[str]) -> str:
        """A position means the column that stood there in the first header."""
        number = int(position[1])
        name = first.cells[number - 1] if number <= len(first.cells) else ""
        return name if name and first.cells.count(name) == 1 and position[0] not in first.cells else position[0]

    mappings = [one._replace(source=POSITION.sub(by_name, one.source)) for one in first.request.mappings]
    header = _Attempt(header_row, first.request._replace(mappings=mappings)).header()
    if (header.quantities is None) != (first.quantities is None):
        raise Unreadable("only a part of the file has a row for each quantity; split it here", header_row.line)
    return header


class _Attempt:
    """Reads one row as the header: by the user's mappings, then by a known form, then by the names."""

    def __init__(self, row: HeaderRow, request: Request) -> None:
        self._row = row
        self._request = request
        self._form = find_form(row.cells)
        self._places: dict[str, list[int]] = {}
        self._units: dict[str, str] = {}  # those that the user has given
        self._absent: list[Mapping] = []
        self._by_position = any(one.target == "time" and re.match(r"#\d", one.source) for one in request.mappings)
        targets = {mapping.target for mapping in request.mappings}
        self._roles = {*ROLES, TIME_END}
        if "quantity" in targets or self._form.name:  # elsewhere, `value` may be a gauge of the site's own
            self._roles.update(QUANTITY_ROLES)

    def likeness(self) -> _Likeness:
        words = sum(not cell[:1].isdigit() for cell in self._row.cells if cell)
        return _Likeness(self._has_times(), len(self._places) if len(self._row.cells) > 1 else 0, words)

    def is_the_header(self) -> bool:
        """So that no later row is. Positions fit any row, and a known system may give each meter its own header."""
        likeness = self.likeness()
        return likeness.has_times and likeness.known_columns > 1 and not self._by_position and not self._form.name

    def _has_times(self) -> bool:
        """Whether the rows below have a time where this one promises it."""
        row = self._row
        if "time" not in self._places:
            return bool(row.values) and row.heads_readings()
        return all(looks_like_time("".join(values[at] for at in self._places["time"])) for values in row.values[:1])

    def first_header(self) -> Header:
        header = self.header()
        if self._absent and not header.quantities:  # there, a mapping may name a quantity
            raise self._absence()
        if not header.channels and not header.quantities:
            if self._request.channels:
                names = " or ".join(self._request.channels)
                raise self._problem(f"has no column {names}; name it with --column CHANNEL=HEADER", propose=False)
            raise self._problem("no column is a channel; name each, as in --column power_kw=HEADER:W")
        return self._above_the_readings(header) if self._by_position else header

    def header(self) -> Header:
        self._absent = [mapping for mapping in self._request.mappings if not self._apply(mapping)]
        mapped = {mapping.target for mapping in self._request.mappings}
        self._apply_form(mapped)
        self._recognise(mapped | set(self._places))
        if "time" not in self._places:
            if self._absent:
                raise self._absence()
            raise self._problem("no column is called time; name it with --column time=HEADER")
        row, time = self._row, self._places["time"]
        texts = [[values[place] for values in row.values] for place in time]
        parts: tuple[str, ...] = ()
        if len(time) > 1:
            parts = find_parts([row.names[place] for place in time], [row.first_value(place) for place in time])
        quantities = self._quantities()
        return Header(
            line=row.last_line,
            cells=row.cells,
            time=tuple(time),
            utc=row.says_utc(time),
            meter=self._place("meter"),
            gateway=self._place("gateway"),
            channels={} if quantities else self._channels(),
            time_parts=parts,
            time_end=tuple(self._places.get(TIME_END, ())),
            ranged=are_ranges(join_parts(parts, texts)),
            quantities=quantities,
            form=self._form,
            request=self._request,
        )

    def _above_the_readings(self, header: Header) -> Header:
        """Any row has a first and a third cell, so positions alone do not tell a title from the header."""
        row = self._row
        numbers = [column.position for column in header.channels.values()]

        def is_reading(cells: list[str]) -> bool:
            time = "".join(cells[place] for place in header.time)
            return looks_like_time(time) and not re.search(r"[;|]", time)

        name = row.cells[header.time[0]]
        below = [is_reading(cells) for cells in row.values if is_reading(cells) or not (name and name in cells)]
        # Only a footer may follow the readings, and it is shorter than they are.
        if below != sorted(below, reverse=True) or 2 * sum(below) < len(below):
            raise self._problem("no rows with times follow at the position that --column time names", propose=False)
        if is_reading(row.cells) and any(re.match(r"-?\d", row.cells[place]) for place in numbers):
            return header._replace(line=row.line - 1, cells=[""] * len(row.cells))  # the file has no header
        if not below:
            raise self._problem("has a header but no rows", propose=False)
        return header

    def _problem(self, text: str, propose: bool = True) -> Unreadable:
        text = f"{text}. The columns are {listed([cell for cell in self._row.cells if cell])}"
        return NotUnderstood(text, self._row) if propose else Unreadable(text, self._row.line)

    def _absence(self) -> Unreadable:
        target, source = self._absent[0]
        return self._problem(f"--column {target}: no column is called {shown(source)}", propose=False)

    def _place(self, role: str) -> int | None:
        return self._places[role][0] if role in self._places else None

    def _taken(self) -> set[int]:
        return {place for places in self._places.values() for place in places}

    def _apply(self, mapping: Mapping) -> bool:
        target, source = mapping
        found = self._row.find_each(source)
        if not found and target not in self._roles:
            source, _, self._units[target] = source.rpartition(":")
            found = self._row.find_each(source)
        for places in found:
            if len(places) > 1 and not (target == "time" and self._row.is_date_and_clock(places)):
                raise self._ambiguity(target, places)
            self._places.setdefault(target, []).extend(places)
        if target in ("meter", "gateway", "value", "unit") and target in self._roles and len(found) > 1:
            raise Unreadable(f"--column {target} takes one column", self._row.line)
        return bool(found)

    def _apply_form(self, mapped: set[str]) -> None:
        taken = self._taken()
        for target in {**self._form.columns, **self._form.joined}:
            places = self._form.places(target, self._row.cells)
            if places and target not in mapped and not taken & set(places):
                self._places[target] = places

    def _recognise(self, settled: set[str]) -> None:
        row, taken = self._row, self._taken()
        found: dict[str, list[int]] = {}
        for place, name in enumerate(row.names):
            target = recognise(name, row.unit_beside(place)).target
            if self._request.wide and target == self._request.wide.channel:
                continue
            if target and target not in settled and place not in taken:
                found.setdefault(target, []).append(place)
        times = found.pop("time", [])
        self._places |= found
        if "time" not in settled:
            self._find_time(times)
        if TIME_END not in settled and (ends := end_columns(row, self._places.get("time", []), self._taken())):
            self._places[TIME_END] = ends
        for target, places in found.items():
            self._places[target] = self._only(target, places)

    def _only(self, target: str, places: list[int]) -> list[int]:
        places = [place for place in places if self._row.names[place] == target] or places
        if len(places) > 1:
            raise self._ambiguity(target, places)
        return places

    def _ambiguity(self, target: str, places: Sequence[int]) -> Unreadable:
        self._places[target] = list(places)
        names = " and ".join(shown(self._row.cells[place]) for place in places[:4])
        return NotUnderstood(f"{names} could each be {target}; choose with --column {target}=HEADER", self._row)

    def _find_time(self, named: list[int]) -> None:
        row = self._row
        candidates = time_candidates(row, named, self._taken())
        in_parts = calendar_columns(row, named) or date_and_clock_columns(row, candidates)
        if places := in_parts or self._only("time", candidates):
            self._places["time"] = places

    def _quantities(self) -> QuantityColumns | None:
        places = {role: self._places[role] for role in QUANTITY_ROLES if role in self._places and role in self._roles}
        if not places and (set(self._places) - self._roles or self._request.wide):
            return None
        taken = self._taken()
        for role, names in _QUANTITY_NAMES.items():
            named = [at for at, name in enumerate(self._row.names) if at not in taken and re.fullmatch(names, name)]
            if named and role not in places:
                places[role] = named if role == "quantity" else named[:1]
        if "quantity" not in places or "value" not in places:
            return None
        unit = places["unit"][0] if "unit" in places else None
        return QuantityColumns(tuple(places["quantity"]), places["value"][0], unit)

    def _channels(self) -> dict[str, Column]:
        channels = {}
        wanted, wide = self._request.channels, self._request.wide
        for channel in CHANNELS | self._places:  # in one order, whatever the file's
            if channel not in self._roles and (wanted is None or channel in wanted):
                for number, place in enumerate(self._places.get(channel, ())):
                    key = f"{channel} (part {number + 1})" if number else channel
                    channels[key] = self._column(channel, place, self._units.get(channel, ""))
        if wide:
            places = self._row.meter_columns(self._taken())
            if not wide.unit:
                self._row.refuse_names_like_units(wide.channel, places)
            for place in places:
                meter = self._row.without_unit(wide.channel, place)
                if (key := f"{wide.channel} of {meter}") in channels:
                    raise Unreadable(f"two columns are called {shown(meter)}; rename one", self._row.line)
                channels[key] = self._column(wide.channel, place, wide.unit)._replace(meter=meter)
        return channels

    def _column(self, channel: str, place: int, unit: str) -> Column:
        row, cell = self._row, self._row.cells[place]
        unit_position = None
        if not unit and units_of(channel):
            unit_position = place + 1 if row.has_unit_column(channel, place) else None
            stated = row.stated_unit(channel, place, strict=self._request.wide is None)
            unit = self._form.unit_of(channel, cell, "" if _is_no_unit(stated) else stated)
        conversion = Conversion() if _is_no_unit(unit) else find_conversion(channel, unit)
        if conversion is None and unit_position is None:
            fix = shown(f"{channel}={cell}:UNIT")
            raise Unreadable(f"{not_a_unit(unit, channel)}; write --column {fix}", row.line)
        return Column(channel, cell, place, conversion or Conversion(), unit_position)


def _is_no_unit(text: str) -> bool:
    return not text.strip("-[]() ")
