"""What can be said of a meter without waiting: from its table, and from its latest reading.

The running agent and `check --live` both put these findings into the status, for the verdict.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from agent.buses.modbus.plausible import judge
from agent.channels import COUNTERS, describe
from agent.checks.limit import default_limits
from agent.checks.meter_changed import crossed_finding
from agent.config import MeterConfig, Site
from agent.config.identity import address_words, bus_address, port_identity, read_different_parts, same_address
from agent.config.ratios import ratio_of
from agent.messages import Json, Sample
from agent.monitor.panel import judge_reading
from agent.text import first_few

_ENERGY_OF_KIND = {
    "heat": {"energy_kwh"},
    "cooling": {"energy_kwh", "cooling_energy_kwh"},
    "heat-cooling": {"energy_kwh", "cooling_energy_kwh"},
    "electricity": {"energy_kwh", "export_energy_kwh"},
}
_SENSORS = {"supply_c", "return_c", "outdoor_c", "flow_m3h"}
_DERIVED = {"power_kw", "delta_t_k"}  # a broken sensor takes these with it
_BROKEN_SENSOR = (1.0, 1e4)  # the magnitudes that one shows; bytes from the wrong place are mostly far outside
_GONE_AFTER = 5  # readouts; a lost telegram takes its channels out of one or two
_PROFILE_ADVICE = (
    "Compare the readings with the meter's display; if they differ, the gateway has the wrong profile for this model, "
    "which the installer must change. Check `profile`, its units and `word_order`"
)
_KIND_ADVICE = "Compare the readings with the meter's display, and check that its sensors are fitted. Check `kind`"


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
            verdict = judge("sensor", _as_sent(meter, readings))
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
    known = {(fault["code"], fault.get("channel")) for fault in (*view["flags"], *view["confirming"])}
    at_once = [] if watched else judge_reading(meter, site, sample)
    confirming = [*view["confirming"], *(one for one in at_once if (one["code"], one.get("channel")) not in known)]
    if (other := view.get("crossed_with")) and ("meter_changed", None) not in known:
        confirming.append(_crossed(other))
    faulty = {one.get("channel") for one in (*view["flags"], *confirming) if one["code"] == "limit"}
    if faulty & {"supply_c", "return_c"} - meter.detector.limits.keys():  # a broken sensor is no swapped pair
        confirming = [one for one in confirming if one["code"] != "inverted"]
    return {"confirming": confirming, "misread": _misread(meter, view, record), "gaps": list(_gaps(meter, record))}


def cross_checks(meter: MeterConfig, readings: Mapping[str, float]) -> tuple[str, ...]:
    """Those that hold, in words."""
    return judge("sensor", _as_sent(meter, readings)).confirmed


def twins(meters: Sequence[MeterConfig], serials: Mapping[str, str | None]) -> list[Json]:
    """The tables that read a meter which an earlier table reads too."""
    ports = {port: port_identity(port) for port in {meter.port for meter in meters}}
    by_address: dict[object, list[MeterConfig]] = {}
    by_serial: dict[object, list[MeterConfig]] = {}
    for meter in meters:
        secondary = meter.mbus and meter.mbus.secondary
        by_address.setdefault((ports[meter.port], secondary[:8] if secondary else bus_address(meter)), []).append(meter)
        serial = (serials.get(meter.id) or "").lstrip("0")
        if len(set(serial)) > 1:  # some meters leave the factory with 00000000 or FFFFFFFF
            by_serial.setdefault((serial, meter.kind == "electricity", meter.kind == "sensor"), []).append(meter)
    found: dict[str, Json] = {}
    for groups in (by_address, by_serial):
        for first, second in (pair for group in groups.values() for pair in combinations(group, 2)):
            if second.id in found or read_different_parts(first, second):
                continue
            if groups is by_serial:
                found[second.id] = {"meter": second.id, "of": first.id, "at": f"serial number {serials[second.id]}"}
            elif same_address(first, second):
                found[second.id] = {"meter": second.id, "of": first.id, "at": address_words(second)}
    return list(found.values())


def _crossed(other: str) -> Json:
    """For the time in which no flag can be raised: during maintenance, and while the agent is stopped."""
    finding = crossed_finding(other)
    return {"code": "meter_changed", "message": finding.message, "advice": finding.advice, "raises_in_s": 0}


def _as_sent(meter: MeterConfig, readings: Mapping[str, float]) -> dict[str, float]:
    """Without the transformers, a derived cooling, and the channels for which the file says what is possible."""
    left_out = meter.detector.limits.keys() - _SENSORS - _DERIVED
    if readings.keys() >= {"supply_c", "return_c", "delta_t_k"}:
        derived = abs(abs(readings["supply_c"] - readings["return_c"]) - abs(readings["delta_t_k"])) < 1e-5
        left_out |= {"delta_t_k"} if derived else set()
    sent = {name: value / ratio_of(name, meter) for name, value in readings.items() if name not in left_out}
    if -0.11 < sent.get("supply_c", 1) == sent.get("return_c", 1) < 0:  # FFFF in both is as empty as 0 in both
        sent |= {"supply_c": 0.0, "return_c": 0.0}
    return sent


def _misread(meter: MeterConfig, view: Json, record: Record) -> Json | None:
    """`certain` says that the meter's other faults follow from this one."""
    if record.confirmed:
        return None
    readings = _as_sent(meter, view["readings"])
    impossible = {channel for channel, value in readings.items() if _is_impossible(channel, value)}
    invalid = view["invalid"].keys()
    problems = judge("sensor", readings).problems if readings else ()
    if record.sound and (impossible or invalid):
        return None
    if not impossible and not meter.detector.checks["balance"].enabled:
        problems = ()
    if meter.modbus:
        explained = view["errors"] or invalid & _SENSORS  # by the meter, or by a sensor that may be broken
        unreadable = invalid and (invalid & COUNTERS.keys() or not readings or not explained)
        if unreadable or (problems and not _is_broken_sensor(meter.kind, readings, impossible)):
            shown = [*problems, *(f"{describe(channel).label} has no valid value" for channel in invalid)]
            message = f"The readings do not fit the meter's profile: {_some(shown)}"
            return {"message": message, "advice": _PROFILE_ADVICE, "certain": True}
    return {"message": _some(problems), "advice": _KIND_ADVICE, "certain": False} if problems else None


def _is_broken_sensor(kind: str, readings: Mapping[str, float], impossible: set[str]) -> bool:
    """One sensor is off the scale, while the others and the counters look like those of a working meter."""
    suspects = impossible - _DERIVED
    if len(suspects) != 1 or not suspects <= _SENSORS:
        return False
    [suspect] = suspects
    limits = default_limits(kind)
    others = (readings.keys() & {"supply_c", "return_c"} & limits.keys()) - suspects
    return (
        _BROKEN_SENSOR[0] < abs(readings[suspect]) < _BROKEN_SENSOR[1]
        and all(limits[channel][0] + 1 < readings[channel] < limits[channel][1] for channel in others)
        and readings.get("energy_kwh") != 0
    )


def _is_impossible(channel: str, value: float) -> bool:
    return not channel.startswith("voltage") and not judge("sensor", {channel: value}).ok


def _some(problems: Sequence[str]) -> str:
    return "; ".join(first_few(problems, 2))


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
