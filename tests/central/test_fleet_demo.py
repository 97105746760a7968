import json

from agent.cli import fleet_demo, main


def test_the_demo_finds_its_fault_and_writes_the_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fleet_demo, "METERS", 5)
    monkeypatch.setattr(fleet_demo, "REFERENCE_DAYS", 28)
    monkeypatch.setattr(fleet_demo, "FAULTS", {"less-load": "the load falls"})
    assert main(["demo", "--fleet", "--json"]) == 0
    printed = capsys.readouterr()
    assert "sub-0003  the load falls" in printed.err
    assert json.loads(printed.out.splitlines()[0])["meter"] == "sub-0003"
    assert "Hour by hour" in (tmp_path / "fleet.html").read_text()
    assert [path.name for path in tmp_path.iterdir()] == ["fleet.html"]
