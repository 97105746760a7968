"""What the baseline remembers of the recent past: the open day, the last 24 hours outdoors and the last week."""

from collections.abc import Sequence

from agent.baseline.days import MIN_OUTDOOR_HOURS, Day, summarise
from agent.baseline.rows import CHANNELS, OUTDOOR, Row, shifted
from agent.baseline.total import Total
from agent.messages import Json

WEEK_DAYS, MIN_WEEK_HOURS = 7, 72


class Diary:
    __slots__ = ("_outdoor", "_rows", "_walls", "_week", "day", "day_mean_c", "week_means")

    def __init__(self) -> None:
        self.day: int | None = None  # the open one
        self.day_mean_c: float | None = None
        self.week_means: dict[str, float] = {}
        self._rows: list[Row] = []
        self._outdoor: list[float] = []
        self._walls: Sequence[float] = ()  # as `Day.walls`
        self._week: list[dict[str, Total]] = []  # each day's sums by channel, weighted by hours

    def add(self, day: int, row: Row | None, outdoor_c: float | None) -> None:
        if len(self._rows) > 24:  # the clock has gone round in circles
            del self._rows[0]
        self.day = day
        if row:
            self._rows.append(row)
        self._outdoor = self._outdoor[1:] if outdoor_c is None else [*self._outdoor[-23:], outdoor_c]
        self._note_outdoor()

    def forget_past(self) -> None:
        """After a long gap, the last week that was seen says nothing about this one."""
        self._outdoor, self._week = [], []
        self._note_week()

    def close_day(self, day: int, shifts: list[float], idle_kw: float, may_export: bool) -> Day:
        """`shifts` are the accepted changes of the channels, which the day is given without."""
        rows, self._rows, self.day = self._rows, [], None
        sums = {}
        for at, channel in enumerate(CHANNELS):
            values = [value for row in rows if (value := row[at]) is not None]
            sums[channel] = Total(round(sum(values), 4), len(values))
        self._week = [*self._week[1 - WEEK_DAYS :], sums]
        self._note_week()
        if any(shifts):
            rows = [_without(shifts, row) for row in rows]
        summary = summarise(day, rows, idle_kw, self._walls, may_export)
        self._walls = summary.walls
        return summary

    def state(self) -> Json:
        return {
            "day": self.day,
            "rows": [[value and round(value, 4) for value in row] for row in self._rows],
            "outdoor": [round(value, 2) for value in self._outdoor],
            "walls": list(self._walls),
            "week": [[list(sums[channel]) for channel in CHANNELS] for sums in self._week],
        }

    def restore(self, state: Json) -> None:
        self.day = state.get("day")
        self._rows = list(state.get("rows", ()))
        self._outdoor = list(state.get("outdoor", ()))
        self._walls = list(state.get("walls", ()))
        self._week = [dict(zip(CHANNELS, map(Total._make, sums), strict=True)) for sums in state.get("week", ())]
        self._note_outdoor()
        self._note_week()

    def _note_outdoor(self) -> None:
        hours = len(self._outdoor)
        self.day_mean_c = sum(self._outdoor) / hours if hours >= MIN_OUTDOOR_HOURS else None

    def _note_week(self) -> None:
        self.week_means = {}
        for channel in CHANNELS:
            hours = sum(sums[channel].weight for sums in self._week)
            if hours >= MIN_WEEK_HOURS:
                self.week_means[channel] = sum(sums[channel].amount for sums in self._week) / hours


def _without(shifts: list[float], row: Row) -> Row:
    values = zip(CHANNELS, row, shifts, strict=False)
    return [*(None if value is None else shifted(name, value, -shift) for name, value, shift in values), row[OUTDOOR]]
