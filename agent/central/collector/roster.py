"""The meters of a batch's gateways: their rows, their names and sizes, and their changes of id."""

from collections.abc import Collection, Mapping

from sqlalchemy import ColumnElement, Connection, Table, select

from agent.central.collector.parsing import MeterFacts
from agent.central.dialects import Row, among, upsert
from agent.central.gateways import register_meters
from agent.central.schema import former_meters, messages, metadata, meters


class Roster:
    def __init__(self, connection: Connection, locked: Mapping[str, Row]) -> None:
        self._connection = connection
        self._locked = locked
        self.rows = register_meters(connection, locked, {})
        self.merged: set[int] = set()  # meters that have gained another row's windows
        found = connection.execute(select(former_meters).where(among(connection, former_meters.c.gateway, locked)))
        self._present_ids = {(row.gateway, row.former): row.meter for row in found}

    def present_id(self, gateway: str, meter: str) -> str:
        """Of the meter that a message names."""
        return meter if (gateway, meter) in self.rows else self._present_ids.get((gateway, meter), meter)

    def meter_ids(self, gateways: Collection[str]) -> set[int]:
        return {row["id"] for row in self.rows.values() if row["gateway"] in gateways}

    def register(self, kinds: Mapping[tuple[str, str], str | None]) -> None:
        """Adds the meters that are new."""
        if kinds.keys() - self.rows.keys():
            known_kinds = {key: kind or "sensor" for key, kind in kinds.items()}
            self.rows = register_meters(self._connection, self._locked, known_kinds)

    def describe(self, listed: Mapping[str, Mapping[str, MeterFacts]]) -> None:
        """Takes the meters that statuses list, by gateway."""
        described = {(gateway, meter): facts for gateway, own in listed.items() for meter, facts in own.items()}
        for (gateway, meter), facts in described.items():
            # `formerly` stays in the gateway's file, so it is followed once only.
            former = gateway, facts.formerly
            present = self.present_id(gateway, meter)
            if facts.formerly and former not in described and former not in self._present_ids:
                self._rename(gateway, facts.formerly, meter)
            elif present != meter and (gateway, present) not in described:
                self._rename(gateway, present, meter)  # its former id is back, as after a restore
        self.register({key: facts.kind for key, facts in described.items()})
        changed = []
        for key, facts in described.items():
            row = self.rows[key]
            if (row["name"], row["size_kw"]) != (facts.name, facts.contract_kw):
                row.update(name=facts.name, size_kw=facts.contract_kw)
                changed.append(row)
        upsert(self._connection, meters, changed)

    def _rename(self, gateway: str, former: str, meter: str) -> None:
        """The old row stays, with its long history. Windows that came under the new id before the status join it."""
        execute = self._connection.execute
        old, new = self.rows.get((gateway, former)), self.rows.get((gateway, meter))
        if old and new:
            for table in metadata.tables.values():
                if "meter_id" in table.c:
                    self._move(table, "meter_id", new["id"], old["id"])
                    execute(table.delete().where(table.c.meter_id == new["id"]))
            execute(meters.delete().where(meters.c.id == new["id"]))
            self.merged.add(old["id"])
        execute(former_meters.delete().filter_by(gateway=gateway, former=meter))
        for table in metadata.tables.values():
            if "gateway" in table.c and "meter" in table.c and table is not messages:
                self._move(table, "meter", former, meter, table.c.gateway == gateway)
        upsert(self._connection, former_meters, [{"gateway": gateway, "former": former, "meter": meter}])
        if old:
            self.rows[gateway, meter] = {**self.rows.pop((gateway, former)), "meter": meter}
        self._present_ids.pop((gateway, meter), None)
        for (owner, earlier), present in self._present_ids.items():
            if owner == gateway and present == former:
                self._present_ids[gateway, earlier] = meter
        self._present_ids[gateway, former] = meter

    def _move(self, table: Table, name: str, old: object, new: object, *conditions: ColumnElement[bool]) -> None:
        """Changes a column's value, except in rows whose key would then be taken."""
        update = table.update().where(table.c[name] == old, *conditions).values({name: new})
        if table.c[name].primary_key:
            other = table.alias()
            same = (other.c[column.name] == column for column in table.primary_key if column.name != name)
            update = update.where(~select(other.c[name]).where(other.c[name] == new, *same).correlate(table).exists())
        self._connection.execute(update)
