"""What the page needs from the running agent."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from agent.config import Config
from agent.messages import Hour, Json
from agent.status.evidence import Evidence
from agent.status.journal import Journal
from agent.status.traces import Traces
from agent.store.store import Store

Band = tuple[float, float, float]  # expected, low, high


class Source(NamedTuple):
    config: Config
    status: Callable[[], Json]  # the document of /status.json
    healthy: Callable[[], bool]
    monotonic: Callable[[], float]
    now: Callable[[], float]
    band: Callable[[str, str, Hour], Band | None]  # of a meter's channel
    traces: Mapping[str, Traces]
    journal: Journal
    evidence: Evidence
    store: Store
