"""Text for every layer: decoding it, counts and lists in words, and making it safe for a terminal or a spreadsheet."""

import codecs
from collections.abc import Sequence


def decoded(data: bytes, errors: str = "strict") -> str:
    """As editors and shells save text: UTF-8, or UTF-16 after a byte-order mark. The mark is dropped."""
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors)


def counted(count: int, noun: str) -> str:
    """'1 meter' or '1,200 meters'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(items: Sequence[str], most: int) -> list[str]:
    """Beyond `most`, one last item stands for the rest: 'and 12 more'."""
    rest = [f"and {len(items) - most:,} more"] if len(items) > most else []
    return [*items[:most], *rest]


def printable(text: str) -> str:
    """One line without control characters."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def csv_text(text: str) -> str:
    """A text cell that a spreadsheet will not run as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
