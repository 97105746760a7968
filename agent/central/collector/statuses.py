"""Takes in what a gateway says of itself: where its streams stand, its names, and the ids that it had before."""

import json

from sqlalchemy import Connection

from agent.central.acks import give_up_acks
from agent.central.collector.books import Books
from agent.central.collector.parsing import Arrival, EarlierStream, MeterFacts, Status
from agent.central.collector.twins import has_twin, note_sender
from agent.central.gateways import assign_region


class Statuses:
    """Of one batch."""

    def __init__(self, connection: Connection, books: Books, warnings: list[str]) -> None:
        self._connection = connection
        self._books = books
        self._warnings = warnings
        self._now_s = books.now_s
        self.relisted: set[str] = set()  # gateways whose episodes must be judged anew
        self.moved_on: set[str] = set()  # gateways that have gone over to another stream or id
        self.meters: dict[str, dict[str, MeterFacts]] = {}  # by gateway

    def take(self, arrival: Arrival, status: Status) -> None:
        name = arrival.gateway
        gateway, ledger = self._books.gateways[name], self._books.ledgers[name][status.stream]
        stream, last_seq = self._books.stream(name, status.stream), ledger.position.last_seq
        has_grown = last_seq is None or status.last_seq > last_seq
        if status.renamed_to:
            self._note_new_id(name, status.renamed_to)
        elif stream["ended_seq"] is not None and status.last_seq <= stream["ended_seq"]:
            return  # a late status of a stream that the gateway has left
        elif not arrival.retained:
            self._note_life(name, status, has_grown)
        if not ledger.note_status(status, self._now_s):
            return
        stream["ended_seq"] = status.last_seq if status.renamed_to else None
        if gateway["stream"] not in (None, status.stream) and not has_twin(gateway, self._now_s):
            self.moved_on.add(name)
        open_flags = None if status.open_flags is None else json.dumps(status.open_flags)
        if (status.stream, status.last_seq, open_flags) != (gateway["stream"], last_seq, gateway["open_flags"]):
            gateway.update(stream=status.stream, open_flags=open_flags, status_s=arrival.received_s)
            self.relisted.add(name)
        if not status.renamed_to:
            self._take_facts(name, status)
            for earlier in status.earlier_streams:
                self._take_earlier_stream(name, status.instance, earlier)

    def _note_life(self, name: str, status: Status, has_grown: bool) -> None:
        gateway = self._books.gateways[name]
        if has_grown and gateway["renamed_to"]:  # the id is in use after all
            gateway["renamed_to"] = None
            self.relisted.add(name)
        # Without an instance the stream stands for the sender, but an old stream's status may simply be late.
        if (status.instance or has_grown) and note_sender(gateway, status.instance or status.stream, self._now_s):
            self._warnings.append(f"{name}: two gateways have this id, and their data are mixed. Give one another id")

    def _take_facts(self, name: str, status: Status) -> None:
        gateway = self._books.gateways[name]
        gateway.update(version=status.version, backlog=status.backlog, name=status.name)
        if status.region and status.region != gateway["region"]:
            gateway["region"] = status.region
            assign_region(self._connection, [name], status.region)
        if status.meters:
            self.meters[name] = status.meters

    def _take_earlier_stream(self, name: str, instance: str | None, earlier: EarlierStream) -> None:
        owner, stream = self._books.gateways[earlier.gateway], self._books.stream(earlier.gateway, earlier.stream)
        if earlier.gateway != name and owner["stream"] in (earlier.stream, None):
            if not self._has_stopped(earlier, instance):
                return
            self._note_new_id(earlier.gateway, name)
        if self._books.is_current(earlier.gateway, earlier.stream):
            return
        ledger = self._books.ledgers[earlier.gateway][earlier.stream]
        ledger.note_status(Status(earlier.stream, earlier.first_seq, earlier.last_seq, earlier.last_seq), self._now_s)
        ledger.note_end(earlier.last_seq)
        if stream["ended_seq"] is None:
            stream["ended_seq"] = ledger.position.known_seq
            self.relisted.add(earlier.gateway)

    def _has_stopped(self, earlier: EarlierStream, instance: str | None) -> bool:
        """Whether the old id is out of use. If a state folder was copied, the original goes on under that id."""
        owner = self._books.gateways[earlier.gateway]
        if owner["renamed_to"] or owner["instance"] == instance:
            return True
        known_seq = self._books.ledgers[earlier.gateway][earlier.stream].position.known_seq
        is_nameless = owner["instance"] in (None, earlier.stream)
        return known_seq <= earlier.last_seq or (is_nameless and owner["online"] is False)

    def _note_new_id(self, name: str, successor: str) -> None:
        gateway = self._books.gateways[name]
        if gateway["renamed_to"] != successor:
            gateway.update(renamed_to=successor, last_seen_s=gateway["last_seen_s"] or self._now_s)
            give_up_acks(self._connection, name, f"its id has changed to {successor}", self._now_s)
            self.relisted.add(name)
            self.moved_on.add(name)
