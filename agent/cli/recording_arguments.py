"""The arguments of the commands that read recordings."""

import argparse
from datetime import tzinfo
from pathlib import Path

from agent.config.file import find_timezone
from agent.errors import InputError
from agent.recordings.reader import read_recording
from agent.recordings.recording import Recording


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--column", action="append", default=[])
    parser.add_argument("--timezone")


def timezone_from(args: argparse.Namespace) -> tzinfo | None:
    try:
        return find_timezone(args.timezone) if args.timezone else None
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None


def recording_from(args: argparse.Namespace, path: Path, timezone: tzinfo | None = None) -> Recording:
    return read_recording(path, args.column, timezone_from(args) or timezone)
