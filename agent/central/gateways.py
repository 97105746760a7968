"""The rows that name gateways and their meters."""

from collections.abc import Collection, Mapping

from sqlalchemy import Connection, select

from agent.central.database import Row, append, insert
from agent.central.schema import gateways, meters


def lock_gateways(connection: Connection, names: Collection[str]) -> dict[str, Row]:
    """Returns their rows, made if need be, and keeps other writers off these gateways until the transaction ends.

    Call it once, first: every writer then takes its locks in the same order, and none can deadlock.
    """
    chosen = select(gateways).where(gateways.c.gateway.in_(names))
    new = set(names).difference(connection.scalars(chosen.with_only_columns(gateways.c.gateway)))
    if new:
        rows = [{"gateway": name} for name in sorted(new)]
        connection.execute(insert(connection, gateways).on_conflict_do_nothing(), rows)
    locked = connection.execute(chosen.order_by(gateways.c.gateway).with_for_update())
    return {row.gateway: row._asdict() for row in locked}


def register_meters(
    connection: Connection, locked: Mapping[str, Row], kinds: Mapping[tuple[str, str], str]
) -> dict[tuple[str, str], Row]:
    """Returns the rows of all meters of the locked gateways, after adding those of `kinds` that are new."""

    def read() -> dict[tuple[str, str], Row]:
        rows = connection.execute(select(meters).where(meters.c.gateway.in_(locked)))
        return {(row.gateway, row.meter): row._asdict() for row in rows}

    known = read()
    new = [
        (gateway, meter, kind, locked[gateway]["region"] or gateway)
        for (gateway, meter), kind in kinds.items()
        if (gateway, meter) not in known
    ]
    if not new:
        return known
    append(connection, meters, ("gateway", "meter", "kind", "region"), new)
    return read()
