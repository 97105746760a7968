"""Whether a meter's readings are wrong because of its table: another model's profile, or the wrong kind."""

from collections.abc import Mapping, Sequence

from agent.buses.modbus.plausible import Verdict, judge
from agent.channels import COUNTERS, describe
from agent.checks.limit import default_limits
from agent.config import MeterConfig
from agent.config.ratios import ratio_of
from agent.messages import Json, Sample
from agent.text import first_few

_SENSORS = {"supply_c", "return_c", "outdoor_c", "flow_m3h"}
_DERIVED = {"power_kw", "delta_t_k"}  # a broken sensor takes these with it
# The magnitudes that a broken sensor shows; bytes from the wrong place are mostly far outside.
_BROKEN_SENSOR_LOW, _BROKEN_SENSOR_HIGH = 1.0, 1e4
_LOWEST_FFFF_C = -0.11  # an empty register is -1 count, of at most 0.1 °C
_PROFILE_ADVICE = (
    "Compare the readings with the meter's display; if they differ, the gateway has the wrong profile for this model, "
    "which the installer must change. Check `profile`, its units and `word_order`"
)
_KIND_ADVICE = "Compare the readings with the meter's display, and check that its sensors are fitted. Check `kind`"


def plausibility(meter: MeterConfig, readings: Mapping[str, float]) -> Verdict:
    return _judge(_as_sent(meter, readings))


def misread(meter: MeterConfig, sample: Sample, has_been_sound: bool) -> Json | None:
    """A message and advice. `certain` says that the meter's other faults follow from this one."""
    readings, invalid = _as_sent(meter, sample.readings), sample.invalid or {}
    impossible = {channel for channel, value in readings.items() if _is_impossible(channel, value)}
    if has_been_sound and (impossible or invalid):
        return None
    is_judged = readings and (impossible or meter.detector.checks["balance"].enabled)
    problems = _judge(readings).problems if is_judged else ()
    unexplained = problems and not _is_broken_sensor(meter.kind, readings, impossible)
    if meter.modbus and (unexplained or _is_unreadable(sample, readings)):
        shown = [*problems, *(f"{describe(channel).label} has no valid value" for channel in invalid)]
        message = f"The readings do not fit the meter's profile: {_some(shown)}"
        return {"message": message, "advice": _PROFILE_ADVICE, "certain": True}
    return {"message": _some(problems), "advice": _KIND_ADVICE, "certain": False} if problems else None


def _judge(readings: Mapping[str, float]) -> Verdict:
    """As a sensor, which has no direction of flow: swapped temperatures are for the check `inverted` to report."""
    return judge("sensor", readings)


def _as_sent(meter: MeterConfig, readings: Mapping[str, float]) -> dict[str, float]:
    """Without the transformers, a derived cooling, and the channels for which the file says what is possible."""
    left_out = meter.detector.limits.keys() - _SENSORS - _DERIVED
    if _has_derived_cooling(readings):
        left_out.add("delta_t_k")
    sent = {name: value / ratio_of(name, meter) for name, value in readings.items() if name not in left_out}
    supply_c = sent.get("supply_c", 0.0)
    if _LOWEST_FFFF_C < supply_c < 0 and supply_c == sent.get("return_c"):  # FFFF in both is as empty as 0 in both
        sent |= {"supply_c": 0.0, "return_c": 0.0}
    return sent


def _has_derived_cooling(readings: Mapping[str, float]) -> bool:
    """A difference that is exactly that of the temperatures cross-checks nothing."""
    if not readings.keys() >= {"supply_c", "return_c", "delta_t_k"}:
        return False
    difference_k = abs(readings["supply_c"] - readings["return_c"])
    return abs(difference_k - abs(readings["delta_t_k"])) < 1e-5


def _is_impossible(channel: str, value: float) -> bool:
    """A voltage cannot be judged alone, since one dead phase would count as no mains."""
    return not channel.startswith("voltage") and not _judge({channel: value}).ok


def _is_unreadable(sample: Sample, readings: Mapping[str, float]) -> bool:
    """Whether values are invalid that neither the meter's own report nor a broken sensor accounts for."""
    if not sample.invalid:
        return False
    if not readings or sample.invalid.keys() & COUNTERS.keys():
        return True
    return not (sample.errors or sample.invalid.keys() & _SENSORS)


def _is_broken_sensor(kind: str, readings: Mapping[str, float], impossible: set[str]) -> bool:
    """One sensor is off the scale, while the others and the counters look like those of a working meter."""
    suspects = impossible - _DERIVED
    if len(suspects) != 1 or not suspects <= _SENSORS:
        return False
    [suspect] = suspects
    for channel, (low_c, high_c) in default_limits(kind).items():
        is_other_temperature = channel in ("supply_c", "return_c") and channel != suspect and channel in readings
        if is_other_temperature and not low_c + 1 < readings[channel] < high_c:
            return False
    return _BROKEN_SENSOR_LOW < abs(readings[suspect]) < _BROKEN_SENSOR_HIGH and readings.get("energy_kwh") != 0


def _some(problems: Sequence[str]) -> str:
    return "; ".join(first_few(problems, 2))
