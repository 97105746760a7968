"""Water passes with next to no cooling: a valve that does not close, or an open bypass."""

from agent.channels import quantity
from agent.checks.check import Check, Context
from agent.checks.episodes import Finding
from agent.checks.plant import STANDBY_M3H
from agent.checks.wording import duration
from agent.messages import Sample

TRICKLE_SHARE = 0.05  # of the typical flow; less only keeps the service pipe warm
MEMORY_S = 30 * 86400
# Below this usual cooling the plant is a pumped loop, in which water circulates all day by design.
SUBSTATION_K = {"heat": 8.0, "cooling": 4.0, "heat-cooling": 8.0}
NETWORK_C = 65.0  # water this hot comes from a network, whatever the history says
_KWH_M3_K = 1.16
ADVICE = "Check that the heating and hot-water control valves close fully, and look for an open bypass"


class Leak(Check):
    code = "leak"
    kinds = ("heat", "cooling", "heat-cooling")
    period_s = 10.0
    saved = ("usual_k", "learned_s")
    cleared = "Water no longer passes unused"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.usual_k = 0.0
        self.learned_s = 0.0

    def relearn(self, time_s: float) -> None:
        self.usual_k = self.learned_s = 0.0
        self.clear_all(time_s, "Learning anew")

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        readings, time_s = sample.readings, sample.time_s
        flow_m3h, cooling_k = readings.get("flow_m3h"), self.plant.cooling_k(readings)
        if flow_m3h is None or cooling_k is None or self.plant.supply_lost or self.temperatures_in_doubt():
            self.withhold(None)
            return
        flow_m3h = abs(flow_m3h)
        passing = flow_m3h > max(STANDBY_M3H, TRICKLE_SHARE * self.plant.typical.get("flow_m3h", 0.0))
        limit_k = self._limit_k(readings)
        if self.episodes.is_up(self.code):
            limit_k *= 1.5
        leaking = passing and abs(cooling_k) < limit_k
        if leaking and not self.plant.sampling.momentary and "power_kw" in readings:
            # In a mean over starts and stops, only power over flow gives the cooling of the water that passed.
            leaking = abs(readings["power_kw"]) < limit_k * flow_m3h * _KWH_M3_K
        if passing and not leaking and cooling_k > 0 and dt_s > 0:
            self.learned_s = min(self.learned_s + dt_s, MEMORY_S)
            self.usual_k += (cooling_k - self.usual_k) * dt_s / self.learned_s
        if not leaking:
            self.judge(time_s, None, False, dt_s, looks=5)
            return
        change = "warming" if self.meter.kind == "cooling" else "cooling"
        message = (
            f"{quantity('flow_m3h', flow_m3h)} has been passing for {duration(self.lasted_s(None) + dt_s)} "
            f"with only {quantity('delta_t_k', abs(cooling_k))} of {change}"
        )
        if self.usual_k > limit_k:
            message += f"; {quantity('delta_t_k', self.usual_k)} is usual here"
        self.suspect(time_s, None, Finding("warning", message, ADVICE, cooling_k, limit_k, flow_m3h), dt_s, looks=5)

    def _limit_k(self, readings: dict[str, float]) -> float:
        """Zero where little cooling is no sign of a fault."""
        limit_k = self.settings.threshold
        if self.usual_k >= SUBSTATION_K[self.meter.kind]:
            # By default a tenth of the usual cooling, from 2 to 3 K; but never more than a fifth of it.
            return limit_k * min(1.0, max(self.usual_k / 30, 2 / 3), self.usual_k / 15)
        is_loop = self.learned_s > 86400
        return limit_k * 2 / 3 if readings.get("supply_c", 0.0) >= NETWORK_C and not is_loop else 0.0
