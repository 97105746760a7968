import pytest

from agent.buses.bus import ReadError
from agent.status.verdict import verdict

SILENT = ReadError("silent", "no answer from address 1", "Check the address")
DOWN = {"configured": True, "error": "refused", "delivered": 9, "refused": [], "backlog": 2, "backlog_hours": 0.01}


def gist(verdict):
    return verdict["level"], verdict["headline"]


def test_from_the_start_to_all_is_well(bench):
    assert gist(bench.start().verdict()) == ("starting", "Starting up")
    bench.agent.on_miss("heat", SILENT)
    assert gist(bench.verdict()) == ("notice", "1 thing to look at")
    assert bench.verdict()["concerns"][0]["advice"] == "Check the address"
    bench.run(20)
    assert bench.verdict() == {"level": "ok", "headline": "All is well", "concerns": []}


def test_one_missed_read_is_nothing_and_silence_is_said_once(bench):
    bench.start().run(20)
    bench.agent.on_miss("heat", SILENT)
    assert gist(bench.verdict()) == ("ok", "All is well")
    bench.elapsed_s += 900
    bench.agent.do_round()
    assert [concern["code"] for concern in bench.verdict()["concerns"]] == ["no_response"]
    [meter] = bench.json("/page.json")["meters"]
    assert (meter["stale"], meter["age"]) == (True, "Not live: read 15 min ago")


def test_an_acknowledged_flag_still_counts_and_comes_with_local_time_and_advice(bench):
    bench.readings["supply_c"] = 400.0
    bench.start(timezone="Asia/Kolkata").run(600)
    bench.ask("ack", note="sensor ordered")
    page = bench.json("/page.json")
    [concern] = page["concerns"]
    assert gist(page) == ("alarm", "1 alarm")
    assert (concern["note"], concern["advice"]) == ("sensor ordered", bench.messages("flag")[0]["advice"])
    assert concern["since"].endswith(":30 (10 min ago)")


def test_maintenance_is_not_called_well(bench):
    bench.start().run(20)
    bench.ask("maintenance", seconds=3600)
    assert bench.verdict()["headline"] == "Checks are paused for maintenance"


def test_waiting_for_the_clock(bench):
    bench.synced = False
    bench.start().run(20)
    assert [concern["message"] for concern in bench.verdict()["concerns"]] == ["Waiting for the clock to be set"]
    bench.run(700)
    assert gist(bench.verdict()) == ("info", "All is well")


@pytest.mark.parametrize(
    ("part", "change", "level"),
    [
        ("uplink", DOWN, "info"),
        ("uplink", DOWN | {"backlog_hours": 2}, "notice"),
        ("uplink", DOWN | {"delivered": 0}, "notice"),
        ("uplink", DOWN | {"error": None}, "starting"),
        ("uplink", DOWN | {"connected": True, "backlog_hours": 200}, "ok"),
        ("uplink", DOWN | {"connected": True, "refused": [{"topic": "gw/flag/heat", "reason": "ACL"}]}, "notice"),
        ("disk", {"free_mb": 12}, "notice"),
    ],
)
def test_trouble_that_is_no_flag(bench, part, change, level):
    bench.start().run(20)
    status = bench.ask("status")
    status[part] |= change
    assert verdict(status)["level"] == level
