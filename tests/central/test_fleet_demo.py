import json
from types import SimpleNamespace

import pytest

from agent.central.database import using_database
from agent.central.imported import write_hours
from agent.cli import fleet_demo, main
from tests.support.gateway_messages import START_S


def test_the_demo_finds_its_fault_and_writes_the_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fleet_demo, "time", SimpleNamespace(time=lambda: START_S + 28 * 86400))
    monkeypatch.setattr(fleet_demo, "METERS", 5)
    monkeypatch.setattr(fleet_demo, "SHOWN", 1)
    monkeypatch.setattr(fleet_demo, "REFERENCE_DAYS", 28)
    monkeypatch.setattr(fleet_demo, "FAULTS", {"less-load": "the load falls"})
    assert main(["demo", "--fleet", "--json"]) == 0
    printed = capsys.readouterr()
    assert "sub-0003  the load falls" in printed.err
    assert json.loads(printed.out.splitlines()[0])["meter"] == "sub-0003"
    page = (tmp_path / "fleet.html").read_text()
    assert "Hour by hour" in page
    assert "Could not be drawn" not in page
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fleet-demo.db", "fleet.html"]


@pytest.mark.parametrize("gateways", [["gw"], ["simulated", "imported"]])
def test_the_demo_replaces_no_database_with_other_meters(tmp_path, monkeypatch, capsys, gateways):
    monkeypatch.chdir(tmp_path)
    with using_database("sqlite:///fleet-demo.db", create=True) as engine:
        for gateway in gateways:
            write_hours(engine, gateway, "heat", "heat", [0], {"power_kw": [1]})
    assert main(["demo", "--fleet"]) == 2
    assert "holds another fleet" in capsys.readouterr().err
