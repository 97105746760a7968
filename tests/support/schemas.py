"""Holds messages against the published JSON Schemas."""

import functools
import json
from pathlib import Path

from jsonschema import Draft202012Validator

FOLDER = Path(__file__).resolve().parents[2] / "docs" / "schemas"
_TELLING_KEYS = {"op": "command", "ok": "reply", "outdoor_c": "weather"}


def validate(message):
    """Takes any message, parsed, and raises jsonschema.ValidationError if it does not fit the schema of its kind."""
    json.dumps(message, allow_nan=False)  # jsonschema takes NaN for a number
    validator(_kind(message)).validate(message)


@functools.cache
def validator(kind):
    return Draft202012Validator(json.loads((FOLDER / f"{kind}.schema.json").read_text()))


def _kind(message):
    if isinstance(message, bool):
        return "online"
    return next((kind for key, kind in _TELLING_KEYS.items() if key in message), None) or message["type"]
