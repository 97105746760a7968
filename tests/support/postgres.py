"""A real PostgreSQL on a free loopback port."""

import atexit
import contextlib
import functools
import itertools
import os
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest

from agent.central.database import open_database
from tests.support.processes import free_port, listening, program, wait_for

_RELATIONS = "FROM pg_class WHERE relnamespace = current_schema()::regnamespace"
_LAYOUT = f"SELECT relname, relnatts, relhastriggers {_RELATIONS} ORDER BY relname"
_FILLED_TABLES = (
    f"SELECT relname {_RELATIONS} AND relkind = 'r' AND relname <> 'schema_version' AND pg_relation_size(oid) > 0"
)


class Postgres:
    def __init__(self, durable=False):
        self.programs = _programs()
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="postgres-"))  # pytest's own folders are closed to other users
        self.settings = [] if durable else ["-c", "fsync=off", "-c", "shared_buffers=16MB"]
        self.process = None
        self._numbers = itertools.count()
        self._user = {}
        self._spare_url = None
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            shutil.chown(self.folder, "nobody")
            self._user = {"user": "nobody", "extra_groups": []}
        initdb = [
            self.programs / "initdb",
            "-D",
            "data",
            "-U",
            "test",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-locale",
            "-N",
        ]
        subprocess.run(initdb, cwd=self.folder, check=True, capture_output=True, **self._user)

    def start(self):
        command = [self.programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        log = self.folder / "log"
        with log.open("a") as output:
            self.process = subprocess.Popen([*command, *self.settings], cwd=self.folder, stderr=output, **self._user)
        wait_for(lambda: self.process.poll() is not None or self._answers(), "PostgreSQL")
        assert self.process.poll() is None, log.read_text()
        return self

    def stop(self):
        """At once, as in a crash: the next start has to recover."""
        if self.process:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()

    def close(self):
        self.stop()
        shutil.rmtree(self.folder)

    def new_database(self):
        """The URL of an empty database. It is a schema, which costs far less to make."""
        name = f"fleet_{next(self._numbers)}"
        self.execute(f"CREATE SCHEMA {name}")
        return f"{self.url()}?options=-csearch_path%3D{name}"

    @contextlib.contextmanager
    def reused_database(self):
        """The URL of a central database without rows. Emptying its tables costs far less than making them."""
        url, self._spare_url = self._spare_url, None
        if url is None:
            url = self.new_database()
            open_database(url, create=True).dispose()
        with psycopg.connect(url, autocommit=True) as connection:
            layout = connection.execute(_LAYOUT).fetchall()
            yield url
            if connection.execute(_LAYOUT).fetchall() != layout:  # the test has altered it
                return
            connection.execute("SET lock_timeout = '5s'")
            if filled := [name for (name,) in connection.execute(_FILLED_TABLES)]:
                connection.execute(f"TRUNCATE {', '.join(filled)} RESTART IDENTITY")
        self._spare_url = url

    def dump(self, url):
        """A `new_database` as plain statements that name no schema."""
        schema = url.rpartition("%3D")[2]
        command = [self.programs / "pg_dump", "--inserts", "--no-owner", "--schema", schema, self.url()]
        lines = subprocess.check_output(command, text=True).replace(f"{schema}.", "").splitlines()
        noise = re.compile(r"--|SET |SELECT pg_catalog.set_config|CREATE SCHEMA|\\|$")
        return "".join(f"{line}\n" for line in lines if not noise.match(line))

    @contextlib.contextmanager
    def pgbouncer(self, database):
        """The URL of a real PgBouncer in transaction mode, which gives each transaction the next of its sessions."""
        port, settings = free_port(), self.folder / "pgbouncer.ini"
        settings.write_text(
            f"[databases]\n{database} = host=127.0.0.1 port={self.port} user=test\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\nserver_round_robin = 1\n"
        )
        process = subprocess.Popen([program("pgbouncer"), "--quiet", settings], **self._user)
        try:
            wait_for(lambda: listening(port), "PgBouncer")
            yield f"postgresql://test@127.0.0.1:{port}/{database}"
        finally:
            process.kill()
            process.wait()

    def execute(self, statement):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(statement)

    def url(self, database="postgres", user="test"):
        return f"postgresql://{user}@127.0.0.1:{self.port}/{database}"

    def _answers(self):
        try:
            psycopg.connect(self.url()).close()
        except psycopg.OperationalError:
            return False
        return True


@functools.cache
def shared_postgres():
    """One server for all the tests of this process."""
    server = Postgres()
    atexit.register(server.close)
    return server.start()


def new_database(backend, folder):
    """The URL of an empty "sqlite" or "postgresql" database."""
    return f"sqlite:///{folder}/fleet.db" if backend == "sqlite" else shared_postgres().new_database()


def query(engine, sql):
    with engine.connect() as connection:
        return [tuple(row) for row in connection.exec_driver_sql(sql)]


def _programs():
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).resolve().parent if found else pytest.skip("PostgreSQL is not installed")
