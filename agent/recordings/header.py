"""Finds the header row and says which column holds what."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from agent.channels import CHANNELS
from agent.config.table import misspelt_channel, suggestion
from agent.errors import InputError
from agent.recordings.options import Unreadable, shown
from agent.recordings.sheets import Row, Sheet
from agent.recordings.units import Conversion, find_conversion, units_of

MAX_MAPPINGS = 200
ROLES = ("time", "meter", "gateway")
_DATE_NAMES = {"date", "datum", "dato", "day"}
_TIME_NAMES = {"time", "zeit", "uhrzeit", "tid", "timestamp", "time_stamp", "datetime", "date_time", "zeitstempel"}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_CLOCK_ONLY = re.compile(r"\d\d?[:.]\d\d(?![./-]\d{4})(:[\d.,]+)?\s*([a-zA-Z.]*|[+-][\d:]+)")
_OWN_GAUGE = re.compile(r"[a-z][a-z0-9_]{0,63}")


class Mapping(NamedTuple):
    target: str  # a channel or one of ROLES
    source: str  # HEADER or HEADER:UNIT; only the file can tell, since a header may hold a colon


class Column(NamedTuple):
    channel: str
    header: str
    position: int
    conversion: Conversion


class Header(NamedTuple):
    line: int  # its last line, which may be a row of units
    cells: list[str]
    time: tuple[int, ...]  # one column, or the date's and the clock's
    utc: bool  # the time column's name says so
    meter: int | None
    gateway: int | None
    channels: dict[str, Column]

    def unused(self) -> list[str]:
        used = {*self.time, self.meter, self.gateway, *(column.position for column in self.channels.values())}
        return [cell for position, cell in enumerate(self.cells) if cell and position not in used]


def parse_mappings(texts: Sequence[str]) -> list[Mapping]:
    if len(texts) > MAX_MAPPINGS:
        raise InputError(f"--column may be given up to {MAX_MAPPINGS} times")
    known = [*CHANNELS, *ROLES]
    mappings: dict[str, Mapping] = {}
    for text in texts:
        target, _, source = (part.strip() for part in text.partition("="))
        other, colon, unit = source.partition(":")
        if target not in known and other in known:  # HEADER=CHANNEL[:UNIT] is just as clear
            target, source = other, target + colon + unit
        if not target or not source:
            raise InputError(f"--column {shown(text)}: write CHANNEL=HEADER or CHANNEL=HEADER:UNIT, as in power_kw=P:W")
        if target not in known and (hint := _target_hint(target)):
            raise InputError(f"--column {shown(text)}: {shown(target)} is not a channel; {hint}")
        if target in mappings:
            raise InputError(f"--column names {target} twice")
        mappings[target] = Mapping(target, source)
    return list(mappings.values())


def _target_hint(target: str) -> str | None:
    """None for a name that may stand for a gauge of the site's own."""
    if meant := misspelt_channel(target):
        return f"did you mean {meant!r}?"
    if (hint := suggestion(target, ROLES)).startswith("did") and "_" not in target:
        return hint
    return None if _OWN_GAUGE.fullmatch(target) else suggestion(target, [*CHANNELS, *ROLES])


def find_header(sheets: list[Sheet], mappings: list[Mapping]) -> tuple[Sheet, Header]:
    """The first row that names a time column and a channel; any title rows above it do not."""
    found = []
    nearest: tuple[tuple[int, int], Unreadable] | None = None
    for sheet in sheets:
        rows = [(line, [_tidy(cell) for cell in cells]) for line, cells in sheet.opening if "".join(cells).strip()]
        for number, row in enumerate(rows):
            attempt = _Attempt(row, rows[number + 1 : number + 3])
            try:
                found.append((sheet, attempt.header(mappings)))
                break
            except Unreadable as problem:
                likeness = attempt.likeness()
                if nearest is None or likeness > nearest[0]:
                    nearest = likeness, problem
                if likeness[0] > 1:  # it is the header, so no later row is
                    break
    if not found:
        raise nearest[1] if nearest else Unreadable("is empty")
    if len(found) > 1 and found[0][0].name:
        names = ", ".join(shown(sheet.name) for sheet, _ in found)
        raise Unreadable(f"several sheets hold readings ({names}); choose one with --sheet")
    return min(found, key=lambda pair: pair[1].line)


class _Attempt:
    """Reads one row as the header."""

    def __init__(self, row: Row, below: list[Row]) -> None:
        self._line, self._cells = row
        self._names = [_name(cell) for cell in self._cells]
        self._last_line = self._line
        self._units: dict[int, str] = {}
        if below and _holds_units(below[0][1]):
            self._last_line, self._units = below[0][0], dict(enumerate(below[0][1]))
            below = below[1:]
        self._first_values = dict(enumerate(below[0][1])) if below else {}
        self._places: dict[str, list[int]] = {}
        self._conversions: dict[str, Conversion] = {}

    def likeness(self) -> tuple[int, int]:
        """How much the row looks like a header, to choose whose trouble to report."""
        words = sum(not cell[:1].isdigit() for cell in self._cells if cell)
        return (len(self._places) if len(self._cells) > 1 else 0), words

    def header(self, mappings: list[Mapping]) -> Header:
        absent = [mapping for mapping in mappings if not self._apply(mapping)]
        self._recognise({mapping.target for mapping in mappings})
        if absent:
            raise self._problem(f"--column {absent[0].target}: no column is called {shown(absent[0].source)}")
        for target, places in self._places.items():
            if len(places) > 1 and not (target == "time" and self._is_date_and_clock(places)):
                names = " and ".join(shown(self._cells[place]) for place in places[:4])
                raise Unreadable(f"{names} could each be {target}; choose with --column {target}=HEADER", self._line)
        if "time" not in self._places:
            raise self._problem("no column is called time; name it with --column time=HEADER")
        channels = {
            channel: self._column(channel)
            for channel in CHANNELS | self._conversions  # in one order, whatever the file's
            if channel in self._conversions
        }
        if not channels:
            raise self._problem("no column is a channel; name each, as in --column power_kw=HEADER:W")
        time = self._places["time"]
        time_names = "_".join(f"{self._names[place]}_{_name(self._units.get(place, ''))}" for place in time)
        utc = any(word in ("utc", "gmt") for word in time_names.split("_")) and not re.search(r"\d", time_names)
        meter, gateway = (self._places[role][0] if role in self._places else None for role in ("meter", "gateway"))
        return Header(self._last_line, self._cells, tuple(time), utc, meter, gateway, channels)

    def _column(self, channel: str) -> Column:
        place = self._places[channel][0]
        return Column(channel, self._cells[place], place, self._conversions[channel])

    def _problem(self, text: str) -> Unreadable:
        names = [shown(cell) for cell in self._cells if cell]
        listed = ", ".join(names[:40]) + (", …" if len(names) > 40 else "")
        return Unreadable(f"{text}. The columns are {listed}", self._line)

    def _find(self, header: str) -> list[int]:
        """By exact spelling, or failing that in any case, or without its unit, or by number as '#3'."""
        header = _tidy(header)
        for spell in (str, str.casefold, lambda cell: _BRACKETED.sub("", cell).strip().casefold()):
            if places := [
                place for place, cell in enumerate(self._cells) if cell and spell(cell) in (header, header.casefold())
            ]:
                return places
        numbered = re.fullmatch(r"#([1-9]\d{0,4})", header)
        return [int(numbered[1]) - 1] if numbered and int(numbered[1]) <= len(self._cells) else []

    def _apply(self, mapping: Mapping) -> bool:
        target, unit = mapping.target, ""
        places = self._find(mapping.source)
        if not places and target == "time":
            day, _, clock = mapping.source.partition("+")
            places = self._find(day) + self._find(clock) if self._find(day) and self._find(clock) else []
        elif not places and target not in ROLES:
            header, _, unit = mapping.source.rpartition(":")
            places = self._find(header)
        if not places:
            return False
        self._places[target] = places
        if target not in ROLES:
            bracketed = _BRACKETED.search(self._cells[places[0]])
            stated = bracketed[1] if bracketed else self._units.get(places[0], "")
            self._convert(target, unit or (stated if units_of(target) else ""), places[0])
        return True

    def _convert(self, channel: str, unit: str, place: int) -> None:
        conversion = find_conversion(channel, unit) if unit.strip("-[]() ") else Conversion()
        if conversion is None:
            self._places.setdefault("time", [])  # a row that gets this far is the header
            fix = shown(f"{channel}={self._cells[place]}:UNIT")
            units = ", ".join(units_of(channel)) or "none"
            raise Unreadable(f"{shown(unit)} is not a unit of {channel} ({units}); write --column {fix}", self._line)
        self._conversions[channel] = conversion

    def _recognise(self, mapped: set[str]) -> None:
        taken = {place for places in self._places.values() for place in places}
        for place, name in enumerate(self._names):
            target, unit = _meaning(name, self._units.get(place, ""))
            if target and target not in mapped and place not in taken:
                self._places.setdefault(target, []).append(place)
                if target not in ROLES:
                    self._convert(target, unit, place)
        for target, places in self._places.items():
            if target not in mapped and len(places) > 1:
                if target == "time":
                    places.sort(key=lambda place: self._is_clock(place))
                if not (target == "time" and self._is_date_and_clock(places)):
                    places[:] = [place for place in places if self._names[place] == target] or places

    def _is_clock(self, place: int) -> bool:
        return _CLOCK_ONLY.fullmatch(self._first_values.get(place, "")) is not None

    def _is_date_and_clock(self, places: list[int]) -> bool:
        return [self._is_clock(place) for place in places] == [False, True]


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", " ".join(cell.replace("\ufeff", "").replace("\u200b", "").split()))


def _name(cell: str) -> str:
    """'Power (kW)' and 'power_kw' have the same name."""
    return "_".join(re.findall(r"[^\W_]+", cell[:200].lower().replace("³", "3")))


# A header is a channel if it is one of these followed by a unit: 'power_w', 'Supply temperature [°C]'.
_STEMS = {
    stem: channel
    for channel, (label, unit) in CHANNELS.items()
    if unit
    for stem in (channel, channel.rpartition("_")[0], _name(label), _name(label).replace("temperature", "temp"))
}


def _meaning(name: str, unit_below: str) -> tuple[str | None, str]:
    """The channel or role that a header names beyond doubt, and its unit."""
    if name in CHANNELS:
        return name, unit_below if units_of(name) else ""
    if name.removesuffix("_id") in ("meter", "gateway"):
        return name.removesuffix("_id"), ""
    if re.sub(r"^(utc|local)_|_(utc|gmt|local)(_[\d_]+)?$", "", name) in _TIME_NAMES | _DATE_NAMES:
        return "time", ""
    if name in _STEMS:
        return (_STEMS[name], unit_below) if find_conversion(_STEMS[name], unit_below) else (None, "")
    words = name.split("_")
    for split in range(1, min(len(words), 5)):
        channel, unit = _STEMS.get("_".join(words[:split])), "".join(words[split:])
        if channel and find_conversion(channel, unit):
            return channel, unit
    return None, ""


def _holds_units(cells: list[str]) -> bool:
    if any(cell[:1].isdigit() for cell in cells):
        return False
    return any(find_conversion(channel, cell) for cell in cells[:50] if 0 < len(cell) < 12 for channel in CHANNELS)
