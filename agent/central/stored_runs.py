"""Keeps each ranking, and says what is new, worse or gone since the one before."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, case, select

from agent.central.database import append
from agent.central.register_tables import run_entries, runs
from agent.central.scope import DAY_S, MeterKey, Period
from agent.messages import Json

LISTED_STATES = ("finding", "known")
CHANGES = ("new", "worse", "gone")
_COLUMNS = ("gateway", "meter", "rank", "score", "state", "change")  # the fields of a line that have a column too
_WORSE_POINTS = 5.0  # of the combined score: a large stake that has nearly doubled
_WORSE_METHOD_SHARE = 1.25
_WORSE_COOLING_K = 2.0


class Run(NamedTuple):
    id: int
    made_s: float
    period: Period
    summary: Json


def latest_run(connection: Connection, method: str | None = None) -> Run | None:
    """The one whose period ends last: a look back at last winter does not displace it."""
    return _first(connection, _newest_first(method))


def run_before(connection: Connection, period: Period, method: str | None, lines: Sequence[Json]) -> Run | None:
    """The run to compare with."""
    query = _ending_by(period, method)
    if repeated := _repeated_run(connection, period, method, lines):
        query = query.where(runs.c.id != repeated.id)
    return _first(connection, query)


def changes(connection: Connection, before: Run, method: str | None, lines: Sequence[Json]) -> dict[MeterKey, str]:
    """A finding is gone only if its meter could be judged."""
    listed = select(run_entries).where(run_entries.c.run_id == before.id, run_entries.c.state.in_(LISTED_STATES))
    earlier = {(row.gateway, row.meter): json.loads(row.line) for row in connection.execute(listed)}
    found = {}
    for line in lines:
        key = line["gateway"], line["meter"]
        if key not in earlier:
            if line["state"] == "finding":
                found[key] = "new"
        elif line["state"] in ("normal", "improved"):
            found[key] = "gone"
        elif line["state"] in LISTED_STATES and _is_worse(line, earlier[key], method):
            found[key] = "worse"
    return found


def store_run(
    connection: Connection, period: Period, method: str | None, lines: Sequence[Json], summary: Json, now_s: float
) -> None:
    """Within a `writing` transaction. Only the latest run keeps the meters that had nothing to report."""
    if repeated := _repeated_run(connection, period, method, lines):
        connection.execute(run_entries.delete().where(run_entries.c.run_id == repeated.id))
        connection.execute(runs.delete().where(runs.c.id == repeated.id))
    latest = latest_run(connection, method)
    run = {"method": method or "", "made_s": now_s, **period._asdict(), "summary": json.dumps(summary)}
    run_id = connection.execute(runs.insert().values(run).returning(runs.c.id)).scalar_one()
    rows = [(run_id, *map(line.get, _COLUMNS), _without_methods(line)) for line in lines]
    append(connection, run_entries, ("run_id", *_COLUMNS, "line"), rows)
    if latest:
        older_id = run_id if latest_run(connection, method) == latest else latest.id
        quiet = run_entries.c.state.in_(("normal", "not judged")) & run_entries.c.change.is_(None)
        connection.execute(run_entries.delete().where(run_entries.c.run_id == older_id, quiet))


def _newest_first(method: str | None) -> Select[Any]:
    end_s = case((runs.c.to_s > runs.c.made_s + DAY_S, runs.c.made_s), else_=runs.c.to_s)  # a clock that ran ahead
    return select(runs).where(runs.c.method == (method or "")).order_by(end_s.desc(), runs.c.id.desc())


def _ending_by(period: Period, method: str | None) -> Select[Any]:
    return _newest_first(method).where(runs.c.to_s <= period.to_s)


def _first(connection: Connection, query: Select[Any]) -> Run | None:
    row = connection.execute(query.limit(1)).first()
    return Run(row.id, row.made_s, Period(row.from_s, row.to_s), json.loads(row.summary)) if row else None


def _repeated_run(connection: Connection, period: Period, method: str | None, lines: Sequence[Json]) -> Run | None:
    """The last run, if it ends on the same day and says the same: it is this run, made once more."""
    run = _first(connection, _ending_by(period, method))
    if run is None or (run.period.to_s - 1) // DAY_S != (period.to_s - 1) // DAY_S:
        return None
    return None if changes(connection, run, method, lines) else run


def _is_worse(line: Mapping[str, Any], earlier: Mapping[str, Any], method: str | None) -> bool:
    """Overflow grows with every cold spell, so poor cooling is worse only if it has fallen further short."""
    if all(one.get("by") == "cooling" for one in (line, earlier)):
        short_k, was_short_k = (one["target_k"] - one["cooling_k"] for one in (line, earlier))
        return bool(short_k - was_short_k >= _WORSE_COOLING_K and line["cooling_k"] < earlier["cooling_k"])
    worse_from = earlier["score"] * _WORSE_METHOD_SHARE if method else earlier["score"] + _WORSE_POINTS
    return bool(line["score"] >= worse_from)


def _without_methods(line: Json) -> str:
    return json.dumps({name: value for name, value in line.items() if name != "methods"})
