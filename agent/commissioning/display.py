"""Readings as text, to compare with a meter's display."""

from collections.abc import Mapping, Sequence

from agent.channels import describe, in_order
from agent.commissioning.found import Found
from agent.text import counted as counted
from agent.text import printable


def number(value: float) -> str:
    """Every digit that a display shows, and none of a float's noise."""
    if isinstance(value, int):
        return str(value)
    decimals = 3 if abs(value) >= 1 else 6
    return f"{round(value, decimals) + 0.0:.{decimals}f}".rstrip("0").rstrip(".")


def titled(identifier: str, name: str) -> str:
    return f"{identifier} ({name})" if name else identifier


def aligned(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def reading_lines(readings: Mapping[str, float], invalid: Mapping[str, str], errors: Sequence[str]) -> list[str]:
    values = {channel: f"invalid: {why}" for channel, why in invalid.items()}
    values |= {channel: _with_unit(channel, value) for channel, value in readings.items()}
    rows = [(describe(channel).label, values[channel]) for channel in in_order(values)]
    return aligned([*rows, *(("Meter reports", error) for error in errors)], "  ")


def _with_unit(channel: str, value: float) -> str:
    text = f"{number(value)} {describe(channel).unit}"
    if channel in ("energy_kwh", "cooling_energy_kwh") and value >= 1000:  # displays often count in these
        return f"{text}  ({number(value / 1000)} MWh, {number(value * 0.0036)} GJ)"
    return text


def found_lines(device: Found) -> list[str]:
    """Every candidate where the readings leave a doubt; else the likeliest, and the others by name."""
    if not device.candidates:
        return [printable(f"{device.title}: {device.problem}")]
    if not device.settled:
        lines = [f"{device.title}: the readings fit more than one setting; compare them with the display"]
        for position, one in enumerate(device.candidates, 1):
            lines += [f" {position}) {one.label}", *reading_lines(one.readings, one.invalid, one.errors)]
    else:
        best, *others = device.candidates
        lines = [f"{device.title}: {best.label}", *reading_lines(best.readings, best.invalid, best.errors)]
        lines += (f"  {remark}" for remark in best.remarks)
        lines += (f"  Less likely: {other.label}" for other in others)
    return list(map(printable, lines))
