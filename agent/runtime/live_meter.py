"""One meter in the running agent: its monitor behind a lock, and how its reads are going."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from agent.buses.bus import ReadError
from agent.checks.no_response import MISSED_POLLS
from agent.config import MeterConfig, Site
from agent.messages import Hour, Json, Sample, parse_time
from agent.monitor import Monitor
from agent.monitor.intake import complete
from agent.runtime.held import HeldSamples, saved_samples
from agent.runtime.succession import changed_counters, source_of
from agent.runtime.timeline import SyncedWindows, Timeline
from agent.status.traces import Traces

_SAME_CLOCK_S = 2.0
LIVE_S = 5.0  # of real time: a fast meter's readings stay live through a hiccup

log = logging.getLogger(__name__)


class Harvest(NamedTuple):
    """What must reach the store in one transaction."""

    bodies: list[Json]
    hours: list[Hour]
    state: dict[str, Any]
    trusted_time: bool  # the hours ended on a synchronised clock


class LiveMeter:
    def __init__(self, config: MeterConfig, site: Site, timeline: Timeline, wake: Callable[[], None]) -> None:
        self.config = config
        self.lock = threading.RLock()
        self.monitor = Monitor(config, site)
        self.traces = Traces(config.interval_s)
        self.latest: Sample | None = None
        self.latest_at = 0.0  # monotonic
        self.last_error: ReadError | None = None  # None once a read succeeds
        self.ok = self.failed = 0
        self.answer_s = self.max_answer_s = 0.0
        self.unsaved = False  # something has changed that must not wait for the next checkpoint
        self.formerly = config.formerly
        self._source = source_of(config)
        self._budgeted = bool(config.mbus and config.mbus.reads_per_day)  # each read is saved, lest a restart forget it
        self._offset_s = timeline.offset_s  # its own copy, so that a step of the clock never comes within a sample
        self._saved_offset_s: float | None = None
        self._site = site
        self._timeline = timeline
        self._wake = wake
        self._held: HeldSamples | None = None
        self._began_at = timeline.clock.monotonic()
        self._windows = SyncedWindows()
        self._bodies: list[Json] = []
        self._unsynced_hours = False
        self._saved_synced = timeline.synced
        self._saved_model: Json | None = None
        self._failing = False
        self._wanted_fits: deque[Json] = deque(maxlen=8)

    @property
    def waiting(self) -> bool:
        return self._held is not None

    def restore(self, saved: Json | None, model: Json | None) -> None:
        if saved is None:
            return
        try:
            self.monitor.restore(saved["monitor"])
            if model:
                self.monitor.baseline.adopt(model)
                self._saved_model = self.monitor.baseline.model
            self._windows, self._saved_synced = SyncedWindows(saved["synced_windows"]), saved["synced"]
            self._saved_offset_s, self.formerly = saved.get("offset_s"), saved.get("formerly") or self.formerly
            if held := saved.get("held"):  # the last run ended while it waited for the clock
                samples = saved_samples(held)
                self._start(samples[0].time_s, samples, synced=False)
            if changed := changed_counters(saved.get("source"), self._source):
                self.monitor.window.expect_other_meter(changed)
        except Exception:  # metering matters more than memory
            log.exception("%s: cannot use the saved state; starting afresh", self.config.id)
            self.monitor = Monitor(self.config, self._site)

    @classmethod
    def retire(cls, config: MeterConfig, saved: Json, site: Site, timeline: Timeline) -> Harvest | None:
        """Sends what a removed meter had counted, clears its flags, and keeps the rest for its return."""
        meter = cls(config, site, timeline, lambda: None)
        meter.restore({**saved, "source": None}, None)
        meter.monitor.retire(timeline.now())
        meter.label(meter._saved_synced)
        harvest = meter.harvest(checkpoint=True)
        if harvest:
            kept = {name: saved.get(name) for name in ("source", "synced", "offset_s")}
            harvest.state[f"meter/{config.id}"] |= {**kept, "removed": True}
        return harvest

    def meet(self, others: Iterable["LiveMeter"]) -> None:
        """The gateway's other meters, which this one may get crossed with."""
        self.monitor.identity.others = {
            meter.config.id: meter.monitor.identity for meter in others if meter is not self
        }

    def away_s(self) -> float:
        """How long has surely passed since the state was saved."""
        saved_s = self.monitor.now_s
        return max(self._now() - saved_s, 0.0) if saved_s and self._knows_downtime(self._timeline.synced) else 0.0

    def hold(self, limit: int) -> None:
        self._held = HeldSamples(limit)

    def begin(self) -> None:
        """The clock is as good as it will get for now: the monitor starts, with any samples held for it."""
        with self.lock:
            offset_s = self._offset_s
            held, self._held = self._held, None
            self._start(self._began_at + offset_s, held.release(offset_s) if held else (), self._timeline.synced)

    def follow_clock(self, step_s: float, was_synced: bool) -> None:
        """Call it before the timeline follows, and before the clock's standing changes."""
        with self.lock:
            if step_s and not self.waiting:
                self.monitor.clock_stepped(now_s := self._now(), now_s + step_s)
            self._offset_s += step_s
            self.label(was_synced)

    def on_sample(self, sample: Sample, answer_s: float) -> None:
        complete(sample, self.config)
        with self.lock:
            now = self.latest_at = self._timeline.clock.monotonic()
            self.latest = sample
            self.traces.add(now, sample.readings)
            self.ok += 1
            self.answer_s = answer_s
            if answer_s > self.max_answer_s:
                self.max_answer_s = answer_s
            if self.last_error is not None or self.ok == 1:
                log.info("%s: answering", self.config.id)
                self.last_error = None
                self.unsaved |= self.ok == 1  # the counters' first readings must survive a power cut
            self.unsaved |= self._budgeted
            if self._held is not None:
                sample.time_s = now
                self._held.add(sample)
                return
            sample.time_s = now + self._offset_s
            try:
                self.monitor.add(sample)
            except Exception:  # one bad sample must not end the bus's thread
                if not self._failing:
                    log.exception("%s: the checks failed on %s", self.config.id, sample.readings)
                self._failing = True
            if self.monitor.pending or self.unsaved:
                self._wake()

    def on_miss(self, error: ReadError) -> None:
        if error.cause == "budget":  # not asked, so not failed
            return
        with self.lock:
            self.failed += 1
            self.unsaved |= self._budgeted
            if self.last_error is None or self.last_error.cause != error.cause:
                log.warning("%s: %s", self.config.id, "; ".join(filter(None, (str(error), error.advice))))
            self.last_error = error.with_traceback(None)
            if self._held is None:
                self.monitor.miss(self._now(), str(error), error.advice)
                if self.monitor.pending or self.unsaved:
                    self._wake()

    def readings(self) -> dict[str, float]:
        """The latest, with each counter as the ledger believes it."""
        with self.lock:
            believed = self.monitor.counters()
            latest = self.latest.readings if self.latest else {}
            return {channel: believed.get(channel, value) for channel, value in latest.items()}

    def view(self) -> Json:
        """The meter's condition, for the status."""
        clock = self._timeline.clock
        with self.lock:
            config, sample, error = self.config, self.latest, self.last_error
            age_s = clock.monotonic() - self.latest_at
            return {
                "kind": config.kind,
                "protocol": config.protocol,
                "interval_s": config.interval_s,
                "serial": sample and sample.serial,
                "readings": self.readings(),
                "age_s": sample and round(age_s, 2),
                "stale": sample is None or age_s > max(MISSED_POLLS * config.interval_s, LIVE_S * clock.speed),
                "errors": list(sample.errors) if sample else [],
                "invalid": dict(sample.invalid or {}) if sample else {},
                "notes": list(sample.notes) if sample else [],
                **self.monitor.view(),
                "reads": {
                    "ok": self.ok,
                    "failed": self.failed,
                    "answer_s": round(self.answer_s, 4),
                    "max_answer_s": round(self.max_answer_s, 4),
                    "last_error": error and str(error),
                    "cause": error and error.cause,
                    "advice": error and error.advice,
                },
            }

    def advance(self) -> float:
        """Lets time pass; returns the monitor's next deadline."""
        with self.lock:
            self.monitor.advance(self._now())
            return self.monitor.next_deadline_s()

    def outdoor_reading(self) -> float | None:
        with self.lock:
            return self.monitor.outdoor_reading()

    def set_outdoor(self, outdoor_c: float | None) -> None:
        with self.lock:
            self.monitor.set_outdoor(self._now(), outdoor_c)

    def ack(self, code: str, channel: str | None, note: str) -> None:
        with self.lock:
            self.monitor.ack(self._now(), code, channel, note)

    def set_maintenance(self, until_s: float | None) -> None:
        with self.lock:
            self.monitor.set_maintenance(self._now(), until_s)

    def reconfigure(self, config: MeterConfig) -> None:
        with self.lock:
            self.config = config
            self.monitor.reconfigure(self._now(), config)

    def relearn(self) -> None:
        with self.lock:
            self._wanted_fits.clear()
            self.monitor.relearn(self._now())

    def undo_relearn(self) -> bool:
        """False if there is no earlier baseline to go back to."""
        with self.lock:
            if undone := self.monitor.panel.undo_relearn(self._now()):
                self._wanted_fits.clear()
            return undone

    def seed(self, state: Json, model: Json) -> None:
        """Takes a baseline that was learned from a recording."""
        with self.lock:
            self._wanted_fits.clear()
            self.monitor.baseline.restore(state)
            self.monitor.baseline.adopt(model)

    def learned(self) -> tuple[Json | None, Json]:
        """The baseline's model, and its state."""
        with self.lock:
            return self.monitor.baseline.model, self.monitor.baseline.state()

    def take_fit_request(self) -> Json | None:
        """None until the hours that the fit will read are in the store."""
        with self.lock:
            request = None if self.monitor.hours else self.monitor.baseline.take_fit_request()
            if request:
                self._wanted_fits.append(request)
            return request

    def adopt(self, request: Json, model: Json) -> None:
        """Takes a fitted model, unless the baseline has been replaced since it was asked for."""
        with self.lock:
            if any(request is wanted for wanted in self._wanted_fits):
                self.monitor.baseline.adopt(model)
                self.unsaved = True

    def label(self, synced: bool) -> None:
        """Says on which clock the monitor's messages so far were made. Call it before the clock's standing changes."""
        with self.lock:
            for body in self.monitor.pending:
                trusted = synced
                if synced and body["type"] == "aggregate":
                    trusted = self._windows.claim(parse_time(body["start"]), body["seconds"])
                body["clock"] = "synced" if trusted else "unsynced"
            if self.monitor.hours and not synced:
                self._unsynced_hours = True
            self._bodies += self.monitor.pending
            self.monitor.pending.clear()

    def harvest(self, checkpoint: bool) -> Harvest | None:
        with self.lock:
            self.label(self._timeline.synced)
            if not (checkpoint or self._bodies or self.monitor.hours or self.unsaved):
                return None
            saved = {
                "monitor": self.monitor.state(),
                "synced": self._saved_synced if self._held else self._timeline.synced,
                "synced_windows": [list(span) for span in self._windows.spans],
                "offset_s": self._saved_offset_s if self._held else self._offset_s,
                "source": self._source,
                "formerly": self.formerly,
                "held": self._held and self._held.state(self._offset_s),
            }
            state: dict[str, Any] = {f"meter/{self.config.id}": saved}
            if self.monitor.baseline.model is not self._saved_model:
                state[f"model/{self.config.id}"] = self._saved_model = self.monitor.baseline.model
            harvest = Harvest(self._bodies, list(self.monitor.hours), state, not self._unsynced_hours)
            self._bodies, self.unsaved, self._unsynced_hours = [], False, False
            self.monitor.hours.clear()
            return harvest

    def save_model_again(self) -> None:
        with self.lock:
            self._saved_model, self.unsaved = None, True

    def _now(self) -> float:
        return self._timeline.clock.monotonic() + self._offset_s

    def _knows_downtime(self, synced: bool) -> bool:
        """Both clocks were right, or the machine has stayed up and nobody has set its clock."""
        undisturbed = self._saved_offset_s is not None and abs(self._offset_s - self._saved_offset_s) < _SAME_CLOCK_S
        return (synced and self._saved_synced) or undisturbed

    def _start(self, time_s: float, samples: Iterable[Sample], synced: bool) -> None:
        window = self.monitor.window
        sent_early = window.start_s is None or window.seconds != self._site.window_s
        self.monitor.start(time_s, self._knows_downtime(synced))
        self.label(self._saved_synced)  # a window that the last run left open was timed by that run's clock
        if sent_early and synced:
            self._windows.give_back(window.start_s or time_s, time_s)
        for sample in samples:
            self.monitor.add(sample)
        self.label(synced)
        self._saved_synced = synced
