"""The agent: starts the threads, closes windows on time, follows the clock and commits."""

import contextlib
import logging
import queue
from collections.abc import Callable

from agent import __version__
from agent.buses.bus import ReadError
from agent.buses.line import port_warnings
from agent.buses.poller import Poller
from agent.config import Config
from agent.control import ControlServer
from agent.errors import WorkError
from agent.messages import Json, Sample, flag_key, iso_time
from agent.runtime.clock import Clock, SystemClock
from agent.runtime.commits import Commits
from agent.runtime.config_watch import ConfigWatch
from agent.runtime.displays import Displays, Shown
from agent.runtime.held import MAX_HELD
from agent.runtime.learning import Learning
from agent.runtime.live_meter import LiveMeter
from agent.runtime.operations import Operations
from agent.runtime.outdoor import Outdoor
from agent.runtime.overrides import Overrides
from agent.runtime.own_flags import OwnFlags
from agent.runtime.records import Records
from agent.runtime.snapshot import Condition
from agent.runtime.succession import follow_renames, last_config, removed_meters
from agent.runtime.timeline import Timeline
from agent.store.outbox import Outbox, machine_fingerprint
from agent.store.store import Store
from agent.uplink.uplink import Uplink

ROUND_S = 5.0  # the longest wait, and so the longest that a clock step goes unnoticed
DISK_RETRY_S = 10.0
STALLED_BUS_S = 600.0  # beyond any readout's own time-outs

log = logging.getLogger(__name__)


class Agent:
    """Locks are taken in this order: the outbox's, the meters', the store's."""

    def __init__(self, config: Config, clock: Clock | None = None) -> None:
        self.config = config
        clock = clock or SystemClock(trusted=config.clock == "trusted")
        self._wakes: queue.SimpleQueue[None] = queue.SimpleQueue()  # unlike an Event, safe in a signal handler
        self._stopping = False
        store = Store(config.state_dir, config.store, clock.monotonic)
        try:
            self._assemble(store, clock)
        except BaseException:
            store.close()
            raise
        self._checkpoint_at = clock.monotonic()
        self._damaged_files = len(store.moved_aside)

    def _assemble(self, store: Store, clock: Clock) -> None:
        config = self.config
        self.outbox = Outbox(store, config.gateway, machine_fingerprint(), config.outdoor.region)
        follow_renames(store, config.meters)
        self.timeline = Timeline(clock, config.site.window_s)
        self.own_flags = OwnFlags(self.outbox, self.timeline)
        self.overrides = Overrides(config, store)
        self.learning = Learning(config.state_dir, self.wake)
        self.meters = {
            meter.id: LiveMeter(self.overrides.applied(meter), config.site, self.timeline, self.wake)
            for meter in config.meters
        }
        self.outdoor = Outdoor(config, self.meters, self.timeline)
        self.pollers = {port: Poller(meters, self, clock.speed) for port, meters in config.meters_by_port().items()}
        self.uplink: Uplink | None = config.mqtt and Uplink(
            config.mqtt, self.outbox, self.perform, self.outdoor.listeners()
        )
        if self.uplink:
            self.own_flags.watch(self.uplink.twin)
        self.config_watch = ConfigWatch(config)
        self._records = Records(self.meters, store)
        self.displays = Displays(
            Shown(config, self.timeline, self.meters, self.outbox, self.uplink, self.status, self.perform, self.healthy)
        )
        self._commits = Commits(self.outbox, self.meters, self.pollers, self._other_state, self.wake_uplink)
        self.operations = Operations(
            config, self.timeline, self.meters, self.overrides, self.own_flags, self.outbox, self._commits
        )

    def run(self, on_progress: Callable[[], None] = lambda: None) -> None:
        """Blocks until `stop`. `on_progress` is called every few seconds while sampling and storing go on."""
        with contextlib.ExitStack() as stack:
            stack.callback(self.outbox.store.close)
            self.resume()
            if self.uplink:
                stack.callback(self.uplink.stop)
            stack.callback(self._last_commit)
            stack.callback(self.learning.stop)
            for port, poller in self.pollers.items():
                for warning in port_warnings(port):
                    log.warning("%s", warning)
                poller.start()
                stack.callback(poller.stop)
            self.displays.start(stack)
            control = ControlServer(self.config.state_dir, self.perform)
            stack.callback(control.close)
            while not self._stopping:
                control.keep_listening()
                wait_s = self.do_round()
                if self.healthy():
                    on_progress()
                with contextlib.suppress(queue.Empty):
                    self._wakes.get(timeout=wait_s)
                    while True:
                        self._wakes.get_nowait()
        log.info("stopped")

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def healthy(self) -> bool:
        """Whether the threads make progress. A silent meter or a full disk is a flag, which no restart would cure."""
        return all(poller.progress_age_s() < STALLED_BUS_S for poller in self.pollers.values())

    def on_sample(self, meter_id: str, sample: Sample, answer_s: float) -> None:
        self.meters[meter_id].on_sample(sample, answer_s)

    def on_miss(self, meter_id: str, error: ReadError) -> None:
        self.meters[meter_id].on_miss(error)

    def commit(self, checkpoint: bool = False) -> None:
        self._commits.commit(checkpoint)

    def status(self) -> Json:
        return self._condition().document(self.displays.server)

    def perform(self, request: Json) -> Json:
        """Answers a command from the socket, the page or the centre. Raises `InputError` for a wrong one."""
        if request.get("op") == "status":
            return self.status()
        if request.get("op") == "frames":
            return {"frames": self._condition().frames()}
        return self.operations.perform(request)

    def wake_uplink(self) -> None:
        if self.uplink:
            self.uplink.wake()

    def wake(self) -> None:
        self._wakes.put(None)

    def resume(self) -> None:
        store = self.outbox.store
        log.info("substation-agent %s: gateway %s, stream %s", __version__, self.config.gateway, self.outbox.stream)
        for meter_id, meter in self.meters.items():
            meter.restore(store.state(f"meter/{meter_id}"), store.state(f"model/{meter_id}"))
            self.pollers[meter.config.port].restore(meter_id, store.state(f"budget/{meter_id}"), meter.away_s())
            if self.timeline.grace_ends_at is not None:
                meter.hold(max(100, MAX_HELD // len(self.meters)))
        for meter in self.meters.values():
            meter.meet(self.meters.values())
        described = [meter.config._replace(formerly=meter.formerly) for meter in self.meters.values()]
        self.outbox.describe(self.config.name, described)
        store.check()  # only now, so that damage elsewhere in the file costs no state
        if self.timeline.grace_ends_at is None:
            self._begin()
        else:
            log.info("the clock is not synchronised yet; samples wait for it")
            self.commit()

    def _begin(self) -> None:
        with self.outbox.in_order():
            self.timeline.grace_ends_at = None
            if not self.timeline.synced:
                log.warning("the clock is not synchronised; messages are marked as unsynced")
            self._retire_removed_meters()
            for meter in self.meters.values():
                meter.begin()
            self.commit(checkpoint=True)
            watched = {flag_key(flag) for meter in self.meters.values() for flag in meter.view()["flags"]}
            if orphans := self.own_flags.orphans(watched):
                self._commits.post(orphans)
            self.operations.take_seeds()

    def _condition(self) -> Condition:
        return Condition(
            self.config,
            self.config_watch,
            self.timeline,
            self.meters,
            self.pollers,
            self._records,
            self.overrides,
            self.outdoor,
            self.outbox,
            self.uplink,
        )

    def _other_state(self, bodies: list[Json]) -> Json:
        return self._records.changed_state() | self.displays.note(bodies)

    def _retire_removed_meters(self) -> None:
        store = self.outbox.store
        for meter_id, saved in removed_meters(store, self.config.meters).items():
            if saved.get("removed"):
                continue
            if harvest := LiveMeter.retire(last_config(store, meter_id, saved), saved, self.config.site, self.timeline):
                hours = [(meter_id, hour) for hour in harvest.hours]
                self._commits.post(harvest.bodies, harvest.state, hours, harvest.trusted_time)

    def do_round(self) -> float:
        """Does what is due; returns the real seconds until more is."""
        timeline, store = self.timeline, self.outbox.store
        self._follow_clock()
        now = timeline.clock.monotonic()
        if timeline.grace_ends_at is not None and (timeline.synced or now >= timeline.grace_ends_at):
            self._begin()
        due_at = min(now + ROUND_S, timeline.grace_ends_at or self._advance_meters() - timeline.offset_s)
        if len(store.moved_aside) > self._damaged_files:  # the new file lacks everything
            self._damaged_files, self._checkpoint_at = len(store.moved_aside), now
            for meter in self.meters.values():
                meter.save_model_again()
            with self.outbox.in_order():
                self.overrides.save()
        checkpoint = now >= self._checkpoint_at
        if checkpoint:
            self._checkpoint_at = now + self.config.store.checkpoint_s
            if store.wants_restart():
                raise WorkError("the store can be read again; stopping, to be started from what it holds")
        self.commit(checkpoint or (store.error is not None and self._commits.age_s() >= DISK_RETRY_S))
        if timeline.grace_ends_at is None:
            with self.outbox.in_order():
                if changes := self.own_flags.changes():
                    self._commits.post(changes)
            self._request_fits()
        self._records.follow_meters()
        self.displays.tend()
        if self.uplink:
            self.uplink.keep_running()
        left_s = min(due_at, self._checkpoint_at) - timeline.clock.monotonic()
        return max(0.02 if timeline.clock.speed > 1 else 0.001, left_s / timeline.clock.speed)

    def _advance_meters(self) -> float:
        """Returns the monitors' next deadline."""
        self.outdoor.share()
        return min((meter.advance() for meter in self.meters.values()), default=float("inf"))

    def _request_fits(self) -> None:
        for meter in self.meters.values():
            if request := meter.take_fit_request():
                self.learning.request(meter, request)

    def _follow_clock(self) -> None:
        timeline = self.timeline
        step_s, was_synced = timeline.step_s(), timeline.synced
        if was_synced and not step_s:
            return
        with self.outbox.in_order():
            now_s = timeline.now()
            for meter in self.meters.values():
                meter.follow_clock(step_s, was_synced)
            if step_s:
                log.warning("the clock was set from %s to %s", iso_time(now_s), iso_time(now_s + step_s))
                timeline.follow(step_s)
            timeline.review(stepped=bool(step_s))
        if timeline.synced != was_synced:
            log.info("the clock is %s", "synchronised" if timeline.synced else "no longer synchronised")

    def _last_commit(self) -> None:
        if self.timeline.grace_ends_at is None:
            self._advance_meters()
        self.commit(checkpoint=True)
        self.displays.tend(stopping=True)
        if unsaved := self.outbox.store.usage()["unsaved"]:
            log.error("stopping with %d messages that the disk would not take", unsaved)
