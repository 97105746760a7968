import csv
import io
import json
import signal
import socket
import zipfile

import pytest

from agent.cli import main
from agent.status.overview import overview
from agent.status.terminal import lines
from tests.cli.test_scan_and_init import Terminal
from tests.support.processes import free_port, wait_for


def status(site, capsys, *options):
    exit_status = main(["status", "--config", str(site.config), *options])
    output = capsys.readouterr()
    return exit_status, output.out + output.err


def raise_alarm(site):
    site.supply_c = 131.0
    wait_for(lambda: site.status()["meters"]["heat"]["flags"])


def test_status_of_a_running_and_of_a_stopped_agent(site, spawn, capsys):
    exit_status, text = status(site.configure(), capsys)
    assert (exit_status, "no agent is running" in text) == (1, True)
    with socket.create_server(("127.0.0.1", 0)) as other:
        site.configure(status=f'listen = "127.0.0.1:{other.getsockname()[1]}"').start().run_for(2)
        wait_for(lambda: site.status()["verdict"]["level"] == "info")
        exit_status, text = status(site, capsys)
    assert (exit_status, text.splitlines()[0]) == (0, "gw: Metering works, with 1 note")
    assert "Address already in use" in text
    assert "no status page" in site.log()

    watch = spawn("status", "--config", site.config, "--watch", "0.1")
    wait_for(lambda: "Metering works" in watch.log.read_text())
    raise_alarm(site)
    exit_status, text = status(site, capsys, "--json")
    assert (exit_status, json.loads(text)["verdict"]["headline"]) == (3, "1 alarm")

    site.stop()
    exit_status, text = status(site, capsys)
    assert (exit_status, text.splitlines()[0]) == (3, "gw: The agent is not running; it stopped with 1 alarm")
    for words in ("from the store", "131 °C is above 120 °C", "Not live", "40.0 °C"):
        assert words in text
    wait_for(lambda: "not running" in watch.log.read_text())
    watch.terminate()
    assert watch.wait(60) == 3

    stored = json.loads(status(site, capsys, "--json")[1])
    stored["meters"]["heat"]["serial"] = stored["verdict"]["concerns"][0]["message"] = "\x1b[2J\r\x9b" + "long " * 30
    assert all(line.isprintable() and len(line) <= 60 for line in lines(overview(stored, None), 60))


def test_an_acknowledged_flag_keeps_its_start_when_the_agent_is_down(site, capsys):
    site.configure().start().run_for(2)
    raise_alarm(site)
    [before] = site.status()["meters"]["heat"]["flags"]
    site.run_for(3)
    assert main(["ack", "--config", str(site.config)]) == 0
    site.stop()
    capsys.readouterr()
    stored = json.loads(status(site, capsys, "--json")[1])
    assert stored["meters"]["heat"]["flags"][0]["time"] > before["raised"]
    assert stored["verdict"]["concerns"][0]["since"] == before.get("since", before["raised"])


def test_a_bundle_has_frames_and_evidence_but_no_secret(site, capsys):
    (site.folder / "password").write_text("secret-word\n")
    mqtt = 'username = "secret-token"  # was secret-comment\npassword_file = "password"'
    site.configure(f"mqtt://127.0.0.1:{free_port()}", mqtt).start()
    raise_alarm(site)
    wait_for(lambda: list(site.state_dir.glob("evidence/*.gz")))

    def bundle(name):
        assert main(["bundle", "--config", str(site.config), "--out", str(site.folder / name)]) == 0
        with zipfile.ZipFile(site.folder / name) as archive:
            return {member: archive.read(member) for member in archive.namelist()}

    files = bundle("running.zip")
    assert not [name for name, content in files.items() if b"secret-" in content]
    assert json.loads(files["config.json"])["meter"][0]["limits"] == {"supply_c": {"max": 120}}
    assert json.loads(files["frames.json"])[site.port.port][0]["hex"]
    assert files["status.txt"].startswith(b"gw: 1 alarm")
    assert "supply_c" in json.loads(files["profiles/heat.json"])["channels"]
    assert any(name.startswith("evidence/heat-limit-supply_c-") for name in files)

    site.stop()
    assert files.keys() - bundle("stopped.zip").keys() == {"frames.json"}
    assert "Left out the raw frames" in capsys.readouterr().out
    assert main(["bundle", "--config", str(site.config), "--out", str(site.config)]) == 2
    assert site.config.read_text().startswith("[gateway]")


def test_a_bundle_hides_the_tokens_of_a_proxy_and_of_a_websocket(site):
    mqtt = 'proxy = "http://127.0.0.1:1"\nproxy_username = "secret-token"'
    site.configure("wss://127.0.0.1/mqtt?token=secret-token", mqtt)
    assert main(["bundle", "--config", str(site.config), "--out", str(site.folder / "case.zip")]) == 0
    with zipfile.ZipFile(site.folder / "case.zip") as archive:
        written = json.loads(archive.read("config.json"))["mqtt"]
    assert "secret-" not in str(written)
    assert written["url"].startswith("wss://127.0.0.1/mqtt")


def test_a_typo_locks_nobody_out(site, capsys):
    site.configure()
    sound = site.config.read_text().replace("[gateway]", '[gateway]\nstate_dir = "var"\ntimezone = "Asia/Tokyo"')
    site.config.write_text(sound)
    site.state_dir = site.folder / "var"
    site.start().run_for(1)
    raise_alarm(site)
    typos = [("interval_s", "intervall_s"), ("[status]", "[status"), ("state_dir", "statedir"), ('"var"', "“var”")]
    for number, typo in enumerate([*typos, ("[status]", '[mqtt]\npassword = "secret-word"\n[status]')]):
        site.config.write_text(sound.replace(*typo))
        out = site.folder / f"{number}.zip"
        for command, exit_status, words in (
            (["status"], 3, "The configuration file has a mistake"),
            (["ack", "--note", f"note {number}"], 0, "Acknowledged 1 flag"),
            (["maintenance", "--for", "1h"], 0, "JST"),
            (["maintenance", "--end"], 0, "running"),
            (["export", "--flags"], 0, f"note {number}"),
            (["bundle", "--out", str(out)], 0, "Wrote"),
        ):
            assert main([*command, "--config", str(site.config)]) == exit_status
            printed = capsys.readouterr()
            assert words in printed.out and f"{site.config}: " in printed.err
        with zipfile.ZipFile(out) as archive:
            assert {"status.json", "config-problems.txt", "messages.jsonl"} <= set(archive.namelist())
            assert not any(b"secret-word" in archive.read(name) for name in archive.namelist())
    site.stop()
    assert status(site, capsys)[0] == 2
    assert main(["export", "--config", str(site.config)]) == 0


def test_the_agent_says_whether_it_runs_what_the_file_says(site, capsys):
    def state():
        return site.status()["config"]["state"]

    def edit(path, old, new):
        path.write_text(path.read_text().replace(old, new))

    site.configure().start().run_for(1)
    edit(site.config, "[gateway]", "# only a comment\n[gateway]")
    assert state() == "current"
    edit(site.folder / "meter.toml", "0.001", "0.01")
    assert state() == "edited"
    assert "still runs the old one" in status(site, capsys)[1]
    edit(site.folder / "meter.toml", "0.01", "0.001")
    assert state() == "current"

    edit(site.config, "[gateway]", '[gateway]\nstate_dir = "gateway.toml/state"')
    assert "still runs the old one" in status(site, capsys)[1]
    site.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "keeping the old" in site.log())
    wait_for(lambda: "has refused the changed configuration" in status(site, capsys)[1])
    assert main(["check", "--live", "--config", str(site.config)]) == 1


def test_names_and_notes_are_shown_wherever_people_read(site, capsys):
    text = site.configure().config.read_text().replace("[gateway]", '[gateway]\nname = "Storgatan 12 Å"')
    site.config.write_text(text.replace("[[meter]]", '[[meter]]\nname = "Värme"'))
    site.start().run_for(2)
    raise_alarm(site)
    assert main(["ack", "--config", str(site.config), "--note", "=givare beställd"]) == 0
    for command in (["status"], ["check", "--live"], ["read"], ["export"]):
        capsys.readouterr()
        main([*command, "--config", str(site.config)])
        printed = capsys.readouterr().out
        assert "Värme" in printed and ("Storgatan 12 Å" in printed or command[0] in ("read", "export"))
    assert float(list(csv.DictReader(io.StringIO(printed)))[1]["delta_t_k"]) >= 35
    site.supply_c = 75.0
    wait_for(lambda: not site.status()["meters"]["heat"]["flags"] and site.stored()[-1].get("flags") == [])
    main(["export", "--flags", "--config", str(site.config)])
    rows = [(row["state"], row["note"]) for row in csv.DictReader(io.StringIO(capsys.readouterr().out))]
    assert rows == [("raised", ""), ("updated", "'=givare beställd"), ("cleared", "'=givare beställd")]


@pytest.mark.parametrize(
    ("answer", "flags", "asked"), [("", [], []), ("y", [], ["relearn"]), ("", ["--yes"], ["relearn"])]
)
def test_relearn_asks_a_terminal_before_it_drops_every_baseline(site, monkeypatch, answer, flags, asked):
    requests = []
    monkeypatch.setattr("agent.cli.relearn.ask", lambda _, request: requests.append(request["op"]) or {"meters": ["a"]})
    monkeypatch.setattr("sys.stdin", Terminal(f"{answer}\n"))
    assert main(["relearn", "--config", str(site.configure().config), *flags]) == (not asked)
    assert [op for op in requests if op != "status"] == asked
