"""The mapping that a header suggests, for the user to save and correct."""

import json
import re

from agent.channels import CHANNELS
from agent.recordings.columns import parse_mappings
from agent.recordings.guessing import guess
from agent.recordings.header_row import HeaderRow
from agent.recordings.names import recognise
from agent.recordings.options import Options
from agent.recordings.units import Conversion, units_of

MOST_LISTED = 30
_DATE = re.compile(r"(\w+,? )?(\d{1,4}[./-]\w{1,3}[./-]\d\d|\d\d?\.? \w+ \d{4}|\w+ \d\d?, \d{4})|1\d{9}(\d{3})*$")
_ZONED = re.compile(r"(\dZ|:\d\d ?[+-]\d\d:?\d\d|UTC|GMT|CES?T)$|^\d{10}(\d{3})*$")
_METER = re.compile(r"(meter|device|serial|zähler|zaehler|mätar|måler|contador|substation|building)\w*|location|id")
_TARIFF = re.compile(r"\b(t|tariff? ?)[1-9]\b|\b[hn]t\b", re.IGNORECASE)


def propose(row: HeaderRow, options: Options) -> str:
    """TOML, with all its explanations as comments. It keeps the options that were given."""
    given = dict(parse_mappings(options.columns))
    time = _time_columns(row)
    lines = {target: f"{target} = {_quoted(source)}" for target, source in given.items()}
    taken = {place for source in given.values() for places in row.find_each(source) for place in places} | set(time)
    if "time" not in given:
        lines["time"] = f"time = {_quoted(_source(row, time))}" if time else '# time = "HEADER"'
    for place, name in enumerate(row.names):
        if place not in taken and "meter" not in lines and _METER.fullmatch(name) and not guess(row.cells[place]):
            lines["meter"] = f"meter = {_quoted(_source(row, [place]))}"
            taken.add(place)
    numbers = [place for place in row.meter_columns(taken) if not row.time_parts[place]]
    for channel, places in _guesses(row, numbers).items():
        if channel not in given:
            lines[channel] = _channel_line(row, channel, places)
            numbers = [place for place in numbers if place not in places]
    head = ["# Save these lines as mapping.toml, correct them, and add --mapping mapping.toml", *_settings(options)]
    if not options.timezone and time and not row.says_utc(time) and not _ZONED.search(row.first_value(time[-1])):
        head.append('# timezone = "Europe/Stockholm"  # needed, since the times name no zone')
    if not lines.keys() & CHANNELS.keys() and numbers and not options.wide:
        if len(numbers) > 1:
            head.append('wide = "power_kw:kW"  # a guess: each column is a meter; check the channel and the unit')
        else:
            lines["power_kw"] = f"power_kw = {_quoted(_source(row, [numbers.pop()]) + ':kW')}  # a guess; check it"
    unused = [f"# CHANNEL = {_quoted(_source(row, [place]) + ':UNIT')}" for place in numbers[:MOST_LISTED]]
    return "\n".join([*head, "[columns]", *lines.values(), *unused])


def _settings(options: Options) -> list[str]:
    values = options._asdict() | {"columns": None, "timezone": options.timezone and str(options.timezone)}
    return [f"{name} = {_quoted(value)}" for name, value in values.items() if value not in (None, ())]


def _time_columns(row: HeaderRow) -> list[int]:
    places = range(len(row.cells))
    clocks = [place for place in places if row.is_clock(place) and ":" in row.first_value(place)]
    dates = [place for place in places if _DATE.match(row.first_value(place)[:60])]
    dates.sort(key=lambda place: (row.is_date(place), recognise(row.names[place]).target != "time"))
    parts = [place for place in places if row.time_parts[place]]
    if not dates:
        return parts + clocks[:1] if len(parts) > 1 else []
    if not row.is_date(dates[0]):
        return dates[:1]
    hours = [place for place in parts if row.time_parts[place] in ("hour", "minute")]
    return dates[:1] + (clocks[:1] or hours)


def _guesses(row: HeaderRow, places: list[int]) -> dict[str, list[int]]:
    """The first column that suggests each channel, with its fellow tariffs."""
    found: dict[str, list[int]] = {}
    for place in places:
        cell = row.cells[place]
        if guessed := guess(f"{cell} {row.unit_beside(place)}".strip()):
            fellows = found.setdefault(guessed.channel, [])
            if not fellows or _is_other_tariff(cell, row.cells[fellows[0]]):
                fellows.append(place)
    return found


def _is_other_tariff(cell: str, first: str) -> bool:
    return _TARIFF.search(cell) is not None and _TARIFF.sub("", cell) == _TARIFF.sub("", first)


def _channel_line(row: HeaderRow, channel: str, places: list[int]) -> str:
    source = _source(row, places)
    stated = row.stated_unit(channel, places[0], strict=False) or row.has_unit_column(channel, places[0])
    if stated or not units_of(channel):
        return f"{channel} = {_quoted(source)}"
    own = next(unit for unit, conversion in units_of(channel).items() if conversion == Conversion())
    return f"{channel} = {_quoted(f'{source}:{own}')}  # check the unit: {', '.join(units_of(channel))}"


def _source(row: HeaderRow, places: list[int]) -> str:
    """By name where that finds just this column, or else by position."""

    def name(place: int) -> str:
        cell = row.cells[place]
        return cell if cell.isprintable() and len(cell) < 80 and row.find(cell) == [place] else f"#{place + 1}"

    return "+".join(map(name, places))


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
