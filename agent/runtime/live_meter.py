"""One meter in the running agent: its monitor behind a lock, and how its reads are going."""

import logging
import threading
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from agent.buses.bus import ReadError
from agent.config import MeterConfig, Site
from agent.messages import Hour, Json, Sample, parse_time
from agent.monitor import Monitor
from agent.runtime.held import HeldSamples
from agent.runtime.timeline import SyncedWindows, Timeline
from agent.status.traces import Traces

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
            if held := saved.get("held"):  # the last run ended while it waited for the clock
                samples = [Sample(time_s, readings, serial, epoch=epoch) for time_s, readings, serial, epoch in held]
                self._start(samples[0].time_s, samples, synced=False)
        except Exception:  # metering matters more than memory
            log.exception("%s: cannot use the saved state; starting afresh", self.config.id)
            self.monitor = Monitor(self.config, self._site)

    def hold(self, limit: int) -> None:
        self._held = HeldSamples(limit)

    def begin(self) -> None:
        """The clock is as good as it will get for now: the monitor starts, with any samples held for it."""
        with self.lock:
            offset_s = self._timeline.offset_s
            held, self._held = self._held, None
            self._start(self._began_at + offset_s, held.release(offset_s) if held else (), self._timeline.synced)

    def on_sample(self, sample: Sample, answer_s: float) -> None:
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
            if self._held is not None:
                sample.time_s = now
                self._held.add(sample)
                return
            sample.time_s = now + self._timeline.offset_s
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
            if self.last_error is None or self.last_error.cause != error.cause:
                log.warning("%s: %s", self.config.id, "; ".join(filter(None, (str(error), error.advice))))
            self.last_error = error.with_traceback(None)
            if self._held is None:
                self.monitor.miss(self._timeline.now(), str(error), error.advice)
                if self.monitor.pending:
                    self._wake()

    def label(self, synced: bool) -> None:
        """Says on which clock the monitor's messages so far were made. Call it before the clock's standing changes."""
        with self.lock:
            for body in self.monitor.pending:
                first = body["type"] == "flag" or (
                    synced and self._windows.claim(parse_time(body["start"]), body["seconds"])
                )
                body["clock"] = "synced" if synced and first else "unsynced"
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
                "held": self._held and self._held.state(self._timeline.offset_s),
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

    def _start(self, time_s: float, samples: Iterable[Sample], synced: bool) -> None:
        self.monitor.start(time_s)
        self.label(self._saved_synced)  # a window that the last run left open was timed by that run's clock
        for sample in samples:
            self.monitor.add(sample)
        self.label(synced)
        self._saved_synced = synced
