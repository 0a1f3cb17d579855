"""Runs sets of cells on workers, and gathers each set's arrays."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from orjax.engines import ENGINES
from orjax.engines.job import Arrays, Job
from orjax.errors import InputError, OrjaxWarning
from orjax.execution.failures import FAILURE, first_failure
from orjax.execution.workers import Workers
from orjax.model.model import Model
from orjax.results.layout import Layout, attributes, with_per_cell
from orjax.results.living import ALIVE
from orjax.results.plan import MAX_JOB_CELLS, Cells, Plan
from orjax.statistics.accuracy import coarseness_advice

# Small jobs even out the finish.
JOBS_A_WORKER = 8
# An estimate: enough for two of the largest batches.
ALLELES_TO_FILL_A_GPU = 2**26


@dataclass(eq=False)
class Request:
    """Cells to simulate under one plan. Numbers may repeat, with other values in `per_cell`.

    A cell whose equations fail stops the run, unless the request `may_fail`. Then its result marks such cells with a
    `failure` and as not alive, and the request's own `failure` tells of the first.
    """

    plan: Plan
    cells: Cells
    per_cell: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    traces: bool = False
    arrays: Arrays = field(default_factory=dict)
    may_fail: bool = False
    failure: str | None = None

    def result(self, device: str) -> xr.Dataset:
        dataset = Layout(self.plan, self.traces).dataset(self.cells, self.arrays)
        if self.failure:
            failed = self.arrays[FAILURE]
            dataset = dataset.assign({FAILURE: ("cell", failed), ALIVE: ("cell", self.arrays.get(ALIVE, ~failed))})
        return with_per_cell(dataset, self.per_cell).assign_attrs(attributes(self.plan, device))

    def note_failures(self, job: Job, rows: Cells, arrays: Arrays) -> None:
        if not (failure := first_failure(job, arrays)):
            return
        if not self.may_fail:
            raise InputError(f"The equations failed: {failure} Check its formula, and the values that it reads.")
        self.failure = self.failure or failure
        self.arrays.setdefault(FAILURE, np.zeros(len(self.cells), bool))[rows] = arrays[FAILURE] > 0


def job_size(plan: Plan, workers: Workers, total_cells: int) -> int:
    """The most cells in a job."""
    largest = plan.job_cells(workers.platform)
    share = total_cells / workers.count
    jobs = JOBS_A_WORKER
    if workers.platform != "cpu" and not workers.join_jobs:  # each job must fill a GPU by itself
        largest = max(largest, min(ALLELES_TO_FILL_A_GPU // plan.widest, MAX_JOB_CELLS["gpu"]))
        share *= max(zone.share for zone in plan.model.zones)
        jobs = max(1, math.ceil(share / largest))
    return min(largest, max(math.ceil(share / jobs), ENGINES[plan.engine].min_job_cells))


def fulfil(
    requests: Iterable[Request], workers: Workers, total_cells: int, report: Callable[[int], None] = lambda done: None
) -> Iterator[Request]:
    """Each request with its arrays filled in, as soon as all its cells have finished."""
    open_jobs: dict[Job, tuple[Request, Layout, Cells]] = {}
    missing: dict[Request, int] = {}
    # By model and step, since a sweep has many, and a stored run has many requests for one.
    coarse: Counter[tuple[Model, float]] = Counter()
    cells: Counter[tuple[Model, float]] = Counter()

    def jobs() -> Iterator[Job]:
        for request in requests:
            plan = request.plan
            layout = Layout(plan, request.traces)
            request.arrays = layout.allocate(len(request.cells))
            missing[request] = len(request.cells)
            size = job_size(plan, workers, total_cells)
            watch = plan.record.for_traced_cells(plan.days) if request.traces else None
            # The few traced cells are run again in a batch of their own.
            run_cells = len(request.cells) if request.traces else total_cells // workers.count
            for job, rows in plan.jobs(request.cells, request.per_cell, size, run_cells, watch):
                if not workers.join_jobs:  # its batch is for this job alone
                    job = replace(job, run_cells=min(job.run_cells, size, len(request.cells)))
                open_jobs[job] = request, layout, rows
                yield job

    with closing(workers.run(jobs(), report)) as finished:  # a failure stops the workers at once
        for job, arrays in finished:
            request, layout, rows = open_jobs.pop(job)
            request.note_failures(job, rows, arrays)
            layout.place(request.arrays, rows, job, arrays)
            coarse[request.plan.model, job.step] += int(np.count_nonzero(arrays["coarse_steps"]))
            cells[request.plan.model, job.step] += len(rows)
            missing[request] -= len(rows)
            if not missing[request]:
                del missing[request]
                yield request
    for message in {coarseness_advice(coarse[run], cells[run], run[1]) for run in cells} - {None}:
        warnings.warn(str(message), OrjaxWarning, stacklevel=3)
