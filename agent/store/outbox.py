"""Gives messages their place in the stream and stores them with the state behind them."""

import hashlib
import logging
import os
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import ujson

from agent import __version__
from agent.messages import FORMAT_VERSION, Hour, Json, Stream
from agent.store.database import file_status
from agent.store.store import Store
from agent.store.tables import Key

_ENVELOPE = ("v", "gateway", "stream", "seq", "episode")
# A cloned card keeps its machine-id, but not the board's serial number.
_MACHINE_FILES = ("/proc/device-tree/serial-number", "/etc/machine-id")
_KEPT_STREAM_NAMES = 20
_MOVED_AT_ONCE = 200

log = logging.getLogger(__name__)


def machine_fingerprint() -> str:
    parts = (Path(name).read_bytes() for name in _MACHINE_FILES if os.access(name, os.R_OK))
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


class _Unconfirmed(NamedTuple):
    """Where the stream stood at the first start since it was compared with the broker. Nothing later has left."""

    last_seq: int
    open_flags: list[Json]
    copied: bool  # the file was not the one that had been saved to


class Outbox:
    def __init__(self, store: Store, gateway: str, machine: str, region: str | None = None) -> None:
        self.store = store
        self.gateway = gateway
        self.lock = threading.RLock()  # hold it from taking bodies to posting them, to keep their order
        self._machine = machine
        self._region = region
        saved = store.state("stream") or {}
        self._earlier: list[str] = saved.get("earlier", [])
        self._announced: bool = saved.get("announced", False)
        self._stream = Stream(gateway, saved.get("name") or _new_name(), saved.get("last_seq", 0), saved.get("flags"))
        self._damaged_files = len(store.moved_aside)
        renamed, moved = saved.get("gateway", gateway) != gateway, saved.get("machine", machine) != machine
        copied = saved.get("inode") not in (None, self._inode())
        earlier = None if copied else saved.get("unconfirmed")  # the original may have sent a copy's backlog since
        self._unconfirmed: _Unconfirmed | None = _Unconfirmed(*earlier or (self.last_seq, self.open_flags, copied))
        if cloned := renamed and moved:
            store.forget_site()
        if renamed or moved:
            reason = "the store comes from another " + ("gateway id" if renamed else "machine")
            self.post(self._begin_stream(reason, [] if cloned else self.open_flags))

    @property
    def stream(self) -> str:
        return self._stream.name

    @property
    def last_seq(self) -> int:
        return self._stream.last_seq

    @property
    def announced(self) -> bool:
        return self._announced

    @property
    def open_flags(self) -> list[Json]:
        with self.lock:
            return self._stream.open_flags

    def post(
        self,
        bodies: Iterable[Json],
        state: Mapping[str, Any] | None = None,
        hours: Iterable[tuple[str, Hour]] = (),
        trusted_time: bool = True,
        withdraw: Iterable[Key] = (),
    ) -> None:
        with self.lock:
            if len(self.store.moved_aside) > self._damaged_files:
                self._damaged_files = len(self.store.moved_aside)
                bodies = [*self._begin_stream("the store was damaged", self.open_flags), *bodies]
            messages = [self._stream.stamp(body) for body in bodies]
            self.store.commit(messages, {**(state or {}), "stream": self._saved()}, hours, trusted_time, withdraw)

    def compare_with_broker(self, retained_status: bytes | None) -> None:
        """Call before anything is published. A status that is ahead of the store shows a restored copy."""
        with self.lock:
            start, self._unconfirmed = self._unconfirmed, None
            if start is None:
                return
            if not (reason := self._doubt(retained_status, start)):
                self.post(())
                return
            # What was stored since has not left yet, and its numbers are taken: it moves over.
            stream, seq, last_seq = self.stream, start.last_seq, self.last_seq
            bodies = self._begin_stream(reason, start.open_flags)
            while True:
                rows = self.store.between(stream, seq + 1, last_seq, _MOVED_AT_ONCE)
                bodies += (body_of(ujson.loads(row.payload)) for row in rows)
                self.post(bodies, withdraw=[row.key for row in rows])
                if len(rows) < _MOVED_AT_ONCE:
                    return
                bodies, seq = [], rows[-1].seq

    def mark_announced(self) -> None:
        """The broker has taken a status of this stream."""
        with self.lock:
            if not self._announced:
                self._announced = True
                self.post(())

    def status(self, offered: Key | None = None) -> Json:
        """The status message. `offered` is the last message before which the broker was offered everything."""
        with self.lock:
            first_unsent = self.store.first_unsent_seq(self.stream)
            sent_seq = self.last_seq if first_unsent is None else first_unsent - 1
            if offered and offered[0] == self.stream:  # a refused message must not hide later holes from the centre
                sent_seq = max(sent_seq, offered[1])
            return {
                "v": FORMAT_VERSION,
                "type": "status",
                "gateway": self.gateway,
                "version": __version__,
                "stream": self.stream,
                "first_seq": self.store.first_seq(self.stream) or self.last_seq + 1,
                "sent_seq": sent_seq,
                "last_seq": self.last_seq,
                "backlog": self.store.backlog().messages,
                "open_flags": [flag["episode"] for flag in self.open_flags],
                **({"region": self._region} if self._region else {}),
            }

    def _doubt(self, retained_status: bytes | None, start: _Unconfirmed) -> str | None:
        """Why the numbers after `start` may have been used already."""
        if retained_status is None and self._announced and (start.copied or self.store.error):
            return f"the store {'is a copy' if start.copied else 'cannot be written'}, and the broker has no status"
        return "the store is an older copy" if self._is_behind(retained_status, start.last_seq) else None

    def _is_behind(self, retained_status: bytes | None, last_seq: int) -> bool:
        try:
            status = ujson.loads(retained_status or b"")
            if status["stream"] == self.stream:
                return bool(status["last_seq"] > last_seq)
            return self._announced and status["stream"] not in self._earlier
        except (ValueError, KeyError, TypeError):
            return False

    def _begin_stream(self, reason: str, open_flags: list[Json]) -> list[Json]:
        """Returns the bodies that raise the open flags again; the centre closes their old episodes."""
        self._earlier = [*self._earlier, self.stream][-_KEPT_STREAM_NAMES:]
        self._stream = Stream(self.gateway, _new_name())
        self._announced, self._unconfirmed = False, None
        log.warning("%s: beginning stream %s", reason, self.stream)
        return [{**body_of(flag), "state": "raised"} for flag in open_flags]

    def _saved(self) -> Json:
        return {
            "gateway": self.gateway,
            "machine": self._machine,
            "name": self.stream,
            "last_seq": self.last_seq,
            "flags": self.open_flags,
            "earlier": self._earlier,
            "announced": self._announced,
            "unconfirmed": self._unconfirmed and list(self._unconfirmed),
            "inode": self._inode(),
        }

    def _inode(self) -> int | None:
        file = file_status(self.store.state_dir)
        return None if file is None else file.st_ino


def body_of(message: Json) -> Json:
    return {name: value for name, value in message.items() if name not in _ENVELOPE}


def _new_name() -> str:
    return os.urandom(4).hex()
