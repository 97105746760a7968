"""Settles how each device that was found is read, and what it is called."""

from collections.abc import Collection, Sequence

from agent.commissioning.config_text import Entry
from agent.commissioning.display import found_lines
from agent.commissioning.found import Candidate, Found
from agent.commissioning.questions import Questions
from agent.config.table import ID_RULE, is_id
from agent.errors import InputError
from agent.messages import GATEWAY_METER

LEAVE_OUT = "-"


def narrowed(device: Found, profiles: Sequence[str], word_order: str | None) -> Found:
    """Applies what a script has said beforehand, to the devices that it fits."""
    left = [one for one in device.candidates if one.settings.get("profile") in profiles] or list(device.candidates)
    if word_order and not device.settled:
        left = [one for one in left if one.settings.get("word_order", word_order) == word_order] or left
    if len(left) == len(device.candidates):
        return device
    rivals = [one for one in left[1:] if one.settings["profile"] == left[0].settings["profile"] or not device.settled]
    return device._replace(candidates=tuple(left), settled=not rivals)


def choose(devices: Sequence[Found], questions: Questions, used_ids: Collection[str] = ()) -> list[Entry]:
    entries: list[Entry] = []
    kinds = [device.candidates[0].settings["kind"] for device in devices if device.candidates]
    for device in devices:
        questions.say("", *found_lines(device))
        if not device.candidates:
            entries.append(Entry(device))
            continue
        taken = {GATEWAY_METER, *used_ids, *(entry.id for entry in entries)}
        chosen = device.candidates[0] if device.settled else _ask_which(device, questions)
        usual = _usual_name(device, (chosen or device.candidates[0]).settings["kind"], kinds, taken)
        name = _ask_name(usual, taken, questions) if chosen else LEAVE_OUT
        entries.append(Entry(device, usual) if name == LEAVE_OUT else Entry(device, name, chosen))
    return entries


def _ask_which(device: Found, questions: Questions) -> Candidate | None:
    """Nobody to ask means no guess: a wrong value is worse than a missing one."""
    choices = {str(position): candidate for position, candidate in enumerate(device.candidates, 1)}

    def check(answer: str) -> None:
        if answer != LEAVE_OUT and answer not in choices:
            raise InputError(f"Answer with a number from 1 to {len(choices)}, or {LEAVE_OUT}")

    if not questions.interactive:
        questions.say("  Left out, for want of --profile or --word-order")
    return choices.get(questions.text(f"Which matches the display ({LEAVE_OUT} for none)", LEAVE_OUT, check))


def _usual_name(device: Found, kind: str, kinds: Sequence[str], taken: set[str]) -> str:
    tag = device.serial if device.serial and is_id(f"{kind}-{device.serial}") else device.address
    name = kind if (kinds.count(kind) <= 1 and kind not in taken) or tag is None else f"{kind}-{tag}"
    return next(one for one in (name, *(f"{name[:56]}-{n}" for n in range(2, len(taken) + 3))) if one not in taken)


def _ask_name(usual: str, taken: set[str], questions: Questions) -> str:
    def check(answer: str) -> None:
        if answer in taken:
            raise InputError("That id is taken")
        if answer != LEAVE_OUT and not is_id(answer):
            raise InputError(f"Use {ID_RULE}")

    return questions.text(f"Id of this meter ({LEAVE_OUT} leaves it out)", usual, check)
