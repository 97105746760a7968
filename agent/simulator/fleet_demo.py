"""The fleet that `demo --fleet` shows: its cases, its register, and its database."""

from collections.abc import Mapping

from agent.central.database import using_database
from agent.central.register import load_register
from agent.central.register_file import RegisterRow
from agent.central.scope import DAY_S
from agent.simulator.fleet import FAULTS
from agent.simulator.fleet_cases import Case, CoolingFleet
from agent.simulator.fleet_database import GATEWAY, load_fleet

REPAIRED_DAYS_AGO = {8: 20, 21: 35}  # by the substation's number
_NEW_DAYS_AGO = 16
_BUILDINGS = ((40, "House"), (200, "Flats"), (700, "School"), (float("inf"), "Offices"))  # up to that many kW
_STREETS = ("Mill Lane", "Harbour Road", "Station Street", "Park Avenue", "Foundry Way")


def demo_faults(names: Mapping[str, str] = FAULTS) -> dict[int, str]:
    return {4 * place + 3: fault for place, fault in enumerate(names)}


def demo_cases(to_s: int) -> dict[int, Case]:
    """By the substation's number, for data that end at that time."""
    repaired_s = {number: to_s - days * DAY_S for number, days in REPAIRED_DAYS_AGO.items()}
    return {
        5: Case("always", 20, size_kw=1500),
        6: Case("always", 22, size_kw=15),
        8: Case("always", 16, to_s=repaired_s[8], size_kw=400),
        12: Case("always", 16, from_s=to_s - _NEW_DAYS_AGO * DAY_S, size_kw=800),
        14: Case("night", 28, size_kw=600),
        17: Case("cold", 24, size_kw=900),
        18: Case("summer", 20, size_kw=500),
        21: Case("always", 18, to_s=repaired_s[21], size_kw=1200),
        26: Case("low-supply", 16, size_kw=700),
    }


def load_named_fleet(url: str, fleet: CoolingFleet, count: int) -> None:
    """Loads the meters, and a register with their names, addresses and sizes."""
    load_fleet(url, fleet, count)
    with using_database(url) as engine:
        load_register(engine, [_register_row(fleet, number) for number in range(count)])


def _register_row(fleet: CoolingFleet, number: int) -> RegisterRow:
    size_kw, street = fleet.size_kw(number), _STREETS[number // 8 % len(_STREETS)]
    building = next(name for most_kw, name in _BUILDINGS if size_kw <= most_kw)
    values: dict[str, str | float | None] = {"name": building, "address": f"{2 * number + 1} {street}"}
    return RegisterRow(number, GATEWAY, fleet.name(number), values | {"size_kw": size_kw}, {})
