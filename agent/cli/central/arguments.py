"""Arguments that several central commands share."""

import argparse

from agent.config.table import is_id

MAX_NAME_CHARS = 200


def add_database(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "--db", required=required, metavar="URL", help="sqlite:///fleet.db, or postgresql://user@host/database"
    )


def identifier(text: str) -> str:
    """The type of an argument that becomes part of a topic."""
    if not is_id(text):
        raise argparse.ArgumentTypeError(
            "use up to 64 letters, digits, '.', '_' and '-', starting with a letter or digit"
        )
    return text


def name(text: str) -> str:
    """The type of a gateway's or meter's name, which for imported history need not be an id."""
    if not (text.strip() and text.isprintable() and len(text) <= MAX_NAME_CHARS):
        raise argparse.ArgumentTypeError(f"a name has 1 to {MAX_NAME_CHARS} printable characters")
    return text
