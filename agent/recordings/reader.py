"""Reads recordings as people have them, and refuses what it would have to guess.

It has three stages. Cells: `sheets` opens the file, and `cells` parses its times and numbers. Shape: `header` and
`sections` say what each column holds, and `meters` gathers each meter's table. Meaning: `meaning` settles what the
values and times stand for, and `assembly` makes the recordings.
"""

import os
import sys
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, suppress
from datetime import tzinfo
from pathlib import Path

from agent.errors import InputError
from agent.recordings.assembly import assemble
from agent.recordings.cells import Cells, Key
from agent.recordings.columns import Header, Mapping, Request, parse_mappings, parse_wide
from agent.recordings.header import NotUnderstood, find_header
from agent.recordings.meaning import settle_meaning
from agent.recordings.meters import as_quantities, meter_tables
from agent.recordings.options import Options, Unreadable, listed
from agent.recordings.proposal import propose
from agent.recordings.recording import Recording
from agent.recordings.rows import Sheet
from agent.recordings.sheets import open_sheets
from agent.recordings.time_columns import looks_like_time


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
        if corrected := as_quantities(cells, options, can_read_again=path.is_file()):
            return {
                key: one._replace(notes=("took the rows for quantities, not for meters, by their names", *one.notes))
                for key, one in read_recordings(path, corrected, progress, channels).items()
            }
        return _recordings(cells, options)
    except NotUnderstood as problem:
        raise InputError(f"{path}: {problem}\n{propose(problem.row, options)}") from None
    except Unreadable as problem:
        raise InputError(f"{path}: {problem}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"{path}: is too large for this machine's memory; split it") from None


def choose_meter(
    recordings: dict[Key, Recording], path: Path, meter: str | None = None, option: str = "--meter"
) -> tuple[Key, Recording]:
    """`meter` is METER or GATEWAY/METER; it matters only where the file has several."""
    names = {key: "/".join(filter(None, key)) for key in recordings}
    keys = [key for key in recordings if len(recordings) == 1 or (meter and meter in (key[1], names[key]))]
    if len(keys) != 1:
        found = listed(list(names.values()), 10)
        raise InputError(f"{path}: holds {len(names)} meters ({found}); choose one with {option}")
    return keys[0], recordings[keys[0]]


def _read_cells(
    path: Path,
    options: Options,
    progress: Callable[[float], None] | None,
    channels: Collection[str] | None,
    cleanup: ExitStack,
) -> Cells:
    mappings = parse_mappings(options.columns)
    wide = parse_wide(options.wide) if options.wide else None
    source = os.dup(sys.stdin.fileno()) if str(path) == "-" else path
    file = cleanup.enter_context(open(source, "rb"))  # noqa: SIM115
    size = os.fstat(file.fileno()).st_size if file.seekable() else 0
    sheets = open_sheets(file, options, cleanup)
    if channels is None:
        sheet, header = find_header(sheets, mappings, Request(wide=wide))
    else:
        sheet, header = _find_side_header(sheets, mappings, Request(channels=channels))
    cells = Cells(sheet, header, options)
    if header.form.name:
        cells.notes.append(f"took the file for {header.form.name}")
        if _has_readings_above(sheet, header):
            cells.notes.append(
                f"left out the rows above line {header.line}, which stand under no header with a channel"
            )
    if unused := header.unused():
        cells.notes.append(f"did not use {listed(unused)}; --column CHANNEL=HEADER[:UNIT] makes a column a channel")
    for _ in cells.read():
        if progress and size:
            progress(1.0 if file.closed else file.tell() / size)
    if refusal := cells.quantities.refusal():
        raise refusal
    cells.notes += cells.quantities.notes()
    return cells


def _has_readings_above(sheet: Sheet, header: Header) -> bool:
    place = header.time[0]
    times = (cells[place] for line, cells in sheet.opening if line < header.line and place < len(cells))
    return any(time[:1].isdigit() and looks_like_time(time) for time in times)


def _recordings(cells: Cells, options: Options) -> dict[Key, Recording]:
    tables = {key: table for key, table in meter_tables(cells) if table.addends}
    empty = [meter for gateway, meter in cells.rows_of if meter and (gateway, meter) not in tables]
    if empty and not cells.header.quantities:
        cells.notes.append(f"found no value of any channel for {listed(empty)}")
    meaning = settle_meaning(tables.values(), cells, options)
    recordings = {key: assemble(table, meaning, cells.times.zone, cells.notes) for key, table in tables.items()}
    if not any(recording.columns for recording in recordings.values()):
        found = [one.channel for one in cells.sources.values()] + [one.channel for one in cells.quantities.used]
        raise Unreadable(f"has no value of {', '.join(dict.fromkeys(found))} in any row")
    return {key: recording for key, recording in recordings.items() if recording.columns}


def _find_side_header(sheets: list[Sheet], mappings: list[Mapping], request: Request) -> tuple[Sheet, Header]:
    """The mappings may be meant for another file, so those that this one has no column for are dropped."""
    channels = request.channels or ()
    for targets in ({*channels, "time"}, {*channels}, {"time"}):
        with suppress(Unreadable):
            return find_header(sheets, [mapping for mapping in mappings if mapping.target in targets], request)
    return find_header(sheets, [], request)
