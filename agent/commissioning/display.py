"""Readings as text, to compare with a meter's display."""

from collections.abc import Mapping, Sequence

from agent.channels import CHANNELS, describe
from agent.text import printable


def number(value: float) -> str:
    """Every digit that a display shows, and none of a float's noise."""
    if isinstance(value, int):
        return str(value)
    decimals = 3 if abs(value) >= 1 else 6
    return f"{round(value, decimals) + 0.0:.{decimals}f}".rstrip("0").rstrip(".")


def aligned(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def reading_lines(readings: Mapping[str, float], invalid: Mapping[str, str], errors: Sequence[str]) -> list[str]:
    values = {channel: f"invalid: {why}" for channel, why in invalid.items()}
    values |= {channel: _with_unit(channel, value) for channel, value in readings.items()}
    order = [*(channel for channel in CHANNELS if channel in values), *sorted(values.keys() - CHANNELS.keys())]
    rows = [(describe(channel).label, values[channel]) for channel in order]
    return aligned([*rows, *(("Meter reports", error) for error in errors)], "  ")


def _with_unit(channel: str, value: float) -> str:
    text = f"{number(value)} {describe(channel).unit}"
    if channel in ("energy_kwh", "cooling_energy_kwh") and value >= 1000:  # displays often count in these
        return f"{text}  ({number(value / 1000)} MWh, {number(value * 0.0036)} GJ)"
    return text
