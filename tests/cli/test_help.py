import importlib
import re
import shlex

import pytest

from agent.cli import CENTRAL_COMMANDS, COMMANDS, main

ALL = [[name] for name in COMMANDS if name != "central"] + [["central", name] for name in CENTRAL_COMMANDS]


@pytest.mark.parametrize("words", ALL, ids=" ".join)
def test_each_help_has_an_example_that_the_command_accepts(words, capsys, monkeypatch):
    with pytest.raises(SystemExit, match="0"):
        main([*words, "--help"])
    section = capsys.readouterr().out.partition("\nexample:\n")[2].partition("\n\n")[0]
    examples = section.replace("\\\n", "").splitlines()
    assert examples
    module = importlib.import_module(".".join(["agent.cli", *words]).replace(".import", ".import_"))
    monkeypatch.setattr(module, "run", lambda args: 7)
    for example in examples:
        program, *arguments = shlex.split(re.split(r" [>|] ", example)[0], comments=True)
        assert (program, main(arguments)) == ("substation-agent", 7)


def test_a_misspelt_command_gets_the_nearest(capsys):
    assert main(["central", "rnak"]) == 2
    assert "did you mean 'rank'?" in capsys.readouterr().err
