import json

import pytest

from agent.central.register import Place, places
from agent.central.register_file import parse_register
from agent.central.schema import gateways, meters
from agent.central.scope import Period
from agent.central.stored_runs import latest_run, store_run
from agent.errors import InputError
from tests.support.gateway_messages import aggregate, deliver


def test_the_register_goes_before_the_gateways_and_keeps_what_a_file_lacks(engine, central, tmp_path):
    deliver(engine, aggregate(1, "a"), aggregate(1, "b"))
    with engine.begin() as connection:
        connection.execute(gateways.update().values(name="Site"))
        connection.execute(meters.update().values(name="Heating", size_kw=50))
    path = tmp_path / "register.csv"
    path.write_bytes("Gateway;Meter;Name;Size (kW);Ägare\na;heat;Skolan;12,5;Åsa\n".encode("cp1252"))
    central("register", path)
    path.write_text('meter,address\nheat,"1 Mill Lane, Ely"\nlater,2 Mill Lane\n')
    assert "several gateways" in central("register", path, status=2).err
    assert json.loads(central("register", path, "--gateway", "a", "--json").out)["without_data"] == ["a/later"]
    with engine.connect() as connection:
        assert places(connection, [("a", "heat"), ("b", "heat"), ("c", "heat")]) == {
            ("a", "heat"): Place("Skolan", "1 Mill Lane, Ely", 12.5, {"Ägare": "Åsa"}),
            ("b", "heat"): Place("Site, Heating", None, 50),
        }
    path.write_text(printed := central("register").out)
    central("register", path)
    assert central("register").out == printed


def test_a_run_is_stored_and_an_older_one_keeps_only_its_findings(engine):
    states = enumerate(("finding", "normal"), 1)
    lines = [{"gateway": "gw", "meter": state, "rank": rank, "score": 1.0, "state": state} for rank, state in states]
    with engine.begin() as connection:
        for day in (1, 2, 2):
            store_run(connection, Period(0, day * 86400), None, lines, {"day": day}, 1e9)
        assert latest_run(connection).summary == {"day": 2}
        assert connection.exec_driver_sql("SELECT count(*) FROM run_entries").scalar() == 3


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (b"PK\x03\x04", "save it as CSV"),
        (b"id,name\n1,a", "one of them `meter`"),
        (b"meter,name,Name\n1,a,b", "two columns"),
        (b"meter,address\n1,1 Mill Lane, Ely", "line 2 has a cell without a heading"),
        (b'meter,size_kw\n1,"1,500"', "no number of kW"),
        (b"meter\tsize_kw\n1\t1,500", "decimals or thousands"),
        (b"meter;size_kw\n1;1.500", "decimals or thousands"),
        (b"meter,name\n,a", "line 2 names no meter"),
        (b"meter,name\n1,a\x1b[0m", "printable"),
        (b'meter,name\n1,"a', "no CSV"),
    ],
)
def test_bad_files(data, words):
    with pytest.raises(InputError, match=words):
        parse_register(data)
