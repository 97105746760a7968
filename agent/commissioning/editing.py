"""Changes to a configuration that somebody else has written. Comments, order, encoding and line ends stay."""

import codecs
import json
import re
from pathlib import Path
from typing import NamedTuple

from agent.errors import InputError
from agent.messages import Json

ADDRESS_KEYS = ("address", "secondary")  # a meter has one of them
_ENCODING_OF_MARK = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_METER_HEADER = re.compile(r"^\ufeff?[ \t]*\[\[[ \t]*meter[ \t]*\]\]", re.MULTILINE)
_ANY_HEADER = re.compile(r"(?:^[ \t]*#.*\n)*^[ \t]*\[", re.MULTILINE)  # with the comments that lead up to it


class Document(NamedTuple):
    text: str  # with any byte-order mark
    encoding: str

    def encoded(self) -> bytes:
        return self.text.encode(self.encoding)


def read_document(path: Path) -> Document:
    """Of a file that has been validated."""
    data = path.read_bytes()
    encoding = _ENCODING_OF_MARK.get(data[:2], "utf-8")
    return Document(data.decode(encoding), encoding)


def appended(document: Document, lines: str) -> Document:
    gap = "\n" if document.text.endswith("\n") else "\n\n"
    return document._replace(text=document.text + (gap + lines).replace("\n", _line_end(document)))


def readdressed(document: Document, position: int, keys: Json) -> Document:
    """Gives the [[meter]] at that position these keys: an `address` or a `secondary`, and perhaps line settings."""
    text = document.text
    headers = list(_METER_HEADER.finditer(text))
    start = headers[position].end() if position < len(headers) else len(text)
    following = _ANY_HEADER.search(text, start)
    end = following.start() if following else len(text)
    table = text[start:end]
    for key, value in keys.items():
        written = f"{key} = {json.dumps(value)}"
        is_address = key in ADDRESS_KEYS
        if line := _key_line("|".join(ADDRESS_KEYS) if is_address else key).search(table):
            table = table[: line.end(1)] + written + table[line.end() :]
        elif is_address:
            raise InputError(f"Cannot find the meter's address in the file; write {written} there yourself")
        else:
            table = table.rstrip() + _line_end(document) + written + table[len(table.rstrip()) :]
    return document._replace(text=text[:start] + table + text[end:])


def _key_line(keys: str) -> re.Pattern[str]:
    return re.compile(rf"""^([ \t]*)(?:{keys})[ \t]*=[ \t]*(?:"[^"\n]*"|'[^'\n]*'|\w+)""", re.MULTILINE)


def _line_end(document: Document) -> str:
    return "\r\n" if "\r\n" in document.text else "\n"
