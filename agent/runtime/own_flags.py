"""The gateway's own trouble, `clock`, `storage` and `duplicate_id`, and flags that have lost their meter."""

from collections.abc import Container

from agent.messages import GATEWAY_METER, SEVERITIES, Json, flag_key, iso_time
from agent.runtime.clock import EARLIEST_TRUE_S
from agent.runtime.timeline import Timeline
from agent.store.outbox import DUPLICATE_ID, Outbox, body_of
from agent.uplink.twin import ADVICE, MESSAGE, Twin

UNSYNCED_FLAG_S = 3600.0  # a plausible time that merely lacks confirmation is no reason for a call-out sooner
LOSS_SHOWN_S = 24 * 3600.0


class OwnFlags:
    """The outbox's list of open flags is their only state, so they survive a restart as they are."""

    def __init__(self, outbox: Outbox, timeline: Timeline) -> None:
        self._outbox = outbox
        self._timeline = timeline
        self._dropped = outbox.store.dropped
        self._damaged_files = 0
        self._loss: Json | None = None
        self._loss_at = 0.0
        self._twin: Twin | None = None

    def watch(self, twin: Twin) -> None:
        self._twin = twin

    def changes(self) -> list[Json]:
        up = {flag["code"]: flag for flag in self._outbox.open_flags if flag["meter"] == GATEWAY_METER}
        bodies = []
        for code, finding, recovery in (
            ("clock", self._clock_finding("clock" in up), "The clock is synchronised"),
            ("storage", self._storage_finding(), "The store works"),
            (DUPLICATE_ID, self._twin_finding(DUPLICATE_ID in up), "No other gateway uses this id any more"),
        ):
            if finding is None:
                if code in up:
                    bodies.append(self.follow_up(up[code], "cleared", message=recovery))
            elif code not in up:
                raised = {"type": "flag", "meter": GATEWAY_METER, "code": code, "since": iso_time(self._timeline.now())}
                bodies.append(self.follow_up(raised, "raised", **finding))
            elif SEVERITIES.index(finding["severity"]) > SEVERITIES.index(up[code]["severity"]):
                unknown = {name: value for name, value in up[code].items() if name not in ("acknowledged", "note")}
                bodies.append(self.follow_up(unknown, "updated", **finding))
        return bodies

    def orphans(self, watched: Container[tuple[str, str, str | None]]) -> list[Json]:
        """Clears the open flags that no monitor knows any more."""
        return [
            self.follow_up(flag, "cleared", message="The meter or its check has been removed")
            for flag in self._outbox.open_flags
            if flag["meter"] != GATEWAY_METER and flag_key(flag) not in watched
        ]

    def follow_up(self, flag: Json, state: str, **fields: object) -> Json:
        clock = "synced" if self._timeline.synced else "unsynced"
        body = {**body_of(flag), "time": iso_time(self._timeline.now()), "clock": clock, "state": state, **fields}
        if state == "cleared":
            body.pop("advice", None)
        return body

    def _clock_finding(self, up: bool) -> Json | None:
        timeline = self._timeline
        unsynced_s = timeline.clock.monotonic() - timeline.unsynced_since
        impossible = timeline.now() < EARLIEST_TRUE_S
        if timeline.synced or not (up or impossible or unsynced_s >= UNSYNCED_FLAG_S):
            return None
        trouble = "cannot be right" if impossible else "has not been synchronised for an hour"
        return {
            "severity": "warning",
            "message": f"The gateway's clock {trouble}; messages are marked as unsynced",
            "advice": "Check that a time service runs and reaches its server (timedatectl)",
        }

    def _twin_finding(self, up: bool) -> Json | None:
        """Neither a restart nor an outage shows that the other gateway has gone."""
        if self._twin and (self._twin.present or (up and not self._twin.ruled_out)):
            return {"severity": "alarm", "message": MESSAGE, "advice": ADVICE}
        return None

    def _storage_finding(self) -> Json | None:
        store, now = self._outbox.store, self._timeline.clock.monotonic()
        if len(store.moved_aside) > self._damaged_files:
            self._damaged_files, self._loss_at = len(store.moved_aside), now
            self._loss = {
                "severity": "warning",
                "message": f"The store was damaged and is kept as {store.moved_aside[-1].name}; a new one is in use",
                "advice": "Check the power supply, and replace the SD card if this happens again",
            }
        if store.dropped > self._dropped:
            self._dropped, self._loss_at = store.dropped, now
            self._loss = {
                "severity": "alarm",
                "value": store.dropped,
                "message": f"The store is full: {store.dropped} unsent messages have been dropped",
                "advice": "Restore the link to the broker; free disk space or raise store.max_mb",
            }
        if self._loss and now - self._loss_at < LOSS_SHOWN_S:
            return self._loss
        if store.error:
            return {
                "severity": "warning",
                "message": f"The store cannot be written ({store.error}); messages are kept in memory only",
                "advice": "Free disk space and check the folder's permissions; if the disk is read-only, replace it",
            }
        return None
