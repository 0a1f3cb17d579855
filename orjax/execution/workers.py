"""Where jobs run."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol

from orjax.engines.job import Arrays, Job
from orjax.execution.cluster import ClusterWorkers, connected
from orjax.execution.local import LocalWorkers
from orjax.execution.placement import Placement


class Workers(Protocol):
    """If they `join_jobs`, one job's cells fill the room that another's leave. If not, every job has a fixed cost."""

    platform: str
    name: str
    count: int
    join_jobs: bool

    def run(self, jobs: Iterable[Job], report: Callable[[int], None]) -> Generator[tuple[Job, Arrays]]: ...


@contextmanager
def open_workers(engine: str, placement: Placement) -> Iterator[Workers]:
    """This machine's workers, or those of a Dask client or scheduler address."""
    if placement.client is None:
        yield LocalWorkers(engine, placement)
    else:
        with connected(placement.client) as opened:
            yield ClusterWorkers(opened, engine, placement.device)
