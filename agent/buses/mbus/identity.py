"""Tells a meter's answers from those of its neighbours on the bus."""

import time

from agent.buses.mbus.frame import LongFrame, comes_from
from agent.buses.mbus.telegram import read_header

_LATEST_ANSWER_S = 10


class Identity:
    """A meter normally states the address that it was asked at. Behind a converter that maps addresses, it need not."""

    def __init__(self, asked: int | str, bus: list["Identity"]) -> None:
        self.id: str | None = None
        self.alias: int | None = None  # the other address that its frames state
        self._asked = asked
        self._bus = bus
        self._states_own_address = False
        self._unheard_until = 0.0
        bus.append(self)

    def owns(self, frame: LongFrame) -> bool:
        return self._is_named_in(frame) or (frame.address == self.alias and not self._is_a_neighbours(frame))

    def may_own(self, frame: LongFrame) -> bool:
        """Whether a frame from another address is worth a second request."""
        if isinstance(self._asked, str) or self._states_own_address or self._is_a_neighbours(frame):
            return False
        # A neighbour that was just asked and has never been heard could state any address.
        return all(other is self or time.monotonic() >= other._unheard_until for other in self._bus)

    def note(self, frame: LongFrame | None) -> None:
        """Takes the outcome of a request for data."""
        if frame:
            self._states_own_address = self._is_named_in(frame)
            self._unheard_until = 0.0
        elif isinstance(self._asked, int) and self.alias is None and not self._states_own_address:
            self._unheard_until = time.monotonic() + _LATEST_ANSWER_S

    def _is_named_in(self, frame: LongFrame) -> bool:
        return comes_from(frame.address, read_header(frame).id, self._asked)

    def _is_a_neighbours(self, frame: LongFrame) -> bool:
        meter_id = read_header(frame).id
        return any(
            other._is_named_in(frame) or (meter_id == other.id if meter_id else frame.address == other.alias)
            for other in self._bus
            if other is not self
        )
