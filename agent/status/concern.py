"""One thing that is wrong or worth knowing, as the verdict lists it.

`advice` is for a technician. `remedy` adds what needs the file or a terminal, and the page leaves it out.
`check` is the line of `check --live` that the concern belongs to. These fields are there only where they apply:

    flag               it is a flag, or stands for flags; these have `acknowledged`, and perhaps a `note`
    code, channel      of the flag, or of the one that it would become
    clears_in_s        the readings are back to normal; with `occurrences`, the fault keeps returning
    raises_in_s        it is being confirmed, or None during maintenance; `harmless` if its flag would be `info`
    subject            the port that it is about; a lost one lists its `meters`, and those `flagged`
"""

import re
from collections.abc import Callable

from agent import text
from agent.messages import Json

LEVELS = ("ok", "info", "starting", "notice", "warning", "alarm")
FLAG_LEVELS = ("warning", "alarm")
CALL_INSTALLER = "Tell the installer"

# A command or key in backticks, a [table], a key_with_underscores, a key = value, or an --option.
_TECHNICAL = re.compile(r"`|\[\w+\]|[a-z]_[a-z]|\w = |(?<!\w)--[a-z]")
_CLAUSE = re.compile(r"(?:`[^`]*`|[^;.]|[;.](?! |$))+(?:[;.] |[;.]?$)")


def concern(check: str, level: str, meter: str, message: str, advice: str | None = None, **more: object) -> Json:
    """`advice` may mix plain clauses with those that name a key or a command."""
    plain, technical = plain_clauses(advice), technical_clauses(advice)
    words = {"message": message, "advice": plain or (technical and CALL_INSTALLER), "remedy": technical}
    return {"check": check, "level": level, "meter": meter, **words, "since": None, **more}


def plain_clauses(words: str | None) -> str | None:
    return _kept(words, lambda clause: not _TECHNICAL.search(clause))


def technical_clauses(words: str | None) -> str | None:
    return _kept(words, _TECHNICAL.search)


def without_scan(advice: str | None) -> str | None:
    """For a port that the agent holds, where no scan can run."""
    return _kept(advice, lambda clause: not re.search(r"\bscan\b", clause))


def full_advice(one: Json) -> str:
    """For a reader at a terminal."""
    advice = None if one["advice"] == CALL_INSTALLER else one["advice"]
    return ". ".join(filter(None, (advice, one.get("remedy"))))


def is_failure(one: Json) -> bool:
    """Whether the site cannot be called working. An `info` fails it only if it has advice and is no minor flag."""
    if one.get("code") == "meter_changed" and one.get("acknowledged") and "clears_in_s" in one:
        return False  # somebody has owned up to the replacement
    if one["level"] != "info":
        return True
    return bool(one["advice"]) and not (one.get("flag") or one.get("harmless"))


def is_mended(one: Json) -> bool:
    """Whether only time is lacking. A fault that keeps returning is not mended, and another meter was never a fault."""
    return "clears_in_s" in one and "occurrences" not in one and one["code"] != "meter_changed"


def stated(one: Json) -> str:
    return f"Was: {one['message']}" if is_mended(one) else str(one["message"])


def counted(count: int, noun: str) -> str:
    """A space parts the thousands, as in the readings, where a comma could pass for a decimal mark."""
    return text.counted(count, noun).replace(",", " ")


def _kept(words: str | None, wanted: Callable[[str], object]) -> str | None:
    """The wanted clauses, in the sentences that they stood in."""
    kept = ""
    for clause in _CLAUSE.findall(words or ""):
        if wanted(clause):
            begins_sentence = not kept or kept.endswith(". ")
            begins_with_key = re.match(r"[a-z]+_", clause)
            kept += clause[0].upper() + clause[1:] if begins_sentence and not begins_with_key else clause
        elif clause.endswith(". ") and kept.endswith("; "):
            kept = f"{kept[:-2]}. "
    return kept.rstrip(";. ") or None
