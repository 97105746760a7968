"""What the name of a column says for certain."""

import re
import unicodedata
from typing import NamedTuple

from agent.channels import CHANNELS, describe
from agent.recordings.units import find_conversion, units_of

BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_DATE_NAMES = {"date", "datum", "dato", "day"}
_TIME_NAMES = {"time", "zeit", "uhrzeit", "tid", "timestamp", "time_stamp", "datetime", "date_time", "zeitstempel"}
_TIME_WORDS = {"interval", "period", "hour", "utc", "gmt", "local", "stamp", "of", *_DATE_NAMES, *_TIME_NAMES}
_EDGES = {
    "start": {"start", "from", "begin", "beginning", "von", "beginn", "fra", "från"},
    "end": {"end", "ending", "to", "until", "bis", "ende", "til", "till"},
}


def tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", " ".join(cell.replace("\ufeff", "").replace("\u200b", "").split()))


def plain_name(cell: str) -> str:
    """'Power (kW)' and 'power_kw' have the same name."""
    return "_".join(re.findall(r"[^\W_º]+", cell[:200].lower().replace("³", "3")))


# A header is a channel if it is one of these followed by a unit: 'power_w', 'Supply temperature [°C]'.
_STEMS = {
    plain_name(stem): channel
    for channel, (label, unit) in CHANNELS.items()
    if unit
    for stem in (channel, channel.rpartition("_")[0], label, *(label.replace("temperature", t) for t in ("temp", "t")))
} | dict.fromkeys(("flow_temperature", "flow_temp", "flow_t"), "supply_c")


class Recognised(NamedTuple):
    target: str | None = None  # a channel or a role
    unit: str = ""


def recognise(name: str, unit_below: str = "") -> Recognised:
    """What a plain name stands for beyond doubt."""
    if name in CHANNELS:
        return Recognised(name, unit_below if units_of(name) else "")
    if (role := name.removesuffix("id").removesuffix("_")) in ("meter", "gateway"):
        return Recognised(role)
    if re.sub(r"^(utc|local)_|_(utc|gmt|local)(_[\d_]+)?$", "", name) in _TIME_NAMES | _DATE_NAMES:
        return Recognised("time")
    if name in _STEMS:
        return Recognised(_STEMS[name], unit_below) if find_conversion(_STEMS[name], unit_below) else Recognised()
    words = name.split("_")
    for split in range(1, min(len(words), 5)):
        channel, unit = _STEMS.get("_".join(words[:split])), "".join(words[split:])
        if channel and find_conversion(channel, unit):
            return Recognised(channel, unit)
    return Recognised()


def edge(name: str) -> str | None:
    """'start' or 'end', for the plain name of that side of an interval."""
    words = set(name.split("_")) - _TIME_WORDS
    return next((side for side, edges in _EDGES.items() if len(words) == 1 and words <= edges), None)


def unit_among_words(channel: str, cell: str) -> str:
    """As in 'Import T1 Wh' or 'Flow.l.h.'. A lone letter may as well number a sensor or a line."""
    if describe(channel).unit in ("°C", "K"):
        return "F" if re.search("[°º]F", cell) else ""
    words = plain_name(cell).split("_")
    for length in (2, 1):
        for at in reversed(range(len(words) - length + 1)):
            unit = "/".join(words[at : at + length])
            conversion = find_conversion(channel, unit)
            if conversion and (len(unit) > 1 or (unit == "w" and 0 < at == len(words) - 1)):
                return next(name for name, other in units_of(channel).items() if other == conversion)
    return ""
