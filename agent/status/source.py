"""What the page needs from the running agent."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from agent.config import Config, MeterConfig
from agent.messages import Json
from agent.status.evidence import Evidence
from agent.status.guessing import Guesses
from agent.status.journal import Journal
from agent.status.traces import Traces
from agent.store.store import Store


class Source(NamedTuple):
    config: Config
    status: Callable[[], Json]  # the document of /status.json
    healthy: Callable[[], bool]
    monotonic: Callable[[], float]
    now: Callable[[], float]
    learned: Callable[[str], tuple[Json | None, Json]]  # the model and the state of a meter's baseline
    traces: Mapping[str, Traces]
    journal: Journal
    evidence: Evidence
    store: Store
    perform: Callable[[Json], Json] | None = None  # carries out an action; None: the page is read-only
    guesses: Guesses | None = None  # None: wrong passwords are not counted

    def meter(self, meter_id: str) -> MeterConfig:
        return self.config.meter(meter_id)
