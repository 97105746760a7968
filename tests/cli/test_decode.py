import io
import json
import os
import subprocess

import pytest

from agent.buses.mbus.frame import LongFrame
from agent.cli import main
from agent.cli.decode import EXAMPLE
from tests.support.mbus import telegram
from tests.support.processes import COMMAND

HEX = EXAMPLE.split()[-1]
BYTES = bytes.fromhex(HEX)


@pytest.mark.parametrize(
    "words",
    [
        [HEX],
        BYTES.hex(" ").split(),
        [BYTES.hex(":")],
        [", ".join(f"0x{byte:02x}" for byte in BYTES)],
        ["-"],
        [str([hex(byte) for byte in BYTES]).replace("'", "")],
        ["".join(f"\\x{byte:02x}" for byte in BYTES)],
        [f"{byte:02X}h" for byte in BYTES],
        [f"|{HEX}|"],
    ],
)
def test_hex_as_people_paste_it(words, capsys, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(f"{HEX}\r\n".encode("utf-8-sig"))))
    assert main(["decode", *words, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["id"], result["manufacturer"], result["medium"], result["status"]) == ("12345678", "KAM", 4, 0)
    assert result["readings"] == {"energy_kwh": 37351, "supply_c": 101.69}
    assert [record["header"] for record in result["records"]] == ["0406", "0259"]


def test_a_kind_adds_its_channels(capsys):
    assert main(["decode", telegram("02 65 A2FE").hex(), "--kind", "sensor"]) == 0
    assert "Outdoor temperature  -3.5 °C" in capsys.readouterr().out


def test_a_meters_text_cannot_act_on_the_terminal(capsys):
    assert main(["decode", telegram("0D FD11 04 4A325B1B").hex()]) == 0
    assert "\\x1b[2J" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        ("68zz", 2, "'z' is not"),
        ("681", 2, "whole number"),
        ("", 2, "at least 9"),
        ("68" * 5000, 2, "longer than"),
        (HEX[:-4] + "0016", 2, "checksum"),
        (LongFrame(8, 1, 0x7A, bytes.fromhex("01001005" + "A7" * 16)).encode().hex(), 1, "encrypted"),
    ],
    ids=range(6),
)
def test_what_cannot_be_decoded_is_explained(text, status, words, capsys):
    assert main(["decode", text, "--json"]) == status
    printed = capsys.readouterr()
    assert words in printed.err and not printed.out


def test_a_pipe_gets_utf_8_whatever_the_locale():
    command = [*COMMAND, "decode", "--json", telegram("0259 1027").hex()]
    printed = subprocess.check_output(command, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert '"°C"' in printed.decode()
