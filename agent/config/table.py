"""Typed access to a TOML table that collects every problem instead of stopping at the first."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeVar

from agent.channels import CHANNELS
from agent.errors import InputError
from agent.text import decoded, printable

MAX_FILE_BYTES = 1 << 20
MAX_ITEMS = 1000  # of a list or a table
MOST_PROBLEMS = 100
ID_RULE = "up to 64 of A-Z, a-z, 0-9, '.', '_' and '-', starting with a letter or digit"
_MAX_LABEL_CHARS = 100
_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")

Default = TypeVar("Default")


class ConfigError(InputError):
    def __init__(self, source: str, problems: list[str]) -> None:
        if len(problems) > MOST_PROBLEMS:
            problems = [*problems[:MOST_PROBLEMS], "has more problems; mend these first"]
        super().__init__("\n".join(printable(f"{source}: {problem}") for problem in problems))
        self.problems = problems


def read_toml(path: Path, max_bytes: int = MAX_FILE_BYTES) -> dict[str, Any]:
    """Parses a file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark."""
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise ConfigError(str(path), [f"the file is larger than {max_bytes >> 10:,} KiB"])
        return _parse_toml(decoded(data))
    except OSError as error:
        problem = f"cannot read the file: {error.strerror}"
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        problem = f"line {line} is not UTF-8; save the file as UTF-8"
    except (ValueError, RecursionError) as error:
        problem = f"not valid TOML: {error}"
    raise ConfigError(str(path), [problem])


def _parse_toml(text: str) -> dict[str, Any]:
    """tomllib's time and memory grow with the square of a key's parts, and Python will not print a huge number."""
    key_part = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
    if found := re.search(rf"(?:{key_part}){{16}}|0[xob][0-9A-Fa-f_]{{1000}}", text):
        line = text.count("\n", 0, found.start()) + 1
        raise ValueError(f"line {line} has a key of over 16 parts or a number of 1,000 digits")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # What web pages and word processors put in looks right in an editor.
        place = re.search(r"line (\d+), column (\d+)", str(error))
        char = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
        if char.isascii():
            raise
        raise ValueError(f"{error}: there is a {char!r}; type plain spaces and quotation marks") from None


def suggestion(word: str, valid: Collection[str]) -> str:
    """Names the nearest valid spelling, or else all of them."""
    from difflib import get_close_matches

    word = word[:100].lower()
    # "modbus" is nearest to "mbus" and "float" to "float64", but each is just the start of several.
    nearest = sorted((name for name in valid if name.startswith(word)), key=lambda name: (len(name), name))
    if len(word) < 3 or not 1 < len(nearest) <= 4:
        nearest = get_close_matches(word, list(valid), n=1)
    if nearest:
        return f"did you mean {' or '.join(map(repr, nearest))}?"
    return f"valid are {', '.join(sorted(valid)) or 'none'}"


def misspelt_channel(name: str) -> str | None:
    """The standard channel that the name is a slip of the pen for, or lacks the unit of.

    Any other name may be a gauge of the site's own, such as power_kva, supply2_c or current_ln_a.
    """
    if name in CHANNELS or re.fullmatch("voltage_l[4ln]_v|current_l[4n]_a", name):
        return None
    words = re.findall("[a-z0-9]+", name[:100].lower())
    typed = "".join(words)
    letters = {channel.replace("_", ""): channel for channel in CHANNELS}
    if typed in letters:
        return letters[typed]
    if any(char.isdigit() and typed[:place] + typed[place + 1 :] in letters for place, char in enumerate(typed)):
        return None
    for meant, channel in letters.items():
        if _one_slip_apart(typed, meant) or channel.startswith("_".join(words) + "_"):
            return channel
    return None


def _one_slip_apart(typed: str, meant: str) -> bool:
    """A letter is wrong, missing or extra, or two have changed places."""
    while typed and typed[:1] == meant[:1]:
        typed, meant = typed[1:], meant[1:]
    return typed[1:] in (meant, meant[1:]) or typed in (meant[1:], meant[1::-1] + meant[2:])


def is_id(text: str) -> bool:
    """Whether the text can stand as one level of a topic, and as a file name."""
    return _ID.fullmatch(text) is not None


class Table:
    """A getter returns its default for a key that is absent or wrong; `finish` reports the keys never asked for."""

    def __init__(self, data: dict[str, Any], name: str = "", problems: list[str] | None = None, folder: Path = Path()):
        self.data = data
        self.name = name
        self.problems = [] if problems is None else problems
        self.folder = folder  # relative paths count from here
        self._known: set[str] = set()

    def __contains__(self, key: str) -> bool:
        self._known.add(key)
        return key in self.data

    def problem(self, key: str, text: str) -> None:
        self.problems.append(f"{self._path(key)}: {text}")

    def require(self, *keys: str) -> None:
        for key in keys:
            if key not in self:
                self.problem(key, "is missing")

    def get(self, key: str, types: tuple[type, ...], expected: str) -> Any:
        """The raw value if it has one of the types, else None."""
        if key not in self:
            return None
        value = self.data[key]
        if type(value) not in types:
            self.problem(key, f"must be {expected}, not {_shown(value)}")
        elif isinstance(value, list | dict) and len(value) > MAX_ITEMS:
            self.problem(key, f"has over {MAX_ITEMS:,} entries")
        else:
            return value
        return None

    def text(self, key: str, default: Default) -> str | Default:
        value: str | None = self.get(key, (str,), "text in quotes")
        if value is not None and (not value or not value.isprintable()):
            self.problem(key, "must not be empty or hold control characters")
            return default
        return default if value is None else value

    def label(self, key: str) -> str:
        """Free text for people, on one line; empty if there is none."""
        value = " ".join((self.get(key, (str,), "text in quotes") or "").split())
        if len(value) > _MAX_LABEL_CHARS or not value.isprintable():
            self.problem(key, f"must have up to {_MAX_LABEL_CHARS} characters, and no control characters")
            return ""
        return value

    def identifier(self, key: str, default: Default) -> str | Default:
        value = self.text(key, None)
        if value is not None and not is_id(value):
            self.problem(key, f"{_shown(value)} cannot be part of an MQTT topic; use {ID_RULE}")
            return default
        return default if value is None else value

    def choice(self, key: str, valid: Collection[str], default: Default) -> str | Default:
        value = self.text(key, None)
        if value is not None and value not in valid:
            self.problem(key, f"{_shown(value)} is not known; {suggestion(value, valid)}")
            return default
        return default if value is None else value

    def choices(self, key: str, valid: Collection[str]) -> tuple[str, ...]:
        values = self.get(key, (list,), "a list in square brackets") or []
        known = tuple(value for value in values if isinstance(value, str) and value in valid)
        for value in values:
            if value not in known and len(self.problems) <= MOST_PROBLEMS:
                self.problem(key, f"{_shown(value)} is not known; {suggestion(str(value), valid)}")
        return known

    def boolean(self, key: str, default: bool) -> bool:
        value: bool | None = self.get(key, (bool,), "true or false")
        return default if value is None else value

    def number(self, key: str, default: Default, low: float = -1e15, high: float = 1e15) -> float | Default:
        value = self.get(key, (int, float), "a number")
        return float(value) if self._within(key, value, low, high) else default

    def integer(self, key: str, default: Default, low: int, high: int) -> int | Default:
        value = self.get(key, (int,), "a whole number")
        return int(value) if self._within(key, value, low, high) else default

    def path(self, key: str) -> Path | None:
        value = self.text(key, None)
        return None if value is None else self.folder / value

    def table(self, key: str) -> "Table":
        return Table(self.get(key, (dict,), "a table") or {}, self._path(key), self.problems, self.folder)

    def tables(self, key: str) -> list["Table"]:
        """An array of tables, each named by its id where it has one."""
        rows = self.get(key, (list,), f"written as [[{key}]], with two brackets") or []
        if not all(isinstance(row, dict) for row in rows):
            self.problem(key, f"must be written as [[{key}]] tables")
            return []
        names = (row["id"] if is_id(str(row.get("id", ""))) else number for number, row in enumerate(rows, 1))
        return [
            Table(row, f"{self._path(key)}[{name}]", self.problems, self.folder)
            for row, name in zip(rows, names, strict=True)
        ]

    def finish(self) -> None:
        for key in self.data:
            if key not in self._known and len(self.problems) <= MOST_PROBLEMS:
                self.problem(key, f"is not a known key; {suggestion(key, self._known)}")

    def _path(self, key: str) -> str:
        return ".".join(part for part in (self.name, key[:100]) if part)

    def _within(self, key: str, value: float | None, low: float, high: float) -> bool:
        if value is not None and not low <= value <= high:
            self.problem(key, f"must be between {low:g} and {high:g}, not {_shown(value)}")
            return False
        return value is not None


def _shown(value: object) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and value.bit_length() > 64:
        return "a number this large"
    return str(value).lower() if isinstance(value, bool) else repr(value)[:80] if isinstance(value, str) else str(value)
