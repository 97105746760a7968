"""The rows that name gateways and their meters."""

from collections.abc import Collection, Mapping

from sqlalchemy import Connection, select

from agent.central.dialects import Row, among, append, as_dicts, upsert
from agent.central.schema import gateways, meters
from agent.errors import InputError

SILENT_AFTER_S = 3 * 3600  # a gateway sends something at least once an hour
# Messages are expected from it: it was not just imported, and has been neither renamed nor taken down.
IS_EXPECTED = gateways.c.last_seen_s.is_not(None) & gateways.c.renamed_to.is_(None) & gateways.c.retired_s.is_(None)
# It has not gone offline, or has been heard since: a last will can arrive after the next connection's first messages.
REACHABLE = gateways.c.online.is_not(False) | (gateways.c.last_seen_s > gateways.c.online_changed_s)


def lock_gateways(connection: Connection, names: Collection[str]) -> dict[str, Row]:
    """Returns their rows, made if need be, and keeps other writers off these gateways until the transaction ends.

    Call it once, first: every writer then takes its locks in the same order, and none can deadlock.
    """
    chosen = select(gateways).where(among(connection, gateways.c.gateway, names))
    new = set(names).difference(connection.scalars(chosen.with_only_columns(gateways.c.gateway)))
    upsert(connection, gateways, [{"gateway": name} for name in sorted(new)], overwrite=False)
    locked = connection.execute(chosen.order_by(gateways.c.gateway).with_for_update())
    return {row["gateway"]: row for row in as_dicts(locked)}


def lock_known_gateway(connection: Connection, name: str) -> None:
    if not connection.scalar(select(gateways.c.gateway).filter_by(gateway=name)):
        raise InputError(f"there is no gateway {name!r}")
    lock_gateways(connection, [name])


def register_meters(
    connection: Connection, locked: Mapping[str, Row], kinds: Mapping[tuple[str, str], str]
) -> dict[tuple[str, str], Row]:
    """Returns the rows of all meters of the locked gateways, after adding those of `kinds` that are new."""

    def read() -> dict[tuple[str, str], Row]:
        rows = connection.execute(select(meters).where(among(connection, meters.c.gateway, locked)))
        return {(row["gateway"], row["meter"]): row for row in as_dicts(rows)}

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


def assign_region(connection: Connection, locked: Collection[str], region: str) -> None:
    """Ties the locked gateways' meters, present and future, to a region's weather."""
    for table in (gateways, meters):
        connection.execute(table.update().where(table.c.gateway.in_(locked)).values(region=region))


def find_meter(connection: Connection, gateway: str | None, meter: str) -> str:
    """The gateway of a meter that exists. It need only be named where several have a meter of that name."""
    query = select(meters.c.gateway).where(meters.c.meter == meter).order_by(meters.c.gateway)
    found: list[str] = list(
        connection.scalars((query.where(meters.c.gateway == gateway) if gateway else query).limit(2))
    )
    if not found:
        raise InputError(f"there is no meter {meter!r}" + (f" on gateway {gateway!r}" if gateway else ""))
    if len(found) > 1:
        raise InputError(f"several gateways have a meter {meter!r}, such as {' and '.join(found)}; give --gateway")
    return found[0]
