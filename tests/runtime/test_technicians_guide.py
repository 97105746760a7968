"""Runs the commands of the technician's guide, in their order, against an agent with a baseline and a flag."""

import re
import shlex
from contextlib import closing
from pathlib import Path

from agent.cli import main
from agent.control import ControlServer
from tests.runtime.test_learning import learning, seed

GUIDE = (Path(__file__).parents[2] / "docs/guides/technician.md").read_text()


def test_each_command_does_what_the_guide_says(bench, capsys, monkeypatch):
    monkeypatch.chdir(bench.folder)
    assert seed(bench.folder, days=30) == 0
    bench.readings = {"supply_c": 400.0}
    bench.start().run(700)
    commands = re.findall(r"\| `(.*?)` \|$", GUIDE.partition("## Work on the plant")[2], re.MULTILINE)

    def follow(start):
        command = commands.pop(0)
        assert command.startswith(start)
        capsys.readouterr()
        assert main([*shlex.split(command.partition(" > ")[0]), "--config", "gateway.toml"]) == 0
        return bench.ask("status")["meters"]["heat"]

    with closing(ControlServer(bench.agent.config.state_dir, bench.agent.perform)) as control:
        control.keep_listening()
        assert main(["status", "--config", "gateway.toml"]) == 3
        assert follow("maintenance --for")["maintenance_until"]
        assert not follow("maintenance --end")["maintenance_until"]
        assert follow("ack")["flags"][0]["note"] == "sensor ordered"
        follow("export")
        assert ",limit:supply_c," in capsys.readouterr().out
        follow("bundle")
        assert len(list(bench.folder.glob("*.zip"))) == 1
        follow("relearn --meter")
        assert learning(bench) != "ready"
        follow("relearn --undo")
        assert learning(bench) == "ready"
    assert not commands
