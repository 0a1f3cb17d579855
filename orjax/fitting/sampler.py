"""Simulates a batch in which every cell has parameters of its own, and reduces it to what a fit needs."""

import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from orjax.analysis.statistics import Estimate
from orjax.ensemble.runner import Request, fulfil
from orjax.ensemble.workers import Workers
from orjax.fitting.checkpoint import Checkpoint
from orjax.fitting.problem import Problem
from orjax.fitting.space import Floats, values_at

# The search numbers its cells from here. Those below are kept fresh for the answer, and are the cells of `orjax run`.
FIRST_SEARCH_CELL = 2**31


class Sample(NamedTuple):
    """A batch. `residual` is that of all its cells together, and `covariance` is that of one cell's share in it.

    `scatter` and `response` are the sums of z z' and of z times that share, z being a cell's offset from `centre`.
    `by_group` has the residuals of each of the equal groups into which the batch was asked to be cut.
    """

    cells: Floats
    centre: Floats
    residual: Floats
    covariance: Floats
    scatter: Floats
    response: Floats
    by_group: Floats


class Sampler:
    def __init__(
        self, problem: Problem, workers: Workers, checkpoint: Checkpoint, report: Callable[[int], None]
    ) -> None:
        self.problem, self.workers, self.checkpoint, self.report = problem, workers, checkpoint, report
        self.cells_used = 0
        self.random = np.random.default_rng(problem.plans[0].seed)

    def sample(self, points: Floats, groups: int = 0) -> Sample:
        """Run one new cell of each condition at each of `points`."""

        def compute() -> list[Any]:
            numbers = FIRST_SEARCH_CELL + (self.cells_used + np.arange(len(points))) % FIRST_SEARCH_CELL
            per_cell = values_at(self.problem.axes, points)
            results = self._run(
                [
                    Request(plan, numbers, plan.model.check_per_cell(per_cell, len(points)))
                    for plan in self.problem.plans
                ]
            )
            residual, shares = self._residuals(results)
            size = len(points) // max(1, groups)
            parts = [
                [result.isel(cell=slice(size * group, size * (group + 1))) for result in results]
                for group in range(groups)
            ]
            offsets = points - points.mean(axis=0)
            moments = (shares.T @ shares / len(points), offsets.T @ offsets, offsets.T @ shares)
            found = (len(points), points.mean(axis=0), residual, *moments, [self._residuals(part)[0] for part in parts])
            return [np.asarray(each).tolist() for each in found]

        return Sample(*(np.array(each, dtype=float) for each in self._remembered(points, len(points), compute)))

    def fresh(self, point: Floats, cells: int) -> list[dict[str, dict[str, float]]]:
        """The statistics of each condition, from unperturbed cells that the search has not seen."""

        def compute() -> list[Any]:
            results = self._run([Request(plan, np.arange(cells)) for plan in self.problem.plans_at(point)])
            return [Estimate(result).table().to_dict() for result in results]

        return self._remembered(point, cells, compute)

    def _remembered(self, points: Floats, cells: int, compute: Callable[[], Any]) -> Any:
        digest = hashlib.sha256(points.astype(np.float32).tobytes()).hexdigest()[:16]
        found = self.checkpoint.remembered(f"{self.cells_used}:{cells}:{digest}", compute)
        self.cells_used += cells * len(self.problem.plans)
        self.report(self.cells_used)
        return found

    def _run(self, requests: list[Request]) -> list[xr.Dataset]:
        total = sum(len(request.cells) for request in requests)
        list(fulfil(requests, self.workers, total, lambda done: self.report(self.cells_used + done)))
        return [request.result(self.workers.name) for request in requests]

    def _residuals(self, results: list[xr.Dataset]) -> tuple[Floats, Floats]:
        """Each target's residual, and each cell's share in it. Conditions share cell numbers, so rows pair up."""
        estimates = [Estimate(result) for result in results]
        residuals, shares = [], []
        for target in self.problem.targets:
            estimate = estimates[target.condition]
            residual, slope = target.residual(estimate.values[target.statistic])
            residuals.append(residual)
            shares.append(slope * estimate.influences([target.statistic])[:, 0])
        return np.array(residuals), np.stack(shares, axis=1)
