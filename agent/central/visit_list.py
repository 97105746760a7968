"""A ranking with the register's names, the fleet's figures and what has changed since the run before."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from agent.central.database import cause, take_turn, using_database, writing
from agent.central.entry import Entry, plain
from agent.central.models.words import counted, day
from agent.central.ranking import rank
from agent.central.register import Place, places
from agent.central.scope import DAY_S, Extent, Meter, Scope, data_extent
from agent.central.stored_runs import CHANGES, changes, run_before, store_run
from agent.central.workers import Workers
from agent.checks.wording import duration
from agent.messages import Json

_REPAIRS = 10  # the summary says what so many repairs of poor cooling would gain
_OLD_S = 7 * DAY_S  # data that ended longer ago get a note
_RUNS_LOCK = 0x5AB57A15


class VisitList(NamedTuple):
    entries: list[Entry]
    summary: Json


def make_visit_list(
    meters: Sequence[Meter], workers: Workers, method: str | None = None, explain: int = 0, store: bool = True
) -> VisitList:
    scope, entries = workers.scope, rank(meters, workers, method, explain)
    lines = _lines(entries)
    with using_database(workers.url) as engine:
        with engine.connect() as connection:
            known = places(connection)
            before = run_before(connection, scope.period, method, lines)
            changed = changes(connection, before, method, lines) if before else {}
            notes = _notes(data_extent(connection, scope.now_s), scope) if entries else []
        entries = [
            entry._replace(place=known.get(entry.meter.key, Place()), change=changed.get(entry.meter.key))
            for entry in entries
        ]
        summary = fleet_summary(entries) | {"notes": notes}
        if before:
            summary["since_s"] = before.period.to_s
        if store and any(entry.judged for entry in entries):
            _store(engine, VisitList(entries, summary), scope, method)
    return VisitList(entries, summary)


def _lines(entries: Sequence[Entry]) -> list[Json]:
    return [entry.document(place) for place, entry in enumerate(entries, 1)]


def _store(engine: Engine, visits: VisitList, scope: Scope, method: str | None) -> None:
    lines = _lines(visits.entries)
    try:
        with writing(engine) as connection:
            take_turn(connection, _RUNS_LOCK)
            store_run(connection, scope.period, method, lines, visits.summary, scope.now_s)
    except DBAPIError as error:  # whoever may only read the database still gets the list
        visits.summary["notes"].append(f"This run could not be stored for the next to compare with: {cause(error)}")


def _notes(extent: Extent, scope: Scope) -> list[str]:
    notes = []
    if scope.now_s - extent.end_s > _OLD_S:
        age = duration(scope.now_s - extent.end_s)
        notes.append(f"The data ended on {day(extent.end_s - 1)}, {age} ago: this list does not show the fleet today")
    if extent.beyond and scope.period.to_s <= extent.end_s:
        notes.append(
            f"{counted(extent.beyond, 'meter')} with readings long after the rest, which end on "
            f"{day(extent.end_s - 1)}: look for a mistyped date, or give --period"
        )
    return notes


def fleet_summary(entries: Sequence[Entry]) -> Json:
    """The counts, and the cooling figures of the heat network; of the district cooling one where there is no other."""
    states, changed = Counter(entry.state for entry in entries), Counter(entry.change for entry in entries)
    costs = [entry.cost for entry in entries if entry.cost is not None]
    thermal = [entry for entry in entries if entry.cooling]
    summary = {
        "meters": len(entries),
        "findings": states["finding"],
        "known": states["known"],
        "improved": states["improved"],
        "not_judged": sum(not entry.judged for entry in entries),
        **{change: changed[change] for change in CHANGES},
        "cost": sum(costs) if costs else None,
    }
    network = [entry for entry in thermal if not entry.cooling["chilled"]] or thermal
    if network:
        summary |= {"overflow_m3": sum(entry.cooling["overflow_m3"] for entry in thermal), **_network(network)}
    figures: Json = plain(summary)
    return figures


class _Mix(NamedTuple):
    """The water of several substations, mixed."""

    cooling_k: float
    return_c: float


def _network(entries: list[Entry]) -> dict[str, Any]:
    repairs = [entry.meter for entry in entries if entry.verdicts["cooling"].reasons][:_REPAIRS]
    with_return = [entry for entry in entries if "return_c" in entry.cooling]
    now = _mixed(entries, ())
    figures = {"chilled": entries[0].cooling["chilled"], "cooling_k": now.cooling_k, "repairs": len(repairs)}
    if 2 * len(with_return) < len(entries):  # with counters alone, the return moves by what the cooling gains
        return figures | {"repairs_gain_k": _mixed(entries, repairs).cooling_k - now.cooling_k}
    return_c = _mixed(with_return, ()).return_c
    return figures | {"return_c": return_c, "repairs_gain_k": abs(return_c - _mixed(with_return, repairs).return_c)}


def _mixed(entries: list[Entry], repaired: Sequence[Meter]) -> _Mix:
    """A repair keeps the energy and the supply temperature, and sheds the overflow."""
    volume_m3 = kelvin_m3 = degree_m3 = 0.0
    for entry in entries:
        own = entry.cooling
        own_m3, gain_k = own["volume_m3"], 0.0
        if entry.meter in repaired and own["overflow_m3"]:
            own_m3, gain_k = own_m3 - own["overflow_m3"], own["target_k"] - own["cooling_k"]
        volume_m3 += own_m3
        kelvin_m3 += own_m3 * (own["cooling_k"] + gain_k)
        degree_m3 += own_m3 * (own.get("return_c", math.nan) + (gain_k if own["chilled"] else -gain_k))
    return _Mix(kelvin_m3 / (volume_m3 or math.nan), degree_m3 / (volume_m3 or math.nan))
