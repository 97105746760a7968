"""The life cycle of flags: raised once, perhaps updated, cleared once.

One episode stands for one cause: it takes in the same fault on the other phases, and the spells of a fault that keeps
returning. Checks know nothing of that, and only say when a fault is there and when it has gone.
"""

from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

from agent.channels import describe
from agent.checks.phases import name_phases, on_all_phases
from agent.checks.recurrence import Recurrence
from agent.checks.saved import PerChannel, Saved
from agent.checks.wording import duration, significant
from agent.messages import SEVERITIES, Json, flag_name, iso_time

MAX_TEXT = 500
ONCE = "once"  # the cause of a flag that records an event, and so has no spells
_REPLACED = "Another fault has taken its place"


class Finding(NamedTuple):
    """What was seen, against what, and what to check."""

    severity: str
    message: str
    advice: str
    value: float | None = None
    limit: float | None = None
    score: float | None = None  # ranks the flags of one code; higher is worse
    since_s: float | None = None  # the estimated start
    cause: str = ""  # where one code and channel can have several; different causes never share an episode


class Episodes(Saved):
    """The flags of one meter. Each change is appended to `pending` as a message body.

    A fault is what a check sees on one channel, and a spell is the time for which it is there. A flag is what goes
    out, and may stand for several of both. Faults and flags are named "code:channel".
    """

    saved = ("up", "raised", "seen", "_present", "_causes", "_recurrences")

    def __init__(self, meter_id: str, pending: list[Json] | None = None) -> None:
        self.meter_id = meter_id
        self.pending = [] if pending is None else pending
        self.up: dict[str, Json] = {}  # by "code:channel", the latest body
        self.raised: dict[str, str] = {}
        self.seen: dict[str, str] = {}  # severities of what has been up since `forget_seen`
        self.paused = False  # maintenance: flags may clear, but none is raised
        self.timezone: tzinfo = UTC
        self._present: dict[str, str] = {}  # the faults that are there now, and the flag that stands for each
        self._causes: dict[str, str] = {}  # by flag
        self._recurrences = PerChannel(Recurrence)  # by `_family`
        self._findings: dict[str, Finding] = {}  # by fault, the latest
        self._mending_s: dict[str, float] = {}  # by fault, while the readings are sound: the time until it has gone

    def is_up(self, code: str, channel: str | None = None) -> bool:
        """Whether the fault is there. Between the spells of a recurring one it is not, though its flag is in `up`."""
        return bool(self._present) and flag_name(code, channel) in self._present

    def any_up(self, code: str) -> bool:
        return any(self.up[name]["code"] == code for name in self._present.values())

    def cause_of(self, code: str, channel: str | None) -> str | None:
        """None unless the fault is there."""
        name = self._present.get(flag_name(code, channel))
        return None if name is None else self._causes.get(name, "")

    def is_faulty(self, channel: str) -> bool:
        return any(fault.endswith(f":{channel}") for fault in self._present)

    def report(self, time_s: float, code: str, channel: str | None, finding: Finding) -> None:
        """Raises the flag, or updates it if the severity has risen. Saying the same again sends nothing."""
        fault = flag_name(code, channel)
        name = self._present.get(fault)
        if name is None or not self._has_cause(name, finding.cause):
            if self.paused or self._would_hide_warning(fault, finding):
                return
            name = self._begin_spell(time_s, code, channel, finding)
        self._findings[fault] = finding
        self._mending_s.pop(fault, None)
        earlier = self.up.get(name)
        if earlier and name != fault:
            self._add_phase(time_s, name, finding)
        if self.paused or (earlier and SEVERITIES.index(finding.severity) <= SEVERITIES.index(earlier["severity"])):
            return
        state, channel = ("updated", earlier.get("channel")) if earlier else ("raised", channel)
        body = self._body(time_s, code, channel, state, finding.severity) | _numbers(finding)
        if earlier and "since" in earlier:
            body["since"] = earlier["since"]
        elif finding.since_s is not None:
            body["since"] = iso_time(min(finding.since_s, time_s))
        body |= self._words(name, finding)
        self.raised.setdefault(name, body["time"])
        self.seen[name] = finding.severity
        self._publish(name, body)

    def note_mending(self, code: str, channel: str | None, clears_in_s: float | None) -> None:
        """The readings are sound again; None if they are not."""
        if clears_in_s is None:
            self._mending_s.pop(flag_name(code, channel), None)
        elif self.is_up(code, channel):
            self._mending_s[flag_name(code, channel)] = max(clears_in_s, 0.0)

    def subside(self, time_s: float, code: str, channel: str | None = None, message: str = "") -> None:
        """The fault has gone. Its flag clears, unless another phase still has it or it keeps returning."""
        name = self._end_spell(flag_name(code, channel))
        if name is None or name in self._present.values():
            return
        if self.paused:  # somebody is at work on it, so this is a repair and no pause
            self._recurrences.pop(self._family(name), None)
        if not self._hold_s(name):
            self._close(time_s, name, message)

    def pass_time(self, time_s: float, dt_s: float) -> None:
        """Counts time with readings, and clears the recurring faults that have stayed away."""
        if not self._recurrences:
            return
        open_names = {self._family(name): name for name in self.up}
        for family, recurrence in list(self._recurrences.items()):
            recurrence.age_s += dt_s
            name = open_names.get(family)
            if name in self._present.values():
                continue
            recurrence.quiet_s += dt_s
            if name and (self.paused or recurrence.quiet_s >= recurrence.hold_s):
                gone = f"The fault has stayed away for {duration(recurrence.quiet_s)}"
                self._close(time_s, name, f"{gone}, after coming {recurrence.describe()}")
            if recurrence.is_forgotten or self.paused:
                del self._recurrences[family]

    def clear(self, time_s: float, code: str, channel: str | None = None, message: str = "") -> None:
        """Clears the flag at once. Does nothing unless it is up."""
        name = flag_name(code, channel)
        self._close(time_s, name, message)
        self._end_spell(name)

    def clear_all(self, time_s: float, message: str, code: str | None = None) -> None:
        """For a fresh start, so the earlier spells are forgotten too."""
        for family in list(self._recurrences):
            if code in (None, family.partition(":")[0]):
                del self._recurrences[family]
        for body in list(self.up.values()):
            if code in (None, body["code"]):
                self.clear(time_s, body["code"], body.get("channel"), message)

    def ack(self, time_s: float, code: str | None = None, channel: str | None = None, note: str = "") -> int:
        """Marks the matching flags as known, and returns how many match. A repeat sends nothing."""
        matching = {
            name: body
            for name, body in self.up.items()
            if code in (None, body["code"])
            and (channel in (None, body.get("channel")) or self._present.get(flag_name(body["code"], channel)) == name)
        }
        for name, body in matching.items():
            marks = {"acknowledged": True, "note": note[:MAX_TEXT]} if note else {"acknowledged": True}
            if not marks.items() <= body.items():
                self._publish(name, {**body, "time": iso_time(time_s), "state": "updated", **marks})
        return len(matching)

    def view(self) -> list[Json]:
        """The flags in their latest words, with `clears_in_s` on those whose readings are back to normal."""
        return [self._view(name, body) for name, body in self.up.items()]

    def forget_seen(self) -> None:
        # Hours between the spells of a recurring fault are sound, and `info` lets the baseline use them.
        present = self._present.values()
        self.seen = {name: body["severity"] if name in present else "info" for name, body in self.up.items()}

    def restore(self, state: Json) -> None:
        super().restore(state)
        if "_present" not in state:
            self._present = {name: name for name in self.up}

    def _would_hide_warning(self, name: str, finding: Finding) -> bool:
        """A note of another cause must not take the place of a warning, not even between the spells of one."""
        is_note = finding.severity == "info" and bool(finding.cause)
        return is_note and name in self.up and self.up[name]["severity"] != "info"

    def _add_phase(self, time_s: float, name: str, finding: Finding) -> None:
        """The phases of one reading arrive one by one. A message that has not left yet gets to name them all."""
        body = self.up[name]
        if self.pending[-1:] == [body] and body["time"] == iso_time(time_s):
            body |= self._words(name, self._findings.get(name, finding))
            self.pending[-1] = dict(body)

    def _has_cause(self, name: str, cause: str) -> bool:
        """A flag that was saved without its cause has any."""
        return self._causes.get(name, cause) == cause

    def _begin_spell(self, time_s: float, code: str, channel: str | None, finding: Finding) -> str:
        """Returns the name of the flag that stands for the fault."""
        fault = flag_name(code, channel)
        self.subside(time_s, code, channel, _REPLACED)
        kin = (flag_name(code, each) for each in on_all_phases(channel or ""))
        name = next((each for each in kin if each in self.up and self._has_cause(each, finding.cause)), None)
        if name is None:
            name = fault
            self._close(time_s, name, _REPLACED)
        self._causes[name] = finding.cause
        if name not in self._present.values() and finding.cause != ONCE:
            started = datetime.fromtimestamp(min(finding.since_s or time_s, time_s), self.timezone)
            self._recurrences[self._family(name)].begin_spell(started.hour, finding.severity == "info")
        self._present[fault] = name
        if name in self.up:
            self.seen[name] = self.up[name]["severity"]
        return name

    def _end_spell(self, fault: str) -> str | None:
        self._mending_s.pop(fault, None)
        return self._present.pop(fault, None)

    def _close(self, time_s: float, name: str, message: str) -> None:
        earlier = self.up.pop(name, None)
        if earlier is None:
            return
        for fault in self._faults(name):
            self._end_spell(fault)
        for table in (self.raised, self._causes, self._findings):
            table.pop(name, None)
        channel = earlier.get("channel")
        body = self._body(time_s, earlier["code"], channel, "cleared", earlier["severity"])
        body["message"] = message or f"{describe(channel).label if channel else 'The meter'} is back to normal"
        self.pending.append(body)

    def _faults(self, name: str) -> list[str]:
        return [fault for fault, flag in self._present.items() if flag == name]

    def _family(self, name: str) -> str:
        """The same for one cause on any phase."""
        code, _, channel = name.partition(":")
        return f"{code}:{on_all_phases(channel)[0]}:{self._causes.get(name, '')}"

    def _hold_s(self, name: str) -> float:
        recurrence = self._recurrences.get(self._family(name))
        return recurrence.hold_s - recurrence.quiet_s if recurrence and recurrence.is_recurring else 0.0

    def _words(self, name: str, finding: Finding) -> Json:
        message, words = finding.message, {}
        if len(faults := self._faults(name)) > 1:
            channels = [fault.partition(":")[2] for fault in faults]
            message += f". It is on {name_phases(channels)}"
        recurrence = self._recurrences.get(self._family(name))
        if recurrence and recurrence.is_recurring:
            message += f". It keeps returning: {recurrence.describe()}"
            words = {"occurrences": recurrence.spells}
        return {"message": message[:MAX_TEXT], "advice": finding.advice[:MAX_TEXT], **words}

    def _view(self, name: str, body: Json) -> Json:
        flag = {"acknowledged": False, **body, "raised": self.raised.get(name, body["time"])}
        faults = self._faults(name)
        if finding := self._findings.get(faults[0] if faults else name):
            flag |= _numbers(finding) | self._words(name, finding)
        if all(fault in self._mending_s for fault in faults):
            mending_s = max((self._mending_s[fault] for fault in faults), default=0.0)
            flag["clears_in_s"] = round(mending_s + (0.0 if self.paused else self._hold_s(name)))
        return flag

    def _publish(self, name: str, body: Json) -> None:
        self.up[name] = body
        self.pending.append(dict(body))

    def _body(self, time_s: float, code: str, channel: str | None, state: str, severity: str) -> Json:
        body: Json = {"type": "flag", "meter": self.meter_id, "time": iso_time(time_s), "code": code}
        if channel:
            body["channel"] = channel
        return body | {"state": state, "severity": severity}


def _numbers(finding: Finding) -> Json:
    numbers = {"value": finding.value, "limit": finding.limit, "score": finding.score}
    return {
        key: significant(number, 4 if key == "score" else 10)
        for key, number in numbers.items()
        if number is not None and abs(number) < float("inf")
    }
