"""What the user asks to be read, and what a header turns out to hold."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from agent.channels import CHANNELS
from agent.config.table import misspelt_channel, suggestion
from agent.errors import InputError
from agent.recordings.forms import Form
from agent.recordings.options import shown
from agent.recordings.units import Conversion, find_conversion, units_of

MAX_MAPPINGS = 200
ROLES = ("time", "meter", "gateway")
TIME_END = "time_end"
QUANTITY_ROLES = ("quantity", "value", "unit")  # of a file with a row for each quantity
_OWN_GAUGE = re.compile(r"[a-z][a-z0-9_]{0,63}")


class Mapping(NamedTuple):
    target: str  # a channel or a role
    source: str  # HEADER or HEADER:UNIT; only the file can tell, since a header may hold a colon


class Wide(NamedTuple):
    """What each column holds, where each is a meter."""

    channel: str
    unit: str


class Request(NamedTuple):
    mappings: Sequence[Mapping] = ()
    wide: Wide | None = None
    channels: Collection[str] | None = None  # read only these


class Column(NamedTuple):
    channel: str
    header: str
    position: int
    conversion: Conversion
    unit_position: int | None = None  # where a row may state its own unit, which goes before `conversion`
    meter: str | None = None  # where each column is a meter


class QuantityColumns(NamedTuple):
    names: tuple[int, ...]  # together they say what a row's value is
    value: int
    unit: int | None


class Header(NamedTuple):
    line: int  # its last line, which may be a row of units
    cells: list[str]
    time: tuple[int, ...]  # one column, or several that hold its parts
    utc: bool  # the time column's name says so
    meter: int | None
    gateway: int | None
    channels: dict[str, Column]  # by channel; further addends of a sum, and meters' columns, have longer keys
    time_parts: tuple[str, ...] = ()  # what each of several time columns holds
    time_end: tuple[int, ...] = ()  # like `time`, for the end of the row's interval
    ranged: bool = False  # the time reads "from … to …"
    quantities: QuantityColumns | None = None
    form: Form = Form()
    request: Request = Request()

    @property
    def states_intervals(self) -> bool:
        return self.ranged or bool(self.time_end)

    def used(self) -> set[int]:
        """Apart from the time."""
        places = [self.meter, self.gateway]
        for column in self.channels.values():
            places += column.position, column.unit_position
        if self.quantities:
            places += *self.quantities.names, self.quantities.value, self.quantities.unit
        return {place for place in places if place is not None}

    def unused(self) -> list[str]:
        used = {*self.time, *self.time_end, *self.used()}
        return [cell for position, cell in enumerate(self.cells) if cell and position not in used]


def parse_mappings(texts: Sequence[str]) -> list[Mapping]:
    if len(texts) > MAX_MAPPINGS:
        raise InputError(f"--column may be given up to {MAX_MAPPINGS} times")
    known = [*CHANNELS, *ROLES, TIME_END]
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


def parse_wide(text: str) -> Wide:
    channel, _, unit = (part.strip() for part in text.partition(":"))
    if channel not in CHANNELS:
        hint = f"did you mean {meant!r}?" if (meant := misspelt_channel(channel)) else suggestion(channel, CHANNELS)
        raise InputError(f"--wide {shown(text)}: {shown(channel)} is not a channel; {hint}")
    if unit and not find_conversion(channel, unit):
        raise InputError(f"--wide {shown(text)}: the units of {channel} are {', '.join(units_of(channel)) or 'none'}")
    return Wide(channel, unit)


def _target_hint(target: str) -> str | None:
    """None for a name that may stand for a gauge of the site's own."""
    if meant := misspelt_channel(target):
        return f"did you mean {meant!r}?"
    if (hint := suggestion(target, ROLES)).startswith("did") and "_" not in target:
        return hint
    return None if _OWN_GAUGE.fullmatch(target) else suggestion(target, [*CHANNELS, *ROLES])
