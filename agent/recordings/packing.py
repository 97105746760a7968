"""Keeps a small packed file from growing into more than the machine can take."""

import gzip
import io
from typing import Any

from agent.recordings.options import Unreadable

# Each row has its own time, so even a constant meter's recording packs only some tens of times. Deflate can do 1,000.
MAX_RATIO = 200
ALWAYS_UNPACKED_BYTES = 1 << 20


def check_ratio(packed_bytes: int, unpacked_bytes: int) -> None:
    if unpacked_bytes > max(ALWAYS_UNPACKED_BYTES, MAX_RATIO * packed_bytes):
        raise Unreadable(f"unpacks to over {MAX_RATIO} times its size; if it is a recording, save it as plain CSV")


class Gunzipped(io.RawIOBase):
    """Checks the ratio as it goes, since a pipe has no size."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._packed = _Counted(file)
        self._unpacked = gzip.GzipFile(fileobj=self._packed, mode="rb")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._unpacked.readinto(buffer)
        check_ratio(self._packed.bytes, self._unpacked.tell())
        return count


class _Counted(io.RawIOBase):
    def __init__(self, file: io.BufferedReader) -> None:
        self.bytes = 0
        self._file = file

    def readinto(self, buffer: Any) -> int:
        count = self._file.readinto(buffer)
        self.bytes += count
        return count
