"""Notices another gateway that uses this one's id."""

import contextlib
import time
from collections.abc import Iterator

from agent.config import MqttConfig
from agent.store.last_status import read_status
from agent.store.outbox import Outbox
from agent.uplink.client import LinkError
from agent.uplink.link import open_link

MESSAGE = "Another gateway uses this id, so the centre mixes their data"
ADVICE = "Give one of the two an id and a broker login of its own; a copied card or configuration is the usual cause"
QUIET_S = 300.0  # a gateway that has been thrown off the broker is back within two minutes
QUIET_BESIDE_S = 4500.0  # one with another client id stays connected, and shows only by its status, once a window
_CERTAIN = 2  # signs


class Twin:
    """The uplink's thread tells it what happens, and any thread may ask."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._signs = 0
        self._quiet_s = QUIET_S
        self._quiet_since: float | None = None  # monotonic; None without a connection
        self._spoken = False

    @property
    def present(self) -> bool:
        return self._signs >= _CERTAIN and not self.ruled_out

    @property
    def suspected(self) -> bool:
        return self._signs > 0 and not self.ruled_out

    @property
    def ruled_out(self) -> bool:
        since = self._quiet_since
        return since is not None and time.monotonic() - since >= self._quiet_s

    def note_connection(self, spoken: bool) -> None:
        """`spoken`: the broker has taken a status since the start. Until then, another's may be a predecessor's."""
        self._quiet_since, self._spoken = time.monotonic(), spoken

    def note_disconnection(self, taken_over: bool) -> None:
        self._note(int(taken_over))
        self._quiet_since = None

    def note_status(self, payload: bytes, retained: bool) -> None:
        if not retained:
            if self._note_foreign(payload, _CERTAIN):
                self._quiet_s = QUIET_BESIDE_S
        elif self._spoken:  # a broker that restarts may bring an old one back, so one is not enough
            self._note_foreign(payload, 1)

    @contextlib.contextmanager
    def lookout(self, config: MqttConfig, client_id: str) -> Iterator[None]:
        """Listens on a second connection meanwhile. Without retained messages, two that take turns never meet."""
        link, topic = None, f"{config.prefix}/{self._outbox.gateway}/status"
        with contextlib.suppress(LinkError):
            link = open_link(config, client_id)
            link.subscribe(topic)
        try:
            yield
        finally:
            if link:
                with contextlib.suppress(LinkError):
                    link.unsubscribe(topic)  # reads all that has come
                link.close()
                for message in link.received:
                    if not message.retain:
                        self._note_foreign(bytes(message.payload), _CERTAIN)

    def _note_foreign(self, payload: bytes, signs: int) -> bool:
        """Returns whether the status is another gateway's."""
        status = read_status(payload)
        if status is None or status.renamed or self._outbox.is_own(status):
            return False
        self._note(signs)
        if self._quiet_since is not None:
            self._quiet_since = time.monotonic()
        self._outbox.leave_stream(status.stream, "another gateway sends in this stream")
        return True

    def _note(self, signs: int) -> None:
        if self.ruled_out:
            self._signs, self._quiet_s = 0, QUIET_S
        self._signs += signs
