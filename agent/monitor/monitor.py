"""Ties one meter's window, checks and baseline to the passing of time."""

from math import hypot, inf
from typing import NamedTuple

from agent.baseline.tracker import Baseline
from agent.checks.check import Context
from agent.checks.counter import Counter
from agent.checks.episodes import Episodes
from agent.checks.meter_changed import Identity, MeterChanged
from agent.checks.no_response import NoResponse
from agent.checks.plant import Plant
from agent.checks.saved import Saved
from agent.config import MeterConfig, Site
from agent.cooling import add_cooling
from agent.messages import Hour, Json, Sample, iso_time
from agent.monitor.expectations import add_expectations
from agent.monitor.hour import HOUR_S, OpenHour
from agent.monitor.intake import LARGEST_READING as LARGEST_READING
from agent.monitor.intake import without_wild_readings
from agent.monitor.panel import Panel
from agent.monitor.window import HOLD_S, Window

GAP_SPANS = 3.5  # a pause of this many usual spans between samples is a gap
OUTDOOR_S = 3 * HOUR_S
UNSEEN_DOWNTIME_S = 90 * 86400  # after a restart the clock may not show how long the agent was away
_CLOCK_SLIP_S = 60.0  # a clock that is further behind the saved time has lost count


class _Outdoor(NamedTuple):
    time_s: float
    outdoor_c: float


class Monitor(Saved):
    """Not thread-safe. The caller takes `pending` (message bodies) and `hours`, and clears them in place."""

    saved = (
        "now_s", "serial", "epoch", "maintenance_until_s", "site_outdoor", "window", "hour", "plant", "episodes",
        "baseline", "panel", "identity",
    )  # fmt: skip

    def __init__(self, meter: MeterConfig, site: Site) -> None:
        self.site = site
        self.pending: list[Json] = []
        self.hours: list[Hour] = []
        self.episodes = Episodes(meter.id, self.pending)
        self.baseline = Baseline(meter.kind, site, meter.detector.baseline)
        self.plant = Plant(meter.kind)
        self.window = Window(site.window_s, meter.interval_s)
        self.hour = OpenHour(0)
        self.identity = Identity(self.window.has_counted_near)
        self.now_s: float | None = None
        self.serial: str | None = None
        self.epoch: str | None = None
        self.maintenance_until_s: float | None = None
        self.site_outdoor: _Outdoor | None = None
        self._heard_s = 0.0  # the last sample, or the start
        self._span_s = 0.0  # between the last two samples
        self._started = False
        self._interrupted = True  # no sample since the start
        self._miss: tuple[str, str] | None = None  # reason and advice, if a read has failed since the last sample
        self._due_s = -inf  # until then, time passes without anything to do
        self._configure(meter)

    def restore(self, state: Json) -> None:
        super().restore({name: part for name, part in state.items() if name != "site_outdoor"})
        self.site_outdoor = _Outdoor._make(state["site_outdoor"]) if state.get("site_outdoor") else None
        self.identity.own_serial = self.identity.own_serial or self.serial  # format 1 has only the latter

    def start(self, time_s: float, downtime_known: bool = True) -> None:
        """The agent starts, perhaps after `restore`. The downtime makes no windows and is no silence of the meter.

        `downtime_known`: the clock shows how long the agent was away.
        """
        if self.now_s is not None and time_s < self.now_s:
            downtime_known &= self.now_s - time_s < _CLOCK_SLIP_S
            self.clock_stepped(self.now_s, time_s)
        self._clear_under_old_id(time_s)
        window = self.window
        window.hold_s = GAP_SPANS * self.meter.interval_s  # the last value does not speak for the downtime
        if window.start_s is not None:
            end_s = window.start_s + window.seconds
            if time_s >= end_s or window.seconds != self.site.window_s:
                self._close_window(min(end_s, time_s), time_s, time_s)
        if not downtime_known:
            for ledger in window.ledgers.values():
                ledger.allow_downtime(UNSEEN_DOWNTIME_S)
        self.now_s = self._heard_s = time_s
        self._started = self._interrupted = True
        self._pause(self.maintenance_until_s is not None and time_s < self.maintenance_until_s)
        self._open_window(time_s)
        self.panel.clear_unwatched(time_s)

    def add(self, sample: Sample) -> None:
        time_s = sample.time_s
        if time_s >= self._due_s:
            self._pass_time(time_s)
        if not hypot(*sample.readings.values()) < LARGEST_READING:
            sample = without_wild_readings(sample)
        if "delta_t_k" not in sample.readings:
            add_cooling(sample, self.meter.kind)
        if sample.serial != self.serial or sample.epoch != self.epoch:
            self._note_identity(sample)
        interval_s, window = self.meter.interval_s, self.window
        dt_s = span_s = time_s - self._heard_s
        gap_s = GAP_SPANS * (self._span_s if self._span_s > interval_s else interval_s)
        if span_s > gap_s or span_s < 0 or self._interrupted:
            dt_s = interval_s
            if span_s > HOLD_S or self._interrupted:
                self.panel.on_gap()
        window.hold_s = gap_s if gap_s > HOLD_S or self._miss or self._interrupted else HOLD_S
        self._span_s = span_s if span_s <= HOUR_S and not self._miss else 0.0
        self.now_s = self._heard_s = time_s
        self._miss, self._interrupted = None, False
        self.hour.covered_s += dt_s
        window.add(sample)
        if window.breaks:
            self._report_breaks(time_s)
        elif self.identity.crossed_with and window.is_on_old_level():
            self.identity.note_return()
        self.panel.add(sample, dt_s)
        if self.episodes.up:
            self._due_s = self.next_deadline_s()

    def miss(self, time_s: float, reason: str, advice: str = "") -> None:
        """A read has failed; `no_response` will use its words."""
        self._miss = reason, advice
        self.window.hold_s = GAP_SPANS * self.meter.interval_s
        self.advance(time_s)
        if self._no_response and self._no_response.is_waiting():  # keeps the flag's age and reason current
            self._no_response.on_silence(time_s, self._heard_s, reason, advice)

    def advance(self, time_s: float) -> None:
        """Time has passed without samples."""
        if time_s >= self._due_s:
            self._pass_time(time_s)
        self.now_s = time_s

    def next_deadline_s(self) -> float:
        """When `advance` next has work."""
        return min(self._window_end_s(), self._silence_due_s(), self._maintenance_end_s())

    def clock_stepped(self, from_s: float, to_s: float) -> None:
        """The wall clock has jumped; the jump is no elapsed time for any check or counter."""
        self.advance(from_s)
        window, step_s = self.window, to_s - from_s
        # A small step back must not reopen the window that has just been sent, so the open one waits for the clock.
        if window.start_s is not None and not -window.seconds <= to_s - window.start_s < window.seconds:
            self._close_window(from_s, to_s, to_s)
        window.shift(step_s)
        self._heard_s += step_s
        self.now_s = to_s
        if self.maintenance_until_s is not None:
            self.maintenance_until_s += step_s
        if self.site_outdoor:
            self.site_outdoor = self.site_outdoor._replace(time_s=self.site_outdoor.time_s + step_s)
        self._open_window(to_s)

    def finish(self) -> None:
        """The recording has ended."""
        if self.window.start_s is not None:
            end_s = self._window_end_s()
            self.window.settle()
            self._report_breaks(self._heard_s)
            self._close_window(min(end_s, self._heard_s + max(self._span_s, self.meter.interval_s)), end_s, None)
            self._started, self._due_s = False, -inf

    def retire(self, time_s: float) -> None:
        """The meter has left the configuration. What it had counted goes out, and `start` may bring it back."""
        if self.window.start_s is not None:
            self.window.hold_s = GAP_SPANS * self.meter.interval_s
            self.window.settle()
            self._close_window(min(self._window_end_s(), max(time_s, self.now_s or 0)), time_s, None)
        self.episodes.clear_all(time_s, "The meter has been removed from the configuration")

    def set_outdoor(self, time_s: float, outdoor_c: float | None) -> None:
        """The site's outdoor temperature, good for three hours; None if it is unknown or its sensor is broken."""
        self.site_outdoor = None if outdoor_c is None else _Outdoor(time_s, outdoor_c)
        if outdoor_c is not None and time_s < self.hour.start_s + HOUR_S:
            self.hour.add_site_outdoor(outdoor_c)

    def outdoor_reading(self) -> float | None:
        """This meter's own outdoor temperature; None if it has none, or that is old or flagged."""
        gauge = self.window.gauges.get("outdoor_c")
        if gauge is None or self.now_s is None or self.episodes.is_up(NoResponse.code):
            return None
        stale = self.now_s - gauge.time_s > max(HOUR_S, GAP_SPANS * self.meter.interval_s)
        return None if stale or self.episodes.is_faulty("outdoor_c") else gauge.value

    def ack(self, time_s: float, code: str | None = None, channel: str | None = None, note: str = "") -> int:
        return self.episodes.ack(time_s, code, channel, note)

    def relearn(self, time_s: float) -> None:
        self.identity.accept(self.serial)
        self.panel.relearn(time_s)

    def set_maintenance(self, time_s: float, until_s: float | None) -> None:
        self.advance(time_s)
        self.maintenance_until_s = until_s
        self._pause(until_s is not None and until_s > time_s)
        self._due_s = self.next_deadline_s()

    def reconfigure(self, time_s: float, meter: MeterConfig) -> None:
        """Takes new detector settings or another interval, and keeps what the checks have learned."""
        learned = self.panel.state()
        self._configure(meter)
        self.panel.restore(learned)
        self.panel.clear_unwatched(time_s)
        self._due_s = -inf

    def counters(self) -> dict[str, float]:
        """The believed readings, which a glitch leaves as they were."""
        return {channel: ledger.last for channel, ledger in self.window.ledgers.items() if ledger.last is not None}

    def view(self) -> Json:
        until_s = self.maintenance_until_s
        return {
            "flags": self.episodes.view(),
            "confirming": self.panel.confirming(),
            "counters": self.counters(),
            "crossed_with": self.identity.crossed_with,
            "learning": self.baseline.progress(),
            "maintenance_until": None if until_s is None else iso_time(until_s),
        }

    def _configure(self, meter: MeterConfig) -> None:
        self.meter = meter
        self.plant.kind = meter.kind
        self.window.interval_s = meter.interval_s
        self.baseline.settings = meter.detector.baseline
        context = Context(meter, self.site, self.episodes, self.baseline, self.plant)
        self.panel = Panel(context, self.window.add_under_load)
        if isinstance(changed := self.panel.checks.get(MeterChanged.code), MeterChanged):
            changed.identity = self.identity
        silence = self.panel.checks.get(NoResponse.code)
        self._no_response = silence if isinstance(silence, NoResponse) else None

    def _pass_time(self, time_s: float) -> None:
        """Does what has fallen due, in order."""
        if not self._started:
            self.start(time_s)
        while (due_s := self.next_deadline_s()) <= time_s:
            if due_s == self._window_end_s():
                self._close_window(due_s, due_s, due_s)
                if self.episodes.up:
                    self.panel.clear_unread(due_s, self.window.last_read_s)
                self._open_window(due_s)
            elif due_s == self._maintenance_end_s():
                self._pause(False)
                self._heard_s = max(self._heard_s, due_s - self.meter.interval_s)
            elif self._no_response:
                known_s = max(due_s, self.now_s or due_s)
                self._no_response.on_silence(known_s, self._heard_s, *(self._miss or ("", "")))
        self._due_s = due_s

    def _window_end_s(self) -> float:
        return inf if self.window.start_s is None else self.window.start_s + self.window.seconds

    def _silence_due_s(self) -> float:
        check = self._no_response
        if check is None or self.now_s is None or self.episodes.paused or check.is_waiting():
            return inf
        return self._heard_s + check.patience_s

    def _maintenance_end_s(self) -> float:
        return inf if self.maintenance_until_s is None else self.maintenance_until_s

    def _pause(self, paused: bool) -> None:
        if self.episodes.paused and not paused:
            self.panel.on_gap()
        self.episodes.paused = paused
        self.window.maintenance |= paused
        if not paused:
            self.maintenance_until_s = None

    def _note_identity(self, sample: Sample) -> None:
        if sample.epoch != self.epoch:  # a bridge counts from its own power-up
            self.epoch = sample.epoch
            self.window.expect_other_meter()
            self.panel.on_gap()
        if sample.serial is not None and sample.serial != self.serial:
            self.identity.note_serial(sample.serial)
            if self.serial is not None:
                self.window.expect_other_meter()
                self.plant.forget_meter()
                self.panel.on_meter_change(sample.time_s, self.serial, sample.serial)
            self.serial = sample.serial

    def _report_breaks(self, time_s: float) -> None:
        check = self.panel.checks.get(Counter.code)
        for channel, change in self.window.breaks:
            if channel == "energy_kwh":
                self.identity.note_jump(change.after)
            if isinstance(check, Counter) and not self.identity.crossed_with:
                check.on_break(time_s, channel, change)
        self.window.breaks.clear()

    def _clear_under_old_id(self, time_s: float) -> None:
        """After a rename. The checks keep their evidence, so a fault that is still there is raised again at once."""
        old_ids = {body["meter"] for body in self.episodes.up.values()} - {self.meter.id}
        if old_ids:
            before = len(self.pending)
            self.episodes.clear_all(time_s, f"The meter has been renamed to {self.meter.id}")
            for body in self.pending[before:]:
                body["meter"] = min(old_ids)

    def _open_window(self, time_s: float) -> None:
        """Does nothing to a window that is open."""
        window = self.window
        if window.start_s is None:
            window.seconds = self.site.window_s
            window.start_s = int(time_s // window.seconds) * window.seconds
            window.maintenance = self.episodes.paused and window.start_s < self._maintenance_end_s()
            self.hour.start_s = window.start_s // HOUR_S * HOUR_S
        self._due_s = self.next_deadline_s()

    def _close_window(self, until_s: float, now_s: float, next_s: float | None) -> None:
        """Values count until `until_s`. The hour closes too, unless the window at `next_s` is part of it."""
        start_s, hour = self.window.start_s or 0, self.hour
        fields = self.window.close(until_s, hour)
        seen = self.episodes.seen
        hour.flags |= {name: severity for name, severity in seen.items() if severity != "info"}
        site_c = self._site_outdoor_c(until_s)
        finished = None
        if next_s is None or not 0 <= next_s - hour.start_s < HOUR_S:
            self.hour = OpenHour(hour.start_s)
            if finished := hour.close(site_c):
                self.hours.append(finished)
                self.baseline.add_hour(finished)
        if fields["gauges"]:
            add_expectations(fields["gauges"], self.baseline, start_s, hour.outdoor_c(site_c))
        serial = {} if self.serial is None else {"serial": self.serial}
        header = {"type": "aggregate", "meter": self.meter.id, "kind": self.meter.kind}
        self.pending.append({**header, **serial, **fields, "flags": sorted(seen)})
        if finished:
            self.panel.on_hour(finished, now_s)
        self.episodes.forget_seen()

    def _site_outdoor_c(self, time_s: float) -> float | None:
        latest = self.site_outdoor
        return latest.outdoor_c if latest and time_s - latest.time_s <= OUTDOOR_S else None
