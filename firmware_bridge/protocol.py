"""The line that the board sends each second: a JSON object whose last member is the CRC-32 of the bytes before it."""

from binascii import crc32

import ujson

VERSION = 1
COUNTERS = ("energy_kwh", "volume_m3", "cooling_energy_kwh", "export_energy_kwh")
MAX_CHANNELS = 12
MAX_NAME_CHARS = 32
MAX_LINE_BYTES = 4096
SEAL_BYTES = len(',"crc":"01234567"}')


def encode_line(report: dict[str, object]) -> bytes:
    body = ujson.dumps(report).encode()[:-1]
    return body + _seal(body) + b"\n"


def is_intact(line: bytes) -> bool:
    """For a line without its ending."""
    return line[-SEAL_BYTES:] == _seal(line[:-SEAL_BYTES])


def is_channel_name(name: str) -> bool:
    return 0 < len(name) <= MAX_NAME_CHARS and all(char in "abcdefghijklmnopqrstuvwxyz0123456789_" for char in name)


def _seal(body: bytes) -> bytes:
    return f',"crc":"{crc32(body):08x}"}}'.encode()
