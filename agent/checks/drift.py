"""A lasting departure from the baseline. The CUSUM is in agent.baseline.trend; this puts it into words."""

from math import exp

from agent.baseline.calendar import DAY_S
from agent.baseline.rows import LOADS, shifted
from agent.baseline.trend import VERDICT_DAYS, Trend
from agent.channels import describe, quantity
from agent.checks.check import Context
from agent.checks.departure import ACCEPTED, CAUSES_FIRST, Departure, advice, is_harmful
from agent.checks.episodes import Finding
from agent.checks.wording import duration, significant
from agent.messages import Hour, Json

CAUSE_IN_SIGHT = 0.4  # of the decision limit
# A plant that has changed its level so often is run that way, and one more change is no reason for a visit.
RESTLESS_DRIFTS, RESTLESS_DAYS = 2, 150
_HARMLESS = "harmless"


class Drift(Departure):
    code = "drift"
    saved = (*Departure.saved, "untold", "ages_days")

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.untold: list[str] = []  # channels whose present drift has faded, or is told by another flag
        self.ages_days: list[int] = []  # since each of the recent flags ended

    def relearn(self, time_s: float) -> None:
        super().relearn(time_s)
        if self.baseline.enabled:
            days = self.baseline.settings.learn_days
            message = f"The baseline is being learned anew, on request; that takes {days} days under load"
            self.note(time_s, "", message, "Until then there is no outlier or drift flag")

    def forget(self) -> None:
        self.untold.clear()
        self.ages_days.clear()

    def judge_hour(self, hour: Hour, time_s: float, model: Json) -> None:
        if not self.baseline.day_judged:
            return
        self.ages_days = [days + 1 for days in self.ages_days if days < RESTLESS_DAYS]
        for channel in CAUSES_FIRST:
            trend = self.baseline.trends[channel]
            if not trend.direction:
                self._end(trend, time_s)
                continue
            if channel in self.untold and channel != "flow_m3h" and trend.is_marked():
                self.untold.remove(channel)
            if channel not in self.untold:
                self._follow(trend, time_s, model)

    def _follow(self, trend: Trend, time_s: float, model: Json) -> None:
        channel, flagged = trend.channel, self.is_warning(trend.channel)
        if flagged and trend.has_faded():
            self.untold.append(channel)
            self._note_age()
            self.subside(time_s, channel)
        elif not trend.is_confirmed():
            if not trend.unjudged_days:
                self.episodes.note_mending(self.code, channel, trend.days_to_fade() * DAY_S)
        elif flagged:
            self.warn(time_s, channel, self._finding(trend, time_s, model, self._is_harmful(channel)))
        elif trend.is_going_back(time_s) or (channel == "flow_m3h" and self.is_explained(channel)):
            self.untold.append(channel)
        elif self._is_worth_telling(channel) and not trend.has_faded():
            restless = len(self.ages_days) >= RESTLESS_DRIFTS
            harmful = is_harmful(self.meter.kind, channel, trend.direction > 0) and not restless
            self.warn(time_s, channel, self._finding(trend, time_s, model, harmful))

    def _end(self, trend: Trend, time_s: float) -> None:
        channel, label = trend.channel, describe(trend.channel).label
        if channel in self.untold:
            self.untold.remove(channel)
        if self.is_warning(channel):
            self._note_age()
        if trend.ending == "accepted" and self._is_harmful(channel):
            change = trend.changes[-1]
            off, lasted = _difference(channel, change.shift), duration(time_s - change.since_s)
            self.record(time_s, channel, f"{label} has been {off} its baseline for {lasted}")
        elif trend.ending == "returned":
            self.clear(time_s, channel)
            if self._is_worth_telling(channel) and len(self.ages_days) < RESTLESS_DRIFTS:
                message = f"{label} is back at its former level, which is taken as normal again"
                self.note(time_s, channel, message, "Nothing to do")
        elif self.is_warning(channel) and trend.ending:
            self.clear(time_s, channel, ACCEPTED if trend.ending == "accepted" else self.unconfirmed)
        elif self.is_warning(channel):
            self.subside(time_s, channel)

    def _is_harmful(self, channel: str) -> bool:
        return self.is_warning(channel) and self.episodes.cause_of(self.code, channel) != _HARMLESS

    def _note_age(self) -> None:
        """Drifts that end within days of each other had one cause."""
        if not self.ages_days or self.ages_days[-1] > VERDICT_DAYS:
            self.ages_days.append(0)

    def _is_worth_telling(self, channel: str) -> bool:
        if self.is_explained(channel):
            return False
        trends = self.baseline.trends
        # The flow often shows a change a day or two before the channel that causes it.
        return channel != "flow_m3h" or all(
            abs(trends[other].cusum.level()) < CAUSE_IN_SIGHT and not trends[other].ending
            for other in ("power_kw", "return_c")
        )

    def _finding(self, trend: Trend, time_s: float, model: Json, harmful: bool) -> Finding:
        channel, day = trend.channel, trend.typical(VERDICT_DAYS)
        off = day.value - day.expected
        edge = day.expected + trend.direction * day.tolerance
        value, expected, limit = (
            significant(shifted(channel, exp(number) if channel in LOADS else number, trend.shift), 4)
            for number in (day.value, day.expected, edge)
        )
        by_weather = model["daily"].get(channel, {}).get("driver") == "outdoor_c"
        message = (
            f"{describe(channel).label} has been {'higher' if trend.direction > 0 else 'lower'} than usual for "
            f"{duration(time_s - trend.since_s)} and is now {_difference(channel, off)} its baseline: "
            f"{quantity(channel, value)} under load, where "
            f"{quantity(channel, expected)} is usual {'in this weather' if by_weather else 'on such a day'}"
        )
        what_to_check = advice(self.meter.kind, channel, trend.direction > 0)
        what_to_check += ". If it is intended, have the baseline learned anew"
        finding = Finding("warning", message, what_to_check, value, limit, abs(off) / day.tolerance, trend.since_s)
        return finding if harmful else finding._replace(severity="info", cause=_HARMLESS)


def _difference(channel: str, shift: float) -> str:
    size = f"{abs(exp(shift) - 1) * 100:.0f} %" if channel in LOADS else f"{abs(shift):.1f} K"
    return f"{size} {'above' if shift > 0 else 'below'}"
