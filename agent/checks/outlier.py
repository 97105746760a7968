"""A sudden departure from the baseline: lost supply, hours far outside their band, or hours unlike recent weeks."""

from agent.baseline.calendar import HOUR_S
from agent.baseline.model import FULL_SHARE, LOADED_SHARE, Band
from agent.baseline.rows import CHANNELS, LOADS, OUTDOOR, POWER, RESTING_KW, RETURN, SUPPLY, Row
from agent.channels import describe, quantity
from agent.checks.check import Context
from agent.checks.departure import CAUSES_FIRST, Departure, advice, is_harmful
from agent.checks.episodes import Finding
from agent.checks.lost_supply import (
    LEAST_PAUSE_HOURS,
    LOST,
    NO_FLOW_ADVICE,
    NO_POWER_ADVICE,
    LostSupply,
    severity_of_loss,
)
from agent.checks.odd_spell import CALM_HOURS, UNUSUAL, OddSpell
from agent.checks.wording import duration, significant
from agent.messages import Hour, Json, Sample

# An hour adds its distance from the band, in band widths, less the slack.
SLACK, LIMIT = 0.5, 3.0
MOST_AN_HOUR = 1.0  # a restart after a stop overshoots, so one hour is not enough, unless it is wild
WILD_PEAKS = 2.5  # a load this many peak loads beyond its band
LEAST_WIDTH_SHARE, LEAST_WIDTH_K = 0.3, 8.0  # of the peak load; of a temperature
UNJUDGED_HOURS = 72  # these clear the flag, as CALM_HOURS do
PAUSE_FACTOR = 2
FLOWING_HOURS = 12
PASSING_HOURS = 24  # a load that is far off for less than this, and not wild, is only noted
WILD_RECORD = 1.5  # times the highest hour of recent weeks
_WARM_C, _CHILLED_C = 32.0, 16.0  # pipes between these may be at rest, whatever they are under load

_BLIND_ADVICE = "Check the flow sensor (blocked, air in it), its cable and the meter's error display"
# Of the causes that one channel's flag can have, an earlier one here is not replaced by a later one.
_FAR = ""
_CAUSES = (LOST, _FAR, UNUSUAL, None)
_CAUSE_BY_SEVERITY = {"warning": _FAR, "info": UNUSUAL}


class Outlier(Departure):
    code = "outlier"
    saved = (*Departure.saved, "runs", "idle_hours", "missed_hours", "flowing_hours", "standstill", "lost", "spell")
    period_s = 10.0

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        # By channel, while it is or lately was outside its band: the `sum` of evidence, all `hours` since it left,
        # the `calm` and `unjudged` ones since it was last outside, and whether a flag has `told` of it.
        self.runs: dict[str, Json] = {}
        # Hours of the present pause: all, those that called for load, and those with temperatures as under load.
        self.idle_hours = self.missed_hours = self.flowing_hours = 0
        self.standstill = ""  # "blind" or "stopped" while flagged; "accepted" from then until the load returns
        self.lost = LostSupply(self)
        self.spell = OddSpell()

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        if not self.baseline.enabled:
            return
        readings = sample.readings
        if "supply_c" in readings:
            self.lost.watch_supply(sample.time_s, readings["supply_c"], dt_s)
        # Once the standstill is known by its hours, those say more, and decide when it ends.
        if "power_kw" in readings and not (self.standstill and not self.plant.powered):
            self.lost.watch_power(sample.time_s, readings["power_kw"], dt_s)
            if self.standstill and not self.is_warning("power_kw"):
                self._end_pause()

    def on_hour(self, hour: Hour, time_s: float) -> None:
        super().on_hour(hour, time_s)
        row = self.baseline.row
        if not self.baseline.enabled:
            return
        if row and "power_kw" not in hour.means and not (self.standstill and not self.baseline.running):
            self.lost.watch_power(time_s, row[POWER] or 0.0, HOUR_S)
        self._watch_recent(hour, time_s, row)

    def forget(self) -> None:
        self.runs.clear()
        self._end_pause()
        self.lost.forget()
        self.spell.end()

    def judge_hour(self, hour: Hour, time_s: float, model: Json) -> None:
        baseline, row = self.baseline, self.baseline.row
        if row is None or not baseline.running:
            for channel in list(self.runs):
                self._count_calm(time_s, channel, judged=row is not None and channel in LOADS)
            if row is not None:
                self._watch_pause(hour, time_s, row, model)
            return
        if self.standstill and self.is_warning("power_kw"):
            self.subside(time_s, "power_kw", "The load is back")
        self._end_pause()
        outdoor_c = row[OUTDOOR]
        # At a trickle, temperatures follow the pipes and the room.
        loaded = abs(row[POWER] or 0.0) >= LOADED_SHARE * baseline.peak("power_kw")
        for channel in CAUSES_FIRST:
            value = row[CHANNELS.index(channel)]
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
        wild = 0 < WILD_PEAKS * peak < abs(value - edge)
        gain = LIMIT if wild else min(widths - SLACK, MOST_AN_HOUR)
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
            too_high = abs(value) > abs(band.expected)
            what_to_check = advice(self.meter.kind, channel, too_high)
            finding = Finding("warning", message, what_to_check, value, edge, widths, time_s - lasted_s)
            severity = self._severity(channel, value, run["hours"], wild, too_high)
            if severity:
                run["told"] = True
                self._tell(time_s, channel, finding._replace(severity=severity, cause=_CAUSE_BY_SEVERITY[severity]))
        return True

    def _severity(self, channel: str, value: float, hours: int, wild: bool, too_high: bool) -> str | None:
        """None where another flag tells of it."""
        if channel == "flow_m3h" and self.episodes.is_up(self.code, "power_kw") and not self.is_warning(channel):
            return None
        usual = self.baseline.usual if channel == "power_kw" else None
        if self.baseline.trends[channel].direction:  # the band has fallen behind, so go by the load of late
            wild = wild and abs(value) > (1 + WILD_PEAKS) * self.plant.typical.get(channel, 0.0)
        if wild and (usual is None or abs(value) > WILD_RECORD * usual.highest or hours >= LIMIT):
            return "warning"
        if self.is_explained(channel) or self.episodes.is_up("drift", channel):
            return None
        lasting = channel not in LOADS or hours >= PASSING_HOURS
        return "warning" if lasting and is_harmful(self.meter.kind, channel, too_high) else "info"

    def _watch_recent(self, hour: Hour, time_s: float, row: Row | None) -> None:
        baseline, usual, spell = self.baseline, self.baseline.usual, self.spell
        thermal = self.meter.kind != "electricity"
        # The hour in which the load came back still belongs to the outage.
        if "outlier:power_kw" in hour.flags:
            spell.end()
        elif row is None or usual is None or (thermal and not baseline.running):  # a standstill has its own rules
            spell.count_calm()
        else:
            power_kw = abs(row[POWER] or 0.0) if thermal else row[POWER] or 0.0
            odd = spell.weigh(power_kw, usual, peaks=not thermal)  # starts and hot water are peaks too
            if odd and not (self.is_explained("power_kw") or self.episodes.is_up("drift", "power_kw")):
                self._tell(time_s, "power_kw", spell.finding(time_s, power_kw, usual))
        if self.episodes.cause_of(self.code, "power_kw") == UNUSUAL and not self.runs.get("power_kw", {}).get("told"):
            if not spell.lasting:
                self.subside(time_s, "power_kw")
            elif spell.calm_hours:
                self.episodes.note_mending(self.code, "power_kw", (CALM_HOURS - spell.calm_hours) * HOUR_S)

    def _tell(self, time_s: float, channel: str, finding: Finding) -> None:
        if channel in self.records and finding.severity == "info":
            return
        cause = None if channel in self.records else self.episodes.cause_of(self.code, channel)
        if _CAUSES.index(finding.cause) <= _CAUSES.index(cause):
            self.warn(time_s, channel, finding)

    def _count_calm(self, time_s: float, channel: str, judged: bool) -> None:
        run = self.runs[channel]
        run["hours"] += 1
        run["calm" if judged else "unjudged"] += 1
        run["sum"] -= SLACK
        cause = self.episodes.cause_of(self.code, channel) if self.is_warning(channel) else None
        if cause != _FAR and not (cause == UNUSUAL and run.get("told")):
            if run["sum"] <= 0:
                del self.runs[channel]
        elif run["calm"] >= CALM_HOURS or run["unjudged"] >= UNJUDGED_HOURS:
            del self.runs[channel]
            if not (cause == UNUSUAL and channel == "power_kw" and self.spell.lasting):
                self.subside(time_s, channel, "" if judged else self.unconfirmed)
        elif judged:
            self.episodes.note_mending(self.code, channel, (CALM_HOURS - run["calm"]) * HOUR_S)

    def _watch_pause(self, hour: Hour, time_s: float, row: Row, model: Json) -> None:
        demand, usual_hours = self.baseline.demand(), model["pause_hours"]
        self.idle_hours += 1
        self.missed_hours += demand >= FULL_SHARE and not self.baseline.is_holiday(hour.start_s)
        if abs(row[POWER] or 0.0) > RESTING_KW:
            self.flowing_hours = 0
        elif max(demand, self.baseline.week_share()) >= LOADED_SHARE / 2:
            self.flowing_hours += _shows_flow(row, model["working_temperatures"])
        by_weather = model["weather"] and self.baseline.diary.day_mean_c is not None
        outage = self.lost.has_outage and self.meter.kind != "electricity"
        stopped = self.standstill == "stopped" or (outage and not self.standstill)
        # A meter that counts nothing loses money every day, so that never becomes normal.
        if self.flowing_hours >= max(FLOWING_HOURS, usual_hours):
            self._report_standstill(time_s, row, "blind", "the temperatures are as under load", _BLIND_ADVICE)
        elif stopped and self.is_overdue(self.idle_hours):
            self.standstill = "accepted"
            self.lost.give_up_outage()
            self.record(time_s, "power_kw", f"There has been no load for {duration(self.idle_hours * HOUR_S)}")
        elif stopped and by_weather and demand < LOADED_SHARE:
            self.standstill, self.missed_hours = "", 0
            self.lost.give_up_outage()
            self.clear(time_s, "power_kw", "In this weather it is normal to have no load")
        elif self.is_explained("power_kw"):
            return
        elif self.standstill in ("", "stopped") and self.missed_hours >= _too_long_hours(usual_hours):
            habit = f"pauses for {usual_hours} h at most" if usual_hours else "runs without a pause"
            what_to_check = NO_POWER_ADVICE if self.meter.kind == "electricity" else NO_FLOW_ADVICE
            self._report_standstill(time_s, row, "stopped", f"at such times it usually {habit}", what_to_check)

    def _report_standstill(self, time_s: float, row: Row, sort: str, although: str, what_to_check: str) -> None:
        self.standstill = sort
        idle_s = self.idle_hours * HOUR_S
        message = f"The meter has shown no load for {duration(idle_s)}, although {although}"
        severity = severity_of_loss(self) if sort == "stopped" else "warning"
        score = self.idle_hours / LEAST_PAUSE_HOURS
        finding = Finding(severity, message, what_to_check, row[POWER], None, score, time_s - idle_s, LOST)
        self.warn(time_s, "power_kw", finding)

    def _end_pause(self) -> None:
        self.idle_hours = self.missed_hours = self.flowing_hours = 0
        self.standstill = ""


def _too_long_hours(usual_hours: int) -> int:
    """Twice a night's stop, but only a day more than a weekend's."""
    return max(LEAST_PAUSE_HOURS, min(PAUSE_FACTOR * usual_hours, usual_hours + 24))


def _shows_flow(row: Row, ranges: list[list[float]] | None) -> bool:
    supply_c, return_c = row[SUPPLY], row[RETURN]
    if ranges is None or supply_c is None or return_c is None or _CHILLED_C < supply_c < _WARM_C:
        return False
    values = supply_c, return_c, abs(supply_c - return_c)
    return all(low <= value <= high for value, (low, high) in zip(values, ranges, strict=True))
