"""What this machine can tell about itself, as defaults for a new configuration."""

import os
import re
import socket
from pathlib import Path

from agent.config.file import find_timezone
from agent.config.table import is_id

DEVICES = Path("/dev")


def gateway_id() -> str:
    name = re.sub("[^A-Za-z0-9._-]", "-", socket.gethostname().split(".")[0])
    return name if is_id(name) and name != "weather" else "gateway-1"


def timezone_name() -> str:
    name = os.path.realpath("/etc/localtime").partition("/zoneinfo/")[2].removeprefix("Etc/")
    try:
        find_timezone(name)
    except ValueError:
        return "UTC"
    return name


def usb_ports() -> list[str]:
    """Only lists them: a port is never opened unasked."""
    return sorted(str(path) for pattern in ("ttyUSB*", "ttyACM*") for path in DEVICES.glob(pattern))


def stable_name(port: str) -> str:
    """ttyUSB numbers follow the order of plugging in. Twin adapters share a by-id name, and then go by their socket."""
    if port not in usb_ports():
        return port
    by_id, by_path = (sorted(DEVICES.glob(f"serial/{folder}/*")) for folder in ("by-id", "by-path"))
    links = by_path if len(by_id) < len(usb_ports()) else by_id
    return next((str(link) for link in links if os.path.realpath(link) == os.path.realpath(port)), port)
