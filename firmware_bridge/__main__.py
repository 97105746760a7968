"""`python -m firmware_bridge bridge.json` checks the file and prints the firmware's folder, for mpremote."""

import argparse
from pathlib import Path

from firmware_bridge.settings import SettingsError, load_settings

FOLDER = Path(__file__).resolve().parent


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m firmware_bridge",
        description="Checks a board's configuration and prints the folder to install the firmware from.",
        epilog="Example: python -m firmware_bridge --example > bridge.json",
    )
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("file", nargs="?", help="the board's configuration")
    what.add_argument("--example", action="store_true", help="print a configuration to start from")
    arguments = parser.parse_args()
    if arguments.example:
        print((FOLDER / "example.json").read_text(), end="")
        return
    try:
        load_settings(arguments.file)
    except SettingsError as error:
        parser.exit(2, f"{error}\n")
    print(FOLDER)


if __name__ == "__main__":
    main()
