"""The life cycle of flags: raised once, perhaps updated, cleared once."""

from typing import NamedTuple

from agent.channels import describe
from agent.checks.saved import Saved
from agent.checks.wording import significant
from agent.messages import SEVERITIES, Json, flag_name, iso_time

MAX_TEXT = 500


class Finding(NamedTuple):
    """What was seen, against what, and what to check."""

    severity: str
    message: str
    advice: str
    value: float | None = None
    limit: float | None = None
    score: float | None = None  # ranks the flags of one code; higher is worse
    since_s: float | None = None  # the estimated start


class Episodes(Saved):
    """The flags of one meter, or of the gateway. Each change is appended to `pending` as a message body."""

    saved = ("up", "raised", "seen")

    def __init__(self, meter_id: str, pending: list[Json] | None = None) -> None:
        self.meter_id = meter_id
        self.pending = [] if pending is None else pending
        self.up: dict[str, Json] = {}  # by "code:channel", the latest body
        self.raised: dict[str, str] = {}
        self.seen: dict[str, str] = {}  # severities of what has been up since `forget_seen`
        self.paused = False  # maintenance: flags may clear, but none is raised

    def is_up(self, code: str, channel: str | None = None) -> bool:
        return bool(self.up) and flag_name(code, channel) in self.up

    def any_up(self, code: str) -> bool:
        return any(body["code"] == code for body in self.up.values())

    def report(self, time_s: float, code: str, channel: str | None, finding: Finding) -> None:
        """Raises the flag, or updates it if the severity has risen. Saying the same again changes nothing."""
        name = flag_name(code, channel)
        earlier = self.up.get(name)
        if self.paused or (earlier and SEVERITIES.index(finding.severity) <= SEVERITIES.index(earlier["severity"])):
            return
        body = self._body(time_s, code, channel, "updated" if earlier else "raised", finding.severity)
        for key, number in (("value", finding.value), ("limit", finding.limit), ("score", finding.score)):
            if number is not None and abs(number) < float("inf"):
                body[key] = significant(number, 4 if key == "score" else 10)
        if earlier and "since" in earlier:
            body["since"] = earlier["since"]
        elif finding.since_s is not None:
            body["since"] = iso_time(min(finding.since_s, time_s))
        body["message"], body["advice"] = finding.message[:MAX_TEXT], finding.advice[:MAX_TEXT]
        self.raised.setdefault(name, body["time"])
        self.seen[name] = finding.severity
        self._publish(name, body)

    def clear(self, time_s: float, code: str, channel: str | None = None, message: str = "") -> None:
        """Does nothing unless the flag is up."""
        name = flag_name(code, channel)
        earlier = self.up.pop(name, None)
        if earlier:
            self.raised.pop(name, None)
            body = self._body(time_s, code, channel, "cleared", earlier["severity"])
            body["message"] = message or f"{describe(channel).label if channel else 'The meter'} is back to normal"
            self.pending.append(body)

    def clear_all(self, time_s: float, message: str, code: str | None = None) -> None:
        for body in list(self.up.values()):
            if code in (None, body["code"]):
                self.clear(time_s, body["code"], body.get("channel"), message)

    def ack(self, time_s: float, code: str | None = None, channel: str | None = None, note: str = "") -> int:
        """Marks the matching flags as known, and returns how many match. A repeat sends nothing."""
        matching = {
            name: body
            for name, body in self.up.items()
            if code in (None, body["code"]) and channel in (None, body.get("channel"))
        }
        for name, body in matching.items():
            marks = {"acknowledged": True, "note": note[:MAX_TEXT]} if note else {"acknowledged": True}
            if not marks.items() <= body.items():
                self._publish(name, {**body, "time": iso_time(time_s), "state": "updated", **marks})
        return len(matching)

    def view(self) -> list[Json]:
        return [
            {"acknowledged": False, **body, "raised": self.raised.get(name, body["time"])}
            for name, body in self.up.items()
        ]

    def forget_seen(self) -> None:
        self.seen = {name: body["severity"] for name, body in self.up.items()}

    def _publish(self, name: str, body: Json) -> None:
        self.up[name] = body
        self.pending.append(dict(body))

    def _body(self, time_s: float, code: str, channel: str | None, state: str, severity: str) -> Json:
        body: Json = {"type": "flag", "meter": self.meter_id, "time": iso_time(time_s), "code": code}
        if channel:
            body["channel"] = channel
        return body | {"state": state, "severity": severity}
