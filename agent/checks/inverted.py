"""The return is warmer than the supply under load, or the reverse for cooling (Sandin et al. 2013, section 2.1)."""

from agent.channels import quantity
from agent.checks.check import Check, Context
from agent.checks.episodes import Finding
from agent.checks.leak import SUBSTATION_K
from agent.checks.plant import IDLE
from agent.messages import Sample

# Many meters show no power while their sensors are swapped, so flow alone must do as load. A loop that merely
# circulates drifts a few kelvin either way at room temperature, so then the water must be plainly hot or chilled.
FLOW_ONLY_MARGIN_K = 2.0
HOT_C, CHILLED_C = 40.0, 16.0
UNMOVED_K = 1.0
KNOWN_S, PASSING_PACE = 6 * 3600, 1 / 6
ADVICE = "Check whether the two temperature sensors are swapped, in their pockets or at the meter's terminals"
_LOOP_ADVICE = "Look for another source of heat or cold in the loop; if there is none, check the return sensor"


class Inverted(Check):
    code = "inverted"
    kinds = ("heat", "cooling")
    period_s = 10.0
    at_a_glance = True
    saved = ("_sound_supply_c",)
    cleared = "Supply and return temperatures are the right way round again"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._sound_supply_c: float | None = None  # when the two were last the right way round

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        readings = sample.readings
        cooling_k = self.plant.cooling_k(readings)
        self.withhold(None)
        if cooling_k is None or not self.plant.loaded or (self.plant.stale and not self.plant.flowing):
            return
        if cooling_k >= 0:
            self._sound_supply_c = readings.get("supply_c")
            self.judge(sample.time_s, None, False, dt_s, looks=3)
            return
        margin_k = self.settings.threshold
        if not self.plant.powered:
            if not self._carries_energy(readings):
                return
            margin_k = max(margin_k, FLOW_ONLY_MARGIN_K)
        if -cooling_k <= max(margin_k, self.plant.temperature_step_k(readings)) or self.temperatures_in_doubt():
            return
        if self.plant.supply_lost:  # the building gives its warmth back
            return
        if not (self.plant.ran_through or self._power_bears_out(readings)):
            return
        # Swapped sensors mirror the usual cooling. Anything much less may be a plant that gives heat back for a while.
        known = self.plant.usual_s >= KNOWN_S
        pace = PASSING_PACE if known and -cooling_k < self.plant.usual["cooling_k"] / 2 else 1.0
        finding = Finding("alarm", self._words(readings, cooling_k), ADVICE, cooling_k, 0, -cooling_k)
        if known and self._is_heated_return(readings, cooling_k):
            finding, pace = finding._replace(severity="info", advice=_LOOP_ADVICE, cause="heated"), PASSING_PACE
        looks = 3 if pace == 1 else 6
        if not self.plant.sampling.momentary:  # rows that repeat one value are one look
            looks *= max(1, round(self.plant.sampling.span_s / (dt_s or 1.0)))
        self.suspect(sample.time_s, None, finding, dt_s, looks, pace)
        if pace < 1 and self.lasted_s(None) < self.settings.raise_s / 2:
            self.withhold(None)

    def _is_heated_return(self, readings: dict[str, float], cooling_k: float) -> bool:
        """In a pumped loop the return is never far from the supply. Had the sensors been swapped, both would move."""
        if self._sound_supply_c is None or "supply_c" not in readings or self.episodes.cause_of(self.code, None) == "":
            return False
        unmoved = abs(readings["supply_c"] - self._sound_supply_c) < max(-cooling_k / 2, UNMOVED_K)
        return unmoved and self.plant.usual["cooling_k"] < SUBSTATION_K[self.meter.kind]

    def _power_bears_out(self, readings: dict[str, float]) -> bool:
        """In a mean, the return may have been warmer only at rest; but then the power does not fit the difference."""
        power_kw, implied_kw = readings.get("power_kw"), self.plant.implied_power_kw(readings)
        if power_kw is None or (power_kw < 0 and self.meter.kind == "heat"):
            return power_kw is not None
        if abs(power_kw) <= IDLE["power_kw"]:
            return True
        return implied_kw is not None and abs(abs(power_kw) - implied_kw) < 0.1 * implied_kw

    def _carries_energy(self, readings: dict[str, float]) -> bool:
        if "return_c" not in readings:
            return True
        return readings["return_c"] >= HOT_C if self.meter.kind == "heat" else readings["return_c"] <= CHILLED_C

    def _words(self, readings: dict[str, float], cooling_k: float) -> str:
        if "supply_c" not in readings or "return_c" not in readings:
            return f"The return is {quantity('delta_t_k', -cooling_k)} warmer than the supply under load"
        return_c, supply_c = (quantity(channel, readings[channel]) for channel in ("return_c", "supply_c"))
        wrong = "warmer" if self.meter.kind == "heat" else "colder"
        return f"The return ({return_c}) is {wrong} than the supply ({supply_c}) under load"
