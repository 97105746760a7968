"""The agent's time: the monotonic clock plus an offset that changes only at a known moment."""

from typing import NamedTuple

from agent.runtime.clock import Clock

GRACE_S = 600.0
_LONGEST_WINDOW_S = 3600
_STEP_S = 1.0  # a smaller difference is left until it has grown


class Timeline:
    def __init__(self, clock: Clock, window_s: int) -> None:
        self.clock = clock
        self.offset_s = clock.now() - clock.monotonic()
        self.synced = clock.synchronised()
        self.unsynced_since = clock.monotonic()
        self.steps = 0
        waits = not self.synced and clock.has_time_service()
        self.grace_ends_at = clock.monotonic() + min(GRACE_S, window_s) if waits else None

    def now(self) -> float:
        return self.clock.monotonic() + self.offset_s

    def step_s(self) -> float:
        """How far the wall clock has been set since the offset was taken; 0 if it has not."""
        before, wall_s, after = self.clock.monotonic(), self.clock.now(), self.clock.monotonic()
        step_s = wall_s - (after + self.offset_s)
        return step_s if abs(step_s) > _STEP_S * self.clock.speed + (after - before) else 0.0

    def follow(self, step_s: float) -> None:
        self.offset_s += step_s
        self.steps += 1

    def review(self, stepped: bool) -> None:
        """A clock that was set right stays good without its time service, until somebody steps it."""
        if stepped or not self.synced:
            was_synced = self.synced
            # Asked in this order, a clock that is set just now is followed before it is believed.
            self.synced = self.clock.synchronised() and not self.step_s()
            if was_synced and not self.synced:
                self.unsynced_since = self.clock.monotonic()


class _Span(NamedTuple):
    start_s: float
    end_s: float


class SyncedWindows:
    """The windows of one meter that have gone out as synced. After a step back, their repeats go out as unsynced."""

    _KEPT_SPANS = 32

    def __init__(self, spans: list[list[float]] | None = None) -> None:
        self.spans = [_Span._make(span) for span in spans or ()]

    def give_back(self, start_s: float, now_s: float) -> None:
        """The latest window was sent before its end, so the one that opens now, from `start_s`, is no repeat of it."""
        if self.spans and start_s < self.spans[-1].end_s <= now_s + _LONGEST_WINDOW_S:
            earlier = (span for span in self.spans if span.start_s < start_s)
            self.spans = [span._replace(end_s=min(span.end_s, start_s)) for span in earlier]

    def claim(self, start_s: float, seconds: float) -> bool:
        """False if any of this window has gone out before."""
        end_s = start_s + seconds
        if any(span.start_s < end_s and start_s < span.end_s for span in self.spans):
            return False
        if self.spans and self.spans[-1].end_s == start_s:
            start_s = self.spans.pop().start_s
        self.spans = [*self.spans, _Span(start_s, end_s)][-self._KEPT_SPANS :]
        return True
