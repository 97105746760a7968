"""Running the project's files on a real MicroPython interpreter."""

import json
import os
import shutil
import subprocess
from pathlib import Path

from tests.support.processes import program

ROOT = Path(__file__).resolve().parents[2]
FIRMWARE = ROOT / "firmware_bridge"
SCRIPTS = Path(__file__).with_name("on_micropython")


def micropython(*arguments, path=(ROOT, SCRIPTS), heap="128k"):
    """The keyword arguments that make `subprocess` start it."""
    return {
        "args": [program("micropython"), "-X", f"heapsize={heap}", *map(str, arguments)],
        "env": {**os.environ, "MICROPYPATH": ":".join(map(str, path))},
    }


def run_micropython(*arguments, stdin="", **options):
    done = subprocess.run(
        **micropython(*arguments, **options), input=stdin, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    return done.stdout


def stage_firmware(folder):
    """The files that are installed on a board, with only the pin layer replaced."""
    for target, source in json.loads((FIRMWARE / "package.json").read_text())["urls"]:
        (folder / target).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(FIRMWARE / source, folder / target)
    shutil.copy(FIRMWARE / "main.py", folder)
    shutil.copy(FIRMWARE / "example.json", folder / "bridge.json")
    shutil.copy(SCRIPTS / "scripted_board.py", folder / "firmware_bridge" / "board.py")
    return folder
