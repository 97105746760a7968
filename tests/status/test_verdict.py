from datetime import UTC

import pytest

from agent.buses.bus import ReadError
from agent.messages import Sample
from agent.status.concern import full_advice, is_failure
from agent.status.overview import for_phone, overview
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
    assert concern["since"] in ("Since 13:29 (10 min ago)", "Since 13:30 (10 min ago)")


def test_maintenance_is_not_called_well(bench):
    bench.start().run(20)
    bench.ask("maintenance", seconds=3600)
    assert bench.verdict()["headline"] == "Checks are paused for maintenance"


def test_waiting_for_the_clock(bench):
    bench.synced = False
    bench.start().run(20)
    assert [concern["message"] for concern in bench.verdict()["concerns"]] == ["Waiting for the clock to be set"]
    bench.run(700)
    assert gist(bench.verdict()) == ("info", "Metering works, with 1 note")


@pytest.mark.parametrize(
    ("part", "change", "level"),
    [
        ("uplink", DOWN, "info"),
        ("uplink", DOWN | {"backlog_hours": 2}, "notice"),
        ("uplink", DOWN | {"delivered": 0}, "notice"),
        ("uplink", DOWN | {"error": None}, "starting"),
        ("uplink", DOWN | {"connected": True, "backlog_hours": 200}, "ok"),
        ("uplink", DOWN | {"connected": True, "refused": [{"topic": "gw/flag/heat", "reason": "ACL"}]}, "notice"),
        ("uplink", DOWN | {"connected": True, "no_subscribers": True}, "notice"),
        ("disk", {"free_mb": 12}, "notice"),
    ],
)
def test_trouble_that_is_no_flag(bench, part, change, level):
    bench.start().run(20)
    status = bench.ask("status")
    status[part] |= change
    assert verdict(status)["level"] == level
    assert len(verdict(status)["concerns"]) == (level != "ok")
    assert (verdict(status)["headline"] == "All is well") == (level == "ok")


def messages(bench):
    return [concern["message"] for concern in bench.verdict()["concerns"]]


def test_swapped_sensors_show_from_the_first_reading_to_the_last_minute(bench):
    sound = {"supply_c": 75.0, "return_c": 40.0, "flow_m3h": 0.82, "power_kw": 33.0}
    bench.readings = sound | {"supply_c": 40.0, "return_c": 75.0, "power_kw": -33.0}
    bench.start().run(10)
    assert gist(bench.verdict()) == ("notice", "1 fault is being confirmed")
    bench.run(230)
    [concern] = bench.json("/page.json")["concerns"]
    assert concern["progress"] == "Being confirmed, flagged in 6 min if it lasts"
    assert "swapped" in concern["advice"]
    bench.run(400)
    bench.readings["return_c"] = 74.0
    bench.run(20)
    assert gist(bench.verdict()) == ("alarm", "1 alarm")
    assert "74 °C" in messages(bench)[0]
    bench.readings = sound
    bench.run(120)
    assert gist(bench.verdict()) == ("alarm", "Back to normal, clears in 8 min")
    bench.elapsed_s += 100
    assert "Back to normal" not in bench.verdict()["headline"]  # nobody knows, without readings
    bench.run(700)
    assert gist(bench.verdict()) == ("ok", "All is well")


def test_the_headline_counts_down_the_repaired_fault_and_not_a_note_beside_it(bench):
    bench.readings["supply_c"] = 400.0
    bench.start().run(100)
    bench.readings["supply_c"] = 75.0
    bench.run(20)
    status = bench.ask("status")
    [alarm] = flags = status["meters"]["heat"]["flags"]
    flags.append(alarm | {"code": "outlier", "severity": "info", "occurrences": 4, "clears_in_s": 6 * 86400})
    assert verdict(status)["headline"] == f"Back to normal, clears in {alarm['clears_in_s']} s"


def test_a_fault_during_maintenance_is_shown_but_not_flagged(bench):
    bench.start().run(20)
    bench.ask("maintenance", seconds=3600)
    bench.readings["supply_c"] = 400.0
    bench.run(100)
    [concern] = bench.json("/page.json")["concerns"]
    assert (concern["level"], concern["progress"]) == ("info", "Not flagged while the checks are paused")


def test_the_age_of_a_silence_stays_current(bench):
    bench.start().run(20)
    for minutes in (5, 50):
        bench.elapsed_s = 10 + 60 * minutes
        bench.agent.on_miss("heat", SILENT)
        assert messages(bench)[0].startswith(f"No readings for {minutes} min")


def test_a_lost_port_is_one_concern_for_all_its_meters(bench):
    bench.start(meters=("a", "b", "c")).run(20)
    bench.elapsed_s += 100
    for meter in "abc":
        bench.agent.on_miss(meter, ReadError("port", "The adapter is gone", "Plug it in; `ls /dev` lists them"))
    page = bench.json("/page.json")
    [concern] = page["concerns"]
    assert (concern["about"], concern["advice"]) == ("a, b, c", "Plug it in")
    assert [meter["level"] for meter in page["meters"]] == ["warning"] * 3


def test_a_lost_port_can_be_acknowledged_before_its_slowest_meter_is_flagged(bench):
    bench.start(meters=("slow", "fast"), keys={"slow": {"interval_s": 3600}}).run(20)
    bench.elapsed_s += 100
    for meter in ("slow", "fast"):
        bench.agent.on_miss(meter, ReadError("port", "The adapter is gone", "Plug it in"))
    bench.ask("ack")
    [concern] = bench.json("/page.json")["concerns"]
    assert (concern["about"], concern["acknowledged"]) == ("slow, fast", True)
    assert concern["flagged"] == ["fast"]  # those that the page's button asks for


def test_a_meter_that_is_seldom_read_does_not_pass_for_hours_after_it_has_died(bench):
    bench.start(interval_s=3600).run(10)
    bench.elapsed_s += 3600
    bench.agent.on_miss("heat", SILENT)
    assert gist(bench.verdict()) == ("notice", "1 thing to look at")


@pytest.mark.parametrize(
    ("advice", "plain", "remedy"),
    [
        ("Check the wiring; `substation-agent scan` finds it", "Check the wiring", None),
        (
            "Check the 2.5 mm cable. Set interval_s to 0.5; or wait",
            "Check the 2.5 mm cable. Or wait",
            "Set interval_s to 0.5",
        ),
        ("Tell us; run `init`. Or wait", "Tell us. Or wait", "Run `init`"),
        ("Check `a. b; c` and [mqtt]", "Tell the installer", "Check `a. b; c` and [mqtt]"),
    ],
)
def test_the_page_gets_no_keys_and_nobody_a_scan_while_the_agent_runs(bench, advice, plain, remedy):
    bench.start().agent.on_miss("heat", ReadError("silent", "No answer", advice))
    [concern] = bench.verdict()["concerns"]
    assert (concern["advice"], concern["remedy"]) == (plain, remedy)
    assert "remedy" not in bench.json("/page.json")["concerns"][0]


@pytest.mark.parametrize(("other", "twice"), [("00012345", True), ("12346", False), (None, False)])
def test_one_serial_number_at_two_addresses(bench, other, twice):
    bench.start(meters=("a", "b"))
    for meter, serial in (("a", "12345"), ("b", other)):
        bench.agent.on_sample(meter, Sample(0, {"energy_kwh": 1.0}, serial), 0.01)
    assert [text.startswith("a and b are one and the same") for text in messages(bench)] == [True] * twice


def test_meters_that_were_crossed_during_maintenance_are_never_called_well(bench):
    def read(seconds, **serials):
        for _ in range(seconds // 10):
            bench.elapsed_s += 10
            for meter, serial in serials.items():
                bench.agent.on_sample(meter, Sample(0, {"energy_kwh": float(serial)}, serial), 0.01)
            bench.agent.do_round()

    bench.start(meters=("a", "b"))
    read(60, a="1200", b="3400")
    bench.ask("maintenance", seconds=600)
    read(60, a="3400", b="1200")
    assert [(one["meter"], is_failure(one)) for one in bench.verdict()["concerns"]] == [("a", True), ("b", True)]
    read(3 * 3600, a="3400", b="1200")
    bench.ask("ack")
    concerns = bench.verdict()["concerns"]
    assert {concern["code"] for concern in concerns} == {"meter_changed"}
    assert all(is_failure(concern) and "clears_in_s" not in concern for concern in concerns)


@pytest.mark.parametrize("error", ["login refused; check username and password_file", "cannot use ca_file /etc/ca.pem"])
def test_the_keys_in_a_brokers_error_reach_the_terminal_but_not_the_phone(bench, error):
    bench.start().run(20)
    status = bench.ask("status")
    status["uplink"] |= DOWN | {"error": error}
    shown = overview(status | {"verdict": verdict(status)}, UTC)
    assert "_file" in full_advice(shown["concerns"][0])
    assert "_file" not in str(for_phone(shown))


@pytest.mark.parametrize("host", ["broker.example.org", "mqtt_broker"])
def test_the_phone_gets_hosts_and_topics_as_they_are_written(bench, host):
    bench.start().run(20)
    status = bench.ask("status")
    status["uplink"] |= {"broker": f"{host}:8883", "refused": [{"topic": "gw/flag/heat_main", "reason": "too large"}]}
    facts = dict(for_phone(overview(status, UTC))["facts"]["Uplink"])
    assert (facts.get("Broker"), facts.get("Refused")) == (f"{host}:8883", "gw/flag/heat_main: too large")


def test_a_wrong_profile_stands_for_its_flags_but_a_meter_that_has_worked_is_not_accused_of_one(bench):
    def start(**keys):
        meter = {"id": "heat", "kind": "heat", "protocol": "modbus-tcp", "port": "tcp://127.0.0.1:1", "address": 1}
        if bench.agent:
            bench.agent.commit(checkpoint=True)
            bench.cut_power()
        bench.start(meter=[meter | {"profile": "kamstrup-multical", "interval_s": 10, **keys}])

    bench.readings = {"supply_c": 75.0, "return_c": 40.0, "flow_m3h": 0.82, "power_kw": 33.0}
    start()
    bench.run(60)
    bench.readings |= {"supply_c": 400.0, "return_c": 400.0}
    start()
    bench.run(60)
    assert [concern["channel"] for concern in bench.verdict()["concerns"]] == ["supply_c", "return_c"]
    start(profile="tuf-2000")
    bench.run(60)
    [concern] = bench.verdict()["concerns"]
    assert (concern["level"], "wrong profile" in concern["advice"]) == ("alarm", True)


def test_a_meter_that_stops_giving_energy_is_not_well_but_a_lost_telegram_is_nothing(bench):
    def read(count, **readings):
        for _ in range(count):
            bench.elapsed_s += 10
            bench.agent.on_sample("heat", Sample(0, {"supply_c": 75.0, **readings}), 0.01)
            bench.agent.do_round()
        return messages(bench)

    bench.start()
    assert read(3, energy_kwh=1000.0) == read(2) == read(1, energy_kwh=1000.0) == []
    assert read(6) == ["The meter gives no energy reading, so no consumption is recorded"]
    assert read(1, energy_kwh=1000.0) == []
