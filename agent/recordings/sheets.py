"""Opens a file as rows of text cells, whatever its packing, encoding and separator."""

import codecs
import csv
import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

from agent.recordings.options import Options, Unreadable
from agent.recordings.packing import Gunzipped

OPENING_LINES = 200  # the header must be among these
MAX_LINES = 50_000_000
MAX_LINE_CHARS = 100_000
MAX_TEXT_CHARS = 4 << 30
MAX_COLUMNS = 2000
MAX_ROW_LINES = 200  # a remark in quotation marks may have several
SEPARATORS = (",", ";", "\t", "|")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

Row = tuple[int, list[str]]  # line number, cells


class Sheet(NamedTuple):
    """One way to see the file: a worksheet, or its text split by one separator. Only one may be read on."""

    opening: list[Row]
    rows: Callable[[], Iterator[Row]]  # from the first line
    separator: str = ""
    name: str = ""


def open_sheets(file: io.BufferedReader, options: Options, cleanup: ExitStack) -> list[Sheet]:
    start = file.peek(8)
    if start.startswith(b"PK\x03\x04"):
        from agent.recordings.workbook import open_worksheets

        return open_worksheets(file, options.sheet, cleanup)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise Unreadable("this is an old or password-protected Excel file; save it as .xlsx or CSV")
    if start.startswith(b"\x1f\x8b"):
        file = cleanup.enter_context(io.BufferedReader(Gunzipped(file)))
    lines = _lines(file, options.encoding)
    opening = list(islice(lines, OPENING_LINES))
    if any("\0" in line.strip("\0") for line in opening[:5]):
        raise Unreadable("this is not a text file; a recording is CSV, gzipped CSV or .xlsx")
    return [
        Sheet(
            list(_rows(iter(opening), separator, tolerant=True)),
            partial(_rows, chain(opening, lines), separator),
            separator,
        )
        for separator in SEPARATORS
    ]


def too_wide(line: int) -> Unreadable:
    return Unreadable(f"has over {MAX_COLUMNS:,} columns; delete those that are not needed", line)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Digits are the same in every code page, so a wrong one can garble a header but never a value."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-text", _as_windows_text)


def _encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:200:2].count(0), start[1:200:2].count(0)
    if abs(even - odd) > len(start[:200]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _lines(file: io.BufferedReader, encoding: str | None) -> Iterator[str]:
    number = size = 0
    try:
        encoding = encoding or _encoding(file.peek(200))
        with io.TextIOWrapper(file, encoding, "windows-text" if encoding.startswith("utf-8") else "replace") as text:
            for number, line in enumerate(iter(partial(text.readline, MAX_LINE_CHARS + 1), ""), 1):
                size += len(line)
                if len(line) > MAX_LINE_CHARS:
                    raise Unreadable(f"is longer than {MAX_LINE_CHARS:,} characters; is this a CSV file?", number)
                if number > MAX_LINES or size > MAX_TEXT_CHARS:
                    raise Unreadable(f"has over {MAX_LINES:,} lines or {MAX_TEXT_CHARS >> 30} GiB of text; split it")
                yield line
    except (EOFError, zlib.error, OSError) as error:
        raise Unreadable(f"is damaged or cut short after line {number} ({error}); copy it again") from None
    except (LookupError, UnicodeError):
        raise Unreadable(f"cannot be read as {encoding}; --encoding takes names like cp1250 or utf-16-le") from None


def _rows(lines: Iterator[str], separator: str, tolerant: bool = False) -> Iterator[Row]:
    """`tolerant` is for trying a separator that may well be the wrong one."""
    line = 1

    def guarded() -> Iterator[str]:
        for number, text in enumerate(lines, 1):
            if number - line >= MAX_ROW_LINES:
                raise csv.Error
            yield text

    reader = csv.reader(guarded(), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if reader.line_num > line and not tolerant and _swallows_rows(cells, separator):
                raise csv.Error
            if len(cells) > MAX_COLUMNS:
                raise too_wide(line)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if not tolerant:
            raise Unreadable('a quotation mark (") is never closed; remove it', line) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """A remark may run over several lines, but those do not look like rows of data."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(separator in line and sum(map(str.isdigit, line)) >= 8 for line in inner)
