"""Connects the agent to what shows it: the status page with its evidence, and Home Assistant."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, NamedTuple

from agent.config import Config
from agent.messages import Json
from agent.runtime.live_meter import LiveMeter
from agent.runtime.timeline import Timeline
from agent.status import journal
from agent.status.evidence import Evidence
from agent.status.guessing import Guesses
from agent.status.password import read_password
from agent.status.server import Request, Response, Server
from agent.status.source import Source
from agent.store.outbox import Outbox
from agent.uplink.uplink import Uplink

if TYPE_CHECKING:
    from agent.uplink.home_assistant import HomeAssistant

STALLED_ROUND_S = 120.0


class Shown(NamedTuple):
    """What the displays need of the agent. An `Agent` has the same names, so a program may pass one instead."""

    config: Config
    timeline: Timeline
    meters: Mapping[str, LiveMeter]
    outbox: Outbox
    uplink: Uplink | None
    status: Callable[[], Json]
    perform: Callable[[Json], Json]
    healthy: Callable[[], bool]


class Displays:
    def __init__(self, agent: Shown) -> None:
        self._shown = agent
        store, timeline = agent.outbox.store, agent.timeline
        traces = {meter_id: meter.traces for meter_id, meter in agent.meters.items()}
        flags = journal.Journal(store.state(journal.STATE_NAME))
        acts = agent.config.status.allow_actions
        self.source = Source(
            config=agent.config,
            status=agent.status,
            healthy=self._healthy,
            monotonic=timeline.clock.monotonic,
            now=timeline.now,
            learned=lambda meter_id: agent.meters[meter_id].learned(),
            traces=traces,
            journal=flags,
            evidence=Evidence(store.state_dir, flags, traces),
            store=store,
            perform=agent.perform if acts else None,
            guesses=Guesses() if acts else None,
        )
        self.server: Server | None = None
        self._tended_at = time.monotonic()
        self._home_assistant: HomeAssistant | None = None

    def start(self, cleanup: ExitStack) -> None:
        shown, config = self._shown, self._shown.config
        if config.status.listen:
            if config.status.password_file:
                read_password(config.status.password_file)  # for its warning, before anybody asks
            self.server = Server(config.status.listen, self._answer, takes_post=config.status.allow_actions)
            cleanup.callback(self.server.close)
        if shown.uplink and config.mqtt and (config.mqtt.home_assistant or self.source.store.state("home_assistant")):
            from agent.uplink.home_assistant import HomeAssistant

            self._home_assistant = HomeAssistant(config, shown.outbox, shown.uplink, shown.status)

    def note(self, bodies: list[Json]) -> Json:
        """Returns the state to store with these messages."""
        flags = [body for body in bodies if body["type"] == "flag"]
        if not flags:
            return {}
        self.source.evidence.begin(self.source.journal.note(flags), self._shown.timeline.offset_s)
        return {journal.STATE_NAME: self.source.journal.entries}

    def tend(self, stopping: bool = False) -> None:
        self._tended_at = time.monotonic()
        self.source.evidence.save(self.source.monotonic(), stopping)
        if self._home_assistant and not stopping:
            answering = [meter.ok > 0 for meter in self._shown.meters.values()]
            self._home_assistant.tend(news=(answering, self._shown.outbox.open_flags))

    def _answer(self, request: Request) -> Response:
        from agent.status.routes import answer  # most gateways go months without a visitor

        return answer(self.source, request)

    def _healthy(self) -> bool:
        return self._shown.healthy() and time.monotonic() - self._tended_at < STALLED_ROUND_S
