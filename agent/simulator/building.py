"""What a building asks for, as shares of its design load."""

import math
import random

from agent.simulator.weather import DAY_S, HOUR_S, Wander, Weather

INERTIA_S = 12 * HOUR_S
HEATING_BELOW_C = 16.0
DESIGN_OUTDOOR_C = -16.0
DRAW_SLOT_S = 300
# The chance of a hot-water draw in five minutes, by hour of the day.
DRAW_CHANCE = (
    0.05, 0.03, 0.02, 0.02, 0.04, 0.15, 0.55, 0.70, 0.50, 0.35, 0.30, 0.30,
    0.35, 0.30, 0.25, 0.25, 0.35, 0.50, 0.60, 0.60, 0.55, 0.45, 0.30, 0.12,
)  # fmt: skip


class Building:
    """The figures change slowly, so `advance` works them out once a minute."""

    def __init__(self, seed: int, weather: Weather) -> None:
        self._seed = seed
        self._weather = weather
        self._habits = Wander(f"habits {seed}", 2.3 * HOUR_S)
        self._network = Wander(f"network {seed}", 0.7 * HOUR_S)
        self._time_s = -math.inf
        self._walls_c = 0.0
        self._slot = -1
        self._draw = (0.0, 0.0, 0.0)  # start in the slot, length, share
        self.outdoor_c = 0.0
        self.heating = 0.0
        self.cooling = 0.0
        self.electricity = 0.0
        self.network = 0.0  # between -1 and 1: how the supply network departs from its set point

    def advance(self, time_s: float) -> None:
        if time_s < self._time_s + 60:
            return
        self.outdoor_c = self._weather.outdoor_c(time_s)
        self._walls_c += (self.outdoor_c - self._walls_c) * -math.expm1((self._time_s - time_s) / INERTIA_S)
        self._time_s = time_s
        felt_c = 0.6 * self.outdoor_c + 0.4 * self._walls_c
        occupied, habits = occupancy(time_s), 1 + 0.05 * self._habits.at(time_s)
        cold = max(0.0, HEATING_BELOW_C - felt_c) / (HEATING_BELOW_C - DESIGN_OUTDOOR_C)
        self.heating = 0.8 * cold * (0.8 + 0.2 * occupied) * habits
        self.cooling = (0.12 + 0.1 * occupied + 0.035 * max(0.0, felt_c - 12) * (0.6 + 0.4 * occupied)) * habits
        self.electricity = (0.25 + 0.4 * occupied + 0.1 * cold + 0.2 * self.cooling) * habits
        self.network = self._network.at(time_s)

    def hot_water(self, time_s: float) -> float:
        slot = int(time_s // DRAW_SLOT_S)
        if slot != self._slot:
            self._slot, self._draw = slot, self._plan_draw(slot)
        from_s, length_s, share = self._draw
        # A draw wraps round in its slot, or readouts on the full hour would never meet one.
        return share if (time_s - from_s) % DRAW_SLOT_S < length_s else 0.0

    def _plan_draw(self, slot: int) -> tuple[float, float, float]:
        chance = random.Random(slot * 1_000_003 + self._seed)
        if chance.random() > DRAW_CHANCE[slot * DRAW_SLOT_S % DAY_S // HOUR_S]:
            return 0.0, 0.0, 0.0
        length_s = min(10 + chance.expovariate(1 / 70), DRAW_SLOT_S - 10)
        return chance.uniform(0, DRAW_SLOT_S), length_s, chance.uniform(0.05, 0.35)


def occupancy(time_s: float) -> float:
    """1 on weekdays from 7 to 18, with an hour's slope on each side; 0 at night and at weekends."""
    day, second = divmod(time_s, DAY_S)
    if (day + 3) % 7 >= 5:  # 1 January 1970 was a Thursday
        return 0.0
    hour = second / HOUR_S
    return max(0.0, min(1.0, hour - 6, 19 - hour))
