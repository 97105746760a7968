import re
from pathlib import Path

import pytest

from agent.cli import main
from agent.config import ConfigError, load_config

SAMPLE = Path(__file__).parents[2] / "configs/annotated.toml"


def problems(tmp_path, *replacements):
    text = SAMPLE.read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new, 1)
    (tmp_path / "gateway.toml").write_text(text)
    with pytest.raises(ConfigError) as caught:
        load_config(tmp_path / "gateway.toml")
    return caught.value.problems


def test_the_annotated_sample_loads_with_paths_from_its_folder():
    config = load_config(SAMPLE)
    assert [(meter.id, meter.interval_s) for meter in config.meters] == [("heat", 4), ("electricity", 1)]
    assert config.state_dir == SAMPLE.parent / "state"
    assert config.site.holidays == {"01-01", "12-25"}


def test_the_samples_commented_keys_are_real(tmp_path):
    text = re.sub(r"^# (\w+ = )", r"\1", SAMPLE.read_text(), flags=re.MULTILINE).replace("mqtt://", "mqtts://")
    (tmp_path / "gateway.toml").write_text(text)
    assert load_config(tmp_path / "gateway.toml").mqtt.key_file == tmp_path / "gateway.key"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_load(tmp_path, encoding):
    (tmp_path / "gateway.toml").write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert load_config(tmp_path / "gateway.toml").meters[0] == load_config(SAMPLE).meters[0]


def test_all_problems_come_at_once_with_the_nearest_spelling(tmp_path, capsys):
    found = problems(
        tmp_path,
        ("interval_s = 4", "intervall_s = 4"),
        ('kind = "heat" ', 'kind = "haet" '),
        ("Europe/Stockholm", "Stockholm"),
        ("# window_s = 3600", "window_s = 700"),
        ("[store]", "[stor]"),
    )
    assert sorted(found) == [
        "gateway.timezone: 'Stockholm' is not a time zone; did you mean 'Europe/Stockholm'?",
        "gateway.window_s: 700 does not divide an hour; the nearest that does is 720",
        "meter[heat].intervall_s: is not a known key; did you mean 'interval_s'?",
        "meter[heat].kind: 'haet' is not known; did you mean 'heat'?",
        "stor: is not a known key; did you mean 'store'?",
    ]
    assert main(["run", "--config", str(tmp_path / "gateway.toml")]) == 2
    assert capsys.readouterr().err.count(f"{tmp_path / 'gateway.toml'}: ") == 5


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('id = "gw-0417"', 'id = "gw/1"', "MQTT topic"),
        ('id = "gw-0417"', 'id = "weather"', "kept for"),
        ('id = "heat"', 'id = "#"', "MQTT topic"),
        ('id = "heat"', 'id = "gateway"', "kept for"),
        ('id = "heat"', 'id = "electricity"', "another meter"),
        ("interval_s = 4", "interval_s = 0.001", "between 0.01"),
        ("interval_s = 4", "interval_s = nan", "between 0.01"),
        ("interval_s = 4", 'interval_s = "4"', "must be a number"),
        ("interval_s = 4", "interval_s = true", "must be a number"),
        ("interval_s = 4", "interval_s = ", "not valid TOML"),
        ("interval_s = 4", "interval_s =\u00a04", "type plain spaces"),
        ("mqtt://127", "http://127", "must start with"),
        ("# ca_file", "ca_file", "clear text"),
        ('"/dev/ttyUSB0"', '"tcp://127.0.0.1:5020"', "speaks mbus"),
        ("127.0.0.1:5020", "127.0.0.1", "needs a host and a port"),
        ('"/dev/ttyUSB0"', '"192.0.2.10:10001"', "write tcp://192.0.2.10:10001"),
        ('protocol = "modbus-tcp"', 'protocol = "modbus"', "did you mean 'modbus-rtu' or 'modbus-tcp'?"),
        ('"12-25"', '"25-12"', "not a date"),
    ],
)
def test_a_wrong_value_is_named(tmp_path, old, new, words):
    [problem] = problems(tmp_path, (old, new))
    assert words in problem


@pytest.mark.parametrize(
    ("old", "new"), [("mqtt://", "mqtt://me:hunter2@"), ("# username =", 'password = "hunter2"\nusername =')]
)
def test_a_password_in_the_file_is_refused_and_not_repeated(tmp_path, old, new):
    [problem] = problems(tmp_path, (old, new))
    assert "hunter2" not in problem


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"# \xe5\n", "line 1 is not UTF-8"),
        (b"#" * 2**21, "larger than"),
        (b"a = " + b"[" * 9000, "not valid TOML"),
        (b"\n" + b'a . "b\\"".' * 90_000 + b"c = 1", "line 2 has a key of over 16 parts"),
        (b"[[meter]]\nid = 0x" + b"f" * 5000, "1,000 digits"),
        (b"gateway.holidays = [" + b"1," * 1001 + b"]", "over 1,000 entries"),
        (b"".join(b"k%d = 1\n" % number for number in range(2000)), r"\A(.*\n){100}.*has more problems.*\Z"),
    ],
    ids=["code page", "huge", "deep", "long key", "long number", "long list", "many problems"],
)
def test_an_unreadable_file_is_named(tmp_path, content, words):
    (tmp_path / "gateway.toml").write_bytes(content)
    with pytest.raises(ConfigError, match=words):
        load_config(tmp_path / "gateway.toml")
