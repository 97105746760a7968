"""Files with a row for each quantity: which channel each name stands for."""

from array import array
from collections.abc import Iterable
from typing import NamedTuple

from agent.channels import describe
from agent.recordings.columns import QUANTITY_ROLES, ROLES, TIME_END, Column, QuantityColumns, Request
from agent.recordings.guessing import guess
from agent.recordings.names import tidy, unit_among_words
from agent.recordings.options import Unreadable, listed, shown
from agent.recordings.units import Conversion, find_conversion, not_a_unit

MAX_NAMES = 100_000

Name = tuple[str, ...]  # the cells that say what a row's value is


class Quantity(NamedTuple):
    number: int
    label: str
    channel: str
    unit: str  # empty where neither the user nor the name states one
    owner: str  # may tell one meter's quantities from another's
    mapped: bool  # by the user


class Quantities:
    def __init__(self, request: Request) -> None:
        self.used: list[Quantity] = []
        self.of_row = array("I")  # each row's place in `used`
        self._mappings = [one for one in request.mappings if one.target not in (*ROLES, TIME_END, *QUANTITY_ROLES)]
        self._wanted = request.channels
        self._known: dict[Name, Quantity | None] = {}
        self._without_unit: dict[str, Quantity] = {}

    def find(self, name: Name) -> Quantity | None:
        if name not in self._known:
            if len(self._known) >= MAX_NAMES:
                raise Unreadable(f"names over {MAX_NAMES:,} quantities; split it")
            quantity = self._known[name] = self._identify(name)
            if quantity:
                self.used.append(quantity)
        return self._known[name]

    def column(self, name: Name, places: QuantityColumns) -> Column:
        """How to read the rows of a name that `find` knows."""
        quantity = self._known[name]
        assert quantity
        if not quantity.unit and places.unit is None:
            self._without_unit[quantity.label] = quantity
        conversion = find_conversion(quantity.channel, quantity.unit) or Conversion()
        unit_position = None if quantity.mapped and quantity.unit else places.unit
        return Column(quantity.channel, quantity.label, places.value, conversion, unit_position)

    def add_rows(self, names: Iterable[Name]) -> None:
        self.of_row.extend(quantity.number for name in names if (quantity := self._known[name]))

    def refusal(self) -> Unreadable | None:
        """For a mapping that fits no row, or a file of which no row was understood."""
        if not self._known:
            return None
        found = {quantity.channel for quantity in self.used if quantity.mapped}
        labels = [_label(name) for name in self._known]
        names = f"The names are {listed(labels)}"
        for target, source in self._mappings:
            if target not in found and self._wanted is None:
                return Unreadable(f"--column {target}: no quantity is called {shown(source)}. {names}")
        if not self.used:
            example = shown(f"power_kw={labels[0]}:W")
            return Unreadable(f"no quantity is a channel; name each, as in --column {example}. {names}")
        return None

    def notes(self) -> list[str]:
        notes = []
        guessed = [one for one in self.used if not one.mapped and one.label != one.channel]
        if guessed:
            taken = [f"{shown(one.label)} as {one.channel}" for one in guessed[:12]]
            notes.append(f"took {', '.join(taken)}{', …' * (len(guessed) > 12)}")
        if units := {describe(one.channel).unit for one in self._without_unit.values() if not one.mapped} - {""}:
            notes.append(f"found no units and took {', '.join(sorted(units))}; --column CHANNEL=NAME:UNIT gives others")
        if unused := [_label(name) for name, quantity in self._known.items() if not quantity]:
            notes.append(f"did not use {listed(unused)}; --column CHANNEL=NAME[:UNIT] makes a quantity a channel")
        return notes

    def _identify(self, name: Name) -> Quantity | None:
        quantity = self._mapped(name) or self._guessed(name)
        return quantity if quantity and (self._wanted is None or quantity.channel in self._wanted) else None

    def _mapped(self, name: Name) -> Quantity | None:
        label = _label(name)
        without_domain = label.partition(".")[2]  # as in 'sensor.power'
        spellings = {tidy(text).casefold() for text in (label, *name, without_domain)} - {""}
        for channel, source in reversed(self._mappings):  # the last that fits counts
            names, _, unit = source.rpartition(":")
            if _is_among(spellings, source):
                unit = unit_among_words(channel, label)
            elif not _is_among(spellings, names):
                continue
            elif not find_conversion(channel, unit):
                raise Unreadable(not_a_unit(unit, channel))
            return Quantity(len(self.used), label, channel, unit, owner="", mapped=True)
        return None

    def _guessed(self, name: Name) -> Quantity | None:
        guessed = guess(_label(name))
        if not guessed or any(guessed.channel == one.target for one in self._mappings):
            return None
        # Home Assistant gives InfluxDB the unit as the measurement.
        unit = guessed.unit or next((cell for cell in name if find_conversion(guessed.channel, cell)), "")
        return Quantity(len(self.used), _label(name), guessed.channel, unit, guessed.owner, mapped=False)


def _label(name: Name) -> str:
    return tidy(" ".join(name))


def _is_among(spellings: set[str], source: str) -> bool:
    return any(tidy(text).casefold() in spellings for text in (source, *source.split("+")))
