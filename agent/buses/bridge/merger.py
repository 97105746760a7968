"""Merges the board's seconds into one meter's next sample."""

from math import exp, sqrt

from agent.buses.bridge.derived import derive, span_s
from agent.buses.bridge.report import Gauge, Report
from agent.channels import describe
from agent.kernels.moments import Moments
from agent.messages import Sample, Summary

# A contact is loose from this many interruptions within about this time, until half of them have faded.
LOOSE_INTERRUPTIONS, LOOSE_MEMORY_S = 10.0, 600.0


class GaugeTotal:
    __slots__ = ("moments", "noise", "open", "short")

    def __init__(self) -> None:
        self.moments = Moments()
        self.noise = Moments()  # of the squares
        self.open = self.short = 0

    def add(self, gauge: Gauge) -> None:
        self.moments.merge(gauge.samples, gauge.mean, gauge.variance, gauge.minimum, gauge.maximum)
        if gauge.noise is not None:
            self.noise.update(gauge.noise**2, gauge.samples)
        self.open += gauge.open
        self.short += gauge.short

    def summary(self) -> Summary:
        moments = self.moments
        noise = sqrt(abs(self.noise.mean) if self.noise.weight else moments.variance())
        return Summary(int(moments.weight), moments.minimum, moments.maximum, moments.variance(), noise)


class Merger:
    """`channels` are those of the board that belong to the meter; all, if empty."""

    def __init__(self, kind: str, channels: tuple[str, ...] = ()) -> None:
        self._kind = kind
        self._channels = channels
        self._last: Report | None = None
        self.seconds = 0  # merged since the last sample
        self._gauges: dict[str, GaugeTotal] = {}
        self._derived: dict[str, Moments] = {}
        self._interruptions: dict[str, float] = {}
        self._loose: set[str] = set()

    def add(self, report: Report) -> None:
        if self._channels:
            report = report._replace(
                gauges={name: gauge for name, gauge in report.gauges.items() if name in self._channels},
                counters={name: counter for name, counter in report.counters.items() if name in self._channels},
            )
        last, self._last = self._last, report
        if last is None or (last.gauges.keys(), last.counters.keys()) != (report.gauges.keys(), report.counters.keys()):
            self._gauges, self._derived, self._interruptions, self._loose = {}, {}, {}, set()
        elif last.boot == report.boot:
            self._watch_contacts(last, report)
        self.seconds += 1
        means = {}
        for name, gauge in report.gauges.items():
            self._gauges.setdefault(name, GaugeTotal()).add(gauge)
            if gauge.samples > gauge.open + gauge.short:
                means[name] = gauge.mean
        for name, value in derive(self._kind, means, report.counters).items():
            if name not in report.gauges:
                self._derived.setdefault(name, Moments()).update(value)

    def take(self) -> Sample:
        """For a merger with `seconds`."""
        report = self._last
        assert report is not None
        readings = {name: moments.mean for name, moments in self._derived.items()}
        summaries, invalid = {}, {}
        for name, total in self._gauges.items():
            if total.moments.weight > total.open + total.short:
                readings[name] = total.moments.mean
                summaries[name] = total.summary()
            elif total.open or total.short:
                invalid[name] = "open circuit" if total.open >= total.short else "short circuit"
        for name, counter in report.counters.items():
            readings[name] = round(counter.pulses * counter.per_pulse, 9)
        for name in self._channels:
            if name not in report.gauges and name not in report.counters:
                invalid[name] = "not a channel of the board's bridge.json"
        errors = tuple(
            f"{describe(name).label}: the signal keeps breaking off; a loose contact, a splice or interference"
            for name in sorted(self._loose)
        )
        self.seconds, self._gauges, self._derived = 0, {}, {}
        flow_span_s = span_s(report.gauges, report.counters)
        return Sample(0.0, readings, report.serial, errors, invalid or None, summaries, report.boot, flow_span_s)

    def _watch_contacts(self, last: Report, report: Report) -> None:
        """Counts seconds, not events: a single burst, as when a pump starts, is no loose contact."""
        broke = {name: counter.glitches > last.counters[name].glitches for name, counter in report.counters.items()}
        broke |= {name: bool(gauge.samples and gauge.open + gauge.short) for name, gauge in report.gauges.items()}
        kept = exp((last.seq - report.seq) / LOOSE_MEMORY_S)
        for name, interrupted in broke.items():
            level = min(self._interruptions.get(name, 0.0) * kept + interrupted, 2 * LOOSE_INTERRUPTIONS)
            self._interruptions[name] = level
            if level >= LOOSE_INTERRUPTIONS:
                self._loose.add(name)
            elif level < LOOSE_INTERRUPTIONS / 2:
                self._loose.discard(name)
