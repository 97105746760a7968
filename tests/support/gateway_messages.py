"""Messages as a gateway sends them, and a stand-in for its side of the resend conversation."""

import json
import socket

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from agent.central.collector.parsing import parse
from agent.central.collector.storing import store
from agent.messages import encode, iso_time
from tests.support.processes import wait_for

START_S = 1767571200  # 2026-01-05T00:00:00Z


def aggregate(seq, gateway="gw", stream="aa", **changes):
    start_s = START_S + seq * 3600
    gauge = {"mean": 41.2, "min": 38.9, "max": 47.5, "std": 1.3, "filtered": 41.0, "noise": 0.02, "entropy": 6.1}
    temperature = {**gauge, "weighted": 41.6, "expected": 40.8, "cusum": 0.0}
    span = {"from": iso_time(start_s - 4), "to": iso_time(start_s + 3596)}
    return {
        **{"v": 1, "type": "aggregate", "gateway": gateway, "stream": stream, "seq": seq, "meter": "heat"},
        **{"kind": "heat", "serial": "12345678", "start": iso_time(start_s), "seconds": 3600},
        **{"samples": 900, "coverage": 1.0, "clock": "synced", "flags": []},
        "gauges": {"power_kw": gauge, "flow_m3h": gauge, "supply_c": temperature, "return_c": temperature},
        "counters": {name: {"last": 23.0 * seq, "delta": 23.0, **span} for name in ("energy_kwh", "volume_m3")},
        **changes,
    }


def flag(seq, state="raised", raised=None, gateway="gw", stream="aa", **changes):
    return {
        **{"v": 1, "type": "flag", "gateway": gateway, "stream": stream, "seq": seq, "meter": "heat"},
        **{"time": iso_time(START_S + seq * 3600), "clock": "synced", "episode": f"{stream}-{raised or seq}"},
        **{"code": "limit", "channel": "supply_c", "state": state, "severity": "warning", "value": 131.2},
        **{"limit": 120, "message": "Supply temperature 131.2 °C is above 120 °C", "advice": "Check the sensor"},
        **changes,
    }


def status(sent_seq, last_seq=None, gateway="gw", stream="aa", **changes):
    last_seq = last_seq or sent_seq
    return {
        **{"v": 1, "type": "status", "gateway": gateway, "version": "0.1.0", "stream": stream, "first_seq": 1},
        **{"sent_seq": sent_seq, "last_seq": last_seq, "backlog": last_seq - sent_seq, "open_flags": []},
        **changes,
    }


def topic_of(message):
    home = f"substations/{message['gateway']}/{message['type']}"
    return home if message["type"] == "status" else f"{home}/{message['meter']}"


class StandInGateway:
    """Publishes what a test tells it to, and answers `resend` from `held`, a list of messages."""

    def __init__(self, broker, held=()):
        self.held = list(held)
        self.commands = []
        subscribed = []
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_socket_open = lambda c, d, line: line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.on_connect = lambda client, *_: client.subscribe("substations/+/command", qos=1)
        self._client.on_subscribe = lambda *_: subscribed.append(True)
        self._client.on_message = self._answer
        self._client.connect("127.0.0.1", broker.port)
        self._client.loop_start()
        wait_for(lambda: subscribed, "the stand-in's subscription")

    def send(self, *messages):
        results = [self._publish(message) for message in messages]
        wait_for(lambda: all(result.is_published() for result in results), "the broker's acknowledgements")

    def send_bytes(self, topic, payload):
        wait_for(self._client.publish(topic, payload, qos=1).is_published, "the broker's acknowledgement")

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def _publish(self, message):
        return self._client.publish(topic_of(message), encode(message), qos=1, retain=message["type"] == "status")

    def _answer(self, client, data, received):
        command, gateway = json.loads(received.payload), received.topic.split("/")[1]
        self.commands.append((gateway, command))
        held = {m["seq"]: m for m in self.held if (m["gateway"], m["stream"]) == (gateway, command["stream"])}
        asked = range(command["from"], command["to"] + 1)
        reply = {"id": command["id"], "ok": True, "gone": [[seq, seq] for seq in asked if seq not in held]}
        client.publish(f"substations/{gateway}/reply", encode(reply), qos=1)
        for seq in asked:
            if seq in held:
                self._publish(held[seq])


def arrivals(*messages, now_s=1000.0, retained=False):
    """What the collector makes of messages, or of (topic, payload) pairs."""
    pairs = (one if isinstance(one, tuple) else (topic_of(one), encode(one).encode()) for one in messages)
    return [parse("substations", topic, payload, now_s, retained) for topic, payload in pairs]


def deliver(engine, *messages, now_s=1000.0, retained=False):
    """Stores one batch without a broker."""
    return store(engine, arrivals(*messages, now_s=now_s, retained=retained), now_s)
