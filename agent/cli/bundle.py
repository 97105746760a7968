"""Packs a zip file for a support case: the configuration without secrets, the status, recent raw frames and evidence.

Passwords, keys, certificates, user names, a URL's query and the configuration's comments stay out.
"""

import argparse
import json
import os
import platform
import sqlite3
import sys
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from agent import __version__
from agent.cli.arguments import add_json
from agent.cli.reaching import add_agent, reached
from agent.config.file import find_timezone
from agent.config.table import read_toml
from agent.control import ask
from agent.errors import InputError, WorkError
from agent.messages import Json, encode
from agent.status import evidence, journal
from agent.status.current import reached_status
from agent.status.overview import overview
from agent.status.reach import Reach
from agent.status.terminal import lines
from agent.store.database import open_for_reading
from agent.store.tables import read_state
from agent.text import printable

EXAMPLE = "substation-agent bundle --config gateway.toml --out case.zip"
MESSAGES = 500
_HIDDEN = "(hidden)"

Files = Iterator[tuple[str, str | bytes]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_agent(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="default: GATEWAY-TIME.zip in this folder; - prints it"
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    found = reached(args)
    files: dict[str, str | bytes] = {}
    missing = []
    parts: dict[str, Callable[[Reach], Files]] = {
        "configuration": _configuration,
        "status": _status,
        "raw frames": _frames,
        "history": _history,
    }
    for name, part in parts.items():
        try:
            files.update(part(found))
        except (InputError, WorkError, OSError, sqlite3.Error) as error:  # a broken gateway needs its bundle most
            missing.append(f"{name}: {error}")
    about = {"version": __version__, "python": platform.python_version(), "system": platform.platform()}
    files["about.json"] = _json({**about, "missing": missing})
    if args.out == Path("-"):
        _pack(sys.stdout.buffer, files)
        return 0
    gateway = found.config.gateway if found.config else "bundle"
    path = args.out or Path(time.strftime(f"{gateway}-%Y%m%dT%H%M%SZ.zip", time.gmtime()))
    _write(path, files)
    report = [f"Wrote {path}: {len(files)} files, without secrets.", *(f"Left out the {part}" for part in missing)]
    result = {"file": str(path), "files": list(files), "missing": missing}
    print(encode(result) if args.json else "\n".join(map(printable, report)))
    return 0


def _configuration(found: Reach) -> Files:
    """A valid file names its secrets only by their files. Parsing has dropped the comments, which could hold any."""
    config = found.config
    if config is None:
        yield "config-problems.txt", f"{found.error}\n"
        raise InputError("the file is invalid, and so may hold a secret in the wrong place")
    written = read_toml(config.path)
    if "mqtt" in written:
        written["mqtt"] = _without_tokens(written["mqtt"])
    yield "config.json", _json(written)
    for meter in written["meter"]:
        if (profile := config.path.parent / meter.get("profile", "")).is_file():
            yield f"profiles/{meter['id']}.json", _json(read_toml(profile))


def _without_tokens(mqtt: Json) -> Json:
    """Some brokers and proxies take a token as the user name, or in the query of a WebSocket's address."""
    hidden: Json = {key: _HIDDEN for key in ("username", "proxy_username") if key in mqtt}
    address, _, query = mqtt["url"].partition("?")
    if query:
        hidden["url"] = f"{address}?{_HIDDEN}"
    return mqtt | hidden


def _status(found: Reach) -> Files:
    status = reached_status(found)
    timezone = find_timezone(status.get("timezone", "UTC"))
    yield "status.json", _json(status)
    yield "status.txt", "".join(f"{line}\n" for line in lines(overview(status, timezone), 120))


def _frames(found: Reach) -> Files:
    yield "frames.json", _json(ask(found.state_dir, {"op": "frames"})["frames"])


def _history(found: Reach) -> Files:
    with closing(open_for_reading(found.state_dir)) as database:
        yield "flags.json", _json(read_state(database, journal.STATE_NAME) or [])
        newest = database.execute("SELECT payload FROM messages ORDER BY id DESC LIMIT ?", (MESSAGES,)).fetchall()
    yield "messages.jsonl", "".join(f"{payload}\n" for (payload,) in reversed(newest))
    for path in sorted((found.state_dir / evidence.FOLDER_NAME).glob(f"*{evidence.ENDING}")):
        yield f"evidence/{path.name}", path.read_bytes()


def _write(path: Path, files: dict[str, str | bytes]) -> None:
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another file with --out") from None
    try:
        with open(descriptor, "wb") as file:
            _pack(file, files)
    except OSError as error:
        path.unlink()
        raise WorkError(f"cannot write {path}: {error.strerror}") from None


def _pack(file: BinaryIO, files: dict[str, str | bytes]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in files.items():
            # Zip has no dates before 1980, where a gateway's clock may well stand.
            member = zipfile.ZipInfo(name, max(time.localtime()[:6], (1980, 1, 1, 0, 0, 0)))
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)


def _json(value: object) -> str:
    return json.dumps(value, indent=1, default=str) + "\n"  # TOML has dates
