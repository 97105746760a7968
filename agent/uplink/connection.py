"""Tries a broker as the agent would, without sending data."""

from agent.config import Config, MqttConfig
from agent.messages import Json
from agent.store.last_status import read_status
from agent.store.outbox import instance_token, machine_fingerprint
from agent.uplink.client import (
    CONNECT_TIMEOUT_S,
    MAX_PASSWORD_BYTES,
    UNSUPPORTED_VERSION,
    LinkError,
    explain,
    make_client,
    read_password,
)
from agent.uplink.limits import TEST_REPLY, limits, mangled_ids
from agent.uplink.link import NO_SUBSCRIBERS, Link, open_link

__all__ = [
    "CONNECT_TIMEOUT_S",
    "MAX_PASSWORD_BYTES",
    "UNSUPPORTED_VERSION",
    "LinkError",
    "examine",
    "explain",
    "make_client",
    "probe",
    "read_password",
]


def probe(config: MqttConfig, client_id: str) -> str | None:
    """None if the broker lets us in, else the cause. Use another client id than a running agent's."""
    try:
        open_link(config, client_id).close()
    except LinkError as error:
        return str(error)
    return None


def examine(config: Config) -> Json:
    """What `Uplink.view` would show just after connecting.

    It has a client id of its own. Some brokers go by the user name instead, so ask a running agent first.
    """
    mqtt = config.mqtt
    assert mqtt
    home = f"{mqtt.prefix}/{config.gateway}"
    view: Json = {
        "connected": False,
        "broker": f"{mqtt.host}:{mqtt.port}",
        "protocol": None,
        "error": None,
        "delivered": 0,
        "no_subscribers": False,
        "duplicate_id": False,
        "refused": [],
        "limits": [],
    }
    try:
        link = open_link(mqtt, f"{mqtt.client_id or config.gateway}-check", will=(f"{home}/online", "false"))
        try:
            return view | _findings(link, config, home)
        finally:
            link.close()
    except LinkError as error:
        return view | {"error": str(error)}


def _findings(link: Link, config: Config, home: str) -> Json:
    answer = link.deliver(f"{home}/reply", TEST_REPLY)
    refusal = {"topic": f"{config.gateway}/reply", "reason": f"refused by the broker ({answer})"}
    return {
        "connected": True,
        "protocol": link.protocol,
        "no_subscribers": answer.value == NO_SUBSCRIBERS,
        "duplicate_id": link.offer.retain and _another_is_online(link, config, home),
        "refused": [refusal] if answer.is_failure else [],
        "limits": limits(link, mangled_ids(link, home, (meter.id for meter in config.meters))),
    }


def _another_is_online(link: Link, config: Config, home: str) -> bool:
    status = read_status(link.retained(f"{home}/status"))
    if status is None or status.instance == instance_token(machine_fingerprint(), config.state_dir):
        return False
    return link.retained(f"{home}/online") == b"true"
