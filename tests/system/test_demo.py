import json
import re
import signal
import sys
import time
from urllib.request import ProxyHandler, build_opener

from agent.cli import main
from tests.support.processes import run_command, wait_for
from tests.support.schemas import validate


def test_a_short_demo_shows_aggregates_and_one_fault_from_start_to_end():
    result = run_command("demo", "--seconds", 1, "--json")
    assert result.returncode == 0, result.stderr
    messages = [json.loads(line) for line in result.stdout.splitlines()]
    for message in messages:
        validate(message)
    assert {one["meter"] for one in messages if one.get("samples")} == {"heat", "electricity", "sensor"}
    flags = [(one["code"], one["state"]) for one in messages if one["type"] == "flag"]
    assert flags == [("inverted", "raised"), ("inverted", "cleared")]


def test_the_full_demo_serves_its_page_bears_a_pause_and_ends_on_a_signal(spawn):
    demo = spawn("demo", "--seconds", 600)
    address = wait_for(lambda: re.search(r"Status page +(http://\S+)", demo.log.read_text()), "the address")[1]

    def status():
        try:
            with build_opener(ProxyHandler({})).open(f"{address}status.json", timeout=30) as answer:
                return json.load(answer)
        except OSError:
            return None

    wait_for(lambda: (now := status()) and now["meters"]["heat"]["readings"], "readings on the status page")
    demo.send_signal(signal.SIGSTOP)
    time.sleep(1.5)  # eleven minutes on the demo's clock
    demo.send_signal(signal.SIGCONT)
    wait_for(lambda: "Flow swings" in demo.log.read_text(), "the hunting flag", 120)
    demo.terminate()
    assert demo.wait(60) == 0
    shown = demo.log.read_text()
    assert re.search(r"Mon 07:00  aggregate +heat +[\d.]+ kW, supply", shown)
    assert re.findall(r"FLAG raised +heat +(\w+)", shown) == ["hunting"]
    assert "flags: 1 raised" in shown


def test_without_the_extra_it_says_how_to_get_it(monkeypatch, capsys):
    for name in ("agent.simulator.demo", "agent.simulator.broker"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    monkeypatch.setitem(sys.modules, "amqtt.broker", None)
    assert main(["demo"]) == 1
    assert "[demo]" in capsys.readouterr().err
