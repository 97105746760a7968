"""Connects the agent to what shows it: the status page with its evidence, and Home Assistant."""

import time
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING

from agent.messages import Json
from agent.runtime.snapshot import snapshot
from agent.status import journal
from agent.status.evidence import Evidence
from agent.status.password import read_password
from agent.status.server import Request, Response, Server
from agent.status.source import Source

if TYPE_CHECKING:
    from agent.runtime.agent import Agent
    from agent.uplink.home_assistant import HomeAssistant

STALLED_ROUND_S = 120.0


class Displays:
    def __init__(self, agent: "Agent") -> None:
        self._agent = agent
        store, timeline = agent.outbox.store, agent.timeline
        traces = {meter_id: meter.traces for meter_id, meter in agent.meters.items()}
        flags = journal.Journal(store.state(journal.STATE_NAME))
        self.source = Source(
            config=agent.config,
            status=partial(snapshot, agent),
            healthy=self._healthy,
            monotonic=timeline.clock.monotonic,
            now=timeline.now,
            learned=self._learned,
            traces=traces,
            journal=flags,
            evidence=Evidence(store.state_dir, flags, traces),
            store=store,
        )
        self.server: Server | None = None
        self._tended_at = time.monotonic()
        self._home_assistant: HomeAssistant | None = None

    def start(self, cleanup: ExitStack) -> None:
        agent, config = self._agent, self._agent.config
        if config.status.listen:
            if config.status.password_file:
                read_password(config.status.password_file)  # for its warning, before anybody asks
            self.server = Server(config.status.listen, self._answer)
            cleanup.callback(self.server.close)
        if agent.uplink and config.mqtt and (config.mqtt.home_assistant or self.source.store.state("home_assistant")):
            from agent.uplink.home_assistant import HomeAssistant

            self._home_assistant = HomeAssistant(config, agent.outbox, agent.uplink, self.source.status)

    def note(self, bodies: list[Json]) -> Json:
        """Returns the state to store with these messages."""
        flags = [body for body in bodies if body["type"] == "flag"]
        if not flags:
            return {}
        self.source.evidence.begin(self.source.journal.note(flags), self._agent.timeline.offset_s)
        return {journal.STATE_NAME: self.source.journal.entries}

    def tend(self, stopping: bool = False) -> None:
        self._tended_at = time.monotonic()
        self.source.evidence.save(self.source.monotonic(), stopping)
        if self._home_assistant and not stopping:
            answering = [meter.ok > 0 for meter in self._agent.meters.values()]
            self._home_assistant.tend(news=(answering, self._agent.outbox.open_flags))

    def _answer(self, request: Request) -> Response:
        from agent.status.routes import answer  # most gateways go months without a visitor

        return answer(self.source, request)

    def _healthy(self) -> bool:
        return self._agent.healthy() and time.monotonic() - self._tended_at < STALLED_ROUND_S

    def _learned(self, meter_id: str) -> tuple[Json | None, Json]:
        meter = self._agent.meters[meter_id]
        with meter.lock:
            return meter.monitor.baseline.model, meter.monitor.baseline.state()
