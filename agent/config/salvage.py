"""Where the state folder is, by a file that may be too wrong to load."""

import re
import tomllib
from pathlib import Path

from agent.config.table import MAX_FILE_BYTES
from agent.text import decoded

_SYSTEM_STATE_DIR = "/var/lib/substation-agent"
# A key that is or resembles state_dir, and its value in any quotation marks or none.
_STATE_DIR_LINE = re.compile(
    r"""^[^#\n]{0,80}?\b(?:sta\w{0,6}[ -]?d\w{1,8}|\w{2,8}dir)["']?[ \t]*+[=:][ \t]*+
    (?:(?P<quoted>"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')|["'“”„]?(?P<bare>[^"'“”\#\r\n]*+))""",
    re.MULTILINE | re.IGNORECASE | re.VERBOSE,
)


def usual_state_dir(path: Path) -> str:
    """What `init` writes into a file at that path."""
    return _SYSTEM_STATE_DIR if path.absolute().is_relative_to("/etc") else "state"


def written_state_dir(path: Path) -> Path | None:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES)
    except OSError:
        return None
    line = _STATE_DIR_LINE.search(decoded(data, errors="replace"))
    if line is None:
        return None
    try:
        value = tomllib.loads(f"value = {line['quoted']}")["value"] if line["quoted"] else line["bare"].strip()
    except tomllib.TOMLDecodeError:
        return None
    return path.absolute().parent / value if value and value.isprintable() else None
