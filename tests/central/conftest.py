import pytest

from agent.central.database import open_database
from agent.cli import main
from tests.support.postgres import new_database, shared_postgres


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind in turn."""
    if request.param == "postgresql" and "engine" in request.fixturenames:  # which would make the tables anyway
        with shared_postgres().reused_database() as url:
            yield url
    else:
        yield new_database(request.param, tmp_path)


@pytest.fixture
def engine(database_url):
    engine = open_database(database_url, create=True)
    yield engine
    engine.dispose()


@pytest.fixture
def central(database_url, capsys):
    """Runs a central command on the database, checks its exit status and returns what it printed."""

    def run(command, *arguments, status=0):
        result = main(["central", command, "--db", database_url, *map(str, arguments)])
        printed = capsys.readouterr()
        assert result == status, printed.err
        return printed

    return run
