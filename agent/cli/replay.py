"""Runs a recording through the live checks and prints the messages, one JSON object a line."""

import argparse
from pathlib import Path

from agent.channels import KINDS
from agent.cli.recording_arguments import add_recording_arguments, recording_from, timezone_from
from agent.config import MeterConfig, Site
from agent.messages import Stream, encode
from agent.recordings.replay import Replay

EXAMPLE = "substation-agent replay history.csv --kind heat"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--kind", choices=KINDS, required=True)
    add_recording_arguments(parser)


def run(args: argparse.Namespace) -> int:
    recording = recording_from(args, args.file)
    stream = Stream("replay", "00000000")
    site = Site(timezone=timezone_from(args) or Site().timezone)
    for body in Replay(MeterConfig(args.kind, args.kind, recording.interval_s), site).run(recording.samples()):
        print(encode(stream.stamp(body)))
    return 0
