import json

import pytest

from agent.cli import main
from agent.messages import iso_time, parse_time
from agent.recordings.reader import read_recording
from agent.status import evidence
from agent.status.journal import MAX_ENTRIES, Journal


def flagged(bench):
    bench.start().run(1000)
    bench.readings["supply_c"] = 400.0
    bench.run(100)
    return bench.json("/page.json")["concerns"][0]["evidence"]


def recording(bench, name):
    response = bench.get(f"/evidence/{name}.csv")
    assert response.status == 200
    (bench.folder / "download.csv").write_bytes(response.body)
    return read_recording(bench.folder / "download.csv")


def files(bench):
    return list(bench.folder.glob("state/evidence/*"))


def test_evidence_spans_the_flag_survives_a_restart_and_replays_to_the_same_flag(bench, capsys):
    name = flagged(bench)
    assert bench.json(f"/evidence/{name}.json")["recording"]
    bench.run(2000)
    bench.cut_power()
    bench.start()
    flag_s, times_s = parse_time(bench.messages("flag")[0]["time"]), recording(bench, name).times_s
    assert (times_s[0], times_s[-1], len(times_s)) == (flag_s - 600, flag_s + 300, 91)
    drawn = bench.json(f"/evidence/{name}.json")
    assert (drawn["recording"], drawn["charts"][0]["title"]) == (False, "Supply temperature")
    assert drawn["charts"][0]["limit"] == bench.messages("flag")[0]["limit"]
    for path in (bench.folder / "download.csv", *files(bench)):
        assert main(["replay", str(path), "--kind", "heat"]) == 0
        replayed = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
        assert ("limit", iso_time(flag_s)) in [(message.get("code"), message.get("time")) for message in replayed]


def test_a_power_cut_after_the_flag_keeps_what_led_to_it(bench):
    name = flagged(bench)
    bench.cut_power()
    assert {75, 400} == set(recording(bench.start(), name).columns["supply_c"])


def test_a_fault_that_is_not_flagged_does_not_show_an_earlier_flags_evidence(bench):
    name = flagged(bench)
    bench.readings["supply_c"] = 75.0
    bench.run(600)
    bench.ask("maintenance", seconds=3600)
    bench.readings["supply_c"] = 400.0
    bench.run(20)
    page = bench.json("/page.json")
    assert ([one["evidence"] for one in page["concerns"]], page["past"][0]["evidence"]) == ([None], name)


def test_a_clock_step_does_not_tear_the_evidence(bench):
    name = flagged(bench)
    bench.error_s = 86400
    bench.run(600)
    times_s = recording(bench, name).times_s
    assert times_s[-1] - times_s[0] == 900


@pytest.mark.parametrize("trouble", ["full", "unwritable"])
def test_without_room_for_evidence_the_flag_still_goes_out(bench, monkeypatch, trouble):
    if trouble == "full":
        monkeypatch.setattr(evidence, "RESERVE_BYTES", 1 << 62)
    else:
        (bench.folder / "state").mkdir()
        (bench.folder / "state/evidence").touch()
    name = flagged(bench)
    assert recording(bench, name).times_s
    bench.run(600)
    assert (bench.flags(), files(bench)) == ([("limit", "raised")], [])
    assert bench.json("/page.json")["concerns"][0]["evidence"] is None


def test_a_damaged_file_and_names_outside_the_journal_are_not_found(bench):
    name = flagged(bench)
    bench.run(600)
    [file] = files(bench)
    file.with_name("other.csv.gz").write_bytes(file.read_bytes())
    file.write_bytes(file.read_bytes()[:-20])
    for path in (f"{name}.csv", f"{name}.json", "other.csv", "../gateway.db", ""):
        assert bench.get(f"/evidence/{path}").status == 404


def test_files_go_with_the_flags_that_leave_the_journal(bench, monkeypatch):
    monkeypatch.setattr("agent.status.journal.MAX_ENTRIES", 3)
    bench.start()
    for supply_c in (400.0, 75.0) * 5:
        bench.readings["supply_c"] = supply_c
        bench.run(600, step_s=20)
        bench.ask("maintenance", seconds=1)  # after work on the plant, a fault does not count as returning
    past = bench.json("/page.json")["past"]
    assert len(bench.flags()) == 10
    assert [f"{flag['evidence']}.csv.gz" for flag in reversed(past)] == sorted(path.name for path in files(bench))
    assert len(past) == 3


def test_a_flapping_flag_does_not_push_out_one_that_is_up():
    def flag(code, state, time_s):
        fields = {"meter": "heat", "severity": "warning", "message": code}
        return {**fields, "code": code, "state": state, "time": iso_time(time_s)}

    journal = Journal(None)
    journal.note([flag("leak", "raised", 0), flag("leak", "updated", 1) | {"severity": "alarm"}])
    journal.note(flag("noise", state, time_s) for time_s in range(200) for state in ("raised", "cleared"))
    assert len(journal.entries) == MAX_ENTRIES
    assert (journal.entries[0]["code"], journal.entries[0]["severity"]) == ("leak", "alarm")
    assert journal.entries[-1]["cleared"] == iso_time(199)
