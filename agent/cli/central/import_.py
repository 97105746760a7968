"""Loads history: one file a meter, or files with several, as metering systems export them.

Finer data becomes hours. Importing a file twice changes nothing, and a corrected file replaces its values.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from sqlalchemy import Engine
from tqdm import tqdm

from agent.central.database import using_database
from agent.central.hourly import HOUR_S, JITTER_S, to_hours, totals_of
from agent.central.imported import readings_after, readings_before, write_hours, write_weather
from agent.central.weather import POSSIBLE_C, region_for
from agent.channels import KINDS
from agent.cli.arguments import add_json
from agent.cli.central.arguments import add_database, identifier, name
from agent.cli.recording_arguments import add_recording_arguments, outdoor_from, recordings_from
from agent.errors import InputError
from agent.messages import GATEWAY_METER, Json, encode, iso_time
from agent.recordings.digest import Digest
from agent.recordings.recording import Recording
from agent.text import counted, printable

EXAMPLE = "substation-agent central import --db sqlite:///fleet.db --kind heat --outdoor outdoor.csv meters/*.csv"

_ENDINGS = (".gz", ".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".zip", ".bz2", ".xz", ".xml")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE", help="a recording, as `replay` reads it")
    add_database(parser)
    parser.add_argument("--kind", choices=KINDS, help="of all the meters; needed with FILE")
    parser.add_argument(
        "--gateway", type=name, default="imported", metavar="ID", help="where the file names none; default: imported"
    )
    parser.add_argument(
        "--meter", type=name, metavar="ID", help="default: the file's name less its endings; of a long file, only this"
    )
    parser.add_argument("--outdoor", type=Path, metavar="FILE", help="the outdoor temperature at these meters")
    parser.add_argument(
        "--region", type=identifier, metavar="NAME", help="whose temperature that is; default: the gateway's"
    )
    add_recording_arguments(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.files and not args.kind:
        raise InputError(f"--kind is needed: one of {', '.join(KINDS)}")
    if not args.files and not (args.outdoor and args.region):
        raise InputError("name the files to import, or give --outdoor and --region to load only the weather")
    outdoor_c = _read_outdoor(args) if args.outdoor else None
    reports: list[Json] = []
    failures = 0
    with using_database(args.db, create=True) as engine:
        loader = _Loader(engine, args, outdoor_c)
        if args.region:
            loader.region_of(args.gateway)
        for path in tqdm(args.files, unit="file", leave=False, disable=None):
            try:
                for report in loader.load(path):
                    reports.append(report)
                    if args.json:
                        print(encode(report))
            except InputError as error:  # one bad file among a thousand must not cost the others
                failures += 1
                _tell(str(error))
    if reports and not args.json:
        print(_summary(reports))
    if failures and len(args.files) > 1:
        _tell(f"{failures} of {len(args.files)} files were not imported in full")
    return 2 if failures else 0


class _Loader:
    def __init__(self, engine: Engine, args: argparse.Namespace, outdoor_c: pd.Series | None) -> None:
        self._engine = engine
        self._args = args
        self._outdoor_c = outdoor_c
        self._region: str | None = None

    def load(self, path: Path) -> Iterator[Json]:
        args = self._args
        recordings = recordings_from(args, path)
        chosen = {
            (gateway or args.gateway, meter or args.meter or _meter_name(path)): recording
            for (gateway, meter), recording in recordings.items()
            if meter is None or args.meter in (None, meter)
        }
        if not chosen:
            raise InputError(f"{path}: has no rows of meter {args.meter!r}")
        problems = []
        for (gateway, meter), recording in sorted(chosen.items()):
            try:
                yield self._load_meter(gateway, meter, recording)
            except InputError as error:
                problems.append(f"{path}: {error}")
        if problems:
            raise InputError("\n".join(problems))

    def _load_meter(self, gateway: str, meter: str, recording: Recording) -> Json:
        _check_names(gateway, meter)
        interval_s = recording.interval_s
        jitter_s = JITTER_S if interval_s >= HOUR_S - JITTER_S else 0
        before = readings_before(self._engine, gateway, meter, recording.times_s[0] - jitter_s, interval_s)
        after = readings_after(self._engine, gateway, meter, recording.times_s[-1] - jitter_s, interval_s)
        hours = to_hours(recording, self._args.kind, before, after)
        if hours.empty:
            raise InputError(f"{meter} has no values of a channel that the centre keeps")
        region = self.region_of(gateway)
        changed = write_hours(self._engine, gateway, meter, self._args.kind, hours.index, dict(hours.items()), region)
        span = {"from": iso_time(hours.index[0]), "to": iso_time(hours.index[-1] + 3600)}
        digest = Digest(recording, self._args.kind, totals_of(hours))
        self._describe(f"{gateway}/{meter}", digest)
        stored = {"gateway": gateway, "meter": meter, **span, "hours": len(hours), "changed": changed}
        return stored | digest.figures() | {"warnings": digest.warnings}

    def _describe(self, name: str, digest: Digest) -> None:
        if not self._args.json:
            tqdm.write(printable(f"{name}: ") + "\n  ".join(digest.lines()))
        for line in digest.warning_lines():
            _tell(f"{name}: {line}")

    def region_of(self, gateway: str) -> str | None:
        """Stores the weather at the first call: all the meters of one import share it."""
        if self._region is None and self._outdoor_c is not None:
            self._region = self._args.region or region_for(self._engine, gateway, self._outdoor_c)
            new, replaced = write_weather(self._engine, self._region, self._outdoor_c.index, self._outdoor_c)
            _tell(f"weather of region {self._region}: {len(self._outdoor_c)} hours, {new} new, {replaced} replaced")
        return self._region or self._args.region


def _read_outdoor(args: argparse.Namespace) -> pd.Series:
    recording = outdoor_from(args, args.outdoor)
    values = pd.Series(recording.columns["outdoor_c"], dtype=float)
    possible = values.where(values.between(*POSSIBLE_C))  # weather services write -999 for a missing value
    if left_out := values.count() - possible.count():
        _tell(f"{args.outdoor}: left out {left_out} temperatures outside {POSSIBLE_C[0]} to {POSSIBLE_C[1]} °C")
    if not possible.count():
        raise InputError(f"{args.outdoor}: has no outdoor temperature in °C")
    return to_hours(recording._replace(columns={"outdoor_c": possible.to_numpy()}))["outdoor_c"]


def _meter_name(path: Path) -> str:
    while path.suffix.lower() in _ENDINGS:
        path = path.with_suffix("")
    return path.name


def _check_names(gateway: str, meter: str) -> None:
    if meter == GATEWAY_METER:
        raise InputError(f"{GATEWAY_METER!r} is kept for a gateway's own flags; give --meter")
    for text in (gateway, meter):
        try:
            name(text)
        except argparse.ArgumentTypeError as error:
            raise InputError(f"{text[:80]!r} will not do: {error}") from None


def _summary(reports: list[Json]) -> str:
    meters = len({(report["gateway"], report["meter"]) for report in reports})
    hours, changed = (sum(report[key] for report in reports) for key in ("hours", "changed"))
    first, last = min(report["from"] for report in reports), max(report["to"] for report in reports)
    text = f"{counted(meters, 'meter')}, {hours} hours from {first} to {last}; {changed} new or changed"
    warned = sum(bool(report["warnings"]) for report in reports)
    return f"{text}; {warned} with a warning above" if warned else text


def _tell(text: str) -> None:
    for line in text.split("\n"):
        tqdm.write(printable(line), file=sys.stderr)
