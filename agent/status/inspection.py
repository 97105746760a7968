"""What can be said of a meter without waiting: from its table, and from its latest reading.

The running agent and `check --live` both put these findings into the status, for the verdict.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations

from agent.channels import COUNTERS, THERMAL_KINDS, describe
from agent.checks.meter_changed import crossed_finding
from agent.config import MeterConfig, Site
from agent.config.identity import address_words, bus_address, port_identity, read_different_parts, same_address
from agent.messages import Json, Sample
from agent.monitor.panel import judge_reading
from agent.status.misread import misread, plausibility

_ENERGY_OF_KIND = {
    "heat": {"energy_kwh"},
    "cooling": {"energy_kwh", "cooling_energy_kwh"},
    "heat-cooling": {"energy_kwh", "cooling_energy_kwh"},
    "electricity": {"energy_kwh", "export_energy_kwh"},
}
_GONE_AFTER = 5  # readouts; a lost telegram takes its channels out of one or two


class Record:
    """What a meter has shown. Once its readings have made sense, a wrong one is the plant's fault, not the file's."""

    def __init__(self, saved: Json | None = None) -> None:
        saved = saved or {}
        self.channels: frozenset[str] = frozenset()  # that it delivers
        self._absent_since: dict[str, int] = {}  # of those, by the number of the first readout that lacked each
        self.serial: str | None = saved.get("serial")
        self.sound: bool = saved.get("sound", False)  # one reading had only possible values, none of them at odds
        self.confirmed: bool = saved.get("confirmed", False)  # and a cross-check held

    def state(self) -> Json:
        return {"serial": self.serial, "sound": self.sound, "confirmed": self.confirmed}

    def note(self, meter: MeterConfig, sample: Sample, readouts: int = 0) -> None:
        """`readouts` counts the meter's answers, since not every sample comes here and some come twice."""
        readings, invalid = sample.readings, sample.invalid or {}
        if sample.serial != self.serial:  # it may be another model
            self.serial, self.sound, self.confirmed = sample.serial, False, False
        if not self.channels.issuperset(readings) or not self.channels.issuperset(invalid):
            self.channels = self.channels.union(readings, invalid)
        if not (invalid or meter.bridge):  # a fault explains what it lacks, and a bridge's sensors report apart
            self._forget_absent(self.channels.difference(readings), readouts)
        if readings and not self.confirmed and not invalid.keys() & COUNTERS.keys():
            verdict = plausibility(meter, readings)
            self.sound |= verdict.ok and not invalid
            self.confirmed = verdict.ok and bool(verdict.confirmed)

    def _forget_absent(self, absent: frozenset[str], readouts: int) -> None:
        self._absent_since = {channel: self._absent_since.get(channel, readouts) for channel in absent}
        self.channels -= {name for name, since in self._absent_since.items() if readouts - since >= _GONE_AFTER}


def inspect(meter: MeterConfig, site: Site, view: Json, record: Record, watched: bool = False) -> Json:
    """The fields to lay over a meter's view: `confirming`, `misread` and `gaps`.

    `watched` says that the meter's own checks are at work. They know it better than a look at one reading does.
    """
    if view["stale"]:
        return {"confirming": [], "misread": None, "gaps": []}
    sample = Sample(0.0, dict(view["readings"]), view["serial"], tuple(view["errors"]), view["invalid"])
    record.note(meter, sample, view["reads"].get("ok", 0))
    at_once = [] if watched else judge_reading(meter, site, sample)
    if other := view.get("crossed_with"):
        at_once.append(_crossed(other))
    return {
        "confirming": _confirming(meter, view, at_once),
        "misread": None if record.confirmed else misread(meter, sample, record.sound),
        "gaps": list(_gaps(meter, record)),
    }


def twins(meters: Sequence[MeterConfig], serials: Mapping[str, str | None]) -> list[Json]:
    """The tables that read a meter which an earlier table reads too."""
    identity = cache(port_identity)  # it asks the file system

    def by_address(meter: MeterConfig) -> Hashable:
        secondary = meter.mbus and meter.mbus.secondary
        return identity(meter.port), secondary[:8] if secondary else bus_address(meter)

    def by_serial(meter: MeterConfig) -> Hashable:
        serial = (serials.get(meter.id) or "").lstrip("0")
        if len(set(serial)) <= 1:  # some meters leave the factory with 00000000 or FFFFFFFF
            return None
        return serial, "thermal" if meter.kind in THERMAL_KINDS else meter.kind

    found: dict[str, Json] = {}
    for first, second in _pairs(meters, by_address):
        if same_address(first, second):
            found.setdefault(second.id, {"meter": second.id, "of": first.id, "at": address_words(second)})
    for first, second in _pairs(meters, by_serial):
        found.setdefault(second.id, {"meter": second.id, "of": first.id, "at": f"serial number {serials[second.id]}"})
    return list(found.values())


def _pairs(
    meters: Sequence[MeterConfig], key_of: Callable[[MeterConfig], Hashable]
) -> Iterator[tuple[MeterConfig, MeterConfig]]:
    """The meters that have the same key, other than None, and do not read different parts of a device."""
    groups: dict[Hashable, list[MeterConfig]] = {}
    for meter in meters:
        if key := key_of(meter):
            groups.setdefault(key, []).append(meter)
    for group in groups.values():
        yield from (pair for pair in combinations(group, 2) if not read_different_parts(*pair))


def _confirming(meter: MeterConfig, view: Json, at_once: list[Json]) -> list[Json]:
    """The faults that the checks are confirming, and those of `at_once` that they do not have yet."""
    known = {(fault["code"], fault.get("channel")) for fault in (*view["flags"], *view["confirming"])}
    faults = [*view["confirming"], *(one for one in at_once if (one["code"], one.get("channel")) not in known)]
    beyond_limits = {one.get("channel") for one in (*view["flags"], *faults) if one["code"] == "limit"}
    impossible = beyond_limits - meter.detector.limits.keys()
    if impossible & {"supply_c", "return_c"}:  # a broken sensor is no swapped pair
        return [one for one in faults if one["code"] != "inverted"]
    return faults


def _crossed(other: str) -> Json:
    """For the time in which no flag can be raised: during maintenance, and while the agent is stopped."""
    finding = crossed_finding(other)
    return {"code": "meter_changed", "message": finding.message, "advice": finding.advice, "raises_in_s": 0}


def _gaps(meter: MeterConfig, record: Record) -> Iterator[Json]:
    """What the table counts on, and the meter does not deliver."""
    channels = record.channels
    energies = _ENERGY_OF_KIND.get(meter.kind)
    if energies and meter.detector.checks["counter"].enabled and not energies & channels:
        where = "`profile` and `channels`" if meter.modbus else "`channels`" if meter.bridge else "`records`"
        yield {
            "message": "The meter gives no energy reading, so no consumption is recorded",
            "advice": f"Check `kind` and {where}; if none is wanted, write `counter = false` under `[meter.checks]`",
        }
    if missing := [channel for channel in meter.detector.limits if channel not in channels]:
        labels = " and ".join(describe(channel).label.lower() for channel in missing)
        yield {
            "message": f"A limit is set on {labels}, which the meter does not deliver",
            "advice": f"Correct or remove `{'`, `'.join(missing)}` under `[meter.limits]`",
        }
