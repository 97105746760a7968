"""The thread that keeps a connection to the broker, and starts over whenever it stops making progress."""

import contextlib
import logging
import os
import random
import socket
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from agent.config import MqttConfig
from agent.messages import Json, encode
from agent.store.outbox import Outbox
from agent.store.tables import Key
from agent.uplink.backlog import Backlog
from agent.uplink.client import LinkError
from agent.uplink.commands import Commands
from agent.uplink.former_ids import FormerIds
from agent.uplink.limits import limits, mangled_ids
from agent.uplink.link import Link, LinkClosedError, open_link, same_topic
from agent.uplink.resends import Resends
from agent.uplink.session import Notice, Session, Tally
from agent.uplink.twin import Twin

FIRST_RECONNECT_S = 1.0
LAST_RECONNECT_S = 120.0
FAREWELL_S = 3.0
_STEADY_S = 30.0  # a connection that lasted this long resets the back-off
_HANG_UPS = 3  # in a row on one message, before it is set aside; likewise on what is not essential

log = logging.getLogger(__name__)


class _Suspect(NamedTuple):
    """The first message in flight when the broker hung up."""

    key: Key
    hang_ups: int  # in a row


class Uplink:
    def __init__(
        self,
        config: MqttConfig,
        outbox: Outbox,
        act: Callable[[Json], Json],
        listeners: Mapping[str, Callable[[bytes], None]] | None = None,
    ) -> None:
        """`act` runs an allowed command; `listeners` take the payloads of further topics."""
        self._config = config
        self._outbox = outbox
        self._listeners = listeners or {}
        self._home = f"{config.prefix}/{outbox.gateway}"
        self._backlog = Backlog(outbox)
        self.twin = Twin(outbox)
        self._former_ids = FormerIds(config.prefix, outbox)
        self._resends = Resends(outbox, lambda: self.twin.suspected)
        self._commands = Commands(outbox.store, self._resends, config.allow_commands, act)
        self._tally = Tally()
        self._session: Session | None = None
        self._error: str | None = None
        self._suspect: _Suspect | None = None
        self._early_hang_ups = 0  # since the last steady connection
        self._mangled: list[str] | None = None
        self._limits: list[Json] = []
        self._spoke_v5 = False
        self._retains = True
        self._standing: dict[str, Notice] = {}
        self._stored = threading.Event()
        self._stopping = threading.Event()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_reader.setblocking(False)
        self._wake_writer.setblocking(False)
        self._thread: threading.Thread | None = None

    def keep_running(self) -> None:
        """Starts the thread, and again should it ever have died."""
        if self._thread is None or not self._thread.is_alive():
            self._thread = threading.Thread(target=self._run, name="uplink", daemon=True)
            self._thread.start()

    def wake(self) -> None:
        """There are new messages in the store."""
        self._stored.set()
        with contextlib.suppress(OSError):  # a full pipe wakes it just as well
            self._wake_writer.send(b".")

    def announce(self, notices: Iterable[Notice]) -> None:
        """Publishes these now and on every later connection; a topic's newest notice stands."""
        self._standing = self._standing | {notice.topic: notice for notice in notices}
        self.wake()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()
        if self._thread:
            self._thread.join(FAREWELL_S + 1 if self._session else 0.2)
        self._wake_writer.close()

    def view(self) -> Json:
        session, tally = self._session, self._tally
        refused = self._backlog.view()
        if tally.refused_notice:
            refused.append({"topic": f"{self._outbox.gateway}/status", "reason": tally.refused_notice})
        age_s = None if tally.delivered_at is None else round(time.monotonic() - tally.delivered_at, 1)
        return {
            "connected": session is not None,
            "broker": f"{self._config.host}:{self._config.port}",
            "protocol": session and session.link.protocol,
            "error": self._error,
            "delivered": tally.delivered,
            "last_delivery_age_s": age_s,
            "no_subscribers": tally.unheard,
            "duplicate_id": self.twin.present,
            "refused": refused,
            "limits": self._limits,
        }

    def _run(self) -> None:
        wait_s = FIRST_RECONNECT_S
        while not self._stopping.is_set():
            with self._lookout():
                if self._connect_and_serve():
                    wait_s = FIRST_RECONNECT_S
                self._stopping.wait(wait_s * random.uniform(0.5, 1.0))  # so that a fleet does not return in step
            wait_s = min(2 * wait_s, LAST_RECONNECT_S)
        self._wake_reader.close()

    def _lookout(self) -> contextlib.AbstractContextManager[None]:
        if self._retains or not self._early_hang_ups or self.twin.present:
            return contextlib.nullcontext()
        return self.twin.lookout(self._config, f"{self._outbox.gateway}-{os.urandom(4).hex()}")

    def _connect_and_serve(self) -> bool:
        """Until the connection ends. Returns whether it was of use."""
        began_at, delivered = time.monotonic(), self._tally.delivered
        link = None
        try:
            link = self._connect()
            if not self._stopping.is_set():
                self._serve(link)
        except LinkError as error:
            self._early_hang_ups += link is not None and isinstance(error, LinkClosedError)
            self._report(str(error))
        except Exception as error:  # such as paho's on a malformed packet; a new client starts clean
            self._report(f"unexpected {type(error).__name__}: {error}")
        if link is None:
            return False
        link.abandon()
        self.twin.note_disconnection(link.taken_over)
        if steady := time.monotonic() - began_at > _STEADY_S:
            self._early_hang_ups = 0
        return steady or self._tally.delivered > delivered

    def _connect(self) -> Link:
        will = f"{self._home}/online", "false"
        client_id = self._config.client_id or self._home
        link = open_link(self._config, client_id, will)
        if self._spoke_v5 and not link.v5:  # more likely the link came back between the two tries than the broker aged
            link.close()
            link = open_link(self._config, client_id, will)
        self._spoke_v5, self._retains = link.v5, link.offer.retain
        return link

    def _subscribe(self, link: Link) -> bytes | None:
        """Returns the retained status, which comes before the answer to the later requests."""
        status_topic = f"{self._home}/status"
        if not link.subscribe(status_topic, echo=False):
            link.subscribe(status_topic)
        for topic in (f"{self._home}/command", *self._listeners):
            if not link.subscribe(topic):
                log.warning("the broker refuses the subscription to %s; check its ACL", topic)
        return link.latest(status_topic) if link.offer.retain else None

    def _note_limits(self, link: Link) -> None:
        found = limits(link, self._mangled or [])
        for limit in found:
            if limit not in self._limits:
                log.log(logging.INFO if limit["severity"] == "info" else logging.WARNING, "%s", limit["message"])
        self._limits = found

    def _serve(self, link: Link) -> None:
        self.twin.note_connection(spoken=self._tally.spoken and link.offer.retain)
        status = self._subscribe(link)
        if self._tally.delivered or (status is None and self._outbox.announced):
            self._resends.await_subscriber()
        self._outbox.compare_with_broker(status)
        if self._early_hang_ups < _HANG_UPS:  # some brokers hang up on a topic that they deny
            self._former_ids.settle(link)
            if self._mangled is None:
                self._mangled = mangled_ids(link, self._home, self._outbox.meter_ids)
        self._note_limits(link)
        if self._stopping.is_set():  # `stop` has not waited for this, so the next agent may be speaking already
            return
        session = Session(link, self._config.prefix, self._outbox, self._backlog, self._resends, self._tally)
        session.one_at_a_time = self._suspect is not None
        session.repeats = self._early_hang_ups < _HANG_UPS
        self._session, self._error = session, None
        log.info("connected to %s:%d with MQTT %s", self._config.host, self._config.port, link.protocol)
        try:
            self._converse(session)
            session.leave(time.monotonic() + FAREWELL_S)
        except LinkClosedError:
            session.take_acks(time.monotonic())
            self._blame(session)
            raise
        finally:
            self._session = None
            session.save_marks()

    def _converse(self, session: Session) -> None:
        said: dict[str, Notice] = {}
        stream = None
        while not self._stopping.is_set():
            self._take_received(session)
            now = time.monotonic()
            if self._stored.is_set() or stream != self._outbox.stream:
                self._stored.clear()
                stream = self._outbox.stream
                session.look_again(now)
                standing = self._standing
                for topic, notice in standing.items():
                    if said.get(topic) != notice:
                        session.say(notice)
                said = standing
            next_at = session.send(now)
            session.link.exchange(min(max(0.0, next_at - time.monotonic()), 3600), self._wake_reader)
            with contextlib.suppress(BlockingIOError):
                self._wake_reader.recv(4096)
            session.take_acks(time.monotonic())

    def _take_received(self, session: Session) -> None:
        while session.link.received:
            message = session.link.received.popleft()
            topic, payload = message.topic, bytes(message.payload)
            reply_topic = None
            if listened := [name for name in self._listeners if same_topic(topic, name)]:
                self._listeners[listened[0]](payload)
            elif same_topic(topic, f"{self._home}/status"):
                self.twin.note_status(payload, message.retain)
            elif same_topic(topic, f"{self._home}/command"):
                reply_topic = f"{self._home}/reply"
            else:
                reply_topic = self._former_ids.reply_topic(topic, payload)
            if reply_topic and (reply := self._commands.answer(payload, message.retain)):
                session.say(Notice(reply_topic, encode(reply)))

    def _blame(self, session: Session) -> None:
        """A 3.1.1 broker can only refuse a message by hanging up, which must not block the rest for ever."""
        row = next(iter(session.flying_rows), None)
        if row is None:
            self._suspect = None
            return
        earlier = self._suspect.hang_ups if self._suspect and self._suspect.key == row.key else 0
        self._suspect = _Suspect(row.key, earlier + 1)
        if self._suspect.hang_ups >= _HANG_UPS:
            session.refuse(row, "the broker hangs up on it; it may be too large", time.monotonic())

    def _report(self, error: str) -> None:
        if error != self._error and not self._stopping.is_set():
            log.warning("broker %s:%d: %s", self._config.host, self._config.port, error)
        self._error = error
