"""Accepts how a meter behaves from now on as normal, after a repair or a change of use."""

import argparse

from agent.cli.arguments import add_config, add_json
from agent.config import load_config
from agent.control import ask
from agent.messages import encode

EXAMPLE = "substation-agent relearn --config gateway.toml --meter heat"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--meter", metavar="ID", help="default: every meter")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    result = ask(load_config(args.config).state_dir, {"op": "relearn", "meter": args.meter})
    print(encode(result) if args.json else f"Learning anew: {', '.join(result['meters'])}.")
    return 0
