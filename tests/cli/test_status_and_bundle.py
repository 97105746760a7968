import json
import socket
import zipfile

from agent.cli import main
from agent.status.overview import overview
from agent.status.terminal import lines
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
    assert (exit_status, text.splitlines()[0]) == (0, "gw: All is well")
    assert "Address already in use" in text
    assert "no status page" in site.log()

    watch = spawn("status", "--config", site.config, "--watch", "0.1")
    wait_for(lambda: "All is well" in watch.log.read_text())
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
    assert stored["verdict"]["concerns"][0]["since"] == before["raised"]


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
