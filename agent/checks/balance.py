"""Power, flow, temperatures and counters contradict each other."""

from agent import water
from agent.channels import COUNTERS, describe, quantity
from agent.checks.check import Check, Context
from agent.checks.episodes import Finding
from agent.checks.plant import IDLE
from agent.checks.sampling import SLOW_S
from agent.checks.saved import PerChannel, Saved
from agent.checks.wording import duration
from agent.messages import Sample

SENSOR_PAIR_K = 0.15  # how far two sound sensors may disagree
COMMON_STEP_M3H, COMMON_STEPS_KW = 0.01, (0.1, 1.0)  # of a power with decimals, and without
REFRESH_S = 120  # gauges and counters may be this far out of step
BLOCK_S, BLOCK_LOOKS = 600, 4
COUNTED_STEPS = 20  # a counter is judged over this many of its steps
SLOW_FACTOR, SLOW_LOOKS = 2.0, 24
GROSS = 3.0  # this far from both the typical load and what the other readings allow, two slow samples are enough


class _Block(Saved):
    """What the meter showed over some time, and the least and most that its other readings allow."""

    __slots__ = saved = ("followed", "gross", "high", "looks", "low", "rate", "reading", "seconds", "shown", "top_rate")

    def __init__(self, _channel: str) -> None:
        self.reading: float | None = None
        self.rate = 0.0
        self.gross = False
        self.followed = 0  # samples in a row in which the gauge accounted for the counter's growth
        self.restart()

    def set_gross(self, gross: bool) -> None:
        """Gross contradictions get a block of their own, where sound hours do not water them down."""
        if gross != self.gross:
            self.gross = gross
            self.restart()

    def restart(self) -> None:
        self.shown = self.low = self.high = self.seconds = self.top_rate = 0.0
        self.looks = 0

    def add(self, shown: float, low: float, high: float, dt_s: float) -> None:
        self.shown += shown
        self.low += low * dt_s / 3600
        self.high += high * dt_s / 3600
        self.seconds += dt_s
        self.looks += 1


def _is_gross(shown: float, low: float, high: float, typical: float) -> bool:
    return shown > GROSS * max(high, typical) or GROSS * shown < min(low, typical)


class Balance(Check):
    """Compares sums rather than samples: a meter's values are not all from the same moment."""

    code = "balance"
    kinds = ("heat", "cooling", "heat-cooling", "electricity")
    period_s = 10.0
    saved = ("blocks",)
    cleared = "The readings agree with each other again"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.blocks = PerChannel(_Block)
        self._block_s = min(BLOCK_S, self.settings.raise_s / 3)

    def on_gap(self) -> None:
        for channel in COUNTERS:
            self.blocks.pop(channel, None)

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        readings = sample.readings
        frozen = self.episodes.is_up("stuck", "power_kw") or self.episodes.is_up("stuck", "flow_m3h")
        if self.plant.loaded and self.meter.kind != "electricity" and not frozen:
            self._weigh_power(sample.time_s, readings, dt_s)
        for channel in COUNTERS:
            if channel in readings:
                self._weigh_counter(sample.time_s, channel, readings, dt_s)

    def _weigh_power(self, time_s: float, readings: dict[str, float], dt_s: float) -> None:
        try:
            power_kw, flow_m3h = abs(readings["power_kw"]), abs(readings["flow_m3h"])
            supply_c, return_c = readings["supply_c"], readings["return_c"]
        except KeyError:
            return
        cooling_k = self.plant.cooling_k(readings)
        if not cooling_k or cooling_k < 0 or self.plant.supply_lost or self.temperatures_in_doubt():
            return
        per_k = abs(water.heat_kwh_m3(supply_c, return_c)) / cooling_k
        doubt_k = SENSOR_PAIR_K + self.plant.temperature_step_k(readings)
        doubt_m3h, doubt_kw = self._step("flow_m3h", flow_m3h), max(self._step("power_kw", power_kw), IDLE["power_kw"])
        low = max(flow_m3h - doubt_m3h, 0) * per_k * max(cooling_k - doubt_k, 0) - doubt_kw
        high = (flow_m3h + doubt_m3h) * per_k * (cooling_k + doubt_k) + doubt_kw
        block = self.blocks["power_kw"]
        typical_kw = self.plant.typical.get("power_kw", power_kw)
        # A mean over starts and stops may be off by as much as the plant can have stood still.
        running_share = 1.0 if self.plant.sampling.momentary else min(flow_m3h / (self.plant.top_flow_m3h or 1.0), 1.0)
        # A pump may also have run without its heat source, so too little power shows only at full flow.
        least = low * running_share if self.plant.ran_through else 0.0
        gross = _is_gross(power_kw, least, high / (running_share or 1.0), typical_kw)
        factor = 1 + self.settings.threshold
        if not (gross or self.plant.sampling.momentary or low / factor <= power_kw <= high * factor):
            return
        block.set_gross(gross and (dt_s > SLOW_S or not self.plant.sampling.momentary))
        block.add(power_kw * dt_s / 3600, low, high, dt_s)
        if block.seconds < self._block_s or block.looks < (2 if block.gross else BLOCK_LOOKS):
            return
        if self._judge_block(time_s, "power_kw", block, factor, 0.0, looks=3):
            hours = block.seconds / 3600
            shown, due = block.shown / hours, (block.low + block.high) / 2 / hours
            message = f"Power reads {quantity('power_kw', shown)}, but flow and temperatures give "
            advice = "Compare power, flow and both temperatures with the meter's display; check units and sensor cables"
            self._report(time_s, "power_kw", message + quantity("power_kw", due), advice, shown, due)
        block.restart()

    def _weigh_counter(self, time_s: float, channel: str, readings: dict[str, float], dt_s: float) -> None:
        reading, rate = readings[channel], self.plant.counter_rate(channel, readings)
        gauge = "flow_m3h" if channel == "volume_m3" else "power_kw"
        slow = dt_s > SLOW_S or self.plant.sampling.is_slow
        if rate is None or (self.episodes.up and self._is_explained(channel, gauge)):
            self.blocks.pop(channel, None)
            return
        block = self.blocks[channel]
        before, rate_before = block.reading, block.rate
        block.reading, block.rate = reading, rate
        if not before or reading < before:
            block.restart()
            return
        # Between two samples the load may have changed at any moment.
        low, high = (rate, rate_before) if rate < rate_before else (rate_before, rate)
        block.set_gross(
            dt_s > SLOW_S and self._is_gross_growth(block, gauge, (reading - before) * 3600 / dt_s, low, high)
        )
        block.add(reading - before, low, high, dt_s)
        block.top_rate = max(block.top_rate, high)
        looks = 2 if block.gross else SLOW_LOOKS if slow else BLOCK_LOOKS
        if block.seconds < 3 * self._block_s or block.looks < looks:
            return
        step = self.plant.counter_step(channel, reading)
        if max(block.shown, block.low) < COUNTED_STEPS * step / (GROSS if block.gross else 1):
            return
        factor = (1 + self.settings.threshold) * (SLOW_FACTOR if slow else 1)
        slack = step + (block.top_rate * REFRESH_S + self._step(gauge, rate) * block.seconds) / 3600
        # A counter that does not move at all is the counter check's matter.
        if block.shown and self._judge_block(time_s, channel, block, factor, slack, looks=2):
            due = (block.low + block.high) / 2
            message = (
                f"{describe(channel).label} grew by {quantity(channel, block.shown)} in {duration(block.seconds)}, "
                f"but the {describe(gauge).label.lower()} adds up to {quantity(channel, due)}"
            )
            advice = "Compare both with the meter's display; a factor of 10 or 1000 is a wrong unit or scale"
            self._report(time_s, channel, message, advice, block.shown, due)
        block.restart()

    def _is_gross_growth(self, block: _Block, gauge: str, counted: float, low: float, high: float) -> bool:
        """`counted` is the counter's rate, and `low` and `high` are the gauge's at the two ends of that time."""
        typical = self.plant.typical.get(gauge, low)
        if low > GROSS * max(counted, typical):
            return True
        # Draws between two samples also count more than the gauge shows, so the meter must have been free of those.
        if low > 0 and counted > typical / GROSS and min(counted, typical) > GROSS * high:
            if block.followed >= SLOW_LOOKS:
                return True
            block.followed = 0
        elif counted > SLOW_FACTOR * high:
            block.followed = 0
        elif counted:
            block.followed = min(block.followed + 1, SLOW_LOOKS)
        return False

    def _is_explained(self, counter: str, gauge: str) -> bool:
        """Whether the counter or its gauge is flagged already, so that their disagreement is no second fault."""
        is_up = self.episodes.is_up
        if is_up(self.code, counter):  # it is still weighed, or it could not clear
            return False
        return is_up("counter", counter) or is_up("stuck", gauge) or is_up(self.code, "power_kw")

    def _judge_block(self, time_s: float, channel: str, block: _Block, factor: float, slack: float, looks: int) -> bool:
        if self.episodes.is_up(self.code, channel):
            factor = 1 + (factor - 1) * 0.75
        sound = block.low / factor - slack <= block.shown <= block.high * factor + slack
        return self.judge(time_s, channel, not sound, block.seconds, 1 if block.gross else looks)

    def _step(self, channel: str, value: float) -> float:
        """What rounding may hide. A gauge that has hardly moved has not shown its step yet, hence the cap."""
        cap = 0.25 * max(value, self.plant.typical.get(channel, 0.0))
        step = self.plant.steps.get(channel)
        # At a standby load, a common meter's last digit is more than that cap.
        common = COMMON_STEP_M3H if channel == "flow_m3h" else COMMON_STEPS_KW[value % 1 == 0]
        return common if step is None else min(step, max(cap, common))

    def _report(self, time_s: float, channel: str, message: str, advice: str, shown: float, due: float) -> None:
        score = abs(shown - due) / max(shown, due)
        since_s = time_s - self.lasted_s(channel)
        self.report(time_s, channel, Finding("warning", message, advice, shown, due, score, since_s))
