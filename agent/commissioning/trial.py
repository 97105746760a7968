"""The status of a site as its file describes it: the running agent's wherever that applies, and else by trying."""

import math
import os
import shutil
import tempfile
import time
from pathlib import Path

from agent.buses.bus import ReadError
from agent.buses.line import port_warnings
from agent.commissioning.readouts import Readout, Readouts
from agent.config import Config, MeterConfig
from agent.config.identity import fingerprint
from agent.messages import GATEWAY_METER, Json, Sample, iso_time
from agent.runtime.clock import SystemClock
from agent.status.current import own_serials
from agent.status.inspection import Record, inspect, twins
from agent.status.meter_concerns import PORT_CAUSES
from agent.uplink import twin
from agent.uplink.connection import examine


def trial_status(config: Config) -> Json:
    """In the form of /status.json. It lacks the meters that cannot be tried until the agent has been reloaded."""
    with Readouts(config) as readouts:
        meters = _meters(config, readouts)
        uplink = _uplink(config, readouts)
        service = readouts.service_status()
    # The agent may run as another user, and then it knows better.
    disk = service["disk"] if service and readouts.state_dir == config.state_dir else _tried_disk(config.state_dir)
    synced = SystemClock(trusted=config.clock == "trusted").synchronised()
    return {
        "running": True,
        "time": service["time"] if service else iso_time(time.time()),
        "config": service and _file(config, service),
        "meters": meters,
        "twins": twins(config.meters, {meter_id: view["serial"] for meter_id, view in meters.items()}),
        "port_warnings": {port: port_warnings(port) for port in config.meters_by_port()},
        "flags": _flags(service["flags"] if service else [], uplink),
        "uplink": uplink,
        "clock": {"synced": synced, "waiting": False},
        "disk": disk,
        "page": service and service["page"],
    }


def _flags(flags: list[Json], uplink: Json) -> list[Json]:
    """The gateway's own, with the one that an agent would raise on what the broker has just shown."""
    if not uplink.get("duplicate_id") or any(flag["code"] == "duplicate_id" for flag in flags):
        return flags
    words = {"severity": "warning", "message": twin.MESSAGE, "advice": twin.ADVICE}
    return [*flags, {"meter": GATEWAY_METER, "code": "duplicate_id", "time": iso_time(time.time()), **words}]


def _file(config: Config, service: Json) -> Json:
    """The agent judges the file that it was started with, which need not be this one."""
    running: Json = service.get("config", {})
    if running.get("fingerprint") in (None, fingerprint(config)):
        return running if running.get("path") == os.path.realpath(config.path) else {}
    return running if running["state"] == "refused" else running | {"state": "edited"}


def _meters(config: Config, readouts: Readouts) -> Json:
    views: Json = {}
    port_errors: dict[str, ReadError] = {}
    serials = own_serials(config)
    for meter in config.meters:
        if view := readouts.service_view(meter):
            views[meter.id] = view
        elif not readouts.waits_for_reload(meter):
            error = port_errors.get(meter.port)
            readout = Readout(error, 0.0, []) if error else readouts.read(meter)
            if isinstance(readout.result, ReadError) and readout.result.cause in PORT_CAUSES:
                port_errors[meter.port] = readout.result
            view = _view(meter, readout, readouts)
            view |= _succession(view, serials.get(meter.id), serials)
            views[meter.id] = view | inspect(meter, config.site, view, Record())
    return views


def _succession(view: Json, own_serial: str | None, serials: dict[str, str]) -> Json:
    """What the agent will find at its start, if another meter answers than the one that it knows."""
    serial = view["serial"]
    if not serial or own_serial in (None, serial):
        return {}
    if owner := next((meter_id for meter_id, known in serials.items() if known == serial), None):
        return {"crossed_with": owner}
    note = f"the agent knows it by serial {own_serial}, and will raise `meter_changed`"
    return {"notes": (*view["notes"], note)}


def _view(meter: MeterConfig, readout: Readout, readouts: Readouts) -> Json:
    sample = readout.result if isinstance(readout.result, Sample) else None
    error = readout.result if isinstance(readout.result, ReadError) else None
    return {
        "protocol": meter.protocol,
        "port": meter.port,
        "interval_s": meter.interval_s,
        "serial": sample and sample.serial,
        "readings": sample.readings if sample else {},
        "errors": sample.errors if sample else (),
        "invalid": (sample and sample.invalid) or {},
        "notes": sample.notes if sample else (),
        "age_s": sample and 0.0,
        "stale": sample is None,
        "flags": [],
        "confirming": [],
        "maintenance_until": None,
        "reads": {
            "trial": True,
            "answer_s": _cost_s(readouts, meter, readout) if sample else 0.0,
            "last_error": error and str(error),
            "advice": error and error.advice,
            "cause": error and error.cause,
        },
    }


def _cost_s(readouts: Readouts, meter: MeterConfig, first: Readout) -> float:
    """The time that one readout takes. The first also opens the port and explores the meter, so it is not typical."""
    if meter.bridge or (meter.mbus and meter.mbus.reads_per_day):
        return first.answer_s
    later = [readouts.read(meter) for _ in range(2)]
    best = min((first, *(one for one in later if isinstance(one.result, Sample))), key=lambda one: one.answer_s)
    if meter.port.startswith("tcp://"):
        return best.answer_s
    wire_bits = 10 * sum(len(frame.data) for frame in best.frames if frame.data)
    return max(best.answer_s, wire_bits / _baud(meter))  # a virtual port is faster than the wire that it stands for


def _baud(meter: MeterConfig) -> float:
    if meter.modbus:
        return max(meter.modbus.link.baud, meter.modbus.link.other_baud or 0)
    return meter.mbus.baud if meter.mbus else math.inf


def _uplink(config: Config, readouts: Readouts) -> Json:
    if config.mqtt is None:
        return {"configured": False}
    # A broker that allows each user one connection would drop the running agent for a probe.
    if uplink := readouts.service_uplink(f"{config.mqtt.host}:{config.mqtt.port}"):
        return uplink
    return {"configured": True, "trial": True, "backlog": 0, "backlog_hours": 0, **examine(config)}


def _tried_disk(state_dir: Path) -> Json:
    folder = next(path for path in (state_dir, *state_dir.parents) if os.path.exists(path))
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"\0" * 4096)
            os.fsync(file.fileno())
        return {"free_mb": shutil.disk_usage(folder).free / 1e6}
    except OSError as error:
        return {"error": error.strerror}
