"""What the collector hears, into SQLite and out again. A line is a topic below the prefix, a space and the payload."""

import functools
from contextlib import closing

from agent.central import schema
from agent.central.collector.parsing import Message, parse
from agent.central.collector.storing import store
from agent.central.database import open_database
from agent.central.export import LISTINGS, Selection, payloads, table
from agent.messages import encode
from tests.fuzz.mutations import json_lines, mutate_json, mutate_lines
from tests.fuzz.scratch import scratch_file
from tests.fuzz.soundness import strict_json
from tests.support.gateway_messages import START_S, aggregate, flag, status, topic_of

EVERYTHING = Selection(None, None, None)


@functools.cache
def _engine():
    return open_database(f"sqlite:///{scratch_file('fleet.db', b'')}", create=True)


def seeds():
    def lines(*messages):
        return b"\n".join(topic_of(one).partition("/")[2].encode() + b" " + json_lines(one) for one in messages)

    reply = b'\ngw/reply {"id": "c1", "ok": true, "gone": [[2, 3]]}\ngw/online true'
    return [
        lines(aggregate(1), aggregate(1)),
        lines(flag(1, since="2026-01-05T00:00:00Z"), flag(2, "updated", 1, acknowledged=True), flag(4, "cleared", 1)),
        lines(flag(1), status(5, 9, open_flags=["aa-1"], region="north"), status(1, stream="bb")) + reply,
    ]


def mutate(data, random):
    def mutate_payload(line, random):
        topic, _, payload = line.partition(b" ")
        return topic + b" " + mutate_json(payload, random)

    return mutate_lines(data, random, mutate_payload)


def check(data):
    engine = _engine()
    with engine.begin() as connection:
        for part in reversed(schema.metadata.sorted_tables):
            connection.execute(part.delete())
    arrivals = []
    for line in data.split(b"\n")[:12]:
        topic, _, payload = line.partition(b" ")
        payload = payload.replace(b"\t", b"\n")  # a payload may have several lines too
        arrivals.append(parse("substations", f"substations/{topic.decode(errors='replace')}", payload, START_S))
    arrivals = list(filter(None, arrivals))
    new = store(engine, arrivals[:1], START_S) + store(engine, arrivals[1:], START_S + 1)
    assert store(engine, arrivals, START_S + 2) == 0
    with closing(payloads(engine, EVERYTHING)) as stored:
        exported = [strict_json(line) for payload in stored for line in payload.encode().splitlines()]
    assert len(exported) == new
    assert all(strict_json(one.content.payload) in exported for one in arrivals if isinstance(one.content, Message))
    for listing in LISTINGS.values():
        for row in table(engine, listing, EVERYTHING)[1]:
            strict_json(encode({"row": list(row)}).encode())
