"""Transactions and bulk statements, hiding what differs between SQLite and PostgreSQL."""

import functools
import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Column, ColumnElement, Connection, Engine, Result, Table, Text, any_, func, literal, select, sql
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError

Row = dict[str, Any]

# For `take_turn`. Programs of different releases may share a database, so the numbers must not change.
SCHEMA_LOCK = 0x5AB57A01
REJECTS_LOCK = 0x5AB57A02
ASKING_LOCK = 0x5AB57A03
TELLING_LOCK = 0x5AB57A20
DELIVERY_LOCK = 0x5AB57A21


def cause(error: Exception) -> str:
    """The driver's own words, without the statement and its values."""
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


@contextmanager
def writing(engine: Engine) -> Iterator[Connection]:
    """A transaction that may read before it writes."""
    with engine.begin() as connection:
        if engine.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:  # writers look rows up by key, but for a few hundred keys the planner would read the whole table
            connection.exec_driver_sql("SET LOCAL enable_seqscan = off; SET LOCAL jit = off")
        yield connection


def take_turn(connection: Connection, lock: int) -> None:
    """Waits until no other `writing` transaction holds this lock. SQLite has only one writer anyway."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(lock)))


def as_dicts(result: Result[Any]) -> list[Row]:
    names = list(result.keys())
    return [dict(zip(names, row, strict=True)) for row in result.all()]


def among(connection: Connection, column: Column[str], names: Collection[str]) -> ColumnElement[bool]:
    """IN. PostgreSQL gets one array, since its driver is slow to parse hundreds of parameters."""
    if connection.dialect.name == "postgresql":
        return column == any_(literal(list(names), postgresql.ARRAY(Text)))
    return column.in_(names)


def upsert(connection: Connection, table: Table, rows: Sequence[Row], overwrite: bool = True) -> None:
    """Adds rows, all with the same columns, in order. Where a key exists, those columns are overwritten or left."""
    if not rows:
        return
    statement = _upsert_statement(connection.dialect.name, table, tuple(rows[0]), overwrite)
    if connection.dialect.name == "postgresql":  # one parameter for all rows is several times faster
        connection.execute(statement, {"rows": json.dumps(rows, ensure_ascii=False)})
    else:
        connection.execute(statement, rows)


@functools.lru_cache(maxsize=128)  # building one takes longer than storing a few rows
def _upsert_statement(dialect: str, table: Table, names: tuple[str, ...], overwrite: bool) -> sql.Insert:
    statement: postgresql.Insert | sqlite.Insert = sqlite.insert(table)
    if dialect == "postgresql":
        source = sql.text(f"json_populate_recordset(NULL::{table.name}, CAST(:rows AS json))")
        statement = postgresql.insert(table).from_select(names, select(*map(sql.column, names)).select_from(source))
    if not overwrite:
        return statement.on_conflict_do_nothing()
    changes = {name: statement.excluded[name] for name in names if not table.c[name].primary_key}
    return statement.on_conflict_do_update(index_elements=table.primary_key, set_=changes)


def update_by_key(connection: Connection, table: Table, rows: Sequence[Row]) -> None:
    """Each row has the table's key and the columns to change, the same ones in all."""
    if not rows:
        return
    # A parameter that has a column's own name is a value to set.
    renamed = {column.name: f"key_{column.name}" for column in table.primary_key}
    statement = table.update().where(*(table.c[name] == sql.bindparam(key) for name, key in renamed.items()))
    connection.execute(statement, [{renamed.get(name, name): value for name, value in row.items()} for row in rows])


def append(connection: Connection, table: Table, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Adds many new rows by the driver's fastest way."""
    if not rows:
        return
    target = f"{table.name} ({', '.join(columns)})"
    driver_error = connection.dialect.loaded_dbapi.Error
    cursor: Any = connection.connection.cursor()
    try:
        if connection.dialect.name == "sqlite":
            cursor.executemany(f"INSERT INTO {target} VALUES ({', '.join('?' * len(columns))})", rows)
        else:
            with cursor.copy(f"COPY {target} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
    except driver_error as error:
        raise DBAPIError.instance(target, None, error, driver_error) from error
    finally:
        cursor.close()
