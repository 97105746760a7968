"""One meter's baseline: holds the learned model, follows the hours against it, and says when to learn again."""

from agent.baseline.calendar import HOUR_S, Calendar
from agent.baseline.days import MIN_OUTDOOR_HOURS, Day, summarise
from agent.baseline.model import FORMAT, Band, hourly_band, judge_day, knows_weather, load_share, widest_band
from agent.baseline.rows import CHANNELS, LOADS, OUTDOOR, POWER, Row, idle_kw, row_of, shifted
from agent.baseline.trend import Trend
from agent.config.baseline import BaselineSettings
from agent.config.file import Site
from agent.messages import Hour, Json

# A model is fitted anew when its history has grown by a sixth, within these bounds.
REFIT_SHARE, REFIT_DAYS = 1 / 6, (2, 21)
WEEK_DAYS, MIN_WEEK_HOURS = 7, 72
CLOCK_SETTLED_HOURS = 48


class Baseline:
    """Ages are counted in days seen, never as differences of the clock."""

    def __init__(self, kind: str, site: Site, settings: BaselineSettings) -> None:
        self.kind = kind
        self.settings = settings
        self._site = site
        self._calendar = Calendar(site.timezone, site.holidays)
        self._generation = 0  # counts `relearn`, so that a model from before it is not taken back
        self._start_afresh(0.0)

    @property
    def enabled(self) -> bool:
        return self.settings.enabled and self.kind != "sensor"

    def add_hour(self, hour: Hour) -> None:
        self.day_closed = False
        self.row = row_of(hour) if self.enabled else None
        if not self.enabled:
            return
        self._follow_clock(hour.start_s)
        day, week_hour = self._calendar.place(hour.start_s)
        if day != self._day:
            self._close_day()
            self._day = day
        self._end_s = hour.start_s + HOUR_S
        if self.row and self._end_s > self._from_s:
            self._rows = [*self._rows[-24:], self.row]
        outdoor_c = hour.means.get("outdoor_c")
        self._outdoor = [*self._outdoor[-23:], outdoor_c] if outdoor_c is not None else self._outdoor[1:]
        self._hours += 1
        if week_hour % 24 == 23:
            self._close_day()

    def expected(self, channel: str, time_s: float, outdoor_c: float | None) -> Band | None:
        """The usual value for that hour, and the band around it. Temperatures have one only under load."""
        model = self.model
        if not model or channel not in CHANNELS or not self.enabled or not (channel in LOADS or self.running):
            return None
        if outdoor_c is None or not model["hourly"]:
            return self._weekly_band(model, channel)
        band = hourly_band(model, channel, self._calendar.place(time_s)[1], outdoor_c)
        return band and self._as_of_now(channel, self._within_reach(model, channel, band))

    def widest(self, channel: str, time_s: float, outdoor_c: float | None) -> Band | None:
        """As `expected`, but the band spans the whole week, and the past day's weather must be known too."""
        band, model = self.expected(channel, time_s, outdoor_c), self.model
        if not band or not model or outdoor_c is None or not model["hourly"]:
            return band
        if self.day_mean_c is None or not knows_weather(model, self.day_mean_c):
            return None
        widest = self._within_reach(model, channel, Band(0.0, *widest_band(model, channel, outdoor_c)))
        return self._as_of_now(channel, widest)._replace(expected=band.expected)

    def cusum(self, channel: str) -> float | None:
        known = self.enabled and self.model and channel in self.model["daily"]
        return self.trends[channel].cusum.level() if known else None

    def peak(self, channel: str) -> float:
        """The size that power or flow stays below in 95 % of the hours with load; 0 while learning."""
        learned = self.model["peaks"].get(channel, 0.0) if self.model else 0.0
        return shifted(channel, learned, self.trends[channel].shift)

    @property
    def running(self) -> bool:
        """Whether the latest hour had load."""
        return self.row is not None and abs(self.row[POWER] or 0.0) > self._idle_kw

    @property
    def day_mean_c(self) -> float | None:
        """The outdoor temperature over the past 24 hours."""
        return sum(self._outdoor) / len(self._outdoor) if len(self._outdoor) >= MIN_OUTDOOR_HOURS else None

    def demand(self) -> float | None:
        """The load to expect now, as a share of a peak day's: by the weather, or else by the past week."""
        model, day_mean_c = self.model, self.day_mean_c
        if not model:
            return None
        if day_mean_c is not None and model["weather"]:
            return load_share(model, day_mean_c)
        week_kw = self._weekly_mean("power_kw")
        peak_day_kw = shifted("power_kw", model["peak_day_kw"], self.trends["power_kw"].shift)
        return None if week_kw is None else abs(week_kw) / peak_day_kw

    def accept_hours(self, channel: str, since_s: float) -> None:
        """Lets the hours since then into learning, although they were outliers."""
        self.trends[channel].accept(since_s, self._end_s, 0.0)
        self._fit_due = True

    def take_fit_request(self) -> Json | None:
        due, self._fit_due = self._fit_due, False
        if not due:
            return None
        return {
            "kind": self.kind,
            "timezone": str(self._site.timezone),
            "holidays": sorted(self._site.holidays),
            "from_s": self._from_s,
            "to_s": self._end_s,
            "learn_days": self.settings.learn_days,
            "generation": self._generation,
            "days_seen": self._days_seen,
            "channels": {channel: trend.request(self._end_s) for channel, trend in self.trends.items()},
        }

    def adopt(self, model: Json) -> None:
        """Ignores a model of another format or kind of meter, or from before `relearn`."""
        if model.get("format") == FORMAT and model["kind"] == self.kind and model["generation"] >= self._generation:
            self.model = model
            self._note_peak()

    def relearn(self, time_s: float) -> None:
        self._generation += 1
        self._start_afresh(time_s)

    def progress(self) -> Json:
        needed = self.settings.learn_days
        if not self.enabled:
            return {"state": "off", "days": 0, "days_needed": needed}
        if not self.model:
            return {"state": "learning", "days": min(self._days_loaded, needed - 1), "days_needed": needed}
        weather = self.model["weather"]
        return {
            "state": "ready",
            "days": self.model["days"],
            "days_needed": needed,
            "outdoor_range_c": weather and weather["range"],
            "schedule": len(set(self.model["schedule"])) > 1,
        }

    def state(self) -> Json:
        state = {name: getattr(self, f"_{name}") for name in _SAVED}
        state["rows"], state["week"] = ([_rounded(row) for row in state[name]] for name in ("rows", "week"))
        state["outdoor"], state["walls"] = _rounded(state["outdoor"]), list(state["walls"])
        return state | {"trends": {channel: trend.state() for channel, trend in self.trends.items()}}

    def restore(self, state: Json) -> None:
        for name in state.keys() & _SAVED:
            setattr(self, f"_{name}", state[name])  # the lists among them are replaced, never changed in place
        for channel, trend in self.trends.items():
            trend.restore(state.get("trends", {}).get(channel, {}))
        self._note_peak()

    def _start_afresh(self, time_s: float) -> None:
        self.model: Json | None = None
        self.trends = {channel: Trend(channel) for channel in CHANNELS}
        self.row: Row | None = None  # the latest hour, unless it was unusable
        self.day_closed = False  # by the latest hour
        self._from_s = self._end_s = self._latest_s = time_s
        self._day = self._hours = self._days_seen = self._days_loaded = self._hours_behind = 0
        self._rows: list[Row] = []  # of the open day
        self._outdoor: list[float] = []
        self._walls: list[float] = []
        self._week: list[Row] = []  # a day's mean of each channel, and last its number of hours
        self._fit_due = False
        self._note_peak()

    def _note_peak(self) -> None:
        self._idle_kw = idle_kw(self.peak("power_kw"))

    def _follow_clock(self, start_s: int) -> None:
        """Dates that a wrong clock left in the future would keep the present out of learning."""
        self._hours_behind = self._hours_behind + 1 if start_s + HOUR_S < self._latest_s else 0
        if self._hours_behind >= CLOCK_SETTLED_HOURS:
            self._latest_s = settled_s = start_s - CLOCK_SETTLED_HOURS * HOUR_S
            self._from_s = min(self._from_s, settled_s)
            for trend in self.trends.values():
                trend.clock_went_back(settled_s)
        self._latest_s = max(self._latest_s, start_s)

    def _close_day(self) -> None:
        rows, hours, self._rows, self._hours = self._rows, self._hours, [], 0
        if not hours:
            return
        self._week = [*self._week[1 - WEEK_DAYS :], [*(_mean(rows, at) for at in range(OUTDOOR)), len(rows)]]
        shifts = [trend.shift for trend in self.trends.values()]
        if any(shifts):
            rows = [_unshifted(row, shifts) for row in rows]
        peak_kw = self.model["peaks"]["power_kw"] if self.model else 0.0
        day = summarise(self._day, rows, idle_kw(peak_kw), self._walls, self.kind == "electricity")
        self._walls = day.walls
        self._days_seen += 1
        self._days_loaded += (day.load_kw or 0.0) > idle_kw(0.0)
        if self.model:
            self._judge(self.model, day)
        self._fit_due |= self._wants_fit(day)

    def _judge(self, model: Json, day: Day) -> None:
        self.day_closed = True
        holiday = self._calendar.is_holiday(day.number)
        # The other channels are judged given the supply temperature, which may be the faulty one.
        supply_in_doubt = abs(self.trends["supply_c"].cusum.level()) >= 0.4
        for channel, trend in self.trends.items():
            skip = holiday or (supply_in_doubt and channel != "supply_c" and not trend.direction)
            verdict = None if skip else judge_day(model, channel, day, self.settings.tolerance(channel))
            trend.add_day(verdict, self._end_s, self.settings.accept_days)
        self._note_peak()

    def _wants_fit(self, day: Day) -> bool:
        model = self.model
        if not model:
            return self._days_loaded >= self.settings.learn_days
        outdoor_c = day.figures.get("outdoor_c")
        new_weather = outdoor_c is not None and bool(day.swing) and not knows_weather(model, outdoor_c)
        wait_days = min(max(REFIT_DAYS[0], model["days"] * REFIT_SHARE), WEEK_DAYS if new_weather else REFIT_DAYS[1])
        return not 0 <= self._days_seen - model["days_seen"] < wait_days

    def _weekly_mean(self, channel: str) -> float | None:
        at, total, hours = CHANNELS.index(channel), 0.0, 0.0
        for day in self._week:
            mean, count = day[at], day[-1]
            if mean is not None and count:
                total, hours = total + mean * count, hours + count
        return total / hours if hours >= MIN_WEEK_HOURS else None

    def _weekly_band(self, model: Json, channel: str) -> Band | None:
        """The fall-back without an outdoor temperature (Sandin et al. 2013, section 2.2)."""
        mean, reach = self._weekly_mean(channel), model["weekly"].get(channel)
        if mean is None or reach is None:
            return None
        if channel in LOADS:
            reach = shifted(channel, reach, self.trends[channel].shift)
        return self._within_reach(model, channel, Band(mean, mean - reach, mean + reach))

    def _as_of_now(self, channel: str, band: Band) -> Band:
        trend = self.trends[channel]
        return Band(*(shifted(channel, value, trend.shift) for value in band)) if trend.changes else band

    @staticmethod
    def _within_reach(model: Json, channel: str, band: Band) -> Band:
        """A load that has never been negative is not expected to be."""
        if band.low < 0 and channel in model["never_negative"]:
            return Band(max(band.expected, 0.0), 0.0, max(band.high, 0.0))
        return band


_SAVED = (
    "generation", "from_s", "end_s", "latest_s", "hours_behind", "day", "hours", "days_seen", "days_loaded", "rows",
    "outdoor", "walls", "week", "fit_due",
)  # fmt: skip


def _mean(rows: list[Row], at: int) -> float | None:
    values = [value for row in rows if (value := row[at]) is not None]
    return sum(values) / len(values) if values else None


def _unshifted(row: Row, shifts: list[float]) -> Row:
    values = zip(CHANNELS, row, shifts, strict=False)
    return [*(None if value is None else shifted(name, value, -shift) for name, value, shift in values), row[OUTDOOR]]


def _rounded(values: Row) -> Row:
    return [None if value is None else round(value, 4) for value in values]
