"""CPU time of reading recordings, against only splitting the same file with the csv module."""

import csv
import resource
import tempfile
import time
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from agent.messages import iso_time
from agent.recordings.options import Options
from agent.recordings.reader import read_recordings
from agent.simulator.substation import JANUARY_S, Substation

ZONE = ZoneInfo("Europe/Stockholm")
METERS = 100


def cpu_s(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def measure(title, path, header, lines):
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines(line + "\n" for line in lines)
    with path.open() as file:
        split_s = cpu_s(lambda: sum(1 for _ in csv.reader(file, delimiter=";" if ";" in header else ",")))
    read_s = cpu_s(lambda: read_recordings(path, Options(timezone=ZONE)))
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    size_mb = path.stat().st_size / 1e6
    print(f"{title:36} {size_mb:5.1f} MB {read_s:6.2f} s, {read_s / split_s:4.1f} × csv; peak {peak_mib:.0f} MiB")


def main():
    year = list(Substation().samples(JANUARY_S, JANUARY_S + 365 * 86400, 3600))
    header = ",".join(["time", *year[0].readings])
    rows = [(sample.time_s, ",".join(map(str, sample.readings.values()))) for sample in year]
    clean = [f"{iso_time(time_s)},{values}" for time_s, values in rows]
    local = (
        f"{datetime.fromtimestamp(time_s, ZONE):%d.%m.%Y %H:%M};{values.replace(',', ';').replace('.', ',')}"
        for time_s, values in rows
    )
    fleet = (f"m{meter},{line}" for line in clean for meter in range(METERS))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recording.csv"
        measure("a year of hours", path, header, clean)
        measure("the same, local times and commas", path, header.replace(",", ";"), local)
        measure(f"{METERS} meters in one file", path, f"meter,{header}", fleet)


if __name__ == "__main__":
    main()
