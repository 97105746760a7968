"""The fault library: each meter's anomalous daily profiles, in groups that an operator can name."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, Engine, select

from agent.baseline.regression import Floats
from agent.central.database import upsert, writing
from agent.central.gateways import find_meter, lock_gateways
from agent.central.schema import faults
from agent.errors import InputError

MAX_NAME_CHARS = 100
MAX_FAULTS = 100  # for a meter; then a day joins the nearest, however far
NOTABLE_SHARE = 0.5  # of the largest departure, for a part of the day to be mentioned
PARTS = {"at night": slice(0, 6), "by day": slice(6, 20), "in the evening": slice(20, 24)}


class Day(NamedTuple):
    working: bool
    power_kw: list[float]  # for each local hour
    excess_kw: list[float]  # over what was expected


class Fault(NamedTuple):
    gateway: str
    meter: str
    number: int
    name: str
    days: dict[str, Day]  # by local date

    @property
    def centroid_kw(self) -> Floats:
        return np.asarray(np.mean([day.power_kw for day in self.days.values()], axis=0))

    @property
    def description(self) -> str:
        """Such as 'high at night and in the evening on working days'."""
        excess = np.mean([day.excess_kw for day in self.days.values()], axis=0)
        parts = {words: float(excess[hours].mean()) for words, hours in PARTS.items()}
        least = NOTABLE_SHARE * max(map(abs, parts.values()))
        phrases = []
        for side, sign in (("high", 1), ("low", -1)):
            if when := [words for words, size in parts.items() if sign * size > least]:
                phrases.append(f"{side} {'around the clock' if len(when) == len(PARTS) else ' and '.join(when)}")
        kinds = {"working days" if day.working else "weekends and holidays" for day in self.days.values()}
        return (", ".join(phrases) or "irregular") + (f" on {kinds.pop()}" if len(kinds) == 1 else "")

    @property
    def label(self) -> str:
        return f"fault {self.number} ({self.name or self.description})"


class Library:
    """One meter's."""

    def __init__(self, gateway: str, meter: str, known: list[Fault]) -> None:
        self._gateway, self._meter = gateway, meter
        self.faults = known

    def found(self, days: dict[str, Day]) -> None:
        """Enters the days of a rare sequence as one fault, unless they are in the library."""
        new = {date: day for date, day in days.items() if not any(date in fault.days for fault in self.faults)}
        if new and len(self.faults) < MAX_FAULTS:
            home = next((fault for fault in self.faults if days.keys() & fault.days.keys()), None) or self._new()
            home.days.update(new)

    def diagnose(self, date: str, day: Day, threshold_kw: float) -> Fault:
        """The day joins the fault with the nearest centroid, or founds one. It stays there while its data do."""
        for fault in self.faults:
            if date in fault.days:
                if fault.days[date].power_kw == day.power_kw:
                    return fault
                del fault.days[date]
        distances = {
            index: float(np.linalg.norm(fault.centroid_kw - day.power_kw))
            for index, fault in enumerate(self.faults)
            if fault.days
        }
        nearest = min(distances, key=distances.__getitem__, default=None)
        joins = nearest is not None and (distances[nearest] < threshold_kw or len(distances) >= MAX_FAULTS)
        fault = self.faults[nearest] if nearest is not None and joins else self._new()
        fault.days[date] = day
        return fault

    def _new(self) -> Fault:
        number = 1 + max((fault.number for fault in self.faults), default=0)
        self.faults.append(Fault(self._gateway, self._meter, number, "", {}))
        return self.faults[-1]


def read_faults(connection: Connection, gateway: str | None, meter: str | None) -> list[Fault]:
    """Also those that have lost all their days, whose numbers stay taken."""
    wanted = {name: value for name, value in (("gateway", gateway), ("meter", meter)) if value}
    rows = connection.execute(select(faults).filter_by(**wanted).order_by(*faults.primary_key))
    return [
        Fault(
            row.gateway,
            row.meter,
            row.number,
            row.name,
            {date: Day(**day) for date, day in json.loads(row.days).items()},
        )
        for row in rows
    ]


@contextmanager
def editing(engine: Engine, gateway: str | None, meter: str) -> Iterator[Library]:
    """Stores what was changed."""
    with writing(engine) as connection:
        gateway = find_meter(connection, gateway, meter)
        lock_gateways(connection, [gateway])
        library = Library(gateway, meter, read_faults(connection, gateway, meter))
        before = [_row(fault) for fault in library.faults]
        yield library
        upsert(connection, faults, [row for row in map(_row, library.faults) if row not in before])


def name_fault(engine: Engine, gateway: str | None, meter: str, number: int, name: str) -> Fault:
    if len(name) > MAX_NAME_CHARS or not name.isprintable():
        raise InputError(f"a fault's name is one line of up to {MAX_NAME_CHARS} characters")
    with editing(engine, gateway, meter) as library:
        for index, fault in enumerate(library.faults):
            if fault.number == number and fault.days:
                library.faults[index] = fault._replace(name=name.strip())
                return library.faults[index]
    raise InputError(f"meter {meter!r} has no fault {number}; without --number they are listed")


def _row(fault: Fault) -> dict[str, object]:
    days = {date: day._asdict() for date, day in sorted(fault.days.items())}
    return {**fault._asdict(), "days": json.dumps(days, separators=(",", ":"))}
