"""A row that may be the header, with the row of units and the first values below it."""

import re
from functools import cached_property

from agent.channels import CHANNELS
from agent.recordings.names import BRACKETED, plain_name, recognise, tidy, unit_among_words
from agent.recordings.numbers import NO_VALUE
from agent.recordings.options import Unreadable, shown
from agent.recordings.rows import Row
from agent.recordings.time_columns import is_clock, looks_like_time, parts_named
from agent.recordings.units import Conversion, find_conversion

MAX_ADDENDS = 24
_NUMBER = re.compile(r"[-−+]?[.,]?\d[\d.,' ]*([eE][+-]?\d+|-| ?[°a-zA-Z][\w/³]{0,4})?")
POSITION = re.compile(r"#([1-9]\d{0,4})")
UNIT_COLUMN = re.compile(r"(units?|unit_of_measurement|uom|einheit|enhed|enhet)(_\d+)?")


class HeaderRow:
    def __init__(self, row: Row, below: list[Row]) -> None:
        self.line = self.last_line = row[0]
        self.cells = [tidy(cell) for cell in row[1]]
        self.names = [plain_name(cell) for cell in self.cells]
        width = len(self.cells)
        self.values = [([tidy(cell) for cell in cells[:width]] + [""] * width)[:width] for _, cells in below]
        self.units: list[str] = []
        if self.values and _holds_units(self.values[0]):
            self.last_line, self.units = below[0][0], self.values.pop(0)

    @cached_property
    def time_parts(self) -> list[str | None]:
        return parts_named(self.names)

    def first_value(self, place: int) -> str:
        return self.values[0][place] if self.values else ""

    def heads_readings(self) -> bool:
        """It has several names and no date, and the row below begins several cells with a digit."""
        named = sum(not cell[:1].isdigit() for cell in self.cells if cell)
        dated = any(re.match(r"\d+[./-]\d+[./-]\d", cell) for cell in self.cells)
        return named > 1 and not dated and sum(cell[:1].isdigit() for cell in self.values[0]) > 1

    def is_clock(self, place: int) -> bool:
        return is_clock(self.first_value(place))

    def is_date(self, place: int) -> bool:
        """Without a clock."""
        dates = [values[place].removesuffix("T00:00:00") for values in self.values[:2]]
        return bool(dates) and all(looks_like_time(date) and ":" not in date and len(date) <= 12 for date in dates)

    def is_date_and_clock(self, places: list[int]) -> bool:
        return [self.is_clock(place) for place in places] == [False, True]

    def says_utc(self, places: list[int]) -> bool:
        names = "_".join(f"{self.names[place]}_{plain_name(self._unit_below(place))}" for place in places)
        return any(word in ("utc", "gmt") for word in names.split("_")) and not re.search(r"\d", names)

    def find(self, header: str) -> list[int]:
        """By exact spelling, or failing that in any case, or without its unit, or by number as '#3'."""
        header = tidy(header)
        folded = header.casefold()
        for spell, sought in ((str, header), (str.casefold, folded), (_folded_without_unit, folded)):
            if places := [place for place, cell in enumerate(self.cells) if cell and spell(cell) == sought]:
                return places
        numbered = POSITION.fullmatch(header)
        return [int(numbered[1]) - 1] if numbered and int(numbered[1]) <= len(self.cells) else []

    def find_each(self, source: str) -> list[list[int]]:
        """The places of each header in 'A+B'. A header may hold a plus itself, so the longest that fits is taken."""
        pieces = source.split("+", 2 * MAX_ADDENDS)
        found = []
        while pieces:
            for count in range(len(pieces), 0, -1):
                if places := self.find("+".join(pieces[:count])):
                    break
            else:
                return []
            found.append(places)
            del pieces[:count]
        return found

    def unit_beside(self, place: int) -> str:
        """In a column of units that follows, or in the row of units."""
        following = [values[place + 1] for values in self.values] if self._is_before_units(place) else []
        return next(filter(None, following), self._unit_below(place))

    def has_unit_column(self, channel: str, place: int) -> bool:
        if not self._is_before_units(place):
            return False
        unit = self.unit_beside(place)  # "Unit" may also be a flat's number
        return not unit or any(find_conversion(other, unit) for other in (channel, *CHANNELS))

    def stated_unit(self, channel: str, place: int, strict: bool = True) -> str:
        """`strict` takes whatever stands in brackets for a unit, so that an unknown one is refused."""
        cell = self.cells[place]
        bracketed = BRACKETED.search(cell)
        stated = bracketed[1] if bracketed else self._unit_below(place)
        if find_conversion(channel, stated) or (strict and not bracketed and stated.strip("-")):
            return stated
        target, unit = recognise(self.names[place])
        return (unit if target == channel else "") or unit_among_words(channel, cell) or (stated if strict else "")

    def refuse_names_like_units(self, channel: str, places: list[int]) -> None:
        """Beside a meter "House E", the W of "House W" is more probably a name than watts."""
        units = {place: self.stated_unit(channel, place, strict=False) for place in places}
        if all(units.values()):
            return
        for place, unit in units.items():
            cell = self.cells[place]
            is_marked = BRACKETED.search(cell) or self.unit_beside(place)
            if unit and not is_marked and find_conversion(channel, unit) != Conversion():
                problem = f"{shown(cell)} seems to name a unit, and other meters do not; write --wide {channel}:UNIT"
                raise Unreadable(problem, self.line)

    def without_unit(self, channel: str, place: int) -> str:
        bracketed = BRACKETED.search(self.cells[place])
        has_unit = bracketed and bracketed.start() and find_conversion(channel, bracketed[1])
        return BRACKETED.sub("", self.cells[place]).strip() if has_unit else self.cells[place]

    def holds_numbers(self, place: int) -> bool:
        return any(_NUMBER.fullmatch(values[place][:40]) for values in self.values)

    def meter_columns(self, taken: set[int]) -> list[int]:
        """All others that have a name, unless they hold only words."""
        return [
            place
            for place, cell in enumerate(self.cells)
            if cell
            and place not in taken
            and (self.holds_numbers(place) or all(values[place].lower() in NO_VALUE for values in self.values))
        ]

    def _is_before_units(self, place: int) -> bool:
        return place + 1 < len(self.names) and UNIT_COLUMN.fullmatch(self.names[place + 1]) is not None

    def _unit_below(self, place: int) -> str:
        return self.units[place] if self.units else ""


def _folded_without_unit(cell: str) -> str:
    return BRACKETED.sub("", cell).strip().casefold()


def _holds_units(cells: list[str]) -> bool:
    if any(cell[:1].isdigit() or looks_like_time(cell) for cell in cells):
        return False
    return any(find_conversion(channel, cell) for cell in cells[:50] if 0 < len(cell) < 12 for channel in CHANNELS)
