"""One connection to the broker, driven by one thread and never reused.

paho's own thread and reconnection are left out: a new client for each connection holds no message that the
store does not, and a failure cannot hide in another thread.
"""

import contextlib
import select
import socket
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import MalformedPacket, Properties  # type: ignore[attr-defined]
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from agent.config import MqttConfig
from agent.uplink.client import UNSUPPORTED_VERSION, LinkError, explain, make_client

WINDOW = 10  # unacknowledged messages
SESSION_WINDOW = 1000  # messages that a lasting session may hold unacknowledged
MAX_PACKET_BYTES = 256 * 1024  # in either direction
V5_SILENCE_S = 10.0  # some 3.1.1 brokers misread an MQTT 5 CONNECT and wait for more of it
NO_SUBSCRIBERS = 16
_PUBLISH_OVERHEAD_BYTES = 10
_TAKEN_OVER, _NO_RETAIN, _NO_QOS = 142, 154, 155
_LACKS_QOS = "the broker offers no QoS 1, so messages could be lost unnoticed; turn QoS 1 on at the broker"


class LinkClosedError(LinkError):
    """The other end hung up, as opposed to falling silent."""


class UnreadablePacketError(LinkClosedError):
    """paho is stricter about a message's MQTT 5 properties than some brokers are."""


class _OlderBrokerError(LinkError):
    """The broker may not speak MQTT 5."""


class _RetainedWillError(LinkError):
    """The broker keeps no retained messages."""


class Offer(NamedTuple):
    """What the broker says that it can do. Under MQTT 3.1.1 it says nothing."""

    retain: bool = True
    wildcards: bool = True
    shared_subscriptions: bool = False
    session_s: int | None = None  # where it sets its own limit


class Ack(NamedTuple):
    mid: int  # as `Link.publish` returned it
    reason: ReasonCode


class Link:
    def __init__(self, config: MqttConfig, client: Client, v5: bool) -> None:
        self.v5 = v5
        self.window = WINDOW
        self.offer = Offer(retain=config.retain)
        self.taken_over = False  # the broker has hung up in favour of another client with this id
        self.acks: deque[Ack] = deque()
        self.received: deque[MQTTMessage] = deque()
        self._config = config
        self._client = client
        self._max_packet_bytes = MAX_PACKET_BYTES
        self._has_qos = True
        self._lasting = False
        self._connack: ReasonCode | None = None
        self._answers: dict[int, list[ReasonCode]] = {}
        self._unanswered = 0
        self._progress_at = time.monotonic()
        self._last_words = ""
        client.on_connect = self._on_connect
        client.on_publish = self._on_publish
        client.on_subscribe = client.on_unsubscribe = self._on_answer
        client.on_message = self._on_message
        client.on_disconnect = self._on_disconnect
        client.on_log = self._on_log

    @property
    def protocol(self) -> str:
        return "5" if self.v5 else "3.1.1"

    def connect(self, session_s: int) -> None:
        self._lasting = session_s > 0
        options: dict[str, Any] = {}
        if self.v5:
            properties = options["properties"] = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            options["clean_start"] = not session_s
            if session_s:
                properties.SessionExpiryInterval = session_s
                properties.ReceiveMaximum = SESSION_WINDOW
            else:
                properties.MaximumPacketSize = MAX_PACKET_BYTES
        try:
            self._client.connect(self._config.host, self._config.port, self._config.keepalive_s, **options)
        except OSError as error:
            raise LinkError(explain(error)) from error
        try:
            self._await_connack()
        except LinkClosedError as error:
            if self._connack is None:
                usual = "check the url's scheme and port" + (", and cert_file" if self._config.tls else "")
                raise _OlderBrokerError(f"{error} before answering; {usual}") from error
        assert self._connack is not None
        if self._connack.value == _NO_QOS or not self._has_qos:
            raise LinkError(_LACKS_QOS)
        if self._connack.is_failure:
            kinds = {UNSUPPORTED_VERSION: _OlderBrokerError, _NO_RETAIN: _RetainedWillError}
            raise kinds.get(self._connack.value, LinkError)(explain(self._connack))

    def subscribe(self, topic: str, *more: str, echo: bool = True) -> bool:
        """Whether the broker granted all. Without `echo`, an MQTT 5 broker leaves out what this client publishes."""
        options: Any = SubscribeOptions(qos=1, noLocal=not echo) if self.v5 else 1
        codes = self._answer(self._client.subscribe([(name, options) for name in (topic, *more)])[1])
        if any(code.value == 0 for code in codes) and self._lasting:  # granted, but at QoS 0
            raise LinkError(_LACKS_QOS)
        return not any(code.is_failure for code in codes)

    def unsubscribe(self, topic: str, *more: str) -> None:
        self._answer(self._client.unsubscribe([topic, *more])[1])

    def ack(self, message: MQTTMessage) -> None:
        """In a lasting session the broker keeps a message until this is called."""
        self._client.ack(message.mid, message.qos)

    def retained(self, topic: str) -> bytes | None:
        """The topic's retained message. It comes before the answer to a later request, so no waiting is needed."""
        self.subscribe(topic)
        self.unsubscribe(topic)
        payload = self.latest(topic)
        self.discard(topic)
        return payload

    def latest(self, topic: str) -> bytes | None:
        """The payload of the topic's latest message in `received`."""
        found = (message for message in reversed(self.received) if same_topic(message.topic, topic))
        return next((bytes(message.payload) for message in found), None)

    def discard(self, topic: str) -> None:
        self.received = deque(message for message in self.received if not same_topic(message.topic, topic))

    def fits(self, topic: str, payload: str) -> bool:
        return len(topic.encode()) + len(payload.encode()) + _PUBLISH_OVERHEAD_BYTES <= self._max_packet_bytes

    def publish(self, topic: str, payload: str, retain: bool = False) -> int:
        """Returns the id under which the result will appear in `acks`."""
        self._expect_answer()
        return self._client.publish(topic, payload, qos=1, retain=retain and self.offer.retain).mid

    def deliver(self, topic: str, payload: str, retain: bool = False) -> ReasonCode:
        """Publishes, and waits for the broker's answer."""
        mid = self.publish(topic, payload, retain)
        while not (answers := [ack for ack in self.acks if ack.mid == mid]):
            self.exchange(self._config.ack_timeout_s)
        self.acks.remove(answers[0])
        return answers[0].reason

    def exchange(self, timeout_s: float, wake: socket.socket | None = None) -> None:
        """Moves bytes once, after waiting for some or for `wake`. Raises `LinkError` when the link is dead."""
        client, line = self._client, self._socket()
        timeout_s = min(timeout_s, client.keepalive / 4 or timeout_s)
        if self._unanswered:
            left_s = self._progress_at + self._config.ack_timeout_s - time.monotonic()
            timeout_s = min(timeout_s, max(0.0, left_s))
        buffered = hasattr(line, "pending") and line.pending() > 0  # inside TLS, where poll cannot see it
        waiting = select.poll()
        waiting.register(line, select.POLLIN | (select.POLLOUT if client.want_write() else 0))
        if wake:
            waiting.register(wake, select.POLLIN)
        events = dict(waiting.poll(0 if buffered else timeout_s * 1000)).get(line.fileno(), 0)
        if buffered or events & ~select.POLLOUT:
            self._read()
        if self._unanswered and time.monotonic() - self._progress_at >= self._config.ack_timeout_s:
            raise LinkError(f"no answer from the broker for {self._config.ack_timeout_s:g} s; check the network link")
        if events & select.POLLOUT:
            client.loop_write()
        self._socket()
        client.loop_misc()
        if client.socket() is None:
            raise LinkError("the broker stopped answering keep-alives; check the network link")

    def close(self) -> None:
        """Says goodbye, so that the broker does not publish the last will."""
        self._client.disconnect()
        self.abandon()

    def abandon(self) -> None:
        if line := self._client.socket():
            with contextlib.suppress(OSError):
                line.close()

    def _read(self) -> None:
        try:
            readable = self._client.loop_read() != MQTTErrorCode.MQTT_ERR_PROTOCOL
        except (MalformedPacket, UnicodeError):  # as paho 2.1 reports it
            readable = False
        if not readable:
            raise UnreadablePacketError("the broker sent a packet that cannot be read")

    def _socket(self) -> Any:
        """A plain socket, a TLS one or paho's WebSocket."""
        line = self._client.socket()
        if line is None:
            raise LinkClosedError(f"the broker closed the connection{self._last_words}")
        return line

    def _expect_answer(self) -> None:
        if not self._unanswered:
            self._progress_at = time.monotonic()
        self._unanswered += 1

    def _answered(self) -> None:
        self._unanswered = max(0, self._unanswered - 1)
        self._progress_at = time.monotonic()

    def _await(self, done: Callable[[], bool]) -> None:
        self._expect_answer()
        while not done():
            self.exchange(self._config.ack_timeout_s)
        self._answered()

    def _await_connack(self) -> None:
        self._expect_answer()
        while self._connack is None:
            if self.v5 and time.monotonic() - self._progress_at >= V5_SILENCE_S:
                raise _OlderBrokerError("no answer to MQTT 5")
            self.exchange(V5_SILENCE_S / 4)
        self._answered()

    def _answer(self, mid: int | None) -> list[ReasonCode]:
        self._await(lambda: mid in self._answers)
        return self._answers.pop(mid or 0)

    def _on_connect(self, client: Client, data: None, flags: Any, reason: ReasonCode, properties: Any) -> None:
        self._connack = reason
        client.on_log = None  # TLS is settled, and paho would format a line for every packet
        self.window = max(1, min(WINDOW, getattr(properties, "ReceiveMaximum", WINDOW)))
        self._max_packet_bytes = min(MAX_PACKET_BYTES, getattr(properties, "MaximumPacketSize", MAX_PACKET_BYTES))
        self._has_qos = getattr(properties, "MaximumQoS", 1) > 0
        self.offer = Offer(
            retain=self._config.retain and bool(getattr(properties, "RetainAvailable", True)),
            wildcards=bool(getattr(properties, "WildcardSubscriptionAvailable", True)),
            shared_subscriptions=self.v5 and bool(getattr(properties, "SharedSubscriptionAvailable", True)),
            session_s=getattr(properties, "SessionExpiryInterval", None),
        )

    def _on_message(self, client: Client, data: None, message: MQTTMessage) -> None:
        message.properties = None  # paho gives each its own copy of some large tables, which slows a long queue
        self.received.append(message)
        if self._lasting:  # an answer waits its turn behind the session's whole queue
            self._progress_at = time.monotonic()

    def _on_publish(self, client: Client, data: None, mid: int, reason: ReasonCode, properties: Any) -> None:
        self.acks.append(Ack(mid, reason))
        self._answered()

    def _on_answer(self, client: Client, data: None, mid: int, reasons: list[ReasonCode], properties: Any) -> None:
        self._answers[mid] = reasons

    def _on_disconnect(self, client: Client, data: None, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._last_words = f" ({reason})"
            self.taken_over = reason.value == _TAKEN_OVER

    def _on_log(self, client: Client, data: None, level: int, text: str) -> None:
        # Under TLS 1.3 a refused client certificate shows only as a failed read, which paho only logs.
        if "ALERT" in text and ("CERTIFICATE" in text or "UNKNOWN_CA" in text):
            self._last_words = " (it did not accept the client certificate)"


def same_topic(received: str, subscribed: str) -> bool:
    """RabbitMQ delivers a dot as a slash."""
    return received in (subscribed, subscribed.replace(".", "/"))


def open_link(
    config: MqttConfig, client_id: str, will: tuple[str, str] | None = None, session_s: int = 0, v5: bool = True
) -> Link:
    """Tries MQTT 5 first unless told not to, since only it reports a refused message. TLS is never given up.

    With `session_s` the broker queues messages for that long after a disconnection, and each needs `Link.ack`.
    """

    def connect(config: MqttConfig, v5: bool) -> Link:
        client = make_client(config, client_id, v5=v5, persistent=session_s > 0, manual_ack=session_s > 0)
        if will:
            client.will_set(*will, qos=1, retain=config.retain)
        link = Link(config, client, v5)
        try:
            link.connect(session_s)
        except BaseException:
            link.abandon()
            raise
        return link

    try:
        return connect(config, v5)
    except _RetainedWillError:
        return connect(config._replace(retain=False), v5)
    except _OlderBrokerError:
        return connect(config, v5=False)
