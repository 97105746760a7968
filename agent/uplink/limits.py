"""What a broker cannot do for this gateway, in words. The running agent and `check --live` ask alike."""

import time
from collections.abc import Iterable

from agent.messages import Json
from agent.uplink.link import Link

TEST_REPLY = '{"id":"check","ok":true}'  # every gateway may send a reply, and collectors ignore a stray one
_ECHO_S = 1.0


def mangled_ids(link: Link, home: str, meters: Iterable[str]) -> list[str]:
    """The ids with a dot, if this broker takes a dot for a slash."""
    gateway = home.rpartition("/")[2]
    dotted = [name for name in (gateway, *meters) if "." in name]
    if not dotted:
        return []
    topic = f"{home}/reply"
    link.subscribe(f"{home}.reply")
    link.deliver(topic, TEST_REPLY)
    deadline = time.monotonic() + _ECHO_S
    while link.latest(topic) is None and (left_s := deadline - time.monotonic()) > 0:
        link.exchange(left_s)
    echoed = link.latest(topic) is not None
    link.unsubscribe(f"{home}.reply")
    link.discard(topic)
    return dotted if echoed else []


def limits(link: Link, mangled: list[str]) -> list[Json]:
    found = []
    if mangled:
        found.append(
            {
                "code": "dotted_ids",
                "severity": "warning",
                "message": f"The broker turns the dot in {', '.join(mangled)} into a slash, so messages may not arrive",
                "advice": "Use ids without a dot with this broker",
            }
        )
    if not link.offer.retain:
        found.append(
            {
                "code": "no_retain",
                "severity": "info",
                "message": "The broker keeps no retained messages, so the centre may notice a loss only later",
                "advice": "Allow retained messages on the broker, if it can keep them",
            }
        )
    return found
