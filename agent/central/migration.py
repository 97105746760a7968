"""Makes the schema in an empty database, and takes one of an earlier version to the next."""

import time
from collections.abc import Iterator

from sqlalchemy import ColumnElement, Connection, false, func, inspect, select
from sqlalchemy.schema import CreateColumn

from agent.central import register_tables, schema, visit_tables
from agent.central.collector.booking import book_once
from agent.central.collector.parsing import Message, parse
from agent.central.dialects import Row, update_by_key
from agent.central.schema import episodes, gateways, holes, messages, meters, streams, windows

_TABLE_MODULES = (schema, register_tables, visit_tables)  # importing them puts their tables in `schema.metadata`


def create_schema(connection: Connection) -> None:
    schema.metadata.create_all(connection, checkfirst=False)
    connection.exec_driver_sql(_view(connection))
    _index_start(connection)


def to_version_2(connection: Connection) -> None:
    _add_what_is_missing(connection)
    connection.exec_driver_sql("DROP INDEX IF EXISTS holes_by_ask")
    _index_start(connection)
    if connection.dialect.name == "postgresql":  # SQLite's view takes new columns by itself
        # Replaced in place, it keeps its grants and the views that others have built on it.
        connection.exec_driver_sql(_view(connection).replace("CREATE", "CREATE OR REPLACE", 1))
    _sum_up_streams(connection)
    _fill_notes(connection)
    for gateway in _gateways_with_repeats(connection):
        _book_counters(connection, gateway)


def _sum_up_streams(connection: Connection) -> None:
    """Holes are looked at anew, and the end of each stream that a gateway has left is asked for."""
    own = (holes.c.gateway == streams.c.gateway) & (holes.c.stream == streams.c.stream)
    with_holes = streams.update().where(select(holes).where(own).exists())
    connection.execute(with_holes.values(hole_count=select(func.count()).where(own).scalar_subquery()))
    with_wanted = streams.update().where(select(holes).where(own, holes.c.gone == false()).exists())
    connection.execute(with_wanted.values(ask_s=0, attempts=0, planned_s=0))
    # Version 1 may have been left with times from a clock that was ahead.
    connection.execute(holes.update().where(holes.c.ask_s > time.time()).values(ask_s=0))
    current = select(gateways.c.stream).where(gateways.c.gateway == streams.c.gateway).scalar_subquery()
    connection.execute(streams.update().where(streams.c.stream != current).values(tail_ask_s=0, tail_attempts=0))


def _fill_notes(connection: Connection) -> None:
    noted = (messages.c.type == "flag") & messages.c.payload.contains('"note"')
    for gateway, _, message in _stored_messages(connection, noted):
        if message.flag and message.flag["note"]:
            episode = episodes.update().filter_by(gateway=gateway, episode=message.flag["episode"])
            older = episode.where(func.coalesce(episodes.c.note_seq, 0) < message.seq)
            connection.execute(older.values(note=message.flag["note"], note_seq=message.seq))


def _gateways_with_repeats(connection: Connection) -> list[str]:
    """A gateway that starts from an older state begins a new stream, or else uses keys again."""
    several_streams = select(streams.c.gateway).group_by(streams.c.gateway).having(func.count() > 1)
    return list(connection.scalars(several_streams.union(select(messages.c.gateway).where(messages.c.variant > 0))))


def _book_counters(connection: Connection, gateway: str) -> None:
    """That needs the times of the readings, which version 1 kept in the messages only."""
    meter_ids = {row.meter: row.id for row in connection.execute(select(meters).filter_by(gateway=gateway))}
    times = [f"{channel}_to_s" for channel in schema.COUNTER_CHANNELS]
    rows: list[Row] = []
    for _, variant, message in _stored_messages(connection, messages.c.gateway == gateway):
        if message.window and message.meter in meter_ids:
            key = (meter_ids[message.meter], message.time_s, message.stream, message.seq, variant)
            row = dict(zip(windows.primary_key.columns.keys(), key, strict=True))
            rows.append(row | {name: message.window.get(name) for name in times})
    update_by_key(connection, windows, rows)
    book_once(connection, meter_ids.values())


def _stored_messages(connection: Connection, chosen: ColumnElement[bool]) -> Iterator[tuple[str, int, Message]]:
    """Each with its gateway and variant."""
    for row in connection.execute(select(messages).where(chosen)).all():
        arrival = parse("", f"/{row.gateway}/{row.type}/{row.meter}", row.payload.encode(), row.received_s)
        if arrival and isinstance(arrival.content, Message):
            yield row.gateway, row.variant, arrival.content


def _add_what_is_missing(connection: Connection) -> None:
    """Tables, columns and indexes. A new column stands last in its table and may be NULL."""
    found = inspect(connection)
    for table in schema.metadata.sorted_tables:
        if not found.has_table(table.name):
            table.create(connection)
            continue
        present = {column["name"] for column in found.get_columns(table.name)}
        for column in table.columns:
            if column.name not in present:
                definition = CreateColumn(column).compile(connection)
                connection.exec_driver_sql(f"ALTER TABLE {table.name} ADD COLUMN {definition}")
        for index in table.indexes:
            index.create(connection, checkfirst=True)


def _view(connection: Connection) -> str:
    return schema.METER_WINDOWS_VIEW.format(start=schema.START_AS_TIME[connection.dialect.name])


def _index_start(connection: Connection) -> None:
    start = schema.START_AS_TIME[connection.dialect.name].replace("w.", "")
    connection.exec_driver_sql(schema.START_INDEX.format(start=start))
