"""The meter register: what people call each meter, where it is, and how large."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, Engine, select

from agent.central.database import among, as_dicts, upsert, writing
from agent.central.register_file import RegisterRow
from agent.central.register_tables import register
from agent.central.schema import gateways, meters
from agent.central.scope import MeterKey
from agent.errors import InputError
from agent.messages import Json

_IMPORTED_GATEWAY = "imported"


class Place(NamedTuple):
    name: str | None = None
    address: str | None = None
    size_kw: float | None = None
    extra: Mapping[str, str] | None = None  # the free columns

    @property
    def words(self) -> str:
        """The name and the address, as far as they are known."""
        return ", ".join(filter(None, (self.name, self.address)))

    def document(self) -> Json:
        return {field: value for field, value in self._asdict().items() if value}

    def cells(self, headings: Iterable[str]) -> list[str | None]:
        """Of these free columns."""
        return [(self.extra or {}).get(heading) for heading in headings]


def free_headings(fleet: Iterable[Place]) -> list[str]:
    return list(dict.fromkeys(heading for place in fleet for heading in place.extra or ()))


def places(connection: Connection, keys: Collection[MeterKey] | None = None) -> dict[MeterKey, Place]:
    """Of these meters, or of all. The register's own values go before what the gateways say."""
    site = gateways.c.name.label("site")
    sent = select(meters.c.gateway, meters.c.meter, meters.c.name, meters.c.size_kw, site)
    sent = sent.join(gateways, gateways.c.gateway == meters.c.gateway)
    registered = select(register)
    if keys is not None:
        names = {gateway for gateway, _ in keys}
        sent = sent.where(among(connection, meters.c.gateway, names))
        registered = registered.where(among(connection, register.c.gateway, names))
    found = {}
    for row in connection.execute(sent):
        found[row.gateway, row.meter] = Place(
            ", ".join(filter(None, (row.site, row.name))) or None, size_kw=row.size_kw
        )
    for row in connection.execute(registered):
        said = found.get((row.gateway, row.meter), Place())
        extra = json.loads(row.extra) or None
        found[row.gateway, row.meter] = Place(row.name or said.name, row.address, row.size_kw or said.size_kw, extra)
    return {key: place for key, place in found.items() if any(place) and (keys is None or key in keys)}


def load_register(engine: Engine, rows: Sequence[RegisterRow], gateway: str | None = None) -> list[MeterKey]:
    """Stores all rows or none, and returns the meters that have no data yet. Columns that a row lacks are kept."""
    with writing(engine) as connection:
        homes: dict[str, list[str]] = {}  # by meter id, the gateways that have one
        for known in connection.execute(select(meters.c.gateway, meters.c.meter)):
            homes.setdefault(known.meter, []).append(known.gateway)
        stored = {(row["gateway"], row["meter"]): row for row in as_dicts(connection.execute(select(register)))}
        changed = []
        lines: dict[MeterKey, int] = {}
        for row in rows:
            home = row.gateway or gateway or _home(row, homes.get(row.meter, []))
            key = home, row.meter
            if key in lines:
                raise InputError(f"line {row.line}: {'/'.join(key)} is also on line {lines[key]}")
            lines[key] = row.line
            before = stored.get(key, dict.fromkeys(register.c.keys()))
            extra = {name: text for name, text in (json.loads(before["extra"] or "{}") | row.extra).items() if text}
            changed.append(before | row.values | {"gateway": home, "meter": row.meter, "extra": json.dumps(extra)})
        upsert(connection, register, changed)
    return [(home, meter) for home, meter in lines if home not in homes.get(meter, [])]


def _home(row: RegisterRow, found: list[str]) -> str:
    if len(found) > 1:
        raise InputError(f"line {row.line}: several gateways have a meter {row.meter!r}; add a column `gateway`")
    return found[0] if found else _IMPORTED_GATEWAY
