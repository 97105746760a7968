"""Reads recordings as people have them, and refuses what it would have to guess."""

import os
import sys
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, suppress
from datetime import tzinfo
from pathlib import Path

from agent.errors import InputError
from agent.recordings.cells import Cells, Key
from agent.recordings.header import Header, Mapping, find_header, parse_mappings
from agent.recordings.options import Options, Unreadable, shown
from agent.recordings.ordering import in_order
from agent.recordings.recording import Recording
from agent.recordings.sheets import Sheet, open_sheets


def read_recording(path: Path, columns: Sequence[str] = (), timezone: tzinfo | None = None) -> Recording:
    """A file of one meter. Raises `InputError`."""
    return choose_meter(read_recordings(path, Options(tuple(columns), timezone)), path)[1]


def read_recordings(
    path: Path,
    options: Options,
    progress: Callable[[float], None] | None = None,
    channels: Collection[str] | None = None,
) -> dict[Key, Recording]:
    """Each meter of a file, by its `gateway` and `meter` cells; None stands for a column that is absent.

    The path `-` is standard input. `progress` gets the share read so far. `channels` limits what is read.
    """
    try:
        with ExitStack() as cleanup:
            cells = _read_cells(path, options, progress, channels, cleanup)
        recordings = {key: _tidied(in_order(cells, rows), cells.notes) for key, rows in cells.rows_of.items()}
        if not any(recording.columns for recording in recordings.values()):
            raise Unreadable(f"has no value of {', '.join(cells.columns)} in any row")
        return {key: recording for key, recording in recordings.items() if recording.columns}
    except Unreadable as problem:
        raise InputError(f"{path}: {problem}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"{path}: is too large for this machine's memory; split it") from None


def choose_meter(recordings: dict[Key, Recording], path: Path, meter: str | None = None) -> tuple[Key, Recording]:
    """`meter` is METER or GATEWAY/METER; it matters only where the file has several."""
    names = {key: "/".join(filter(None, key)) for key in recordings}
    keys = [key for key in recordings if len(recordings) == 1 or (meter and meter in (key[1], names[key]))]
    if len(keys) != 1:
        listed = ", ".join(map(shown, list(names.values())[:10])) + (", …" if len(names) > 10 else "")
        raise InputError(f"{path}: holds {len(names)} meters ({listed}); choose one with --meter")
    return keys[0], recordings[keys[0]]


def _read_cells(
    path: Path,
    options: Options,
    progress: Callable[[float], None] | None,
    channels: Collection[str] | None,
    cleanup: ExitStack,
) -> Cells:
    mappings = parse_mappings(options.columns)
    source = os.dup(sys.stdin.fileno()) if str(path) == "-" else path
    file = cleanup.enter_context(open(source, "rb"))  # noqa: SIM115
    size = os.fstat(file.fileno()).st_size if file.seekable() else 0
    sheets = open_sheets(file, options, cleanup)
    sheet, header = find_header(sheets, mappings) if channels is None else _find_side_header(sheets, mappings, channels)
    unused = header.unused()
    if channels is not None:
        header = header._replace(channels={name: at for name, at in header.channels.items() if name in channels})
        if not header.channels:
            raise Unreadable(f"has no column {' or '.join(channels)}; name it with --column CHANNEL=HEADER")
    cells = Cells(sheet, header, options)
    if unused:
        listed = ", ".join(map(shown, unused[:20])) + (", …" if len(unused) > 20 else "")
        cells.notes.append(f"did not use {listed}; --column CHANNEL=HEADER[:UNIT] makes a column a channel")
    for _ in cells.read():
        if progress and size:
            progress(1.0 if file.closed else file.tell() / size)
    return cells


def _find_side_header(sheets: list[Sheet], mappings: list[Mapping], channels: Collection[str]) -> tuple[Sheet, Header]:
    """The mappings may be meant for another file, so those that this one has no column for are dropped."""
    for targets in ({*channels, "time"}, {*channels}, {"time"}):
        with suppress(Unreadable):
            return find_header(sheets, [mapping for mapping in mappings if mapping.target in targets])
    return find_header(sheets, [])


def _tidied(recording: Recording, notes: list[str]) -> Recording:
    """Without the channels that have no value at all."""
    columns = {name: column for name, column in recording.columns.items() if any(value == value for value in column)}
    return Recording(recording.times_s, columns, (*notes, *recording.notes))
