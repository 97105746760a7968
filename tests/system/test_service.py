"""The agent as a service: signals, systemd, a failing disk, and the technician's commands."""

import csv
import json
import os
import resource
import signal
import socket
import stat

from tests.support.processes import run_command, wait_for
from tests.support.site import payloads


def test_systemd_hears_ready_and_watchdog_and_a_second_agent_is_refused(site, tmp_path):
    name = f"substation-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        site.configure().start(env={**os.environ, "NOTIFY_SOCKET": f"@{name}"})
        assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    second = run_command("run", "--config", site.config)
    assert second.returncode == 1
    assert "another agent is already running" in second.stderr
    assert stat.S_IMODE((site.state_dir / "control.sock").stat().st_mode) == 0o660
    site.stop()


def test_reload_takes_a_valid_configuration_only(site):
    site.configure().start().run_for(1)
    site.configure(more="[store]\nkeep_dys = 3")
    site.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "keeping the old configuration" in site.log())
    assert "did you mean 'keep_days'" in site.log()
    site.configure(meters=2)
    site.process.send_signal(signal.SIGHUP)
    wait_for(lambda: any(message["meter"] == "heat1" and message["samples"] for message in site.stored()))
    site.stop()
    assert len({message["stream"] for message in site.stored()}) == 1


def test_a_disk_that_takes_nothing_stops_neither_reading_nor_flags(site, broker):
    received = broker.subscribe()

    def flags():
        return [(flag["code"], flag["state"]) for flag in payloads(received, "flag")]

    site.configure(broker.url).start().run_for(1)
    _, most = resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (0, most))
    wait_for(lambda: ("storage", "raised") in flags())
    site.supply_c = 130.0
    wait_for(lambda: ("limit", "raised") in flags())
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (most, most))
    wait_for(lambda: ("storage", "cleared") in flags())
    site.stop()
    stored = site.stored()
    assert [message["seq"] for message in stored] == list(range(1, len(stored) + 1))
    assert all(message in stored for message in payloads(received, "aggregate") + payloads(received, "flag"))


def test_commands_act_on_the_running_agent(site, broker):
    def command(*words):
        return run_command(*words, "--config", site.config)

    def flags():
        return [(flag["code"], flag["state"], flag["severity"]) for flag in payloads(received, "flag")]

    received = broker.subscribe()
    site.supply_c = 130.0
    site.configure(broker.url, 'allow_commands = ["configure"]').start()
    wait_for(lambda: payloads(received, "flag"))
    assert command("ack", "--note", "=seen").stdout == "Acknowledged 1 flag.\n"
    assert json.loads(command("relearn", "--json").stdout) == {"meters": ["heat"]}
    assert command("relearn", "--meter", "haet").returncode == 2
    settings = {"limits": {"supply_c": {"max": 135}}}
    broker.publish("substations/gw/command", {"id": "c1", "op": "configure", "meter": "heat", "settings": settings})
    wait_for(lambda: ("limit", "cleared", "alarm") in flags())
    assert [state for code, state, _ in flags() if code == "limit"] == ["raised", "updated", "cleared"]
    assert [rest for code, *rest in flags() if code == "drift"] == [["raised", "info"]]
    assert payloads(received, "reply") == [{"id": "c1", "ok": True, "settings": settings}]
    assert "paused until" in command("maintenance", "--for", "1h30m").stdout
    wait_for(lambda: payloads(received, "aggregate")[-1].get("maintenance"))
    site.stop()
    assert (command("ack").returncode, command("maintenance", "--for", "soon").returncode) == (1, 2)
    rows = list(csv.DictReader(command("export").stdout.splitlines()))
    assert {row["supply_c"] for row in rows if row["samples"] != "0"} == {"130.0"}
    assert len(command("export", "--flags").stdout.splitlines()) == 5
    assert command("export", "--json", "--to", "2020-01-01").stdout == ""


def test_commands_reach_the_agent_once_its_socket_can_be_made(site, spawn):
    obstacle = site.state_dir / "control.sock"
    obstacle.mkdir(parents=True)
    site.process = spawn("run", "--config", site.configure().config)
    wait_for(lambda: "commands cannot reach the agent" in site.log())
    obstacle.rmdir()
    wait_for(site.status)
    site.stop()
