"""Writes a new configuration and its password file."""

import os
import secrets
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from agent.errors import InputError


def require_writable(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file's name")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Use sudo, or choose a file with --config") from None


def write_config(path: Path, text: str, replace: bool) -> Path | None:
    """A power cut leaves the old file or the new one. Returns where the old one was copied to."""
    backup = None
    if os.path.exists(path):
        if not replace:
            raise InputError(f"{path} has appeared during the scan; --force replaces it")
        backup = Path(shutil.copy2(path, f"{path}.bak"))
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        _write_new(draft, text, 0o644)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return backup


def write_password(path: Path) -> None:
    """One that is there already stays, since technicians may know it. The folder's group is the agent's."""
    with suppress(FileExistsError):
        _write_new(path, secrets.token_urlsafe(12) + "\n", 0o640)
        with suppress(PermissionError):
            os.chown(path, -1, path.parent.stat().st_gid)


def _write_new(path: Path, text: str, mode: int) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
