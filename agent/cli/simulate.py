"""Serves simulated meters on real ports and prints a configuration that reads them.

While it runs, type a fault's name to switch it on, and the name and `off` to end it.
"""

import argparse
import math
import os
import select
import signal
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

from agent.buses.mbus.frame import MAX_HEX_CHARS, DecodeError, parse_frame, parse_hex
from agent.channels import KINDS
from agent.cli.arguments import add_json
from agent.cli.recording_arguments import add_recording_arguments, recording_from
from agent.cli.stopping import positive, until_stopped
from agent.config import parse_config
from agent.config.profile import Profile, load_profile
from agent.config.table import suggestion
from agent.errors import InputError
from agent.messages import Json, encode
from agent.simulator.bench import LINES, USUAL_PROFILES, Bench, Wanted, configuration_text
from agent.simulator.faults import FAULTS
from agent.simulator.plants import PLANTS
from agent.simulator.playback import Playback
from agent.simulator.substation import Substation
from agent.simulator.switchboard import Switch, Switchboard
from agent.text import printable

EXAMPLE = (
    "substation-agent simulate --out simulated.toml --fault heat:over-limit@30..90\n"
    "  substation-agent simulate --meter heat:modbus-tcp --port 5020 --recording history.csv --speed 60\n\n"
    "faults:\n" + "\n".join(f"  {name:12} {fault.description}" for name, fault in FAULTS.items())
)
USUAL_METERS = ("heat:mbus", "electricity:modbus-tcp", "sensor:mbus")
MARK = "# Written by `substation-agent simulate`; its ports exist while that runs.\n"
INTERVAL_S = 2
MAX_COMMAND_BYTES = 4096


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--meter",
        action="append",
        metavar="KIND[:LINE[:PROFILE]]",
        help=f"repeatable; lines are {', '.join(LINES)}; default: {' '.join(USUAL_METERS)}",
    )
    add("--fault", action="append", default=[], metavar="[METER:]FAULT[@FROM[..TO]]", help="in seconds; repeatable")
    instead = parser.add_mutually_exclusive_group().add_argument
    instead("--telegram", action="append", metavar="HEX|FILE", help="the first meter's answer; several go in turn")
    instead("--recording", type=Path, metavar="FILE", help="the first meter's readings")
    add("--speed", type=positive, metavar="N", help="play the recording N times as fast")
    add("--out", type=Path, metavar="FILE", help="write the configuration here instead of printing it")
    add("--mqtt", metavar="URL", help="the broker to put in the configuration")
    add("--port", type=int, default=0, metavar="N", help="the first TCP port, on 127.0.0.1; default: free ones")
    add("--seed", type=int, default=1, help="another building")
    add("--seconds", type=positive, default=math.inf, metavar="N", help="default: until Ctrl-C")
    add_json(parser)
    add_recording_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.speed and not args.recording:
        raise InputError("--speed needs --recording; for a substation on a fast clock, see `substation-agent demo`")
    if not 0 <= args.port <= 65535:
        raise InputError("--port must be a number up to 65535")
    given = args.telegram or args.recording
    specs = args.meter or (USUAL_METERS[:1] if given else USUAL_METERS)
    wanted, substations = [], []
    for number, spec in enumerate(specs):
        meter = _parse_meter(spec)
        substation = None if given and number == 0 else _substation(meter.kind, args.seed + number)
        wanted.append(_simulated(meter, substation) if substation else _given(meter, args))
        substations.append(substation)
    with until_stopped(), closing(Bench(wanted, args.port)) as bench:
        board = Switchboard(bench, {name: one for name, one in zip(bench.meters, substations, strict=True) if one})
        for fault in args.fault:
            board.plan(fault)
        thrown = board.throw_due(0)  # before anybody can know the ports
        _announce(bench, args)
        for switch in thrown:
            _report(switch, args.json)
        _serve(board, args.seconds, args.json)
    return 0


def _parse_meter(spec: str) -> Wanted:
    kind, line, profile = (*spec.split(":", 2), "", "")[:3]
    line = line or "mbus"
    if kind not in KINDS:
        raise InputError(f"--meter {spec}: {kind!r} is not a kind; {suggestion(kind, KINDS)}")
    if line not in LINES:
        raise InputError(f"--meter {spec}: the lines are {', '.join(LINES)}")
    if not line.startswith("modbus"):
        if profile:
            raise InputError(f"--meter {spec}: only a Modbus meter has a profile")
        return Wanted(kind, line)
    return Wanted(kind, line, profile=_profile(profile or USUAL_PROFILES[kind]))


def _profile(name: str) -> tuple[str, Profile]:
    return str(Path(name).absolute()) if os.path.isfile(name) else name, load_profile(name, Path())


def _substation(kind: str, seed: int) -> Substation:
    if kind not in PLANTS:
        raise InputError(f"a {kind} meter needs --recording or --telegram; simulated are {', '.join(PLANTS)}")
    return Substation(kind, seed)


def _simulated(meter: Wanted, substation: Substation) -> Wanted:
    return meter._replace(source=lambda: substation.readings(time.time()), channels=substation.channels)


def _given(meter: Wanted, args: argparse.Namespace) -> Wanted:
    if args.telegram:
        if LINES[meter.line].protocol != "mbus":
            raise InputError("--telegram needs a first meter on mbus or mbus-tcp")
        return meter._replace(telegrams=[_telegram(text) for text in args.telegram])
    recording = recording_from(args, args.recording)
    if meter.profile:
        known = {channel.name for channel in meter.profile[1].channels}
        if left_out := [channel for channel in recording.columns if channel not in known]:
            print(f"the profile has no register for {', '.join(left_out)}", file=sys.stderr)
    return meter._replace(source=Playback(recording, args.speed or 1.0), channels=tuple(recording.columns))


def _telegram(text: str) -> bytes:
    try:
        digits = text
        if os.path.isfile(text):
            with open(text, encoding="utf-8-sig", errors="replace") as file:
                digits = file.read(MAX_HEX_CHARS + 1)
        return parse_frame(parse_hex(digits)).encode()
    except DecodeError as error:
        raise InputError(f"--telegram {text[:60]}: neither a frame in hex nor a file with one: {error}") from None


def _announce(bench: Bench, args: argparse.Namespace) -> None:
    tables: dict[str, Json] = {"gateway": {"id": "simulated", "state_dir": "simulated-state", "window_s": 60}}
    if args.mqtt:
        tables["mqtt"] = {"url": args.mqtt}
    meters = [{**meter.settings, "interval_s": INTERVAL_S} for meter in bench.meters.values()]
    parse_config({**tables, "meter": meters}, Path("the configuration"))
    text = MARK + configuration_text(tables, meters)
    if args.out:
        _write(args.out, text)
    if args.json:
        print(encode({"meters": meters, "config": text}), flush=True)
    elif not args.out:
        print(text, flush=True)
    for name, meter in bench.meters.items():
        address = f", address {meter.settings['address']}" if "address" in meter.settings else ""
        print(f"{name}: {meter.title} on {meter.settings['port']}{address}", file=sys.stderr)
    where = args.out or "FILE, with the configuration above in FILE"
    print(f"In another terminal: substation-agent run --config {where}", file=sys.stderr)
    print(f"Faults to type here: {', '.join(FAULTS)}. Ctrl-C ends.", file=sys.stderr)


def _write(path: Path, text: str) -> None:
    try:
        if path.is_file():
            with path.open(errors="replace") as file:
                if file.read(len(MARK)) not in ("", MARK):
                    raise InputError(f"--out {path}: exists and was not written by simulate; choose another name")
        path.write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"--out {path}: {error.strerror}") from None


def _serve(board: Switchboard, seconds: float, as_json: bool) -> None:
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # in the background, reading the terminal must not stop the meters
    began_at = time.monotonic()
    inputs, typed = [sys.stdin] if sys.stdin else [], b""
    while (elapsed_s := time.monotonic() - began_at) < seconds:
        for switch in board.throw_due(elapsed_s):
            _report(switch, as_json)
        if select.select(inputs, [], [], min(board.next_due_s(), seconds, elapsed_s + 3600) - elapsed_s)[0]:
            data = b""
            with suppress(OSError):
                data = os.read(sys.stdin.fileno(), MAX_COMMAND_BYTES)
            if not data:
                inputs, data = [], b"\n"
            *lines, typed = (typed[:MAX_COMMAND_BYTES] + data).split(b"\n")
            for line in filter(bytes.strip, lines):
                try:
                    _report(board.command(line.decode(errors="replace"), time.monotonic() - began_at), as_json)
                except InputError as error:
                    print(printable(str(error)), file=sys.stderr)


def _report(switch: Switch, as_json: bool) -> None:
    if as_json:
        print(encode(switch._asdict()), flush=True)
    else:
        what = f"on: {FAULTS[switch.fault].description}" if switch.on else "off"
        print(f"{switch.meter}: {switch.fault} is {what}", file=sys.stderr)
