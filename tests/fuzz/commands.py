"""MQTT commands, one a line, to a whole agent that has a flag up. It must go on, and start again, after them."""

from functools import partial

from agent.config.mqtt import OPTIONAL_COMMANDS
from agent.messages import encode
from agent.runtime.operations import perform
from agent.uplink.commands import Commands
from agent.uplink.resends import Resends
from tests.fuzz.mutations import json_lines
from tests.fuzz.mutations import mutate_lines as mutate  # noqa: F401
from tests.fuzz.scratch import scratch_folder
from tests.fuzz.soundness import check_message, strict_json
from tests.runtime.conftest import Bench

MQTT = {"url": "mqtt://127.0.0.1", "allow_commands": list(OPTIONAL_COMMANDS)}
SETTINGS = {
    "contract_kw": 50,
    "limits": {"supply_c": {"min": 10, "max": 120}},
    "checks": {"limit": {"raise_s": 1, "clear_s": 1, "severity": "info", "ignore": ["return_c"]}, "leak": False},
    "baseline": {"enabled": True, "learn_days": 14, "load_tolerance": 0.2},
}


def seeds():
    configure = {"id": "c", "op": "configure", "meter": "heat"}
    return [
        json_lines(
            {"id": 1, "op": "resend", "from": 1, "to": 3}, {"id": 2, "op": "resend", "stream": "a", "from": 1, "to": 2}
        ),
        json_lines({"id": "a", "op": "ack", "meter": "heat", "code": "limit", "channel": "supply_c", "note": "Known"}),
        json_lines({"id": "r", "op": "relearn", "meter": "heat"}),
        json_lines({**configure, "settings": SETTINGS}),
        json_lines({**configure, "settings": SETTINGS}, {**configure, "reset": True}, {**configure, "revert": True}),
    ]


def check(data):
    with scratch_folder() as folder:
        bench = Bench(folder)
        bench.readings = {"supply_c": 400.0, "return_c": 40.0, "power_kw": 80.0, "flow_m3h": 1.0}
        try:
            bench.start(window_s=60, mqtt=MQTT).run(30)
            _answer(bench, data)
            bench.run(30)
            strict_json(encode(bench.ask("status")).encode())
            overrides = bench.agent.overrides.current("heat")
            bench.cut_power()
            assert bench.start(window_s=60, mqtt=MQTT).agent.overrides.current("heat") == overrides
            for message in bench.messages("flag") + bench.messages("aggregate"):
                check_message(message)
        finally:
            bench.cut_power()


def _answer(bench, data):
    agent = bench.agent
    resends = Resends(agent.outbox)
    commands = Commands(agent.outbox.store, resends, OPTIONAL_COMMANDS, partial(perform, agent))
    for payload in filter(None, data.split(b"\n")[:8]):
        before = agent.meters["heat"].config
        reply = commands.answer(payload, retained=False)
        check_message(reply)
        assert reply["ok"] or agent.meters["heat"].config == before
        if reply["ok"]:
            strict_json(payload)  # nothing is done on a guess at what broken JSON means
        resends.next(bench.monotonic())
