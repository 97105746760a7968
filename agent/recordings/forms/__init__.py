"""The exports of known systems. Each is described by a TOML file in this folder, with the fields of `Form`."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple


class Form(NamedTuple):
    """A pattern is a regular expression for a whole header, in any case. Its group `unit` is the column's unit."""

    name: str = ""
    signs: Sequence[str] = ()  # the file is of this form if each pattern fits a header
    columns: Mapping[str, Sequence[str]] = {}  # by channel or role; the first pattern that fits a header takes it
    joined: Mapping[str, str] = {}  # failing that, all the headers that fit: tariffs to add, or parts of a name
    units: Mapping[str, str] = {}  # by channel, where the file states none
    stamps: str | None = None
    per_interval: bool | None = None
    date_order: str | None = None  # where no date shows it
    grouped: bool = True  # numbers may have thousands separators
    on_change: bool = False  # a value is written only when it changes

    def places(self, target: str, cells: list[str]) -> list[int]:
        for pattern in self.columns.get(target, ()):
            if places := _fitting(pattern, cells):
                return places[:1]
        return _fitting(self.joined[target], cells) if target in self.joined else []

    def unit_of(self, channel: str, cell: str, stated: str) -> str:
        """By the header's pattern, or else as the file has `stated` it in another way, or else the usual one."""
        for pattern in (*self.columns.get(channel, ()), self.joined.get(channel, "")):
            if found := re.fullmatch(pattern, cell, re.IGNORECASE):
                return found.groupdict().get("unit") or stated or self.units.get(channel, "")
        return stated


def find_form(cells: list[str]) -> Form:
    """The nameless form for a header of no known system."""
    return next((form for form in known_forms() if all(_fitting(sign, cells) for sign in form.signs)), Form())


@cache
def known_forms() -> list[Form]:
    return [Form(**tomllib.loads(path.read_text("utf-8"))) for path in sorted(Path(__file__).parent.glob("*.toml"))]


def _fitting(pattern: str, cells: list[str]) -> list[int]:
    fits = re.compile(pattern, re.IGNORECASE).fullmatch
    return [place for place, cell in enumerate(cells) if fits(cell[:200])]
