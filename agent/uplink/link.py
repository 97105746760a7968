"""One connection to the broker, driven by one thread and never reused.

paho's own thread and reconnection are left out: a new client for each connection holds no message that the
store does not, and a failure cannot hide in another thread.
"""

import contextlib
import select
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import MalformedPacket, Properties  # type: ignore[attr-defined]
from paho.mqtt.reasoncodes import ReasonCode

from agent.config import MqttConfig
from agent.uplink.connection import UNSUPPORTED_VERSION, LinkError, explain, make_client

WINDOW = 10  # unacknowledged messages
SESSION_WINDOW = 1000  # messages that a lasting session may hold unacknowledged
MAX_PACKET_BYTES = 256 * 1024  # in either direction
V5_SILENCE_S = 10.0  # some 3.1.1 brokers misread an MQTT 5 CONNECT and wait for more of it
_PUBLISH_OVERHEAD_BYTES = 10


class LinkClosedError(LinkError):
    """The other end hung up, as opposed to falling silent."""


class UnreadablePacketError(LinkClosedError):
    """paho is stricter about a message's MQTT 5 properties than some brokers are."""


class _OlderBrokerError(LinkError):
    """The broker may not speak MQTT 5."""


class Link:
    def __init__(self, config: MqttConfig, client: Client, v5: bool) -> None:
        self.v5 = v5
        self.window = WINDOW
        self.acks: deque[tuple[int, ReasonCode]] = deque()
        self.received: deque[MQTTMessage] = deque()
        self._config = config
        self._client = client
        self._max_packet_bytes = MAX_PACKET_BYTES
        self._can_retain = True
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

    def connect(self, session_s: int) -> None:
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
            self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._await_connack()
        except LinkClosedError as error:
            if self._connack is None:
                usual = "check the url's scheme and port" + (", and cert_file" if self._config.tls else "")
                raise _OlderBrokerError(f"{error} before answering; {usual}") from error
        if self._connack is not None and self._connack.is_failure:
            older = self._connack.value == UNSUPPORTED_VERSION
            raise (_OlderBrokerError if older else LinkError)(explain(self._connack))

    def subscribe(self, topic: str) -> bool:
        """Whether the broker granted it."""
        return not any(code.is_failure for code in self._answer(self._client.subscribe(topic, qos=1)[1]))

    def unsubscribe(self, topic: str) -> None:
        self._answer(self._client.unsubscribe(topic)[1])

    def ack(self, message: MQTTMessage) -> None:
        """In a lasting session the broker keeps a message until this is called."""
        self._client.ack(message.mid, message.qos)

    def retained(self, topic: str) -> bytes | None:
        """The topic's retained message. It comes before the answer to a later request, so no waiting is needed."""
        self.subscribe(topic)
        self.unsubscribe(topic)
        found = [message for message in self.received if message.topic == topic]
        self.received = deque(message for message in self.received if message.topic != topic)
        return bytes(found[-1].payload) if found else None

    def fits(self, topic: str, payload: str) -> bool:
        return len(topic.encode()) + len(payload.encode()) + _PUBLISH_OVERHEAD_BYTES <= self._max_packet_bytes

    def publish(self, topic: str, payload: str, retain: bool = False) -> int:
        """Returns the id under which the result will appear in `acks`."""
        self._expect_answer()
        return self._client.publish(topic, payload, qos=1, retain=retain and self._can_retain).mid

    def exchange(self, timeout_s: float, wake: socket.socket | None = None) -> None:
        """Moves bytes once, after waiting for some or for `wake`. Raises `LinkError` when the link is dead."""
        client, line = self._client, self._socket()
        timeout_s = min(timeout_s, client.keepalive / 4 or timeout_s)
        if self._unanswered:
            left_s = self._progress_at + self._config.ack_timeout_s - time.monotonic()
            timeout_s = min(timeout_s, max(0.0, left_s))
        buffered = isinstance(line, ssl.SSLSocket) and line.pending() > 0
        writers = [line] if client.want_write() else []
        readable, writable, _ = select.select(
            [line, wake] if wake else [line], writers, [], 0 if buffered else timeout_s
        )
        if buffered or line in readable:
            self._read()
        elif self._unanswered and time.monotonic() - self._progress_at >= self._config.ack_timeout_s:
            raise LinkError(f"no answer from the broker for {self._config.ack_timeout_s:g} s; check the network link")
        if writable:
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

    def _socket(self) -> socket.socket:
        line = self._client.socket()
        if not isinstance(line, socket.socket):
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
        self._can_retain = bool(getattr(properties, "RetainAvailable", True))

    def _on_message(self, client: Client, data: None, message: MQTTMessage) -> None:
        message.properties = None  # paho gives each its own copy of some large tables, which slows a long queue
        self.received.append(message)

    def _on_publish(self, client: Client, data: None, mid: int, reason: ReasonCode, properties: Any) -> None:
        self.acks.append((mid, reason))
        self._answered()

    def _on_answer(self, client: Client, data: None, mid: int, reasons: list[ReasonCode], properties: Any) -> None:
        self._answers[mid] = reasons

    def _on_disconnect(self, client: Client, data: None, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._last_words = f" ({reason})"

    def _on_log(self, client: Client, data: None, level: int, text: str) -> None:
        # Under TLS 1.3 a refused client certificate shows only as a failed read, which paho only logs.
        if "ALERT" in text and ("CERTIFICATE" in text or "UNKNOWN_CA" in text):
            self._last_words = " (it did not accept the client certificate)"


def open_link(
    config: MqttConfig, client_id: str, will: tuple[str, str] | None = None, session_s: int = 0, v5: bool = True
) -> Link:
    """Tries MQTT 5 first unless told not to, since only it reports a refused message. TLS is never given up.

    With `session_s` the broker queues messages for that long after a disconnection, and each needs `Link.ack`.
    """

    def connect(v5: bool) -> Link:
        client = make_client(config, client_id, v5=v5, persistent=session_s > 0, manual_ack=session_s > 0)
        if will:
            client.will_set(*will, qos=1, retain=True)
        link = Link(config, client, v5)
        try:
            link.connect(session_s)
        except BaseException:
            link.abandon()
            raise
        return link

    try:
        return connect(v5)
    except _OlderBrokerError:
        return connect(v5=False)
