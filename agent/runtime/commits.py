"""Stores new messages together with the state that they came from, and only then tells the uplink."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping

from agent.buses.poller import Poller
from agent.messages import Hour, Json, flag_name
from agent.runtime.live_meter import LiveMeter
from agent.store.outbox import Outbox

log = logging.getLogger(__name__)


class Commits:
    def __init__(
        self,
        outbox: Outbox,
        meters: Mapping[str, LiveMeter],
        pollers: Mapping[str, Poller],
        other_state: Callable[[list[Json]], Json],
        wake_uplink: Callable[[], None],
    ) -> None:
        """`other_state` is shown the bodies of each commit, and returns what else to store with them."""
        self._outbox = outbox
        self._meters = meters
        self._pollers = pollers
        self._other_state = other_state
        self._wake_uplink = wake_uplink
        self._posted_s = outbox.store.running_s()

    def age_s(self) -> float:
        """Since the last attempt to write."""
        return self._outbox.store.running_s() - self._posted_s

    def commit(self, checkpoint: bool = False) -> None:
        """Stores what the meters have made. A checkpoint also saves the meters that have nothing new."""
        with self._outbox.in_order():
            bodies: list[Json] = []
            hours: list[tuple[str, Hour]] = []
            state: Json = {}
            trusted_time = True
            for meter_id, meter in self._meters.items():
                if harvest := meter.harvest(checkpoint):
                    bodies += harvest.bodies
                    hours += ((meter_id, hour) for hour in harvest.hours)
                    state |= harvest.state
                    if budget := self._pollers[meter.config.port].state(meter_id):
                        state[f"budget/{meter_id}"] = budget
                    trusted_time &= harvest.trusted_time
            if state:
                self.post(bodies, state, hours, trusted_time)

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """Keeps other changes and commits out, and stores the result at its end."""
        with self._outbox.in_order():
            yield
            self.commit(checkpoint=True)

    def post(
        self,
        bodies: list[Json],
        state: Json | None = None,
        hours: Iterable[tuple[str, Hour]] = (),
        trusted_time: bool = True,
    ) -> None:
        self._outbox.post(bodies, (state or {}) | self._other_state(bodies), hours, trusted_time)
        self._posted_s = self._outbox.store.running_s()
        for body in bodies:
            if body["type"] == "flag":
                _log_flag(body)
        if bodies:
            self._wake_uplink()


def _log_flag(body: Json) -> None:
    level = logging.INFO if body["state"] == "cleared" or body["severity"] == "info" else logging.WARNING
    name = flag_name(body["code"], body.get("channel"))
    log.log(level, "%s: %s %s: %s", body["meter"], name, body["state"], body.get("message", ""))
