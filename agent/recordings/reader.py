"""Reads a recording."""

import csv
import gzip
from array import array
from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path

from agent.channels import CHANNELS
from agent.messages import parse_time
from agent.recordings.recording import Recording


def read_recording(path: Path, columns: Sequence[str] = (), timezone: tzinfo | None = None) -> Recording:
    with (gzip.open if str(path).endswith(".gz") else open)(path, "rt") as file:
        rows = list(csv.DictReader(file))
    values: dict[str, Sequence[float]] = {
        name: array("d", (float(row[name] or "nan") for row in rows)) for name in rows[0] if name in CHANNELS
    }
    return Recording(array("d", (parse_time(row["time"]) for row in rows)), values)
