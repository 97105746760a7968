"""A sudden departure from the baseline: hours far outside their band, or a standstill when load is called for."""

from agent.baseline.calendar import HOUR_S
from agent.baseline.model import FULL_SHARE, LOADED_SHARE, Band
from agent.baseline.rows import CHANNELS, LOADS, OUTDOOR, POWER, RESTING_KW, RETURN, SUPPLY, Row
from agent.channels import describe, quantity
from agent.checks.check import Context
from agent.checks.departure import Departure, advice
from agent.checks.episodes import Finding
from agent.checks.wording import duration, significant
from agent.messages import Hour, Json

# An hour adds its distance from the band, in band widths, less the slack.
SLACK, LIMIT = 0.5, 3.0
MOST_AN_HOUR = 1.0  # a restart after a stop overshoots, so one hour is not enough, unless it is wild
WILD_PEAKS = 2.5  # a load this many peak loads beyond its band
LEAST_WIDTH_SHARE, LEAST_WIDTH_K = 0.3, 8.0  # of the peak load; of a temperature
CALM_HOURS, UNJUDGED_HOURS = 6, 72  # either clears the flag
LEAST_PAUSE_HOURS, PAUSE_FACTOR = 12, 2
FLOWING_HOURS = 12

_BLIND_ADVICE = "Check the flow sensor (blocked, air in it), its cable and the meter's error display"
_NO_POWER_ADVICE = "Unless it was switched off on purpose, check breakers, fuses and the current transformers"
_NO_FLOW_ADVICE = "Unless it was shut off on purpose, check shut-off valves, strainer, control valve and pump"


class Outlier(Departure):
    code = "outlier"
    saved = (*Departure.saved, "runs", "idle_hours", "missed_hours", "flowing_hours", "standstill")

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.runs: dict[str, Json] = {}  # by channel, while it is or lately was outside its band
        # Hours of the present pause: all, those that called for load, and those with temperatures as under load.
        self.idle_hours = self.missed_hours = self.flowing_hours = 0
        self.standstill = ""  # "blind" or "stopped" while flagged; "accepted" from then until the load returns

    def forget(self) -> None:
        self.runs.clear()
        self._end_pause()

    def judge_hour(self, hour: Hour, time_s: float, model: Json) -> None:
        baseline, row = self.baseline, self.baseline.row
        if row is None or not baseline.running:
            for channel in list(self.runs):
                self._count_calm(time_s, channel, judged=row is not None and channel in LOADS)
            if row is not None:
                self._watch_pause(hour, time_s, row, model)
            return
        if self.standstill and self.is_warning("power_kw"):
            self.clear(time_s, "power_kw", "The load is back")
        self._end_pause()
        outdoor_c = row[OUTDOOR]
        # At a trickle, temperatures follow the pipes and the room.
        loaded = abs(row[POWER] or 0.0) >= LOADED_SHARE * baseline.peak("power_kw")
        for channel, value in zip(CHANNELS, row, strict=False):
            band = baseline.expected(channel, hour.start_s, outdoor_c) if loaded or channel in LOADS else None
            if value is not None and band and not band.low <= value <= band.high:
                band = baseline.widened(channel, band, outdoor_c)
                if band and self._weigh(time_s, channel, value, band, outdoor_c if model["hourly"] else None):
                    continue
            if channel in self.runs:
                self._count_calm(time_s, channel, judged=value is not None and band is not None)

    def _weigh(self, time_s: float, channel: str, value: float, band: Band, outdoor_c: float | None) -> bool:
        """Whether the hour is far enough outside its band to count."""
        peak = self.baseline.peak(channel) if channel in LOADS else 0.0
        edge = min(max(value, band.low), band.high)
        widths = abs(value - edge) / max(band.high - band.low, LEAST_WIDTH_SHARE * peak or LEAST_WIDTH_K)
        if widths <= SLACK:
            return False
        run = self.runs.setdefault(channel, {"sum": 0.0, "hours": 0})
        gain = LIMIT if 0 < WILD_PEAKS * peak < abs(value - edge) else min(widths - SLACK, MOST_AN_HOUR)
        run.update(sum=min(run["sum"] + gain, LIMIT), hours=run["hours"] + 1, calm=0, unjudged=0)
        label, lasted_s = describe(channel).label, run["hours"] * HOUR_S
        if self.is_overdue(run["hours"]):
            del self.runs[channel]
            self.baseline.accept_hours(channel, time_s - lasted_s)
            self.record(time_s, channel, f"{label} has been far outside its usual range for {duration(lasted_s)}")
        elif run["sum"] >= LIMIT and channel not in self.records:
            value, edge = significant(value, 5), significant(edge, 4)
            given = "going by the past week" if outdoor_c is None else f"at {quantity('outdoor_c', outdoor_c)} outdoors"
            message = (
                f"{label} {quantity(channel, value)} is far {'above' if value > edge else 'below'} the usual "
                f"{quantity(channel, band.low)} to {quantity(channel, band.high)} {given}"
            )
            what_to_check = advice(self.meter.kind, channel, abs(value) > abs(band.expected))
            self.warn(
                time_s, channel, Finding("warning", message, what_to_check, value, edge, widths, time_s - lasted_s)
            )
        return True

    def _count_calm(self, time_s: float, channel: str, judged: bool) -> None:
        run = self.runs[channel]
        run["hours"] += 1
        run["calm" if judged else "unjudged"] += 1
        run["sum"] -= SLACK
        if not self.is_warning(channel):
            if run["sum"] <= 0:
                del self.runs[channel]
        elif run["calm"] >= CALM_HOURS or run["unjudged"] >= UNJUDGED_HOURS:
            del self.runs[channel]
            self.clear(time_s, channel, "" if judged else self.unconfirmed)

    def _watch_pause(self, hour: Hour, time_s: float, row: Row, model: Json) -> None:
        demand, usual_hours = self.baseline.demand(), model["pause_hours"]
        self.idle_hours += 1
        self.missed_hours += demand >= FULL_SHARE and not self.baseline.is_holiday(hour.start_s)
        if abs(row[POWER] or 0.0) > RESTING_KW:
            self.flowing_hours = 0
        elif max(demand, self.baseline.week_share()) >= LOADED_SHARE / 2:
            self.flowing_hours += _shows_flow(row, model["working_temperatures"])
        by_weather = model["weather"] and self.baseline.diary.day_mean_c is not None
        # A meter that counts nothing loses money every day, so that never becomes normal.
        if self.flowing_hours >= max(FLOWING_HOURS, usual_hours):
            self._report_standstill(time_s, row, "blind", "the temperatures are as under load", _BLIND_ADVICE)
        elif self.standstill == "stopped" and self.is_overdue(self.idle_hours):
            self.standstill = "accepted"
            self.record(time_s, "power_kw", f"There has been no load for {duration(self.idle_hours * HOUR_S)}")
        elif self.standstill == "stopped" and by_weather and demand < LOADED_SHARE:
            self.standstill, self.missed_hours = "", 0
            self.clear(time_s, "power_kw", "In this weather it is normal to have no load")
        elif self.standstill in ("", "stopped") and self.missed_hours >= _too_long_hours(usual_hours):
            habit = f"pauses for {usual_hours} h at most" if usual_hours else "runs without a pause"
            what_to_check = _NO_POWER_ADVICE if self.meter.kind == "electricity" else _NO_FLOW_ADVICE
            self._report_standstill(time_s, row, "stopped", f"at such times it usually {habit}", what_to_check)

    def _report_standstill(self, time_s: float, row: Row, sort: str, although: str, what_to_check: str) -> None:
        self.standstill = sort
        idle_s, day_mean_c = self.idle_hours * HOUR_S, self.baseline.diary.day_mean_c
        may_freeze = sort == "stopped" and self.meter.kind.startswith("heat") and (day_mean_c or 0.0) < 0
        message = f"The meter has shown no load for {duration(idle_s)}, although {although}"
        severity, score = "alarm" if may_freeze else "warning", self.idle_hours / LEAST_PAUSE_HOURS
        finding = Finding(severity, message, what_to_check, row[POWER], None, score, time_s - idle_s)
        self.warn(time_s, "power_kw", finding)

    def _end_pause(self) -> None:
        self.idle_hours = self.missed_hours = self.flowing_hours = 0
        self.standstill = ""


def _too_long_hours(usual_hours: int) -> int:
    """Twice a night's stop, but only a day more than a weekend's."""
    return max(LEAST_PAUSE_HOURS, min(PAUSE_FACTOR * usual_hours, usual_hours + 24))


def _shows_flow(row: Row, ranges: list[list[float]] | None) -> bool:
    supply_c, return_c = row[SUPPLY], row[RETURN]
    if ranges is None or supply_c is None or return_c is None:
        return False
    values = supply_c, return_c, abs(supply_c - return_c)
    return all(low <= value <= high for value, (low, high) in zip(values, ranges, strict=True))
