"""The shape of a fleet model."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from agent.central.history import History
from agent.central.scope import Meter
from agent.central.workers import Task, Workers
from agent.errors import InputError, WorkError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Study = TypeVar("Study")

FINDING = 1.0  # the score from which a model has something to say
MIN_PEERS = 8  # fewer meters than this say nothing about what the fleet did
_MAX_COHORT = 500


class CannotJudge(Exception):
    """The cause in words that follow a colon: 'no supply temperature in the period'."""


class Verdict(NamedTuple):
    score: float = 0.0  # near 0 is normal, 1 is worth a mention, 2 is clear, 4 is beyond doubt
    reasons: tuple[str, ...] = ()  # sentences for the operator, from a score of 1
    figures: Mapping[str, Any] = MappingProxyType({})  # the method's own numbers, for --json and the report
    energy_kwh: float | None = None  # more (or less) than expected over the period
    excess_m3: float | None = None
    cause: str | None = None  # why the meter could not be judged
    detail: Any = None  # what `pictures` needs beyond the history; kept for every meter, so keep it small
    share: float = 1.0  # of the model's weight, where it judges this meter on poorer evidence
    by_stake: bool = False  # the finding is a waste, and counts by its energy or water; else by its score
    improvement: str | None = None  # a change for the better, in words; it adds nothing to the score
    check: str | None = None  # what to look at on the visit
    remark: str | None = None  # a waste that is too slight for a finding, but large enough to count by its stake
    sureness: float = 1.0  # the share of `excess_m3` that counts as its stake

    def without_finding(self) -> "Verdict":
        """Keeps only the figures, and what the pictures need."""
        return Verdict(figures=self.figures, detail=self.detail)

    def __reduce__(self) -> tuple[Any, ...]:
        return Verdict, tuple(self._replace(figures=dict(self.figures)))  # the read-only default does not pickle


class Picture(NamedTuple):
    title: str
    caption: str  # how to read it
    figure: "Figure"


class Model:
    """Holds no state: instances travel to the workers."""

    name: str  # as in --method
    title: str
    weight = 0.0  # the most that it can give to the combined score, from 0 to 1
    slow = False  # runs only with --method, or on the top of the ranking with --explain
    hourly = False  # needs true hours; the others also take daily readings, spread over their hours
    secondary = False  # it sees the changes that other methods weigh by their stake, and then adds nothing to the score

    def study(self, history: History) -> Any:
        """In a worker, for one meter: its Verdict, or a digest for `conclude`. May raise CannotJudge."""
        raise NotImplementedError

    def conclude(self, studies: dict[Meter, Any], workers: Workers) -> dict[Meter, Verdict]:
        """Once, with the study of every meter that could be studied: a verdict for each."""
        return studies

    def pictures(self, history: History, verdict: Verdict) -> Iterator[Picture]:
        """In a worker, for a meter that was judged and is shown in the report."""
        return iter(())


def guarded(work: Callable[[Task], Study], task: Task) -> Study | Verdict:
    """Turns a failure into a cause: one meter's odd data must not cost the fleet its ranking."""
    try:
        return work(task)
    except CannotJudge as cause:
        return Verdict(cause=str(cause))
    except (InputError, WorkError):
        raise
    except Exception as error:
        return Verdict(cause=f"the method failed on the data ({type(error).__name__}: {error})")


def by_kind(studies: Mapping[Meter, Study]) -> list[dict[Meter, Study]]:
    groups: dict[str, dict[Meter, Study]] = defaultdict(dict)
    for meter, study in studies.items():
        groups[meter.kind][meter] = study
    return list(groups.values())


def cohorts(studies: Mapping[Meter, Study]) -> list[dict[Meter, Study]]:
    """Splits a large fleet into even parts, with a region's meters together, so that pairwise work stays linear."""
    meters = sorted(studies, key=lambda meter: meter.region)
    size = math.ceil(len(meters) / math.ceil(len(meters) / _MAX_COHORT))
    return [{meter: studies[meter] for meter in meters[first : first + size]} for first in range(0, len(meters), size)]
