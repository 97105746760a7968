"""One meter's baseline: holds the learned model, follows the hours against it, and says when to learn again."""

from typing import NamedTuple

from agent.baseline import bands
from agent.baseline.calendar import DAY_S, HOUR_S, Calendar
from agent.baseline.days import Day
from agent.baseline.diary import WEEK_DAYS, Diary
from agent.baseline.model import FORMAT, Band, judge_day, knows_weather, load_share
from agent.baseline.recent import Recent, Usual, weather_scale
from agent.baseline.rows import CHANNELS, LOADS, POWER, Row, idle_kw, row_of, shifted
from agent.baseline.trend import Trend
from agent.config.baseline import BaselineSettings
from agent.config.file import Site
from agent.messages import Hour, Json

# A model is fitted anew when its history has grown by a quarter, within these bounds; sooner in new weather.
REFIT_SHARE, REFIT_DAYS = 0.25, (5, 21)
CLOCK_SETTLED_HOURS = 48
SUPPLY_DOUBT = 0.4  # of its decision limit
_SAVED = ("generation", "from_s", "end_s", "latest_s", "hours_behind", "days_seen", "days_loaded", "fit_due", "former")
_UNDONE = ("from_s", "days_seen", "days_loaded", "trends")


class _Answer(NamedTuple):
    """What `expected` last said of a channel. The aggregate and the outlier check both ask."""

    time_s: float
    outdoor_c: float | None
    band: Band | None


class Baseline:
    """Ages are counted in days seen, not by the clock."""

    model: Json | None
    row: Row | None
    usual: Usual | None

    def __init__(self, kind: str, site: Site, settings: BaselineSettings) -> None:
        self.kind = kind
        self.settings = settings
        self._site = site
        self._calendar = Calendar(site.timezone, site.holidays)
        self._generation = 0  # counts `relearn`, so that a model from before it is not taken back
        # From before `relearn`. The model is not saved, since the stored hours give it again.
        self._former: Json | None = None
        self._former_model: Json | None = None
        self._answers: dict[str, _Answer] = {}
        self._start_afresh(0.0)

    @property
    def enabled(self) -> bool:
        return self.settings.enabled and self.kind != "sensor"

    def add_hour(self, hour: Hour) -> None:
        self.day_judged = False
        self._answers.clear()
        if not self.enabled:
            return
        day, week_hour = self._calendar.place(hour.start_s)
        if day != self.diary.day:
            self._close_day()
        self._follow_clock(hour.start_s)
        self.row = row = row_of(hour)
        self.running = row is not None and abs(row[POWER] or 0.0) > self._idle_kw
        self.diary.add(day, row, hour.means.get("outdoor_c"))
        self.usual = None
        if not self._calendar.is_holiday(day):
            self._compare_with_recent(week_hour, hour)
        if week_hour % 24 == 23:
            self._close_day()

    def expected(self, channel: str, time_s: float, outdoor_c: float | None) -> Band | None:
        """The usual value for that hour, and the band around it. Temperatures have none at a standstill."""
        model = self.model
        if not model or channel not in CHANNELS or not self.enabled:
            return None
        if self.row and not self.running and channel not in LOADS:
            return None
        answer = self._answers.get(channel)
        if answer and answer.time_s == time_s and answer.outdoor_c == outdoor_c:
            return answer.band
        if outdoor_c is None or channel not in model["hourly"]:
            band = bands.by_past_week(model, self.trends[channel], self.diary.week_means.get(channel))
        else:
            _, week_hour = self._calendar.place(time_s)
            band = bands.by_weather(model, self.trends[channel], week_hour, outdoor_c)
        self._answers[channel] = _Answer(time_s, outdoor_c, band)
        return band

    def widened(self, channel: str, band: Band, outdoor_c: float | None) -> Band | None:
        """An hour's band, widened to all hours of the week; None if the past day's weather is new to the model."""
        model, day_mean_c = self.model, self.diary.day_mean_c
        if not model or outdoor_c is None or channel not in model["hourly"]:
            return band
        if day_mean_c is None or not knows_weather(model, day_mean_c):
            return None
        return bands.widened(model, self.trends[channel], band, outdoor_c)

    def cusum(self, channel: str) -> float | None:
        known = self.model and channel in self.model["daily"] and self.enabled
        return self.trends[channel].cusum.level() if known else None

    def peak(self, channel: str) -> float:
        """The size that power or flow stays below in 95 % of the hours with load; 0 while learning."""
        learned = self.model["peaks"].get(channel, 0.0) if self.model else 0.0
        return shifted(channel, learned, self.trends[channel].shift)

    def demand(self) -> float:
        """The load to expect now, as a share of a peak day's: by the weather, or else by the past week."""
        model, diary = self.model, self.diary
        if not model:
            return 0.0
        if diary.day_mean_c is None or not model["weather"]:
            return self.week_share()
        # Colder weather than ever seen calls for no less heat; of warmer weather nothing is known.
        coldest_c, warmest_c = model["weather"]["range"]
        milder = {"heat": diary.day_mean_c > warmest_c, "cooling": diary.day_mean_c < coldest_c}
        return 0.0 if milder.get(self.kind) else load_share(model, diary.day_mean_c)

    def week_share(self) -> float:
        """The past week's load, as a share of a peak day's."""
        if not self.model:
            return 0.0
        peak_day_kw = shifted("power_kw", self.model["peak_day_kw"], self.trends["power_kw"].shift)
        return abs(self.diary.week_means.get("power_kw", 0.0)) / peak_day_kw

    def is_holiday(self, time_s: float) -> bool:
        day, _ = self._calendar.place(time_s)
        return self._calendar.is_holiday(day)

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
            self._note_model()

    def relearn(self, time_s: float) -> None:
        if self.model or not self._former:  # asking twice must not lose what was learned
            state = self.state()
            self._former = {name: state[name] for name in _UNDONE}
            self._former_model = self.model
        self._generation += 1
        self._start_afresh(time_s)

    def undo_relearn(self) -> bool:
        """Takes the history from before `relearn` back; False if there is none."""
        if self._former is None:
            return False
        self._generation += 1
        self.model = self._former_model and {**self._former_model, "generation": self._generation}
        self.restore(self.state() | self._former | {"former": None})
        self._former_model = None
        self._fit_due = self.model is None
        return True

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
        trends = {channel: trend.state() for channel, trend in self.trends.items()}
        parts = {"diary": self.diary.state(), "trends": trends, "recent": self._recent.state()}
        return {name: getattr(self, f"_{name}") for name in _SAVED} | parts

    def restore(self, state: Json) -> None:
        for name in state.keys() & _SAVED:
            setattr(self, f"_{name}", state[name])
        self.diary.restore(state.get("diary", {}))
        self._recent.restore(state.get("recent", ""))
        for channel, trend in self.trends.items():
            trend.restore(state.get("trends", {}).get(channel, {}))
        self._note_model()

    def _start_afresh(self, time_s: float) -> None:
        self.model = None
        self.diary = Diary()
        self._recent = Recent()
        self.usual = None  # what the weeks before it say of the latest hour's power
        self.trends = {channel: Trend(channel) for channel in CHANNELS}
        # About the latest hour: its values unless it was unusable, whether it had load, whether it ended a day.
        self.row = None
        self.running = self.day_judged = False
        self._from_s = self._end_s = self._latest_s = time_s
        self._days_seen = self._days_loaded = self._hours_behind = 0
        self._fit_due = False
        self._note_model()

    def _compare_with_recent(self, week_hour: int, hour: Hour) -> None:
        electric = self.kind == "electricity"
        scale = 1.0 if electric else weather_scale(self.model, self.diary.day_mean_c, hour.means.get("outdoor_c"))
        if scale:
            self.usual = self._recent.usual(week_hour, scale)
        power_kw = self.row[POWER] if self.row else None
        if power_kw is None or not scale or any(name.startswith("outlier") for name in hour.flags):
            self._recent.add(week_hour, None)
        else:
            self._recent.add(week_hour, (power_kw if electric else abs(power_kw)) / scale)

    def _note_model(self) -> None:
        self._idle_kw = idle_kw(self.peak("power_kw"))
        self._answers.clear()

    def _follow_clock(self, start_s: int) -> None:
        if start_s - self._end_s > WEEK_DAYS * DAY_S:
            self.diary.forget_past()
            self._recent.forget()
        self._end_s = start_s + HOUR_S
        # Dates that a wrong clock left in the future would keep the present out of learning. A clock that is
        # behind only briefly, as after a start without network, must not bring back what `relearn` dropped.
        self._hours_behind = self._hours_behind + 1 if self._end_s < self._latest_s else 0
        if self._hours_behind >= CLOCK_SETTLED_HOURS:
            self._latest_s = settled_s = self._end_s - CLOCK_SETTLED_HOURS * HOUR_S
            self._from_s = min(self._from_s, settled_s)
            for trend in self.trends.values():
                trend.clock_went_back(settled_s)
        self._latest_s = max(self._latest_s, start_s)

    def _close_day(self) -> None:
        if self.diary.day is None:
            return
        shifts = [trend.shift for trend in self.trends.values()]
        peak_kw = self.model["peaks"]["power_kw"] if self.model else 0.0
        day = self.diary.close_day(self.diary.day, shifts, idle_kw(peak_kw), self.kind == "electricity")
        self._days_seen += 1
        self._days_loaded += (day.load_kw or 0.0) > idle_kw(0.0)
        if self.model:
            self._judge(self.model, day)
        self._fit_due |= self._wants_fit(day)

    def _judge(self, model: Json, day: Day) -> None:
        self.day_judged = True
        holiday = self._calendar.is_holiday(day.number)
        # The other channels are judged given the supply temperature, which may be the faulty one.
        supply_in_doubt = abs(self.trends["supply_c"].cusum.level()) >= SUPPLY_DOUBT
        for channel, trend in self.trends.items():
            skip = holiday or (supply_in_doubt and channel != "supply_c" and not trend.direction)
            verdict = None if skip else judge_day(model, channel, day, self.settings.tolerance(channel))
            trend.add_day(verdict, self._end_s, self.settings.accept_days)
        self._note_model()

    def _wants_fit(self, day: Day) -> bool:
        model = self.model
        if not model:
            return self._days_loaded >= self.settings.learn_days
        outdoor_c = day.figures.get("outdoor_c")
        fewest_days, most_days = REFIT_DAYS
        wait_days = min(max(fewest_days, model["days"] * REFIT_SHARE), most_days)
        if "power_kw" not in day.figures:
            wait_days = most_days
        elif outdoor_c is not None and not knows_weather(model, outdoor_c):
            wait_days = fewest_days
        return not 0 <= self._days_seen - model["days_seen"] < wait_days
