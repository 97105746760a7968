"""Hours unlike the recent weeks: a peak, a day at half load, a night without its setback. Part of `outlier`."""

from agent.baseline.calendar import HOUR_S
from agent.baseline.recent import Usual
from agent.baseline.rows import RESTING_KW
from agent.channels import quantity
from agent.checks.episodes import Finding
from agent.checks.saved import Saved
from agent.checks.wording import duration, significant

UNUSUAL = "unusual"  # the cause of these flags
# In spans of the recent range.
MARGIN, LEAST_MARGIN = 0.45, 0.12  # beyond the same hour of other weeks, for `HOURS`
PEAK, DIP = 0.75, 0.25  # beyond the range itself; one hour is enough
# In shares of the load: every departure must be this large, and on a small base load a fall of this size is enough.
LEAST_SHARE, LOST_SHARE = 0.25, 0.4
HOURS, CALM_HOURS = 5, 6
_ADVICE = "Nothing to do if somebody knows why. If it comes again, check the time programme and what was running"


class OddSpell(Saved):
    __slots__ = saved = ("calm_hours", "direction", "evidence", "hours", "lasting")

    def __init__(self) -> None:
        self.end()

    def end(self) -> None:
        self.direction = self.evidence = self.hours = self.calm_hours = 0
        self.lasting = False

    def weigh(self, power_kw: float, usual: Usual, peaks: bool) -> bool:
        """Whether this hour is odd, and the spell long or marked enough to tell of."""
        span = max(usual.span, 10 * RESTING_KW)
        # A closed day is no fault, so it starts no spell.
        low = usual.low if self.lasting and self.direction < 0 else min(usual.low, usual.closed)
        low_margin = min(MARGIN * span, max(LOST_SHARE * abs(low), LEAST_MARGIN * span))
        direction = _beyond(power_kw, low, low_margin, usual.high, MARGIN * span)
        # What comes at this hour every week is no peak, however high.
        low, high = min(usual.floor, usual.low), max(usual.ceiling, usual.high)
        marked = peaks and _beyond(power_kw, low, DIP * span, high, PEAK * span)
        direction = marked or direction
        if not direction:
            self.count_calm()
            return False
        if direction != self.direction:
            self.direction, self.evidence, self.hours = direction, 0, 0
        self.evidence = HOURS if marked else min(self.evidence + 1, HOURS)
        self.hours, self.calm_hours = self.hours + 1, 0
        self.lasting |= self.evidence == HOURS
        return self.evidence == HOURS

    def count_calm(self) -> None:
        self.evidence = max(self.evidence - 1, 0)
        self.calm_hours += 1
        if self.calm_hours >= CALM_HOURS or not (self.lasting or self.evidence):
            self.end()

    def finding(self, time_s: float, power_kw: float, usual: Usual) -> Finding:
        lasted_s = self.hours * HOUR_S
        now, low, high = (quantity("power_kw", significant(kw, 3)) for kw in (power_kw, usual.low, usual.high))
        message = (
            f"Power has been unusually {'high' if self.direction > 0 else 'low'} for {duration(lasted_s)}: "
            f"{now}, where recent weeks had {low if low == high else f'{low} to {high}'} at this hour"
        )
        edge = usual.high if self.direction > 0 else usual.low
        score = abs(power_kw - edge) / (usual.span or 1.0)
        return Finding("info", message, _ADVICE, power_kw, significant(edge, 3), score, time_s - lasted_s, UNUSUAL)


def _beyond(value: float, low: float, below: float, high: float, above: float) -> int:
    """1 above the range and its margin, -1 below, else 0."""
    too_high = value > high + max(above, LEAST_SHARE * abs(high))
    return too_high - (value < low - max(below, LEAST_SHARE * abs(low)))
