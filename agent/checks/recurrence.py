"""When a fault has come and gone lately, and so whether it is one that keeps returning."""

from agent.baseline.calendar import DAY_S
from agent.checks.saved import Saved
from agent.checks.wording import duration

RECURRING_FROM = 3  # spells; twice may be chance, or a repair that took two attempts
HARMLESS_RECURRING_FROM = 2
# The flag is held for some pauses, so that a fault of working days outlasts a weekend, but of long pauses for fewer.
HOLD_PAUSES, HOLD_LONG_PAUSES, LONG_HOLD_S, LONGEST_HOLD_S = 4, 1.25, 5 * DAY_S, 14 * DAY_S
_WEEKLY_HOLD_S = 8 * DAY_S
FORGET_S, FORGET_RECURRING_S = 21 * DAY_S, 60 * DAY_S
KEPT_SPELLS = 8
SAME_TIME_HOURS, SAME_TIME_SHARE = 5, 0.7


class Recurrence(Saved):
    """Times are elapsed seconds with readings, so gaps and clock steps do not count."""

    __slots__ = saved = ("age_s", "harmless", "pauses_s", "quiet_s", "spells", "start_hours")

    def __init__(self, _family: str) -> None:
        self.spells = 0
        self.harmless = False  # only noted: nobody waits for it to clear, so it is held sooner and longer
        self.age_s = 0.0  # since the first spell
        self.quiet_s = 0.0  # since the latest one ended
        self.pauses_s: list[float] = []
        self.start_hours: list[int] = []  # local

    @property
    def is_recurring(self) -> bool:
        return self.spells >= (HARMLESS_RECURRING_FROM if self.harmless else RECURRING_FROM)

    @property
    def is_forgotten(self) -> bool:
        return self.quiet_s > (FORGET_RECURRING_S if self.spells >= RECURRING_FROM else FORGET_S)

    @property
    def hold_s(self) -> float:
        """How long the fault must stay away before its flag clears."""
        if not self.is_recurring:
            return 0.0
        pause_s = max(self.pauses_s)
        if self.harmless:
            return min(max(HOLD_PAUSES * pause_s, _WEEKLY_HOLD_S), LONGEST_HOLD_S)
        return min(HOLD_PAUSES * pause_s, max(LONG_HOLD_S, HOLD_LONG_PAUSES * pause_s), LONGEST_HOLD_S)

    def begin_spell(self, local_hour: int, harmless: bool) -> None:
        self.harmless = harmless
        if self.spells:
            self.pauses_s = [*self.pauses_s[1 - KEPT_SPELLS :], round(self.quiet_s, 1)]
        self.start_hours = [*self.start_hours[1 - KEPT_SPELLS :], local_hour]
        self.spells += 1
        self.quiet_s = 0.0

    def describe(self) -> str:
        """'5 times in 4 days, usually starting between 22:00 and 01:00'."""
        how_often = f"{self.spells} times in {duration(self.age_s - self.quiet_s)}"
        if self.age_s - self.quiet_s < DAY_S or self.spells < RECURRING_FROM:
            return how_often
        hours = self.start_hours
        for length in range(1, SAME_TIME_HOURS + 1):
            for first in hours:
                if sum((hour - first) % 24 < length for hour in hours) >= SAME_TIME_SHARE * len(hours):
                    return f"{how_often}, usually starting between {first:02}:00 and {(first + length) % 24:02}:00"
        return f"{how_often}, at no fixed time of day"
