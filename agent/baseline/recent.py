"""The power in each hour of the last five weeks, for the comparisons that people make at a glance."""

from array import array
from binascii import a2b_base64, b2a_base64
from math import asinh, sinh
from typing import NamedTuple

from agent.baseline.model import knows_weather, load_share
from agent.messages import Json

WEEKS, WEEK_HOURS = 5, 168
LEAST_WEEKS = 3
RANGE_SHARE = 0.05  # of the hours lie beyond each end of the range
LEAST_SPAN_SHARE = 0.25  # of the median, for a load that hardly varies
CLOSED_ONE_IN = 14  # of the days: half of the Sundays, where only those are quiet
BUSY_SHARE = 0.4  # of the load on a peak day
SEEN_WITHIN_K = 3.0  # the model's range of weather reaches this far beyond what it has seen
# Values are kept as 12-bit logarithms, in steps of 1 %, since they are written to the disk every hour.
_UNIT, _STEPS_AN_E, _ZERO, _MISSING = 0.01, 100, 2048, 0


class Usual(NamedTuple):
    """What the recent weeks say of one hour."""

    low: float  # at this hour of the week
    high: float
    closed: float  # at this hour on the quietest days
    floor: float  # the range of all hours
    ceiling: float
    span: float  # the scale of a departure
    highest: float


class _Range(NamedTuple):
    """Of all hours, unscaled; see `Usual`."""

    floor: float
    ceiling: float
    span: float
    highest: float


class Recent:
    """Each hour of the week holds its own latest values, so a clock step spoils only the hours that it mixes up."""

    __slots__ = ("_codes", "_range")

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._codes = array("H", [_MISSING]) * (WEEKS * WEEK_HOURS)
        self._range: _Range | None = None

    def add(self, week_hour: int, value: float | None) -> None:
        first, codes = WEEKS * week_hour, self._codes
        codes[first : first + WEEKS - 1] = codes[first + 1 : first + WEEKS]
        codes[first + WEEKS - 1] = _MISSING if value is None else _code(value)
        if week_hour % 24 == 23:
            self._note_range()

    def usual(self, week_hour: int, scale: float) -> Usual | None:
        """None until the hour has been seen three times. Of four or five weeks, the odd one at each end is left out."""
        same_hour = sorted(filter(None, self._codes[WEEKS * week_hour : WEEKS * (week_hour + 1)]))
        if self._range is None or len(same_hour) < LEAST_WEEKS:
            return None
        odd = int(len(same_hour) >= 4)
        every_day: list[int] = []
        for first in range(WEEKS * (week_hour % 24), len(self._codes), WEEKS * 24):
            every_day += self._codes[first : first + WEEKS]
        every_day = sorted(filter(None, every_day))
        return Usual(
            low=scale * _value(same_hour[odd]),
            high=scale * _value(same_hour[-1 - odd]),
            closed=scale * _value(every_day[len(every_day) // CLOSED_ONE_IN]),
            floor=scale * self._range.floor,
            ceiling=scale * self._range.ceiling,
            span=scale * self._range.span,
            highest=scale * self._range.highest,
        )

    def state(self) -> str:
        pairs = zip(self._codes[::2], self._codes[1::2], strict=True)
        packed = b"".join([(first << 12 | second).to_bytes(3) for first, second in pairs])
        return b2a_base64(packed, newline=False).decode() if any(self._codes) else ""

    def restore(self, state: str) -> None:
        self.forget()
        packed = a2b_base64(state)
        if 2 * len(packed) == 3 * len(self._codes):
            pairs = (divmod(int.from_bytes(packed[at : at + 3]), 1 << 12) for at in range(0, len(packed), 3))
            self._codes = array("H", [code for pair in pairs for code in pair])
            self._note_range()

    def _note_range(self) -> None:
        ranked = sorted(filter(None, self._codes))
        if len(ranked) < 0.8 * LEAST_WEEKS * WEEK_HOURS:
            self._range = None
            return
        beyond = int(RANGE_SHARE * len(ranked))
        floor, median, ceiling, highest = (_value(ranked[at]) for at in (beyond, len(ranked) // 2, -1 - beyond, -1))
        self._range = _Range(floor, ceiling, max(ceiling - floor, LEAST_SPAN_SHARE * abs(median)), highest)


def weather_scale(model: Json | None, day_mean_c: float | None, outdoor_c: float | None) -> float:
    """The power that the weather calls for. Heat and district cooling are compared as multiples of it.

    0 in weather that is unknown or new, and in mild weather, when they come and go as they like.
    """
    if not model or day_mean_c is None or outdoor_c is None:
        return 0.0
    felt_c = (day_mean_c + outdoor_c) / 2
    if not (knows_weather(model, felt_c - SEEN_WITHIN_K) and knows_weather(model, felt_c + SEEN_WITHIN_K)):
        return 0.0
    share = load_share(model, felt_c)
    return share * float(model["peak_day_kw"]) if share >= BUSY_SHARE else 0.0


def _code(value: float) -> int:
    return max(1, min(_ZERO + round(_STEPS_AN_E * asinh(value / _UNIT)), 2 * _ZERO - 1))


def _value(code: int) -> float:
    return _UNIT * sinh((code - _ZERO) / _STEPS_AN_E)
