"""Opens the central database, in SQLite or PostgreSQL, and brings it up to date."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, create_engine, event, inspect, make_url, select
from sqlalchemy.exc import ArgumentError, DBAPIError

from agent.central import migration, schema
from agent.central.dialects import SCHEMA_LOCK, Row, among, append, as_dicts, cause, take_turn, upsert, writing
from agent.errors import InputError, WorkError

__all__ = [
    "MIGRATIONS", "SQLITE_BUSY_S", "Row", "among", "append", "as_dicts", "cause", "database_errors", "open_database",
    "take_turn", "upsert", "using_database", "writing",
]  # fmt: skip

# Step n takes a database from version n + 1 to n + 2, inside the transaction that records the new version.
MIGRATIONS: list[Callable[[Connection], None]] = [migration.to_version_2]

SQLITE_BUSY_S = 30
_URL_FORMS = "write sqlite:///fleet.db or postgresql://user@host/database"
_SCHEMA_REMEDY = (
    ". Make the role the database's owner (ALTER DATABASE name OWNER TO role), "
    "or let it create tables (GRANT CREATE ON SCHEMA public TO role)"
)
# Without these, a server that vanishes would hold a client for hours.
_POSTGRES_TIMEOUTS = {"connect_timeout": 10, "keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3}


def open_database(url: str, create: bool = False) -> Engine:
    """Brings an older database up to date. Without `create`, one that does not exist is an InputError."""
    engine = _make_engine(_parse_url(url), create)
    try:
        with database_errors(engine):
            _prepare(engine, create)
    except BaseException:
        engine.dispose()
        raise
    return engine


@contextmanager
def using_database(url: str, create: bool = False) -> Iterator[Engine]:
    """For a command: opens the database, reports its failures as WorkError, and closes it."""
    engine = open_database(url, create)
    try:
        with database_errors(engine):
            yield engine
    finally:
        engine.dispose()


@contextmanager
def database_errors(engine: Engine) -> Iterator[None]:
    try:
        yield
    except DBAPIError as error:
        remedy = _SCHEMA_REMEDY if "permission denied for schema" in cause(error) else ""
        raise WorkError(f"{_shown(engine.url)}: {cause(error)}{remedy}") from error


def _parse_url(text: str) -> URL:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise InputError(f"--db is not a database URL; {_URL_FORMS}") from None
    backend = url.get_backend_name()
    if backend in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite":
        raise InputError(f"--db: {backend} is not supported; {_URL_FORMS}")
    if url.host or url.username or url.port or url.database in (None, "", ":memory:"):
        raise InputError("--db needs a file: sqlite:///fleet.db, or with four slashes for an absolute path")
    return url.set(drivername="sqlite")


def _shown(url: URL) -> str:
    return url.set(drivername=url.get_backend_name(), query={}).render_as_string(hide_password=True)


def _make_engine(url: URL, create: bool) -> Engine:
    if url.get_backend_name() == "postgresql":
        timeouts = {name: value for name, value in _POSTGRES_TIMEOUTS.items() if name not in url.query}
        # A pooler such as PgBouncer may give each transaction another session, which lacks what was prepared.
        settings = {"client_encoding": "utf8", "prepare_threshold": None, **timeouts}
        return create_engine(url, connect_args=settings, pool_pre_ping=True)
    path = Path(url.database or "")
    if not create and not path.exists():
        raise InputError(f"{path}: there is no such database; `central collect` or `central import` makes one")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: --db must name a file in a folder that exists")
    engine = create_engine(url, connect_args={"timeout": SQLITE_BUSY_S})
    event.listen(engine, "connect", _make_durable)
    return engine


def _make_durable(connection: sqlite3.Connection, _record: object) -> None:
    connection.execute("PRAGMA synchronous = FULL")  # an acknowledged message must outlive a power cut


def _prepare(engine: Engine, create: bool) -> None:
    latest = len(MIGRATIONS) + 1
    with engine.connect() as connection:
        version = _version(connection, latest)
        if version == latest:
            return
        if version is None and not create:
            raise InputError(f"{_shown(engine.url)} holds no fleet; `central collect` or `central import` makes one")
        if engine.dialect.name == "sqlite":
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")  # a long ranking must not block the collector
    with writing(engine) as connection:
        take_turn(connection, SCHEMA_LOCK)
        version = _version(connection, latest)  # another process may have been quicker
        if version is None:
            _require_unicode(connection)
            migration.create_schema(connection)
            connection.execute(schema.schema_version.insert().values(version=latest))
        else:
            for migrate in MIGRATIONS[version - 1 :]:
                migrate(connection)
            connection.execute(schema.schema_version.update().values(version=latest))


def _require_unicode(connection: Connection) -> None:
    if connection.dialect.name != "postgresql":
        return
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding not in ("UTF8", "SQL_ASCII"):  # the latter keeps any bytes
        raise InputError(
            f"{_shown(connection.engine.url)} has the encoding {encoding}, which cannot hold every message; "
            "make the database with: createdb --encoding UTF8 --template template0"
        )


def _version(connection: Connection, latest: int) -> int | None:
    """None for a database without any of our tables."""
    name = _shown(connection.engine.url)
    present = set(inspect(connection).get_table_names()) & set(schema.metadata.tables)
    if not present:
        return None
    version: int | None = None
    if schema.schema_version.name in present:
        version = connection.scalar(select(schema.schema_version.c.version))
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{name} is not a central database, and already has a table named {min(present)}")
    if version > latest:
        raise InputError(f"{name} has schema version {version}, and this release knows {latest}; upgrade the agent")
    return version
