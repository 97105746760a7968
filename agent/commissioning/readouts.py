"""Readings for the installer's commands: from the meters, or from the running agent while it holds their ports."""

import time
from typing import NamedTuple, Self

from agent.buses.bus import Bus, Frame, ReadError, make_bus
from agent.config import Config, MeterConfig
from agent.control import NotRunning, ask
from agent.errors import WorkError
from agent.messages import Json, Sample

FIRST_READOUT_WAIT_S = 20.0
FIRST_CONNECTION_WAIT_S = 30.0


class Readout(NamedTuple):
    result: Sample | ReadError
    answer_s: float
    frames: list[Frame]
    age_s: float | None = None  # of a sample that came from the running agent


class Readouts:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._buses: dict[str, Bus] = {}
        self._unreachable = ""  # why the agent that may be running cannot be asked

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for bus in self._buses.values():
            bus.close()

    def service_status(self) -> Json | None:
        try:
            return ask(self._config.state_dir, {"op": "status"})
        except NotRunning:
            return None
        except WorkError as error:
            self._unreachable = str(error)
            return None

    def service_uplink(self, broker: str) -> Json | None:
        """The running agent's link to that `host:port`, once its first attempt to connect is over."""
        deadline = time.monotonic() + FIRST_CONNECTION_WAIT_S
        while True:
            uplink: Json = (self.service_status() or {}).get("uplink", {})
            if uplink.get("broker") != broker:
                return None
            if uplink["connected"] or uplink["error"] or time.monotonic() > deadline:
                return uplink
            time.sleep(0.1)

    def read(self, meter: MeterConfig) -> Readout:
        """The agent is asked first, since a second master on a TCP converter would disturb it."""
        return self._from_service(meter) or self._from_meter(meter)

    def _from_meter(self, meter: MeterConfig) -> Readout:
        if meter.port not in self._buses:
            self._buses[meter.port] = make_bus([other for other in self._config.meters if other.port == meter.port])
        bus = self._buses[meter.port]
        bus.frames.clear()
        began = time.monotonic()
        result: Sample | ReadError
        try:
            result = bus.read(meter)
        except ReadError as error:
            result = error
            if error.cause == "busy":
                error.advice = (
                    f"If that is the agent: {self._unreachable or 'restart it with this configuration'}. "
                    f"Otherwise: {error.advice}"
                )
        return Readout(result, time.monotonic() - began, list(bus.frames))

    def _from_service(self, meter: MeterConfig) -> Readout | None:
        deadline = time.monotonic() + FIRST_READOUT_WAIT_S
        while True:
            view = (self.service_status() or {}).get("meters", {}).get(meter.id)
            if view is None:
                return None
            reads = view["reads"]
            if reads["ok"] or reads["failed"] or time.monotonic() > deadline:
                break
            time.sleep(0.1)
        kept = ask(self._config.state_dir, {"op": "frames"})["frames"]
        if meter.port not in kept:  # the file has been changed since the agent started
            return None
        frames = [Frame(frame["sent"], bytes.fromhex(frame["hex"])) for frame in kept[meter.port]]
        if reads["last_error"] or not reads["ok"]:
            error = ReadError("silent", reads["last_error"] or "The agent has not read it yet", reads["advice"] or "")
            return Readout(error, 0.0, frames, 0.0)
        sample = Sample(0.0, view["readings"], view["serial"], tuple(view["errors"]), view["invalid"])
        return Readout(sample, reads["answer_s"], frames, view["age_s"])
