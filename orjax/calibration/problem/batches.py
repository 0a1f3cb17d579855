"""Runs batches of cells in every condition of a problem, with a checkpoint and a count of the cells."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import xarray as xr

from orjax.calibration.problem.problem import Problem
from orjax.calibration.problem.space import Floats
from orjax.errors import InputError, OrjaxWarning
from orjax.execution.placement import Placement
from orjax.execution.progress import Progress, reporting
from orjax.execution.runner import Request, fulfil
from orjax.execution.workers import Workers, open_workers
from orjax.results.plan import Cells, Plan
from orjax.storage.checkpoint import Checkpoint

# A search numbers its cells from here. Those below are kept fresh for the answer, and are the cells of `orjax run`.
FIRST_SEARCH_CELL = 2**31
SOME_IMPOSSIBLE = "Part of the bounds was left out, since the equations fail there."


@dataclass
class Batches:
    """If they `may_fail`, a failure of the equations is only warned of, and `failure` tells of the first."""

    problem: Problem
    workers: Workers
    checkpoint: Checkpoint
    report: Callable[[int], None]
    cells_used: int = 0
    may_fail: bool = False
    failure: str | None = None

    def new_cells(self, count: int) -> Cells:
        """The numbers of cells that no batch has had yet."""
        return FIRST_SEARCH_CELL + (self.cells_used + np.arange(count)) % FIRST_SEARCH_CELL

    def run(self, plans: Sequence[Plan], cells: Cells, per_cell: Mapping[str, Floats]) -> list[xr.Dataset]:
        """The result of these cells under each of the plans."""
        requests = [
            Request(plan, cells, plan.model.check_per_cell(per_cell, len(cells)), may_fail=self.may_fail)
            for plan in plans
        ]
        list(fulfil(requests, self.workers, len(cells) * len(plans), lambda done: self.report(self.cells_used + done)))
        failures = [request.failure for request in requests if request.failure]
        if failures and not self.failure:
            self.failure = failures[0]
            warnings.warn(f"{self.failure} Such values are taken for impossible.", OrjaxWarning, stacklevel=2)
        return [request.result(self.workers.name) for request in requests]

    def nothing_possible(self) -> InputError:
        first = f": {self.failure}" if self.failure else "."
        return InputError(f"No values were found at which the equations never fail{first} Mend them, or the bounds.")

    def count(self, cells: int) -> None:
        """Note a batch of so many cells in each condition, whether it was run or remembered."""
        self.cells_used += cells * len(self.problem.plans)
        self.report(self.cells_used)


@contextmanager
def open_batches(
    problem: Problem,
    checkpoint: Checkpoint,
    placement: Placement,
    progress: Progress,
    label: str,
    may_fail: bool = False,
) -> Iterator[Batches]:
    with (
        open_workers(problem.plans[0].engine, placement) as workers,
        reporting(progress, 0, label) as report,
        checkpoint.opened(),
        arithmetic_on(placement),
    ):
        yield Batches(problem, workers, checkpoint, report, may_fail=may_fail)


@contextmanager
def arithmetic_on(placement: Placement) -> Iterator[None]:
    """Where and how this thread's own JAX work is done, whatever the caller has configured."""
    import jax

    from orjax.engines.jax_settings import standard_settings

    device = jax.devices("cpu")[0] if placement.device == "cpu" else jax.config.values["jax_default_device"]
    # By default a recent NVIDIA GPU rounds the factors of a matrix product to three digits.
    with jax.default_device(device), standard_settings(), jax.default_matmul_precision("highest"):
        yield
