"""The fast samples around each flag of the journal, as gzipped recordings in the state folder."""

import contextlib
import logging
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from agent.messages import Json, iso_time, parse_time
from agent.status.journal import Journal
from agent.status.traces import AFTER_FLAG_S, Table, Traces, cell

FOLDER_NAME = "evidence"
ENDING = ".csv.gz"
RESERVE_BYTES = 20_000_000  # the last of the disk is the messages'
MAX_CSV_BYTES = 1_000_000
_GZIP = 16  # added to zlib's window bits

log = logging.getLogger(__name__)


class _Capture(NamedTuple):
    traces: Traces
    flag_at: float  # monotonic
    offset_s: float  # as it was then, so that the samples keep the flag's time if the clock is set


class Evidence:
    """A file is written when its flag is raised, in case the power fails, and again five minutes later."""

    def __init__(self, state_dir: Path, journal: Journal, traces: Mapping[str, Traces]) -> None:
        self._folder = state_dir / FOLDER_NAME
        self._journal = journal
        self._traces = traces
        self._open: dict[str, _Capture] = {}
        self._written: set[str] = set()  # of the open ones
        self._failing = False

    def begin(self, entries: Iterable[Json], offset_s: float) -> None:
        """Touches no disk."""
        for entry in entries:
            if traces := self._traces.get(entry["meter"]):
                self._open[entry["evidence"]] = _Capture(traces, parse_time(entry["raised"]) - offset_s, offset_s)

    def save(self, now: float, stopping: bool = False) -> None:
        """Writes what is due. Only one thread may call it."""
        for name, capture in list(self._open.items()):
            listed = any(entry.get("evidence") == name for entry in self._journal.entries)
            over = stopping or now > capture.flag_at + AFTER_FLAG_S or not listed
            if listed and (over or name not in self._written):
                self._write(name, capture)
                self._written.add(name)
            if over:
                del self._open[name]
                self._written.discard(name)

    def names(self) -> set[str]:
        recording = {
            name for name, capture in list(self._open.items()) if capture.traces.around(capture.flag_at).times_s
        }
        return recording | {path.name.removesuffix(ENDING) for path in self._files()}

    def is_recording(self, name: str) -> bool:
        return name in self._open

    def csv(self, name: str) -> bytes | None:
        """`name` must come from the journal. None if nothing was kept, or the file is damaged."""
        if capture := self._open.get(name):
            return b"".join(_lines(capture.traces.around(capture.flag_at), capture.offset_s))
        unpacker = zlib.decompressobj(_GZIP + 15)
        try:
            text = unpacker.decompress((self._folder / f"{name}{ENDING}").read_bytes(), MAX_CSV_BYTES)
        except (OSError, zlib.error):
            return None
        return text if unpacker.eof else None

    def _write(self, name: str, capture: _Capture) -> None:
        table = capture.traces.around(capture.flag_at)
        if not table.times_s:
            return
        draft = self._folder / "draft"
        try:
            self._drop_unlisted()
            disk = os.statvfs(self._folder.parent)
            if disk.f_bavail * disk.f_frsize < RESERVE_BYTES:
                raise OSError("the disk is nearly full")
            self._folder.mkdir(exist_ok=True)
            packer = zlib.compressobj(6, zlib.DEFLATED, _GZIP + 12, 4)  # a small window, to spare memory
            with draft.open("wb") as file:
                file.writelines(map(packer.compress, _lines(table, capture.offset_s)))
                file.write(packer.flush())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._folder / f"{name}{ENDING}")
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("cannot keep evidence in %s: %s", self._folder, error)
            self._failing = True
            with contextlib.suppress(OSError):
                draft.unlink()

    def _drop_unlisted(self) -> None:
        listed = {f"{entry.get('evidence')}{ENDING}" for entry in self._journal.entries}
        for path in self._files():
            if path.name not in listed:
                path.unlink()

    def _files(self) -> list[Path]:
        try:
            return [path for path in self._folder.iterdir() if path.name.endswith(ENDING)]
        except OSError:
            return []


def _lines(table: Table, offset_s: float) -> Iterator[bytes]:
    yield ",".join(["time", *table.columns]).encode() + b"\n"
    for row, monotonic_s in enumerate(table.times_s):
        seconds, milliseconds = divmod(round((monotonic_s + offset_s) * 1000), 1000)
        cells = ",".join(cell(column, column[row]) for column in table.columns.values())
        yield f"{iso_time(seconds)[:-1]}.{milliseconds:03}Z,{cells}\n".encode()
