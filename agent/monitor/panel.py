"""The checks of one meter, each called at its own pace."""

from collections.abc import Callable
from importlib import import_module

from agent.baseline.tracker import Baseline
from agent.checks.check import Check, Context
from agent.checks.episodes import Episodes
from agent.checks.plant import Plant
from agent.checks.wording import duration
from agent.config import MeterConfig, Site
from agent.config.detector import DEFAULT_CHECKS
from agent.messages import Hour, Json, Sample


def _check_class(code: str) -> type[Check]:
    """The check of a code is in the file of that name."""
    classes = vars(import_module(f"agent.checks.{code}")).values()
    return next(each for each in classes if isinstance(each, type) and getattr(each, "code", None) == code)


CHECKS = tuple(map(_check_class, DEFAULT_CHECKS))
PLANT_PERIOD_S = 1.0
UNREAD_S = 7 * 86400
EARLY = 0.9  # polls jitter, so one that comes a little early still counts as a period later


class _Pace:
    __slots__ = ("checks", "due_s", "waited_s")

    def __init__(self, period_s: float) -> None:
        self.due_s = EARLY * period_s
        self.waited_s = 0.0
        self.checks: list[Check] = []


class Panel:
    def __init__(self, context: Context, on_plant_update: Callable[[dict[str, float], float, bool], None]) -> None:
        meter = context.meter
        self._context = context
        context.episodes.timezone = context.site.timezone
        self._on_plant_update = on_plant_update
        self._plant_waited_s = 0.0
        self.checks = {
            check.code: check(context)
            for check in CHECKS
            if meter.kind in check.kinds and meter.detector.checks[check.code].enabled
        }
        paces: dict[float, _Pace] = {}
        for check in self.checks.values():
            if check.period_s is not None:
                # A check that is tuned to be quick must also look often enough.
                period_s = min(check.period_s, check.settings.raise_s / 5 or check.period_s)
                paces.setdefault(period_s, _Pace(period_s)).checks.append(check)
        self._paces = list(paces.values())

    def active(self) -> list[Check]:
        return self._unpaused(list(self.checks.values()))

    def add(self, sample: Sample, dt_s: float) -> None:
        paused = self._context.episodes.paused
        self._plant_waited_s += dt_s
        if self._plant_waited_s >= EARLY * PLANT_PERIOD_S:
            plant, readings = self._context.plant, sample.readings
            plant.update(readings, self._plant_waited_s, learn=not paused)
            self._on_plant_update(readings, self._plant_waited_s, plant.loaded or not plant.shows_load(readings))
            self._context.episodes.pass_time(sample.time_s, self._plant_waited_s)
            self._plant_waited_s = 0.0
        for pace in self._paces:
            waited_s = pace.waited_s = pace.waited_s + dt_s
            if waited_s >= pace.due_s:
                pace.waited_s = 0.0
                for check in self._unpaused(pace.checks) if paused else pace.checks:
                    check.on_sample(sample, waited_s)

    def confirming(self) -> list[Json]:
        """The faults that will be flagged in `raises_in_s` if they last."""
        episodes = self._context.episodes
        if episodes.paused or episodes.is_up("no_response"):
            return []
        return [fault for check in self.checks.values() for fault in check.confirming()]

    def relearn(self, time_s: float) -> None:
        self._context.plant.relearn(has_baseline=self._context.baseline.model is not None)
        self._context.baseline.relearn(time_s)
        for check in self.checks.values():
            check.relearn(time_s)

    def undo_relearn(self, time_s: float) -> bool:
        """Goes back to the baseline from before `relearn`; False if there is none."""
        if not self._context.baseline.undo_relearn():
            return False
        self._context.plant.undo_relearn()
        self._context.episodes.clear_all(time_s, "The earlier baseline is in use again", "drift")
        return True

    def on_gap(self) -> None:
        for check in self.checks.values():
            check.on_gap()

    def on_hour(self, hour: Hour, now_s: float) -> None:
        for check in self.active():
            check.on_hour(hour, now_s)

    def on_meter_change(self, time_s: float, old_serial: str, new_serial: str) -> None:
        self.on_gap()
        for check in self.checks.values():
            check.on_meter_change(time_s, old_serial, new_serial)

    def state(self) -> Json:
        return {code: check.state() for code, check in self.checks.items()}

    def restore(self, state: Json) -> None:
        for code, check in self.checks.items():
            check.restore(state.get(code, {}))

    def clear_unwatched(self, time_s: float) -> None:
        """Clears the flags that no check would ever clear under the present settings."""
        episodes = self._context.episodes
        for flag in list(episodes.up.values()):
            check, channel = self.checks.get(flag["code"]), flag.get("channel")
            if check is None:
                episodes.clear(time_s, flag["code"], channel, "The check was switched off")
            elif channel in check.settings.ignore:
                check.clear(time_s, channel, "The check was switched off for this channel")

    def clear_unread(self, time_s: float, read_s: Callable[[str], float]) -> None:
        """Clears flags on channels that have gone, which would else stay up for ever on old evidence."""
        for flag in list(self._context.episodes.up.values()):
            check, channel = self.checks.get(flag["code"]), flag.get("channel")
            if check and channel and check.code != "meter_error" and time_s - read_s(channel) > UNREAD_S:
                check.clear(time_s, channel, f"No reading for {duration(UNREAD_S)}, so the fault cannot be confirmed")

    def _unpaused(self, checks: list[Check]) -> list[Check]:
        """During maintenance nothing is judged or learned, but a repair may clear its flag."""
        episodes = self._context.episodes
        return [check for check in checks if not episodes.paused or episodes.any_up(check.code)]


def judge_reading(meter: MeterConfig, site: Site, sample: Sample) -> list[Json]:
    """What would be flagged if the meter went on reading this, in the form of `Panel.confirming`."""
    plant = Plant(meter.kind)
    context = Context(meter, site, Episodes(meter.id), Baseline(meter.kind, site, meter.detector.baseline), plant)
    panel = Panel(context, lambda *_: None)
    plant.update(sample.readings, 0.0, learn=False)
    for check in panel.checks.values():
        if check.at_a_glance:
            check.on_sample(sample, 0.0)
    return panel.confirming()
