"""The shipped broker configuration, with only its paths and port changed."""

import json
import subprocess
from pathlib import Path

import pytest

from agent.cli import main
from agent.config import MqttConfig
from agent.uplink.connection import probe
from agent.uplink.link import open_link
from tests.support.processes import program, wait_for
from tests.support.site import Site

DEPLOY = Path(__file__).resolve().parents[2] / "deploy" / "mosquitto"
NOT_AUTHORISED = 135


@pytest.fixture
def login(make_broker, tmp_path):
    """Starts the broker; the function returned gives a user's settings."""
    (tmp_path / "certs").mkdir()
    certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    files = "-addext subjectAltName=IP:127.0.0.1 -keyout certs/broker.key -out certs/broker.crt"
    subprocess.run(
        [program("openssl"), *f"{certificate} {files}".split()], cwd=tmp_path, check=True, capture_output=True
    )
    passwords = tmp_path / "substations.passwords"
    passwords.write_text("".join(f"{user}:secret\n" for user in ("gw", "other", "collector", "weather")))
    subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
    (tmp_path / "password").write_text("secret\n")
    settings = (DEPLOY / "substations.conf").read_text().replace("listener 8883\n", "")
    settings = settings.replace("/etc/mosquitto/substations.acl", str(DEPLOY / "substations.acl"))
    broker = make_broker(settings.replace("/etc/mosquitto", str(tmp_path))).start()
    return lambda user: MqttConfig(
        "127.0.0.1", broker.port, True, user, tmp_path / "password", ca_file=tmp_path / "certs/broker.crt"
    )


def accepts(link, topic):
    link.publish(f"substations/{topic}", "{}", retain=True)
    while not link.acks:
        link.exchange(1)
    return link.acks.popleft()[1].value != NOT_AUTHORISED


def flags_of(config):
    url = f"mqtts://{config.host}:{config.port}"
    credentials = ["--username", config.username, "--password-file", str(config.password_file)]
    return ["--mqtt", url, "--ca-file", str(config.ca_file), *credentials]


def test_a_gateway_writes_and_reads_only_its_own_topics(login):
    assert "refused the user name or password" in probe(login(None), "anonymous")
    other = open_link(login("other"), "other")
    gateway = open_link(login("gw"), "other")  # the borrowed client id must not evict its owner
    own = ["gw/aggregate/heat", "gw/flag/heat", "gw/status", "gw/online", "gw/reply"]
    foreign = [topic.replace("gw", "other") for topic in own] + ["gw/command", "other/command", "weather/north"]
    assert [topic for topic in own + foreign if accepts(gateway, topic)] == own
    assert accepts(other, "other/status")
    assert gateway.retained("substations/gw/status") == b"{}"
    assert gateway.retained("substations/other/status") is None
    gateway.close()
    other.close()


def test_only_the_weather_user_publishes_weather(login, capsys):
    command = ["central", "weather", "--region", "north", "--outdoor-c", "4"]
    assert main([*command, *flags_of(login("gw"))]) == 1
    assert "check its ACL" in capsys.readouterr().err
    assert main([*command, *flags_of(login("weather"))]) == 0
    gateway = open_link(login("gw"), "gw")
    assert json.loads(gateway.retained("substations/weather/north"))["outdoor_c"] == 4
    gateway.close()


def test_a_late_collector_fetches_all_from_a_real_gateway(login, spawn, tmp_path, capsys):
    config = login("gw")
    credentials = f'username = "gw"\npassword_file = "password"\nca_file = "{config.ca_file}"'
    site = Site(tmp_path, spawn).configure(f"mqtts://127.0.0.1:{config.port}", credentials).start()
    wait_for(lambda: site.uplink()["delivered"], "a message that nobody hears")
    database = f"sqlite:///{tmp_path}/fleet.db"
    collector = spawn("central", "collect", "--db", database, *flags_of(login("collector")))
    wait_for(lambda: "asking for 1 to" in collector.log.read_text(), "the request")
    unheard = site.stored()

    def exported():
        assert main(["central", "export", "--db", database, "--json"]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    wait_for(lambda: exported()[: len(unheard)] == unheard, "the resend")
    site.stop()
    site.port.close()
