"""Reads a meter register as a spreadsheet saves it."""

import codecs
import csv
import io
import re
from typing import NamedTuple

from agent.errors import InputError

MAX_BYTES = 100 * 2**20
_MAX_CELL_CHARS = 200
_MAX_COLUMNS = 50
_MAX_SIZE_KW = 1e7
_OWN_COLUMNS = ("gateway", "meter", "name", "address", "size_kw")
_ALIASES = {"gateway_id": "gateway", "meter_id": "meter", "size": "size_kw", "contract_kw": "size_kw"}


class RegisterRow(NamedTuple):
    line: int
    gateway: str | None
    meter: str
    values: dict[str, str | float | None]  # name, address and size_kw, where the file has the column
    extra: dict[str, str]


def parse_register(data: bytes) -> list[RegisterRow]:
    text = _decoded(data)
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    try:
        lines = [(reader.line_num, [_cell(cell) for cell in cells]) for cells in reader if "".join(cells).strip()]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: this is no CSV ({error})") from None
    if not lines:
        raise InputError("the file is empty")
    headings = _headings(lines[0][1])
    return [_row(line, headings, cells, decimal_comma=delimiter != ",") for line, cells in lines[1:]]


def _decoded(data: bytes) -> str:
    if len(data) > MAX_BYTES:
        raise InputError(f"a register may have up to {MAX_BYTES // 2**20} MiB")
    if data.startswith(b"PK\x03\x04"):
        raise InputError("this is a workbook; save it as CSV")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _cell(text: str) -> str:
    """One line. The apostrophe that keeps a spreadsheet from running a cell is no part of it."""
    return re.sub(r"^'(?=[=+@-])", "", " ".join(text.split()))


def _headings(cells: list[str]) -> list[str]:
    headings = []
    for cell in cells:
        name = re.sub(r"\W+", "_", cell.lower()).strip("_")
        name = _ALIASES.get(name, name)
        headings.append(name if name in _OWN_COLUMNS else cell)
    if "meter" not in headings:
        raise InputError("the first line must name the columns, and one of them `meter`")
    if len(headings) > _MAX_COLUMNS:
        raise InputError(f"a register may have up to {_MAX_COLUMNS} columns")
    for heading in filter(None, headings):
        _check(1, heading)
        if headings.count(heading) > 1:
            raise InputError(f"there are two columns {heading!r}")
    return headings


def _row(line: int, headings: list[str], cells: list[str], decimal_comma: bool) -> RegisterRow:
    if any(cells[len(headings) :]) or any(cell and not name for name, cell in zip(headings, cells, strict=False)):
        raise InputError(f"line {line} has a cell without a heading; put a text with a comma in quotes")
    for cell in cells:
        _check(line, cell)
    named = {name: cell for name, cell in zip(headings, cells + [""] * len(headings), strict=False) if name}
    if not named["meter"]:
        raise InputError(f"line {line} names no meter")
    values: dict[str, str | float | None] = {name: named[name] or None for name in ("name", "address") if name in named}
    if "size_kw" in named:
        values["size_kw"] = _size_kw(line, named["size_kw"], decimal_comma) if named["size_kw"] else None
    extra = {name: cell for name, cell in named.items() if name not in _OWN_COLUMNS}
    return RegisterRow(line, named.get("gateway") or None, named["meter"], values, extra)


def _check(line: int, cell: str) -> None:
    if len(cell) > _MAX_CELL_CHARS or not cell.isprintable():
        raise InputError(f"line {line}: a cell has up to {_MAX_CELL_CHARS} printable characters")


def _size_kw(line: int, cell: str, decimal_comma: bool) -> float:
    number = cell.lower().removesuffix("kw").replace(" ", "")
    if decimal_comma:
        if re.fullmatch(r"[1-9][0-9]{0,2}[.,][0-9]{3}", number):
            raise InputError(f"line {line}: the size {cell!r} may have decimals or thousands; write 1.5 or 1500")
        number = number.replace(",", ".")
    if not (re.fullmatch(r"[0-9]+(\.[0-9]+)?", number) and 0 < float(number) < _MAX_SIZE_KW):
        raise InputError(f"line {line}: the size {cell!r} is no number of kW above 0, such as 1500 or 12.5")
    return float(number)
