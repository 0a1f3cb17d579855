"""Runs batches of cells in every condition of a problem, with a checkpoint and a count of the cells."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import xarray as xr

from orjax.calibration.problem.problem import Problem
from orjax.calibration.problem.space import Floats
from orjax.execution.placement import Placement
from orjax.execution.progress import Progress, reporting
from orjax.execution.runner import Request, fulfil
from orjax.execution.workers import Workers, open_workers
from orjax.planning.plan import Cells, Plan
from orjax.storage.checkpoint import Checkpoint

# A search numbers its cells from here. Those below are kept fresh for the answer, and are the cells of `orjax run`.
FIRST_SEARCH_CELL = 2**31


@dataclass
class Batches:
    problem: Problem
    workers: Workers
    checkpoint: Checkpoint
    report: Callable[[int], None]
    cells_used: int = 0

    def new_cells(self, count: int) -> Cells:
        """The numbers of cells that no batch has had yet."""
        return FIRST_SEARCH_CELL + (self.cells_used + np.arange(count)) % FIRST_SEARCH_CELL

    def run(self, plans: Sequence[Plan], cells: Cells, per_cell: Mapping[str, Floats]) -> list[xr.Dataset]:
        """The result of these cells under each of the plans."""
        requests = [Request(plan, cells, plan.model.check_per_cell(per_cell, len(cells))) for plan in plans]
        list(fulfil(requests, self.workers, len(cells) * len(plans), lambda done: self.report(self.cells_used + done)))
        return [request.result(self.workers.name) for request in requests]

    def count(self, cells: int) -> None:
        """Note a batch of so many cells in each condition, whether it was run or remembered."""
        self.cells_used += cells * len(self.problem.plans)
        self.report(self.cells_used)


@contextmanager
def open_batches(
    problem: Problem, checkpoint: Checkpoint, placement: Placement, progress: Progress, label: str
) -> Iterator[Batches]:
    with (
        open_workers(problem.plans[0].engine, placement) as workers,
        reporting(progress, 0, label) as report,
        checkpoint.opened(),
        arithmetic_on(placement),
    ):
        yield Batches(problem, workers, checkpoint, report)


@contextmanager
def arithmetic_on(placement: Placement) -> Iterator[None]:
    """Where and how this thread's own JAX work is done, whatever the caller has configured."""
    import jax

    from orjax.engines.jax_settings import standard_settings

    device = jax.devices("cpu")[0] if placement.device == "cpu" else jax.config.values["jax_default_device"]
    # By default a recent NVIDIA GPU rounds the factors of a matrix product to three digits.
    with jax.default_device(device), standard_settings(), jax.default_matmul_precision("highest"):
        yield
