"""A time axis and the SVG pictures drawn on it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, tzinfo
from html import escape
from itertools import groupby
from typing import NamedTuple

from agent.recordings.recording import usual_interval_s
from agent.recordings.summary import Band, Episode

WIDTH, LEFT, RIGHT = 1100, 96, 20
HEIGHT, TOP, BOTTOM = 190, 8, 24
LANE = 18
MOST_POINTS = 950
# Whole hours and days, so that a mean does not beat against the daily cycle.
_BUCKETS_S = (1, 2, 5, 10, 30, 60, 300, 600, 1800, 3600, 3 * 3600, 86400, 7 * 86400, 28 * 86400, 364 * 86400)
_TICKS_S = (1, 5, 15, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 43200, 86400, 2 * 86400, 7 * 86400, 14 * 86400)


class Point(NamedTuple):
    time_s: float
    mean: float
    lowest: float
    highest: float


class Axis:
    def __init__(self, from_s: float, to_s: float, interval_s: float, zone: tzinfo) -> None:
        self.from_s, self.to_s = from_s, max(to_s, from_s + 1)
        self._zone = zone
        span_s = self.to_s - from_s
        bucket_s = next(length_s for length_s in _BUCKETS_S if span_s / length_s <= MOST_POINTS)
        self.bucket_s = bucket_s if bucket_s > interval_s else 0  # 0: each sample is drawn

    def x(self, time_s: float) -> float:
        share = min(1.0, max(0.0, (time_s - self.from_s) / (self.to_s - self.from_s)))
        return round(LEFT + share * (WIDTH - LEFT - RIGHT), 1)

    def runs(self, times_s: Sequence[float], values: Sequence[float]) -> list[list[Point]]:
        """The stretches without a gap, with a point for each bucket."""
        rows = range(bisect_left(times_s, self.from_s), bisect_right(times_s, self.to_s))
        points = []
        present = (row for row in rows if not math.isnan(values[row]))
        for _, group in groupby(present, lambda row: times_s[row] // self.bucket_s if self.bucket_s else row):
            bucket = list(group)
            held = [values[row] for row in bucket]
            middle_s = (times_s[bucket[0]] + times_s[bucket[-1]]) / 2
            points.append(Point(middle_s, sum(held) / len(held), min(held), max(held)))
        gap_s = 2.5 * max(self.bucket_s, usual_interval_s([point.time_s for point in points]))
        runs: list[list[Point]] = []
        for point in points:
            if not runs or point.time_s - runs[-1][-1].time_s > gap_s:
                runs.append([])
            runs[-1].append(point)
        return runs

    def grid(self, bottom: float) -> str:
        return "".join(
            f'<path class="grid" d="M{self.x(time_s)} 0V{bottom}"/>'
            f'<text x="{min(self.x(time_s), WIDTH - 36)}" y="{bottom + 16}" text-anchor="middle">{label}</text>'
            for time_s, label in self._ticks()
            if self.from_s <= time_s <= self.to_s
        )

    def _ticks(self) -> Iterator[tuple[float, str]]:
        span_s = self.to_s - self.from_s
        first = datetime.fromtimestamp(self.from_s, self._zone).replace(hour=0, minute=0, second=0, microsecond=0)
        step_s = next((length_s for length_s in _TICKS_S if span_s / length_s <= 9), None)
        if step_s is None:
            months = next(count for count in (1, 2, 3, 6, 12, 60, 240) if span_s / (count * 30.5 * 86400) <= 10)
            for month in range(0, 12 * (int(span_s / 365 / 86400) + 2), months):
                moment = first.replace(year=first.year + month // 12, month=month % 12 + 1, day=1)
                yield moment.timestamp(), f"{moment:%b %Y}"
            return
        form = (
            "%d %b" if step_s >= 86400 else "%d %b %H:%M" if step_s >= 3600 else "%H:%M:%S" if step_s < 60 else "%H:%M"
        )
        skipped = max(0, int((self.from_s - first.timestamp() - 3600) // step_s))
        for number in range(skipped, int((self.to_s - first.timestamp() + 3600) // step_s) + 1):
            moment = first + timedelta(seconds=number * step_s)
            yield moment.timestamp(), moment.strftime(form)


def flag_lanes(axis: Axis, lanes: dict[str, list[Episode]]) -> str:
    """A lane for each code, with a bar for each episode."""
    bottom = LANE * len(lanes) + 4
    parts = [axis.grid(bottom)]
    for number, (code, episodes) in enumerate(lanes.items()):
        top = LANE * number + 4
        parts.append(f'<text x="{LEFT - 8}" y="{top + 11}" text-anchor="end">{escape(code)}</text>')
        parts += [
            f'<a href="#{escape(episode.flag["episode"])}">{_bar(axis, episode, top, LANE - 5, "bar")}</a>'
            for episode in episodes
        ]
    return _svg("Flags over time", bottom + BOTTOM, parts)


def series_chart(
    axis: Axis,
    title: str,
    times_s: Sequence[float],
    values: Sequence[float],
    band: Band | None,
    episodes: list[Episode],
) -> str:
    series = axis.runs(times_s, values)
    expected, lows, highs = (axis.runs(band.times_s, side) for side in band[1:]) if band else ([], [], [])
    extremes = [value for run in series for point in run for value in (point.lowest, point.highest)]
    if not extremes:
        return ""
    scale = _Scale(extremes + [point.mean for run in lows + highs for point in run])

    def path(*strokes: list[tuple[float, float]]) -> str:
        return "".join("M" + " ".join(f"{axis.x(t)},{scale.y(value)}" for t, value in line) + "h0" for line in strokes)

    def means(run: list[Point]) -> list[tuple[float, float]]:
        return [(point.time_s, point.mean) for point in run]

    spreads = ([(p.time_s, p.lowest) for p in run] + [(p.time_s, p.highest) for p in run[::-1]] for run in series)
    bands = (means(low) + means(high)[::-1] for low, high in zip(lows, highs, strict=True))
    bottom = HEIGHT - BOTTOM
    parts = [axis.grid(bottom), scale.grid(), *(_bar(axis, episode, 0, bottom, "shade") for episode in episodes)]
    parts += [
        f'<path class="spread" d="{path(*spreads) if axis.bucket_s else ""}"/>',
        f'<path class="band" d="{path(*bands)}"/>',
        f'<path class="expected" d="{path(*map(means, expected))}"/>',
        f'<path class="series" d="{path(*map(means, series))}"/>',
    ]
    return f"<h3>{escape(title)}</h3>{_svg(title, HEIGHT, parts)}"


class _Scale:
    def __init__(self, values: list[float]) -> None:
        low, high = min(values), max(values)
        least = max(high - low, 1e-3, abs(high) * 1e-6) / 5
        power = 10.0 ** math.floor(math.log10(least))
        self._step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
        self._first = math.floor(low / self._step)
        self._last = max(math.ceil(high / self._step), self._first + 1)

    def y(self, value: float) -> float:
        share = (self._last - value / self._step) / (self._last - self._first)
        return round(TOP + share * (HEIGHT - TOP - BOTTOM), 1)

    def grid(self) -> str:
        return "".join(
            f'<path class="grid" d="M{LEFT} {self.y(value)}H{WIDTH - RIGHT}"/>'
            f'<text x="{LEFT - 8}" y="{self.y(value) + 4}" text-anchor="end">{value:,.10g}</text>'
            for value in (self._step * number for number in range(self._first, self._last + 1))
        )


def _bar(axis: Axis, episode: Episode, top: float, height: float, role: str) -> str:
    until_s = axis.to_s if episode.cleared_s is None else episode.cleared_s
    left = axis.x(episode.raised_s)
    return (
        f'<rect class="{role} {episode.flag["severity"]}" x="{left}" y="{top}" height="{height}"'
        f' width="{max(2.5, axis.x(until_s) - left):.1f}"><title>{escape(episode.flag["message"])}</title></rect>'
    )


def _svg(title: str, height: float, parts: list[str]) -> str:
    return f'<svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{escape(title)}">{"".join(parts)}</svg>'
