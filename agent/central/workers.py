"""Spreads work over cores or a Dask cluster, and shows its progress."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from tqdm import tqdm

from agent.central.database import using_database
from agent.central.history import History, HistoryReader
from agent.central.scope import Meter, Scope
from agent.errors import InputError, WorkError

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_BATCH = 25
BATCHES_A_JOB = 4
DASK_TIMEOUT_S = 10
LOG_EVERY_S = 10


class Workers:
    """`work` and its tasks and results are pickled, so use a module's function or a `functools.partial` of one."""

    def __init__(self, url: str, scope: Scope, jobs: int = 1, progress: bool = False) -> None:
        self.url = url
        self.scope = scope
        self.jobs = jobs
        self._progress = progress

    def map(self, title: str, work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        return self._spread(title, partial(_each, work), tasks)

    def map_histories(
        self, title: str, work: Callable[[History, Task], Result], tasks: Sequence[tuple[Meter, Task]]
    ) -> list[Result]:
        """The worker reads each meter's rows itself; only results travel back."""
        return self._spread(title, partial(_each_history, self.url, self.scope, work), tasks)

    def _spread(
        self, title: str, work: Callable[[Sequence[Task]], list[Result]], tasks: Sequence[Task]
    ) -> list[Result]:
        size = max(1, min(MAX_BATCH, len(tasks) // (BATCHES_A_JOB * self.jobs)))
        batches = (delayed(work)(tasks[first : first + size]) for first in range(0, len(tasks), size))
        results: list[Result] = []
        to_log, logged_s = self._progress and not sys.stderr.isatty(), time.monotonic()
        with tqdm(desc=title, total=len(tasks), unit="meter", disable=to_log or not self._progress, leave=False) as bar:
            for batch in self._run(batches):
                results += batch
                bar.update(len(batch))
                if to_log and (len(results) == len(tasks) or time.monotonic() > logged_s + LOG_EVERY_S):
                    print(f"{title}: {len(results)}/{len(tasks)}", file=sys.stderr)
                    logged_s = time.monotonic()
        return results

    def _run(self, batches: Iterator[Any]) -> Iterator[list[Any]]:
        try:
            yield from Parallel(self.jobs, return_as="generator", batch_size=1, max_nbytes=None)(batches)
        except BrokenExecutor:
            raise WorkError("a worker process was ended, perhaps for lack of memory; try fewer --jobs") from None


def _each(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    return [work(task) for task in tasks]


def _each_history(
    url: str, scope: Scope, work: Callable[[History, Task], Result], tasks: Sequence[tuple[Meter, Task]]
) -> list[Result]:
    with using_database(url) as engine, engine.connect() as connection:
        reader = HistoryReader(connection, scope)
        return [work(reader.read(meter), task) for meter, task in tasks]


@contextmanager
def on_dask(address: str) -> Iterator[int]:
    """Within this, Workers use the cluster of that scheduler. Gives its number of threads."""
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise WorkError("--dask needs Dask. In the project's folder, run: pip install '.[dask]'") from None
    with ExitStack() as stack:
        try:
            client = stack.enter_context(Client(address, timeout=DASK_TIMEOUT_S))  # type: ignore[no-untyped-call]
            client.wait_for_workers(1, timeout=DASK_TIMEOUT_S)
        except ValueError as error:
            raise InputError(f"--dask: {error}; write tcp://host:8786") from None
        except OSError as error:
            raise WorkError(f"the Dask cluster at {address} cannot be used: {error}") from None
        stack.enter_context(parallel_config(backend="dask"))
        yield max(2, sum(client.nthreads().values()))  # with one job, joblib would not use the cluster
