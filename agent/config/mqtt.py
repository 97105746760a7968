"""The [mqtt] table."""

from pathlib import Path
from typing import NamedTuple

from agent.config.endpoint import split_endpoint
from agent.config.table import Table, is_id

OPTIONAL_COMMANDS = ("ack", "relearn", "configure")


class MqttConfig(NamedTuple):
    host: str
    port: int = 1883
    tls: bool = False
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    prefix: str = "substations"
    keepalive_s: int = 300
    ack_timeout_s: float = 60.0
    allow_commands: tuple[str, ...] = ()
    home_assistant: bool = False
    home_assistant_prefix: str = "homeassistant"


def read_mqtt(table: Table) -> MqttConfig:
    table.require("url")
    url = table.text("url", "mqtt://127.0.0.1")
    tls = url.startswith("mqtts://")
    host, port = "", 0
    try:
        if not url.startswith(("mqtt://", "mqtts://")):
            raise ValueError("must start with mqtt:// or mqtts://")
        host, port = split_endpoint(url, 8883 if tls else 1883)
    except ValueError as error:
        table.problem("url", str(error))  # without the URL, which may hold a password
    usual = MqttConfig(host)
    config = MqttConfig(
        host,
        port,
        tls,
        username=table.text("username", None),
        password_file=table.path("password_file"),
        ca_file=table.path("ca_file"),
        cert_file=table.path("cert_file"),
        key_file=table.path("key_file"),
        prefix=_read_prefix(table, "prefix", usual.prefix),
        keepalive_s=table.integer("keepalive_s", usual.keepalive_s, 1, 65535),
        ack_timeout_s=table.number("ack_timeout_s", usual.ack_timeout_s, 0.5, 3600),
        allow_commands=table.choices("allow_commands", OPTIONAL_COMMANDS),
        home_assistant=table.boolean("home_assistant", False),
        home_assistant_prefix=_read_prefix(table, "home_assistant_prefix", usual.home_assistant_prefix),
    )
    for key in ("ca_file", "cert_file", "key_file"):
        if key in table and host and not tls:
            table.problem(key, "needs an mqtts:// url; with mqtt:// everything would go in clear text")
    if config.key_file and not config.cert_file:
        table.problem("key_file", "needs cert_file")
    if config.password_file and not config.username:
        table.problem("password_file", "needs username")
    table.finish()
    return config


def _read_prefix(table: Table, key: str, default: str) -> str:
    prefix = table.text(key, default)
    if len(prefix) > 200 or not all(is_id(level) for level in prefix.split("/")):
        table.problem(key, "must be topic levels of letters, digits, '.', '_' and '-', joined by '/'")
    return prefix
