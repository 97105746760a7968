"""The channel that a free name such as 'sensor.house_a_return' probably stands for."""

import re
from itertools import pairwise
from typing import NamedTuple

from agent.channels import CHANNELS, describe
from agent.recordings.names import plain_name, recognise, unit_among_words

_TEMPERATURE = re.compile(r"temp\w*|\w+temperatur|t")
_WORDS = {
    channel: re.compile(words)
    for channel, words in {
        "flow_m3h": r"flow(rate)?|durchfluss|volumenstrom|flöde|portata|debiet",
        "power_kw": r"power|p|\w*leistung|effekt|potenza|vermogen|puissance|teho",
        "energy_kwh": r"\w*energ(y|i|ie|ia)|e|wärmemenge",
        "volume_m3": r"vol(ume|umen|ym)?",
        "outdoor_c": r"out(door|side)|amb(ient)?|ext(ernal)?|weather|au(ss|ß)en\w*|u[td]e(temp\w*)?|buiten\w*",
        "delta_t_k": r"delta|diff(erence)?|spreizung|afkøling",
        "return_c": r"ret|retur\w*|r(ü|ue|u)cklauf\w*|outlet|t(emp)?2|ritorno|retour\w*",
        "supply_c": r"sup|supply|vorlauf\w*|fr[ae]m\w*|inlet|forward|t(emp)?1|mandata|aanvoer\w*",
    }.items()
}
_NO_TEMPERATURES = ("flow_m3h", "power_kw", "energy_kwh", "volume_m3")
_ENERGY_WORDS = {
    "export_energy_kwh": {"export", "exported", "returned", "einspeisung"},
    "cooling_energy_kwh": {"cooling"},
}
_FILLERS = re.compile(
    rf"{_TEMPERATURE.pattern}|sensor|value|total|current|rate|consumption|min|c|k|h|l|s|[kmg]?wh?|[mg]j|m3h?"
)
_NOT_A_READING = re.compile(
    r"ma(x|ks)\w*|min(imum)?|peak|set(point)?|soll\w*|target|limit|ref|sec(ondary)?|reactive|apparent|factor|cost|price"
    r"|battery|str|today|yesterday|daily|monthly|yearly|last|previous|binary|switch|status|pressure|valve|humidity"
)
_CAMEL_HUMP = re.compile(r"(?<=[a-zäöü]{2})(?=[A-Z])")
_NUMBERED_TEMPERATURE = re.compile(r"(?<![^_])temp(?:eratur|erature)?_([12])(?![^_])")


class Guess(NamedTuple):
    channel: str
    unit: str  # empty where the name states none
    owner: str  # the words that are left, which may name the meter


def guess(cell: str) -> Guess | None:
    """Whoever acts on a guess tells the user."""
    channel, unit = recognise(plain_name(cell))
    if channel in CHANNELS:
        return Guess(channel, unit_among_words(channel, cell) or unit or describe(channel).unit, "")
    name = plain_name(_CAMEL_HUMP.sub(" ", cell[:200]))
    if any(map(_NOT_A_READING.fullmatch, name.replace("l_min", "l").split("_"))):  # l/min is no minimum
        return None
    if endings := [channel for channel in CHANNELS if name.endswith(f"_{channel}")]:
        channel = max(endings, key=len)
        return Guess(channel, describe(channel).unit, name.removesuffix(f"_{channel}").removeprefix("sensor_"))
    words = _NUMBERED_TEMPERATURE.sub(r"temp\1", name).split("_")
    by_unit = [channel for channel in _NO_TEMPERATURES if unit_among_words(channel, cell)]
    if not (channels := by_unit or _named_channels(words, has_degrees="°" in cell or "º" in cell)):
        return None
    channel = channels[0]
    unit, owner = unit_among_words(channel, cell), _other_words(words, channel)
    if channel == "energy_kwh":
        channel = next((energy for energy, signs in _ENERGY_WORDS.items() if signs & set(words)), channel)
        owner = [word for word in owner if not any(word in signs for signs in _ENERGY_WORDS.values())]
    return Guess(channel, unit, "_".join(owner))


def _named_channels(words: list[str], has_degrees: bool) -> list[str]:
    """The likeliest comes first."""
    if ("t", "out") in pairwise(words) or words[-2:] == ["delta", "t"]:
        return ["delta_t_k" if "delta" in words else "outdoor_c"]
    named = _channels_among(words)
    if has_degrees or any(map(_TEMPERATURE.fullmatch, words)):
        temperatures = [channel for channel in named if channel not in _NO_TEMPERATURES]
        if not temperatures and "flow_m3h" in named:
            return ["supply_c"]  # the British "flow temperature"
        return temperatures
    if len(named) > 1:  # in 'house_e_power' or 'block_p_return', the letter is part of the meter's name
        return _channels_among([word for word in words if len(word) > 1])
    return named


def _channels_among(words: list[str]) -> list[str]:
    return [channel for channel, pattern in _WORDS.items() if any(map(pattern.fullmatch, words))]


def _other_words(words: list[str], channel: str) -> list[str]:
    """Those that name neither the channel nor its unit. A letter before the channel's word, as in 'house_c_power',
    is no unit."""
    patterns = [_WORDS[channel], _FILLERS]
    if channel != "volume_m3":
        patterns += _WORDS["flow_m3h"], _WORDS["volume_m3"]  # as in 'volume flow' and 'flow temperature'
    channel_at = next((at for at, word in enumerate(words) if len(word) > 1 and _WORDS[channel].fullmatch(word)), 0)
    others = []
    for at, word in enumerate(words):
        is_letter_before = at < channel_at and len(word) == 1 and word != "t"
        if is_letter_before or not any(pattern.fullmatch(word) for pattern in patterns):
            others.append(word)
    return others
