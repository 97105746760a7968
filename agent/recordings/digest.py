"""What was understood of one meter's recording, in a few lines, and what looks wrong about it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from agent.channels import THERMAL_KINDS, describe
from agent.checks.wording import duration
from agent.cooling import Cooling, cooling_of_totals, cooling_over, with_cooling
from agent.messages import Hour, Json, iso_time
from agent.recordings.recording import GAP_STEPS, Recording, usual_interval_s
from agent.text import counted
from agent.water import heat_kwh_m3

MOST_ROWS = 10_007  # that a mean is taken from; prime, so that they do not keep step with the day
AGREEMENT = 1.3  # the factor by which two measures of one load may differ
ROUGH_AGREEMENT = 3  # where the rows are few or far apart
LEAST_THOUSANDFOLD, MOST_THOUSANDFOLD = 300, 3000
FEWEST_ROWS = 24  # spot values of fewer say little about the mean
# The mean load of one substation lies within these; outside, the unit is the likelier cause.
USUAL = {"power_kw": (0.05, 10_000), "flow_m3h": (0.0005, 500), "supply_c": (0, 200), "return_c": (0, 200)}


class Total(NamedTuple):
    """Of one counter."""

    amount: float = 0.0
    span_s: float = 0.0  # that the amount grew over
    resets: int = 0

    def rate(self) -> float | None:
        """Per hour."""
        return self.amount * 3600 / self.span_s if self.span_s > 0 else None


class Digest:
    def __init__(self, recording: Recording, kind: str, totals: Mapping[str, Total]) -> None:
        self._recording, self._kind, self._totals = recording, kind, totals
        times_s = recording.times_s
        self._rows = _spread(len(times_s))
        self._interval_s = usual_interval_s(times_s[:MOST_ROWS])
        self._weights = [self._held_s(row) for row in self._rows]
        self._columns = {name: recording.columns[name] for name in USUAL if name in recording.columns}
        self._means = {name: mean for name, column in self._columns.items() if (mean := self._mean(column)) is not None}
        energies = [totals[name] for name in ("energy_kwh", "cooling_energy_kwh") if name in totals]
        self._energy = Total(sum(one.amount for one in energies), max((one.span_s for one in energies), default=0))
        self._volume = totals.get("volume_m3", Total())
        self._power_kw = self._means.get("power_kw", self._energy.rate())
        self.cooling = self._cooling() if kind in THERMAL_KINDS else None
        self.warnings = [*self._counters_against_rates(), *self._power_against_flow()] or list(self._odd_sizes())

    def figures(self) -> Json:
        """Those that are known."""
        columns = self._recording.columns.values()
        figures = {
            "interval_s": self._interval_s,
            **{channel: round(total.amount, 6) for channel, total in self._totals.items()},
            "mean_power_kw": self._power_kw and round(self._power_kw, 3),
            "cooling_k": self.cooling and round(self.cooling.cooling_k, 1),
            "resets": max((total.resets for total in self._totals.values()), default=0),
            "missing_values": sum(sum(map(math.isnan, column)) for column in columns),
        }
        return {name: value for name, value in figures.items() if value is not None}

    def lines(self) -> list[str]:
        """The span, then the figures; the warnings are apart."""
        recording, figures = self._recording, self.figures()
        last_s = max([recording.times_s[-1], *recording.ends_s[-1:]])
        span = f"from {iso_time(recording.times_s[0])} to {iso_time(last_s)}"
        every = duration(self._interval_s) if self._interval_s >= 10 else f"{self._interval_s:g} s"
        parts = [f"{describe(name).label.lower()} {_amount(name, one.amount)}" for name, one in self._totals.items()]
        if (power_kw := self._power_kw) is not None:
            if not self._energy.span_s:
                sampled_s = sum(self._known_s(recording.columns["power_kw"]))
                hours = sampled_s / 3600 * len(recording.times_s) / len(self._rows)
                parts.insert(0, f"energy about {_amount('energy_kwh', power_kw * hours)} by the power")
            parts.append(f"mean power {_amount('power_kw', power_kw)}")
        if self.cooling:
            parts.append(f"cooling (ΔT) {self.cooling.cooling_k:.1f} K, {self.cooling.m3_per_mwh:,.1f} m³ per MWh")
        elif self._kind in THERMAL_KINDS and "delta_t_k" in (means := with_cooling(self._means, self._kind)):
            parts.append(f"cooling (ΔT) {means['delta_t_k']:.1f} K, not weighted by flow")
        if self._totals:
            parts.append(_counted(figures["resets"], "counter reset"))
        parts.append(f"{_counted(figures['missing_values'], 'value')} missing or left out")
        text = "; ".join(parts)
        return [f"{_counted(len(recording.times_s), 'row')} {span}, every {every}.", f"{text[0].upper()}{text[1:]}."]

    def warning_lines(self) -> list[str]:
        return [f"Warning: {warning}." for warning in self.warnings]

    def _held_s(self, row: int) -> float:
        times_s = self._recording.times_s
        if row + 1 == len(times_s):
            return self._interval_s
        step_s = times_s[row + 1] - times_s[row]
        before_s = times_s[row] - times_s[row - 1] if row else 0
        return step_s if step_s <= GAP_STEPS * max(before_s, self._interval_s) else self._interval_s

    def _known_s(self, column: Sequence[float]) -> list[float]:
        return [0 if math.isnan(column[row]) else held for row, held in zip(self._rows, self._weights, strict=True)]

    def _mean(self, column: Sequence[float], of: Callable[[float], float] = float) -> float | None:
        weights = self._known_s(column)
        total = sum(of(column[row]) * weight for row, weight in zip(self._rows, weights, strict=True) if weight)
        return total / sum(weights) if any(weights) else None

    def _readings(self) -> Iterator[tuple[dict[str, float], float]]:
        for row, held_s in zip(self._rows, self._weights, strict=True):
            yield {name: column[row] for name, column in self._columns.items() if not math.isnan(column[row])}, held_s

    def _cooling(self) -> Cooling | None:
        """From the temperatures, weighted by flow or power; from the counters where the file has no such weights."""
        if {"supply_c", "return_c"} <= self._columns.keys() and self._columns.keys() & {"flow_m3h", "power_kw"}:
            hours = (Hour(0, held_s / 3600, means, {}, {}) for means, held_s in self._readings())
            return cooling_over(hours, self._kind)
        power_kw, flow_m3h = self._energy.rate(), self._volume.rate()
        return cooling_of_totals(power_kw, flow_m3h) if power_kw and flow_m3h else None

    def _counters_against_rates(self) -> Iterator[str]:
        is_rough = len(self._rows) < FEWEST_ROWS or self._interval_s > 2 * 3600
        for rate, name, total in (("power_kw", "energy", self._energy), ("flow_m3h", "volume", self._volume)):
            by_counter = total.rate()
            if by_counter is None or rate not in self._columns:
                continue
            read = self._mean(self._columns[rate], abs if self._kind in THERMAL_KINDS else _drawn)
            if read and (doubt := _doubt(by_counter, read, ROUGH_AGREEMENT if is_rough else AGREEMENT)):
                label = describe(rate).label.lower()
                yield (
                    f"{name} and {label} disagree: the {name} gives a mean of {_amount(rate, by_counter)}, and the"
                    f" {label} {_amount(rate, read)}; {doubt}"
                )

    def _power_against_flow(self) -> Iterator[str]:
        means, power_kw = self._means, self._power_kw
        flow_m3h = means.get("flow_m3h", self._volume.rate())
        if self._kind not in THERMAL_KINDS or not flow_m3h or not power_kw:
            return
        kwh_m3 = 25.0  # without temperatures; the margin allows for any real cooling
        if "supply_c" in means and "return_c" in means:
            kwh_m3 = max(abs(heat_kwh_m3(means["supply_c"], means["return_c"])), 1)
        if not 1 / 100 < abs(power_kw / flow_m3h) / kwh_m3 < 100:
            yield (
                f"{_amount('power_kw', power_kw)} cannot come from {_amount('flow_m3h', flow_m3h)} of water; the"
                " unit of the power, energy, flow or volume looks a thousand times off"
            )

    def _odd_sizes(self) -> Iterator[str]:
        may_be_small = self._kind not in THERMAL_KINDS or len(self._rows) < FEWEST_ROWS
        for channel, mean in {**self._means, "power_kw": self._power_kw}.items():
            least, most = USUAL[channel]
            if mean and (abs(mean) > most or (abs(mean) < least and not may_be_small)):
                hint = "is wrong" if channel.endswith("_c") else "is a thousand times off"
                label = describe(channel).label.lower()
                yield f"a mean {label} of {_amount(channel, mean)} is unusual; check whether the unit {hint}"


def _spread(count: int) -> Sequence[int]:
    return range(count) if count <= 2 * MOST_ROWS else [number * count // MOST_ROWS for number in range(MOST_ROWS)]


def _drawn(power_kw: float) -> float:
    """An electricity meter's energy does not count export."""
    return max(power_kw, 0)


def _doubt(one: float, other: float, agreement: float) -> str | None:
    factor = max(one, other) / min(one, other) if min(one, other) > 0 else math.inf
    if LEAST_THOUSANDFOLD < factor < MOST_THOUSANDFOLD:
        return "one unit looks a thousand times off"
    return "check their units, and --per-interval" if factor > agreement else None


def _amount(channel: str, value: float) -> str:
    number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{number} {describe(channel).unit}"


def _counted(count: int, noun: str) -> str:
    return counted(count, noun) if count else f"no {noun}s"
