"""The latest flags, past and present: a short list, so that showing them never searches the store."""

import re
from collections.abc import Iterable

from agent.messages import GATEWAY_METER, Json, flag_key

STATE_NAME = "journal"
MAX_ENTRIES = 50
_MARKS = ("acknowledged", "note")


class Journal:
    """One thread writes at a time. `entries` is replaced and never changed, so that any thread may read it."""

    def __init__(self, saved: list[Json] | None) -> None:
        self.entries = saved or []  # oldest first

    def note(self, flags: Iterable[Json]) -> list[Json]:
        """Takes the bodies of flag messages; returns the entries that they add."""
        entries, added = list(self.entries), []
        for flag in flags:
            if flag["state"] == "raised":
                added.append(_entry(flag))
                entries.append(added[-1])
                continue
            for position, entry in reversed(list(enumerate(entries))):
                if flag_key(entry) == flag_key(flag):
                    if flag["state"] == "cleared":
                        entries[position] = {"cleared": flag["time"], **entry, **_fields(flag, _MARKS)}
                    elif "cleared" not in entry:
                        entries[position] = entry | _fields(flag, ("severity", "message", *_MARKS))
                    break
        while len(entries) > MAX_ENTRIES:
            entries.remove(next((entry for entry in entries if "cleared" in entry), entries[0]))
        self.entries = entries
        return added

    def with_raised(self, flags: Iterable[Json]) -> list[Json]:
        """Open flags, each with when it was raised: its latest message's time may be that of an acknowledgement."""
        raised = {flag_key(entry): entry["raised"] for entry in self.entries if "cleared" not in entry}
        return [flag | {"raised": raised.get(flag_key(flag), flag["time"])} for flag in flags]


def _entry(flag: Json) -> Json:
    entry = _fields(flag, ("meter", "code", "channel", "severity", "message", "limit"))
    entry["raised"] = flag["time"]
    if flag["meter"] != GATEWAY_METER:
        parts = (*flag_key(flag), re.sub("[-:]", "", flag["time"]))
        entry["evidence"] = re.sub("[^A-Za-z0-9._-]", "_", "-".join(filter(None, parts)))
    return entry


def _fields(flag: Json, names: Iterable[str]) -> Json:
    return {name: flag[name] for name in names if name in flag}
