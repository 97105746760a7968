"""The quick part of `outlier`: no load where there always is some, and water that arrives without its heat."""

from agent.baseline.calendar import DAY_S, HOUR_S
from agent.baseline.model import FULL_SHARE, LOADED_SHARE
from agent.baseline.rows import IDLE_SHARE, RESTING_KW
from agent.channels import quantity
from agent.checks.departure import Departure
from agent.checks.episodes import Finding
from agent.checks.interruption import Interruption
from agent.checks.saved import Saved
from agent.checks.wording import duration

LOST = "lost"  # the cause of these flags
OUTAGE_S, COLD_S = 300, 600
UNFAMILIAR_S = 3000  # instead, until the plant's short stops have had a day to show
KNOWN_S = 14 * DAY_S  # without a model, two weekends show whether the plant stops
OUTAGE_SHARE = 0.3  # of the lowest usual load
SHORT_STOP_S = 1800  # a plant with longer stops is judged by its hours
LEAST_PAUSE_HOURS = 12  # of a standstill that is judged by its hours; a loss this long has a score of 1
COLD_LOOKS = 3
BACK_S = 120

NO_POWER_ADVICE = "Unless it was switched off on purpose, check breakers, fuses and the current transformers"
NO_FLOW_ADVICE = "Unless it was shut off on purpose, check shut-off valves, strainer, control valve and pump"
_COLD_ADVICE = (
    "Ask whether the network or the plant that feeds this one is down; check the main valves and the strainer"
)


def severity_of_loss(check: Departure) -> str:
    """Without heat in frost, pipes may burst."""
    in_frost = (check.baseline.diary.day_mean_c or 0.0) < 0
    return "alarm" if in_frost and check.meter.kind.startswith("heat") else "warning"


class LostSupply(Saved):
    saved = ("outage", "cold", "back_s")

    def __init__(self, check: Departure) -> None:
        self._check = check
        self._baseline = check.baseline
        self.outage, self.cold = Interruption(), Interruption()
        self.back_s: dict[str, float] = {}  # by flagged channel, how long it has been sound

    def forget(self) -> None:
        self.outage.forget()
        self.cold.forget()
        self.back_s.clear()

    def watch_power(self, time_s: float, power_kw: float, dt_s: float) -> None:
        outage, baseline, plant = self.outage, self._baseline, self._check.plant
        typical_kw = plant.typical.get("power_kw", 0.0)
        least_kw = OUTAGE_SHARE * baseline.usual.floor if baseline.usual else IDLE_SHARE * typical_kw
        if abs(power_kw) > max(least_kw, RESTING_KW):
            self._note_sound(time_s, "power_kw", outage, dt_s, "The load is back")
            return
        outage.seconds += dt_s
        known = outage.watched_s >= KNOWN_S or (baseline.model and baseline.model["pause_hours"] == 0)
        # Water that flows without giving heat is a cold supply, a leak or a wrong reading, and flagged as that.
        if not known or outage.usual_s > SHORT_STOP_S or plant.water_passes or not self._is_wanted(FULL_SHARE):
            return
        if outage.is_too_long(OUTAGE_S if outage.watched_s >= DAY_S else UNFAMILIAR_S):
            message = f"The load has been gone for {duration(outage.seconds)}: {quantity('power_kw', power_kw)}"
            message += f", where about {quantity('power_kw', typical_kw)} is usual" if typical_kw else ""
            advice = f"{NO_FLOW_ADVICE}; if the pipes stay as warm as under load, the flow sensor"
            advice = NO_POWER_ADVICE if plant.kind == "electricity" else advice
            self._report(time_s, "power_kw", outage, message, advice, power_kw)

    def watch_supply(self, time_s: float, supply_c: float, dt_s: float) -> None:
        cold, check = self.cold, self._check
        plant, flagged = check.plant, "supply_c" in self.back_s
        if plant.water_passes and not plant.supply_lost:
            self._note_sound(time_s, "supply_c", cold, dt_s, "The supply temperature is back")
        elif flagged or (plant.water_passes and not check.temperatures_in_doubt()):
            cold.seconds += dt_s
            least_s = COLD_S if cold.watched_s >= DAY_S else UNFAMILIAR_S
            if not self._is_wanted(LOADED_SHARE) or 0 < self._baseline.settings.accept_days * DAY_S < cold.seconds:
                cold.excuse()
                if flagged:
                    del self.back_s["supply_c"]
                    check.clear(time_s, "supply_c", "The plant is taken to be out of use")
            elif plant.water_passes and cold.is_too_long(max(least_s, (COLD_LOOKS - 0.5) * dt_s)):
                message = (
                    f"The supply has been {'warm' if plant.kind == 'cooling' else 'cold'} for {duration(cold.seconds)} "
                    f"while water flows: {quantity('supply_c', supply_c)}, where "
                    f"{quantity('supply_c', plant.usual['supply_c'])} is usual"
                )
                self._report(time_s, "supply_c", cold, message, _COLD_ADVICE, supply_c)

    @property
    def has_outage(self) -> bool:
        return "power_kw" in self.back_s

    def give_up_outage(self) -> None:
        """The caller ends the flag."""
        self.back_s.pop("power_kw", None)

    def _is_wanted(self, share: float) -> bool:
        baseline = self._baseline
        return baseline.kind == "electricity" or not baseline.model or baseline.demand() >= share

    def _report(
        self, time_s: float, channel: str, spell: Interruption, message: str, advice: str, value: float
    ) -> None:
        self.back_s[channel] = 0.0
        score, since_s = spell.seconds / (LEAST_PAUSE_HOURS * HOUR_S), time_s - spell.seconds
        finding = Finding(severity_of_loss(self._check), message, advice, value, None, score, since_s, LOST)
        self._check.warn(time_s, channel, finding)

    def _note_sound(self, time_s: float, channel: str, spell: Interruption, dt_s: float, message: str) -> None:
        check, flagged = self._check, channel in self.back_s
        spell.end(dt_s, flagged)
        if flagged:
            self.back_s[channel] += dt_s
            check.episodes.note_mending(check.code, channel, BACK_S - self.back_s[channel])
            if self.back_s[channel] >= BACK_S:
                del self.back_s[channel]
                if check.episodes.cause_of(check.code, channel) == LOST:
                    check.subside(time_s, channel, message)
