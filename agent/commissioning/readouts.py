"""Readings for the installer's commands: from the meters, or from the running agent while it holds their ports."""

import time
from typing import NamedTuple, Self

from agent.buses.bus import Bus, Frame, ReadError, make_bus
from agent.buses.line import QUIET_START_S
from agent.config import Config, MeterConfig
from agent.config.identity import port_identity, reading_fingerprint
from agent.control import NotRunning, ask
from agent.errors import WorkError
from agent.messages import Json, Sample
from agent.monitor.intake import complete
from agent.status.concern import without_scan
from agent.status.reach import running_state_dir

FIRST_READOUT_WAIT_S = 20.0
FIRST_CONNECTION_WAIT_S = 30.0
_GREETING_S = 1.0
_RECENT_S = 0.1
_RECONNECTING_S = 1.0


class Readout(NamedTuple):
    result: Sample | ReadError
    answer_s: float
    frames: list[Frame]
    age_s: float | None = None  # of a sample that came from the running agent


class Readouts:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.state_dir = running_state_dir(config.path, config.state_dir)
        self._buses: dict[str, Bus] = {}
        self._unreachable = ""  # why the agent that may be running cannot be asked
        self._status: Json = {}
        self._status_at = -_RECENT_S

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for bus in self._buses.values():
            bus.close()

    def service_status(self) -> Json | None:
        try:
            return ask(self.state_dir, {"op": "status"})
        except NotRunning:
            return None
        except WorkError as error:
            self._unreachable = str(error)
            return None

    def service_uplink(self, broker: str) -> Json | None:
        """The running agent's link to that `host:port`, once its first attempt to connect is over."""
        uplink = self._first_attempt(broker)
        if uplink and uplink["connected"] and not (uplink["delivered"] or uplink.get("no_subscribers")):
            time.sleep(_GREETING_S)  # a link that has only just come up has not heard whether anybody listens
            return self._first_attempt(broker)
        return uplink

    def _first_attempt(self, broker: str) -> Json | None:
        deadline = time.monotonic() + FIRST_CONNECTION_WAIT_S
        while True:
            uplink: Json = (self.service_status() or {}).get("uplink", {})
            if uplink.get("broker") != broker:
                return None
            if uplink["connected"] or uplink["error"] or time.monotonic() > deadline:
                return uplink
            time.sleep(0.1)

    def service_view(self, meter: MeterConfig) -> Json | None:
        """The running agent's view once it has tried the meter; None unless it reads it just as the file says."""
        deadline = time.monotonic() + FIRST_READOUT_WAIT_S
        while True:
            status = self._recent_status()
            view: Json | None = status.get("meters", {}).get(meter.id)
            if view is None or not _reads_as_written(status, meter):
                return None
            if view["reads"]["ok"] or view["reads"]["failed"] or time.monotonic() > deadline:
                return view
            time.sleep(_RECENT_S)

    def waits_for_reload(self, meter: MeterConfig) -> bool:
        """Of a meter that the agent does not read as written. Only Modbus TCP takes a second master."""
        held = {view["port"] for view in self._recent_status().get("meters", {}).values() if "port" in view}
        return meter.protocol != "modbus-tcp" and port_identity(meter.port) in map(port_identity, held)

    def read(self, meter: MeterConfig) -> Readout:
        """The agent is asked first, since a second master on a TCP converter would disturb it."""
        if view := self.service_view(meter):
            return self._from_service(meter, view)
        if self.waits_for_reload(meter):
            message = "The running agent holds the port, and has not loaded this meter's settings"
            return Readout(ReadError("busy", message, "Run `sudo systemctl reload substation-agent`"), 0.0, [])
        return self._from_meter(meter)

    def _recent_status(self) -> Json:
        """One answer serves many meters."""
        if time.monotonic() >= self._status_at + _RECENT_S:
            self._status, self._status_at = self.service_status() or {}, time.monotonic()
        return self._status

    def _from_meter(self, meter: MeterConfig) -> Readout:
        """The agent keeps a new connection and asks again, so a device that is deaf at first must pass here too."""
        is_new_connection = meter.port.startswith("tcp://") and meter.port not in self._buses
        listening_at = time.monotonic() + QUIET_START_S + _RECONNECTING_S
        readout = self._ask(meter)
        is_silent = isinstance(readout.result, ReadError) and readout.result.cause == "silent"
        on_battery = meter.mbus and meter.mbus.reads_per_day
        if is_new_connection and is_silent and not on_battery and (wait_s := listening_at - time.monotonic()) > 0:
            time.sleep(wait_s)
            return self._ask(meter)
        return readout

    def _ask(self, meter: MeterConfig) -> Readout:
        if meter.port not in self._buses:
            self._buses[meter.port] = make_bus(self._config.meters_by_port()[meter.port])
        bus = self._buses[meter.port]
        bus.frames.clear()
        began = time.monotonic()
        result: Sample | ReadError
        try:
            result = bus.read(meter)
            complete(result, meter)
        except ReadError as error:
            result = error
            if error.cause == "busy":
                error.advice = (
                    f"If that is the agent: {self._unreachable or 'restart it with this configuration'}. "
                    f"Otherwise: {error.advice}"
                )
        return Readout(result, time.monotonic() - began, list(bus.frames))

    def _from_service(self, meter: MeterConfig, view: Json) -> Readout:
        reads, kept = view["reads"], ask(self.state_dir, {"op": "frames"})["frames"]
        frames = [Frame(one["sent"], bytes.fromhex(one["hex"])) for one in kept.get(view.get("port", meter.port), ())]
        if reads["last_error"] or not reads["ok"]:
            message = reads["last_error"] or "The agent has not read it yet"
            return Readout(ReadError("silent", message, without_scan(reads["advice"]) or ""), 0.0, frames, 0.0)
        sample = Sample(0.0, view["readings"], view["serial"], tuple(view["errors"]), view["invalid"])
        sample.notes = tuple(view.get("notes", ()))
        return Readout(sample, reads["answer_s"], frames, view["age_s"])


def _reads_as_written(status: Json, meter: MeterConfig) -> bool:
    """An agent of an earlier release does not say how it reads, and is taken at its word."""
    return "config" not in status or status["config"]["meters"][meter.id] == reading_fingerprint(meter)
