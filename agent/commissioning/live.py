"""The checks of the commissioning report."""

import math
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from agent.buses.bus import ReadError
from agent.buses.line import port_warnings
from agent.buses.modbus.plausible import judge
from agent.channels import describe
from agent.commissioning.display import counted
from agent.commissioning.readouts import Readout, Readouts
from agent.config import Config, MeterConfig
from agent.messages import Json, Sample, iso_time
from agent.runtime.clock import SystemClock
from agent.uplink.connection import probe

MAX_BUS_LOAD = 0.9  # the rest is for retries
MIN_FREE_MB = 50


class Result(NamedTuple):
    check: str
    subject: str
    ok: bool
    detail: str
    remedy: str = ""


def live_checks(config: Config) -> Iterator[Result]:
    with Readouts(config) as readouts:
        for port in dict.fromkeys(meter.port for meter in config.meters):
            yield from _check_bus(readouts, [meter for meter in config.meters if meter.port == port])
        yield _check_broker(config, readouts)
        service = readouts.service_status()
    yield _check_clock(config)
    yield _check_disk(config, service)


def _check_bus(readouts: Readouts, meters: Sequence[MeterConfig]) -> Iterator[Result]:
    costs_s = {}
    port_error = None
    for meter in meters:
        readout = Readout(port_error, 0.0, []) if port_error else readouts.read(meter)
        result = readout.result
        if isinstance(result, ReadError) and result.cause in ("port", "busy"):
            port_error = result
        if meter is meters[0]:
            yield _check_port(meter.port, port_error, by_service=readout.age_s is not None)
        if isinstance(result, ReadError):
            remedy = "Mend the port first" if port_error else result.advice
            yield Result("meter", meter.id, False, str(result), remedy)
            yield Result("plausibility", meter.id, False, "no readings to judge", "Get the meter to answer first")
        else:
            yield _check_meter(meter, result)
            yield _check_plausibility(meter, result)
            costs_s[meter.id] = _cost_s(readouts, meter, readout)
    yield _check_rate(meters, costs_s)


def _check_port(port: str, error: ReadError | None, by_service: bool) -> Result:
    if error:
        return Result("port", port, False, str(error), error.advice)
    if warnings := port_warnings(port):
        return Result("port", port, False, "opens, but is not fit for a meter", " ".join(warnings))
    return Result("port", port, True, "held by the running agent, whose readings follow" if by_service else "opens")


def _check_meter(meter: MeterConfig, sample: Sample) -> Result:
    faults = [*sample.errors, *(f"{describe(name).label}: {why}" for name, why in (sample.invalid or {}).items())]
    answers = f"answers with {counted(len(sample.readings), 'reading')}" + (
        f", serial {sample.serial}" if sample.serial else ""
    )
    if faults:
        remedy = "Look up the code on the meter's display, and check its sensors and battery"
        return Result("meter", meter.id, False, f"{answers}, but reports: {'; '.join(faults)}", remedy)
    return Result("meter", meter.id, True, answers)


def _check_plausibility(meter: MeterConfig, sample: Sample) -> Result:
    verdict = judge(meter.kind, sample.readings)
    if not verdict.ok:
        remedy = verdict.advice
        if meter.mbus:  # its telegram states units and byte order, so these are not in doubt
            remedy = "Compare with the display; check `kind`, and that the sensors are fitted and not swapped"
        return Result("plausibility", meter.id, False, "; ".join(verdict.problems), remedy)
    detail = "; ".join(verdict.confirmed) or "within range, with nothing to cross-check; compare with the display"
    return Result("plausibility", meter.id, True, detail)


def _cost_s(readouts: Readouts, meter: MeterConfig, first: Readout) -> float:
    """The time that one readout takes. The first also opens the port and explores the meter, so it is not typical."""
    if meter.bridge:
        return 0.0  # it sends unasked
    if first.age_s is not None or (meter.mbus and meter.mbus.reads_per_day):
        return first.answer_s
    later = [readouts.read(meter) for _ in range(2)]
    best = min((first, *(one for one in later if isinstance(one.result, Sample))), key=lambda one: one.answer_s)
    if meter.port.startswith("tcp://"):
        return best.answer_s
    baud = meter.mbus.baud if meter.mbus else meter.modbus.link.baud if meter.modbus else math.inf
    # A virtual port is faster than the wire that it stands for.
    return max(best.answer_s, sum(len(frame.data) for frame in best.frames if frame.data) * 10 / baud)


def _check_rate(meters: Sequence[MeterConfig], costs_s: dict[str, float]) -> Result:
    port = meters[0].port
    if not costs_s:
        return Result("rate", port, False, "no meter answers, so it cannot be measured", "Get a meter to answer first")
    load = sum(costs_s.get(meter.id, 0.0) / meter.interval_s for meter in meters)
    round_s = sum(costs_s.values())
    detail = f"reading each meter once takes {round_s:.3f} s, so the intervals use {load:.0%} of the bus"
    if load <= MAX_BUS_LOAD:
        return Result("rate", port, True, detail)
    safe_s = math.ceil(round_s / MAX_BUS_LOAD * 100) / 100
    return Result("rate", port, False, detail, f"Set interval_s to {safe_s:g} or more, or use a higher baud rate")


def _check_broker(config: Config, readouts: Readouts) -> Result:
    if config.mqtt is None:
        return Result("broker", "", True, "none is configured, so messages stay in the store for `export`")
    subject = f"{config.mqtt.host}:{config.mqtt.port}"
    remedy = "Messages wait in the store until [mqtt] works"
    # A broker that allows each user one connection would drop the running agent for a probe.
    if uplink := readouts.service_uplink(subject):
        problem = None if uplink["connected"] else uplink["error"] or "no answer from the broker yet"
        success, remedy = "the running agent is connected", f"{remedy}; reload the agent after changing it"
    else:
        problem, success = probe(config.mqtt, f"{config.gateway}-check"), "accepts the connection"
    if problem:
        return Result("broker", subject, False, problem, remedy)
    return Result("broker", subject, True, success)


def _check_clock(config: Config) -> Result:
    now = iso_time(time.time())
    if SystemClock(trusted=config.clock == "trusted").synchronised():
        return Result("clock", "", True, f"{now}, {'trusted' if config.clock == 'trusted' else 'synchronised'}")
    remedy = 'Run `sudo timedatectl set-ntp true`; if other means keep it right, set clock = "trusted" in [gateway]'
    return Result("clock", "", False, f"{now}, not synchronised", remedy)


def _check_disk(config: Config, service: Json | None) -> Result:
    subject = str(config.state_dir)
    folder = next(path for path in (config.state_dir, *config.state_dir.parents) if os.path.exists(path))
    try:
        if service is None:  # the agent may run as another user, and then it knows better
            with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
                file.write(b"\0" * 4096)
                os.fsync(file.fileno())
        problem = service and service["disk"].get("error")
        free_mb = shutil.disk_usage(folder).free / 1e6
    except OSError as error:
        problem, free_mb = error.strerror, 0.0
    if problem:
        remedy = "Set state_dir to a folder that the agent's user may write, on a disk that is not full or read-only"
        return Result("disk", subject, False, f"cannot be written: {problem}", remedy)
    if free_mb < MIN_FREE_MB:
        return Result("disk", subject, False, f"only {free_mb:.0f} MB free", f"Free at least {MIN_FREE_MB} MB")
    return Result("disk", subject, True, f"writable, {free_mb:.0f} MB free")
