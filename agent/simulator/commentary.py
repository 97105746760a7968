"""The agent's messages as lines for a newcomer."""

import textwrap
import time

from agent.channels import quantity
from agent.messages import Json, flag_name, parse_time

WIDTH = 100
_SHOWN_MEANS = {"power_kw": "", "supply_c": "supply ", "return_c": "return ", "outdoor_c": "outdoor "}


def line(time_s: float, what: str, text: str) -> str:
    return f"{time.strftime('%a %H:%M', time.gmtime(time_s))}  {what:12} {text}"


def message_lines(message: Json) -> list[str]:
    meter = f"{message['meter']:12}"
    if message["type"] == "aggregate":
        return [line(parse_time(message["start"]) + message["seconds"], "aggregate", f"{meter} {_figures(message)}")]
    name = flag_name(message["code"], message.get("channel"))
    time_s = parse_time(message["time"])
    if message["state"] == "cleared":
        return [line(time_s, "flag cleared", f"{meter} {name}: {message['message']}")]
    first = line(time_s, f"FLAG {message['state']}", f"{meter} {name} ({message['severity']})")
    indent = " " * len(line(time_s, "", ""))
    words = ". ".join(message[key] for key in ("message", "advice") if message.get(key))
    return [first, *textwrap.wrap(f"{words}.", WIDTH, initial_indent=indent, subsequent_indent=indent)]


def _figures(aggregate: Json) -> str:
    gauges, energy = aggregate.get("gauges", {}), aggregate.get("counters", {}).get("energy_kwh", {})
    figures = [
        label + quantity(channel, round(gauges[channel]["mean"], 1))
        for channel, label in _SHOWN_MEANS.items()
        if channel in gauges
    ]
    if "delta" in energy:
        figures.append(f"+{quantity('energy_kwh', energy['delta'])}")
    return ", ".join([*figures, f"{aggregate['samples']} samples"])
