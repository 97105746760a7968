"""Reads each meter once, to compare with its display. While the agent runs, this shows the agent's latest readings."""

import argparse
import sys
import time
from collections.abc import Sequence

from agent.buses.bus import ReadError
from agent.buses.line import port_warnings
from agent.cli.arguments import add_config, add_json
from agent.commissioning.display import reading_lines, titled
from agent.commissioning.readouts import Readout, Readouts
from agent.config import MeterConfig, load_config
from agent.messages import Json, encode
from agent.text import printable

EXAMPLE = "substation-agent read --config config.toml --meter heat --raw"
FASTEST_WATCH_S = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--meter", metavar="ID", help="only this meter")
    parser.add_argument("--watch", action="store_true", help="keep reading at the meters' intervals, until Ctrl-C")
    parser.add_argument("--raw", action="store_true", help="also show the bytes sent (>) and received (<)")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    meters = config.meters if args.meter is None else [config.meter(args.meter)]
    for port in dict.fromkeys(meter.port for meter in meters):
        for warning in port_warnings(port):
            print(warning, file=sys.stderr)
    with Readouts(config) as readouts:
        if args.watch:
            _watch(readouts, meters, args)
        answered = [_show(meter, readouts.read(meter), args) for meter in meters]
    return 0 if all(answered) else 1


def _watch(readouts: Readouts, meters: Sequence[MeterConfig], args: argparse.Namespace) -> None:
    due_s = [0.0] * len(meters)
    while True:
        index = due_s.index(min(due_s))
        time.sleep(max(0.0, due_s[index] - time.monotonic()))
        due_s[index] = time.monotonic() + max(meters[index].interval_s, FASTEST_WATCH_S)
        _show(meters[index], readouts.read(meters[index]), args)


def _show(meter: MeterConfig, readout: Readout, args: argparse.Namespace) -> bool:
    if args.json:
        print(encode(_as_json(meter, readout, args.raw)), flush=True)
    else:
        print(*map(printable, _as_lines(meter, readout, args.raw)), "", sep="\n", flush=True)
    failed = isinstance(readout.result, ReadError)
    if failed and args.json:
        print(printable(f"{meter.id}: {readout.result}"), file=sys.stderr)
    return not failed


def _as_json(meter: MeterConfig, readout: Readout, raw: bool) -> Json:
    result = readout.result
    line: Json = {"meter": meter.id, "readings": {}} | ({"name": meter.name} if meter.name else {})
    if isinstance(result, ReadError):
        line |= {"error": str(result), "advice": result.advice}
    else:
        line |= {"readings": result.readings, "serial": result.serial, "errors": result.errors}
        line |= {"invalid": result.invalid or {}, "answer_s": round(readout.answer_s, 4), "notes": result.notes}
    if readout.age_s is not None:
        line["age_s"] = readout.age_s
    if raw:
        line["frames"] = [{"sent": frame.sent, "hex": frame.data.hex()} for frame in readout.frames]
    return line


def _as_lines(meter: MeterConfig, readout: Readout, raw: bool) -> list[str]:
    result = readout.result
    title = f"{time.strftime('%H:%M:%S')}  {titled(meter.id, meter.name)}"
    if isinstance(result, ReadError):
        lines = [f"{title}: {result}", *([f"  {result.advice}"] if result.advice else [])]
    else:
        serial = f"serial {result.serial}, " if result.serial else ""
        origin = f"answered in {readout.answer_s:.2f} s"
        if readout.age_s is not None:
            origin = f"read by the running agent {readout.age_s:.0f} s ago"
        lines = [f"{title} ({serial}{origin})", *reading_lines(result.readings, result.invalid or {}, result.errors)]
        lines += (f"  Note: {note}" for note in (*_ratio_notes(meter), *result.notes))
    if raw:
        lines += (f"  {'>' if frame.sent else '<'} {frame.data.hex(' ').upper()}" for frame in readout.frames)
    return lines


def _ratio_notes(meter: MeterConfig) -> list[str]:
    ratios = {"current_ratio": meter.current_ratio, "voltage_ratio": meter.voltage_ratio}
    return [f"{key} = {ratio:g} is applied, which the display lacks" for key, ratio in ratios.items() if ratio != 1]
