"""Sums up windows into the UTC hours that the baseline works on."""

from agent.baseline.total import Total
from agent.checks.saved import Saved
from agent.messages import Hour, Json
from agent.monitor.gauge import Gauge

HOUR_S = 3600
SPAN_S = (0.75 * HOUR_S, 1.25 * HOUR_S)  # a counter's growth over more or less time than this is not the hour's


class OpenHour(Saved):
    saved = ("start_s", "covered_s", "sums", "loads", "deltas", "flags", "maintenance", "site_outdoor")

    def __init__(self, start_s: int) -> None:
        self.start_s = start_s
        self.covered_s = 0.0
        self.sums: dict[str, Total] = {}  # weighted by time
        self.loads: dict[str, Total] = {}  # weighted by flow
        self.deltas: dict[str, Total] = {}  # growth, and the seconds that it spans
        self.site_outdoor = Total()
        self.flags: dict[str, str] = {}
        self.maintenance = False

    def restore(self, state: Json) -> None:
        super().restore(state)
        for totals in (self.sums, self.loads, self.deltas):
            totals.update({channel: Total._make(total) for channel, total in totals.items()})

    def add_gauge(self, channel: str, gauge: Gauge) -> None:
        _add(self.sums, channel, gauge.moments.mean * gauge.moments.weight, gauge.moments.weight)
        if gauge.load_sum:
            _add(self.loads, channel, gauge.load_total, gauge.load_sum)

    def add_delta(self, channel: str, delta: float, span_s: float, reset: bool) -> None:
        if reset:
            span_s += 2 * HOUR_S  # beyond `SPAN_S`, since a part of the hour's growth is unknown
        _add(self.deltas, channel, delta, span_s)

    def add_site_outdoor(self, outdoor_c: float) -> None:
        self.site_outdoor = self.site_outdoor.plus(outdoor_c, 1)

    def outdoor_c(self, site_c: float | None) -> float | None:
        """The hour's mean so far: of the meter's own sensor unless that is flagged, else of the site's."""
        own = self.sums.get("outdoor_c")
        if own and not any(name.endswith(":outdoor_c") for name in self.flags):
            return own.mean
        return self.site_outdoor.mean if self.site_outdoor.weight else site_c

    def close(self, site_outdoor_c: float | None) -> Hour | None:
        """None for an hour without samples."""
        if not self.covered_s:
            return None
        means = {channel: total.mean for channel, total in self.sums.items() if channel != "outdoor_c"}
        if (outdoor_c := self.outdoor_c(site_outdoor_c)) is not None:
            means["outdoor_c"] = outdoor_c
        shortest_s, longest_s = SPAN_S
        return Hour(
            self.start_s,
            round(min(self.covered_s / HOUR_S, 1.0), 3),
            means,
            {channel: total.mean for channel, total in self.loads.items()},
            {channel: delta for channel, (delta, span_s) in self.deltas.items() if shortest_s <= span_s <= longest_s},
            tuple(sorted(self.flags)),
            self.maintenance,
        )


def _add(sums: dict[str, Total], channel: str, total: float, weight: float) -> None:
    before = sums.get(channel)
    sums[channel] = before.plus(total, weight) if before else Total(total, weight)
