"""What several checks need to know about the plant: whether it is under load, and how finely the meter reads."""

from agent import water
from agent.channels import COUNTERS
from agent.checks.sampling import Sampling
from agent.checks.saved import Saved
from agent.messages import Json

LOAD_SHARE = 0.15  # of the typical power or flow; below it the plant is idling
IDLE = {"power_kw": 0.1, "flow_m3h": 0.003}  # a meter at rest may show this much
STANDBY_M3H, STANDBY_KW = 0.03, 1.0  # so little only keeps the pipes warm
MEMORY_S = 30 * 86400
COUNTING_S = 900  # without power and flow, a counter that grew this recently is the sign of load
STALE_S = 900  # over less time than this, a sound meter may well repeat both power and energy
_POWER_AND_ENERGY = ("power_kw", "energy_kwh")
WATER_TEMPERATURES = ("supply_c", "return_c")
WATER_CHANNELS = (*WATER_TEMPERATURES, "delta_t_k")
REVIEW_S = 9.0  # what follows is worked out no more often than the checks that use it look
USUAL_S, USUAL_KNOWN_S = 3 * 86400, 3600  # of load
TOP_HALF_LIFE_S = 90 * 86400
THROUGH_FLOW, THROUGH_POWER = 0.8, 0.5  # of the top flow; without flow, of the typical power
ROOM_C = 20.0
LEAST_LOSS_K = {"heat": 20.0, "cooling": 5.0}


class Plant(Saved):
    saved = ("typical", "learned_s", "steps", "sampling", "usual", "usual_s", "top_flow_m3h", "before_relearn")

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.typical: dict[str, float] = {}  # the mean size of power and flow while running, over about a month
        self.learned_s: dict[str, float] = {}
        self.steps: dict[str, float] = {}  # the smallest change seen in each channel
        self.powered = False
        self.flowing = False
        self.stale = False  # the power repeats itself and the energy counter denies it: an old readout served again
        self._previous: dict[str, float] = {}
        self._counting_s = 0.0
        self.sampling = Sampling()
        self.usual: dict[str, float] = {}  # the supply temperature and the cooling under load, over the last days
        self.usual_s = self.top_flow_m3h = 0.0
        self.before_relearn: Json = {}  # a part of the state, for an undo
        self.water_passes = False  # by the flow itself
        self.supply_lost = False  # the supply is nearer to the room than to its usual temperature, and gives little
        self.ran_through = True  # no stop can hide in the sample
        self._was_loaded = False
        self._review_s = 0.0

    @property
    def loaded(self) -> bool:
        return self.powered or self.flowing

    def shows_load(self, readings: dict[str, float]) -> bool:
        return "power_kw" in readings or "flow_m3h" in readings

    def update(self, readings: dict[str, float], dt_s: float, learn: bool) -> None:
        previous, steps = self._previous, self.steps
        self._counting_s -= dt_s
        self.stale = dt_s >= STALE_S and all(readings.get(name, "") == previous.get(name) for name in _POWER_AND_ENERGY)
        for channel, value in readings.items():
            before = previous.get(channel, value)
            previous[channel] = value
            if value != before:
                change = abs(value - before)
                if change < steps.get(channel, 1e30):
                    steps[channel] = change
                if channel in COUNTERS and value > before > 0:
                    self._counting_s = COUNTING_S
        power, flow = readings.get("power_kw"), readings.get("flow_m3h")
        self.powered = power is not None and self._is_load("power_kw", abs(power), dt_s, learn)
        if flow is not None:
            self.flowing = self._is_load("flow_m3h", abs(flow), dt_s, learn)
        else:
            self.flowing = power is None and self._counting_s > 0
        self._review_s += dt_s
        if self._review_s >= REVIEW_S and self.kind != "electricity":
            self._review(readings, self._review_s, learn)
            self._review_s = 0.0

    def forget_meter(self) -> None:
        """Another meter has other steps."""
        self.steps.clear()
        self._previous.clear()

    def relearn(self, has_baseline: bool) -> None:
        """Today's temperatures are the usual ones, also where they counted as a lost supply."""
        if has_baseline or not self.before_relearn:  # asking twice must not lose what was learned
            self.before_relearn = {"usual": dict(self.usual), "usual_s": self.usual_s}
        self.usual.clear()
        self.usual_s = 0.0
        self.supply_lost = False

    def undo_relearn(self) -> None:
        self.restore(self.before_relearn)
        self.before_relearn = {}

    def temperature_step_k(self, readings: dict[str, float]) -> float:
        """How far rounding may have moved the difference between supply and return."""
        has_tenths = readings.get("supply_c", 0.0) % 0.5 or readings.get("return_c", 0.0) % 0.5
        return min(0.1 if has_tenths else 1.0, max(self.steps.get("supply_c", 1.0), self.steps.get("return_c", 1.0)))

    def cooling_k(self, readings: dict[str, float]) -> float | None:
        """The temperature difference in the direction that this kind of plant should have."""
        supply_c, return_c = readings.get("supply_c"), readings.get("return_c")
        if supply_c is None or return_c is None:
            # Cooling meters differ in the sign that they give their difference.
            return readings.get("delta_t_k") if self.kind == "heat" else None
        if self.kind == "heat-cooling":
            return abs(supply_c - return_c)
        return supply_c - return_c if self.kind == "heat" else return_c - supply_c

    def implied_power_kw(self, readings: dict[str, float]) -> float | None:
        """The size of the power that flow and temperatures give."""
        try:
            return abs(water.power_kw(readings["flow_m3h"], readings["supply_c"], readings["return_c"]))
        except KeyError:
            return None

    def power_rounding_share(self, readings: dict[str, float]) -> float:
        """How far the steps of its factors may have moved the power; 0 where those are not read."""
        flow_m3h, cooling_k = readings.get("flow_m3h"), self.cooling_k(readings)
        if not flow_m3h or not cooling_k:
            return 0.0
        return self.steps.get("flow_m3h", 0.0) / abs(flow_m3h) + self.temperature_step_k(readings) / abs(cooling_k)

    def counter_rate(self, counter: str, readings: dict[str, float]) -> float | None:
        """How fast the gauges say that the counter should be growing, in its unit an hour; None if they cannot tell."""
        rate = readings.get("flow_m3h" if counter == "volume_m3" else "power_kw")
        if rate is None:
            return None
        if counter == "volume_m3":
            return max(rate, 0.0)
        if self.kind == "electricity":
            return max(-rate if counter == "export_energy_kwh" else rate, 0.0)
        if self.kind == "heat":
            return max(rate, 0.0) if counter == "energy_kwh" else None
        if self.kind == "cooling":
            own = "cooling_energy_kwh" if "cooling_energy_kwh" in readings else "energy_kwh"
            return abs(rate) if counter == own else None
        if self.kind == "heat-cooling" and "supply_c" in readings and "return_c" in readings:
            active = "energy_kwh" if readings["supply_c"] > readings["return_c"] else "cooling_energy_kwh"
            return abs(rate) if counter == active else 0.0
        return None

    def counter_step(self, counter: str, reading: float) -> float:
        """The counter's smallest step, or more where that is not known yet."""
        possible = next((step for step in (1000, 100, 10, 1, 0.1, 0.01) if _is_multiple(reading, step)), 0.001)
        if counter != "volume_m3":  # a register in GJ or MJ gives odd numbers of kWh
            odd_steps = (1000 / 3.6, 100 / 3.6, 10 / 3.6, 1 / 3.6)
            possible = max(possible, next((step for step in odd_steps if _is_multiple(reading, step)), 0.0))
        return min(possible, self.steps.get(counter, possible))

    def _review(self, readings: dict[str, float], dt_s: float, learn: bool) -> None:
        flow_m3h, power_kw = readings.get("flow_m3h"), readings.get("power_kw")
        implied_kw = self.implied_power_kw(readings) if self.flowing else None
        factor = abs(power_kw) / implied_kw if implied_kw and power_kw is not None else None
        rounding = self.power_rounding_share(readings)
        if implied_kw:
            rounding += self.steps.get("power_kw", 0.0) / implied_kw
        self.sampling.update(readings, dt_s, self.steps, factor, rounding)
        if flow_m3h is None:
            is_full = power_kw is None or abs(power_kw) >= THROUGH_POWER * self.typical.get("power_kw", 0.0)
        else:
            # The cap keeps one wild reading from making every hour look like a part of one.
            size = min(abs(flow_m3h), 1.2 * self.top_flow_m3h or abs(flow_m3h))
            self.top_flow_m3h = max(size, self.top_flow_m3h * 0.5 ** (dt_s / TOP_HALF_LIFE_S))
            is_full = size >= THROUGH_FLOW * self.top_flow_m3h
        self.ran_through = self.sampling.momentary or (is_full and self._was_loaded)
        self._was_loaded = self.loaded
        self.water_passes = self.flowing and flow_m3h is not None
        self._follow_temperatures(readings, dt_s if learn and self.loaded else 0.0)

    def _follow_temperatures(self, readings: dict[str, float], learn_s: float) -> None:
        supply_c, cooling_k, usual = readings.get("supply_c"), self.cooling_k(readings), self.usual
        self.supply_lost = False
        if supply_c is None or cooling_k is None:
            return
        if self.usual_s >= USUAL_KNOWN_S and self.kind in LEAST_LOSS_K and abs(cooling_k) < usual["cooling_k"] / 2:
            loss_k = (usual["supply_c"] - supply_c) * (1 if self.kind == "heat" else -1)
            self.supply_lost = loss_k > max(LEAST_LOSS_K[self.kind], abs(usual["supply_c"] - ROOM_C) / 2)
        if learn_s and cooling_k > 0 and not self.supply_lost:
            self.usual_s = min(self.usual_s + learn_s, USUAL_S)
            for name, value in (("supply_c", supply_c), ("cooling_k", cooling_k)):
                before = usual.get(name, value)
                usual[name] = before + (value - before) * min(learn_s / self.usual_s, 1)

    def _is_load(self, channel: str, size: float, dt_s: float, learn: bool) -> bool:
        if size <= IDLE[channel]:
            return False
        typical = self.typical.get(channel, size)
        if learn and dt_s > 0:
            learned_s = self.learned_s[channel] = min(self.learned_s.get(channel, 0.0) + dt_s, MEMORY_S)
            # The cap keeps one wild reading from making all real load look like idling.
            self.typical[channel] = typical + (min(size, 20 * typical) - typical) * dt_s / learned_s
        return size > LOAD_SHARE * typical


def has_both_temperatures(readings: dict[str, float]) -> bool:
    """Then their difference is no signal of its own, and a fault in it is flagged on the sensor."""
    return "supply_c" in readings and "return_c" in readings


def _is_multiple(value: float, step: float) -> bool:
    steps = value / step
    return abs(steps - round(steps)) < 1e-4
