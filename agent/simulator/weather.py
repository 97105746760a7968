"""Seeded weather and other slow chance, as pure functions of time."""

import math
import random

HOUR_S = 3600
DAY_S = 86400
YEAR_S = 365.2425 * DAY_S
_KNOTS = 1009  # a prime, so that curves of different pace never repeat together


class Wander:
    """A smooth random curve between -1 and 1 that takes a new course every `pace_s`."""

    def __init__(self, seed: str, pace_s: float) -> None:
        chance = random.Random(seed)
        self._knots = [chance.uniform(-1, 1) for _ in range(_KNOTS)]
        self._pace_s = pace_s

    def at(self, time_s: float) -> float:
        knot, part = divmod(time_s / self._pace_s, 1)
        before, after = self._knots[int(knot) % _KNOTS], self._knots[int(knot + 1) % _KNOTS]
        return before + (after - before) * part * part * (3 - 2 * part)


class Weather:
    """A northern European town whose local time is UTC: about -2 °C in January and 18 °C in July."""

    def __init__(self, seed: int = 1) -> None:
        self._fronts = Wander(f"fronts {seed}", 3.1 * DAY_S)
        self._clouds = Wander(f"clouds {seed}", 7 * HOUR_S)

    def outdoor_c(self, time_s: float) -> float:
        summer = -math.cos(math.tau * (time_s - 20 * DAY_S) / YEAR_S)
        afternoon = math.cos(math.tau * (time_s - 15 * HOUR_S) / DAY_S)
        usual_c = 8 + 10 * summer + (3 + 1.5 * summer) * afternoon
        return usual_c + (6 - summer) * self._fronts.at(time_s) + 1.5 * self._clouds.at(time_s)
