"""A sudden departure from the baseline: hours far outside their band, or a standstill when load is called for."""

from agent.baseline.calendar import HOUR_S
from agent.baseline.model import FULL_SHARE, LOADED_SHARE, Band
from agent.baseline.rows import CHANNELS, LOADS, OUTDOOR, POWER, RESTING_KW, RETURN, SUPPLY, Row
from agent.channels import describe, quantity
from agent.checks.check import Context
from agent.checks.departure import Departure, advice
from agent.checks.episodes import Finding
from agent.checks.wording import duration
from agent.messages import Hour, Json

# An hour adds its distance from the band, in band widths, less the slack.
SLACK, LIMIT = 0.5, 3.0
LEAST_WIDTH_SHARE, LEAST_WIDTH_K = 0.3, 8.0  # of the peak load; of a temperature
MOST_AN_HOUR = 1.0  # a restart after a stop overshoots, so one hour is never enough, save for a wild one
WILD_PEAKS = 2.5  # beyond the band
CALM_HOURS = 6  # within the band, to clear
UNJUDGED_HOURS = 72
LEAST_PAUSE_HOURS, PAUSE_FACTOR = 12, 1.5
FLOWING_HOURS = 12

_BLIND_ADVICE = "Check the flow sensor (blocked, air in it), its cable and the meter's error display"
_STANDSTILL_ADVICE = {
    "electricity": "Unless it was switched off on purpose, check breakers, fuses and the current transformers",
    "": "Unless it was shut off on purpose, check the shut-off valves, strainer, control valve, pump and controller",
}


class Outlier(Departure):
    code = "outlier"
    saved = (*Departure.saved, "runs", "idle_hours", "missed_hours", "flowing_hours", "standstill")

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.runs: dict[str, Json] = {}  # by channel, while it is or was lately outside its band
        self.idle_hours = self.missed_hours = self.flowing_hours = 0  # in the present pause
        self.standstill = ""  # "blind" or "stopped" while flagged; "accepted" until the load returns

    def forget(self) -> None:
        self.runs.clear()
        self._end_pause()

    def judge_hour(self, hour: Hour, time_s: float, model: Json) -> None:
        row = self.baseline.row
        if row:
            self._watch_pause(row, time_s, model)
        for at, channel in enumerate(CHANNELS):
            value = row[at] if row and self.baseline.running else None
            band = None if not row or value is None else self.baseline.widest(channel, hour.start_s, row[OUTDOOR])
            if row and value is not None and band and not band.low <= value <= band.high:
                self._outside(time_s, channel, value, band, row[OUTDOOR] if model["hourly"] else None)
            elif channel in self.runs:
                self._inside(
                    time_s,
                    channel,
                    judged=band is not None or (row is not None and channel in LOADS and not self.baseline.running),
                )

    def _outside(self, time_s: float, channel: str, value: float, band: Band, outdoor_c: float | None) -> None:
        peak = self.baseline.peak(channel) if channel in LOADS else 0.0
        width = max(band.high - band.low, LEAST_WIDTH_SHARE * peak or LEAST_WIDTH_K)
        limit = band.high if value > band.high else band.low
        widths = abs(value - limit) / width
        if widths <= SLACK:
            if channel in self.runs:
                self._inside(time_s, channel, judged=True)
            return
        run = self.runs.setdefault(channel, {"sum": 0.0, "hours": 0})
        gain = LIMIT if 0 < WILD_PEAKS * peak < abs(value - limit) else min(widths - SLACK, MOST_AN_HOUR)
        run.update(sum=min(run["sum"] + gain, LIMIT), hours=run["hours"] + 1, calm=0, unjudged=0)
        since_s = time_s - run["hours"] * HOUR_S
        if self.is_overdue(run["hours"]):
            self.baseline.accept_hours(channel, since_s)
            del self.runs[channel]
            self.record(time_s, channel, f"{describe(channel).label} has been unusual for {duration(time_s - since_s)}")
        elif run["sum"] >= LIMIT and not self.has_record(channel):
            usual = f"{quantity(channel, band.low)} to {quantity(channel, band.high)}"
            given = "by the past week" if outdoor_c is None else f"at {quantity('outdoor_c', outdoor_c)} outdoors"
            side = "above" if value > limit else "below"
            message = f"{describe(channel).label} {quantity(channel, value)} is far {side} the {usual} usual {given}"
            what_to_check = advice(self.meter.kind, channel, abs(value) > abs(band.expected))
            self.warn(time_s, channel, Finding("warning", message, what_to_check, value, limit, widths, since_s))

    def _inside(self, time_s: float, channel: str, judged: bool) -> None:
        run = self.runs[channel]
        run["hours"] += 1
        run["calm" if judged else "unjudged"] += 1
        run["sum"] -= SLACK
        if not self.is_warning(channel) or (channel == "power_kw" and self.standstill):
            if run["sum"] <= 0:
                del self.runs[channel]
        elif run["calm"] >= CALM_HOURS or run["unjudged"] >= UNJUDGED_HOURS:
            del self.runs[channel]
            self.clear(time_s, channel, "" if judged else self.unconfirmed)

    def _watch_pause(self, row: Row, time_s: float, model: Json) -> None:
        baseline = self.baseline
        if baseline.running:
            if self.standstill and self.is_warning("power_kw"):
                self.clear(time_s, "power_kw", "The load is back")
            self._end_pause()
            return
        demand = baseline.demand() or 0.0
        self.idle_hours += 1
        self.missed_hours += demand >= FULL_SHARE
        if abs(row[POWER] or 0.0) > RESTING_KW:
            self.flowing_hours = 0
        elif demand >= LOADED_SHARE / 2:
            self.flowing_hours += _shows_flow(row, model["working_temperatures"])
        usual_hours = model["pause_hours"]
        if self.flowing_hours >= FLOWING_HOURS:
            self._report_standstill(time_s, row, "blind", "though the temperatures are as under load", _BLIND_ADVICE)
        elif self.standstill == "stopped" and self.is_overdue(self.idle_hours):
            self.standstill = "accepted"
            self.record(time_s, "power_kw", f"There has been no load for {duration(self.idle_hours * HOUR_S)}")
        elif (
            self.standstill == "stopped"
            and demand < LOADED_SHARE
            and model["weather"]
            and baseline.day_mean_c is not None
        ):
            self.standstill, self.missed_hours = "", 0
            self.clear(time_s, "power_kw", "In this weather it is normal to have no load")
        elif self.standstill in ("", "stopped") and self.missed_hours >= max(
            LEAST_PAUSE_HOURS, PAUSE_FACTOR * usual_hours
        ):
            habit = f"pauses for {usual_hours} h at most" if usual_hours else "runs without a pause"
            what_to_check = _STANDSTILL_ADVICE.get(self.meter.kind, _STANDSTILL_ADVICE[""])
            self._report_standstill(time_s, row, "stopped", f"though at such times it usually {habit}", what_to_check)

    def _report_standstill(self, time_s: float, row: Row, sort: str, against: str, what_to_check: str) -> None:
        self.standstill = sort
        idle_s, day_mean_c = self.idle_hours * HOUR_S, self.baseline.day_mean_c
        freezing = sort == "stopped" and self.meter.kind.startswith("heat") and (day_mean_c or 0.0) < 0
        message = f"The meter has shown no load for {duration(idle_s)}, {against}"
        score = self.idle_hours / LEAST_PAUSE_HOURS
        severity = "alarm" if freezing else "warning"
        self.warn(
            time_s, "power_kw", Finding(severity, message, what_to_check, row[POWER], None, score, time_s - idle_s)
        )

    def _end_pause(self) -> None:
        self.idle_hours = self.missed_hours = self.flowing_hours = 0
        self.standstill = ""


def _shows_flow(row: Row, ranges: list[list[float]] | None) -> bool:
    supply_c, return_c = row[SUPPLY], row[RETURN]
    if ranges is None or supply_c is None or return_c is None:
        return False
    values = supply_c, return_c, abs(supply_c - return_c)
    return all(low <= value <= high for value, (low, high) in zip(values, ranges, strict=True))
