"""Simulates groups of cells, each group at a point of its own, and keeps what they gave.

Points lie in the unit cube, whose corners are the bounds in the keys' coordinates.
"""

import hashlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from orjax.calibration.problem.batches import Batches
from orjax.calibration.problem.problem import Problem
from orjax.calibration.problem.space import Floats, values_at
from orjax.execution.failures import FAILURE
from orjax.statistics.summary import Estimate


class Groups(NamedTuple):
    """A row for each group. The last three have an axis for the conditions, and the last two one for all statistics.

    In a checkpoint, `cells_with_t1` is NaN where the equations failed.
    """

    points: Floats
    cells: Floats
    cells_with_t1: Floats
    values: Floats
    stderrs: Floats


class Impossible(Exception):
    """The equations failed in fresh cells, at a point that the groups had not ruled out."""


class FreshCells(NamedTuple):
    """Each condition's summary, and the correlation of the targets when they are measured on the same cells."""

    cells: int
    statistics: list[pd.DataFrame]
    correlation: Floats


def coordinates(problem: Problem, points: Floats) -> Floats:
    low, high = problem.bounds
    return low + points * (high - low)


class Sampler:
    def __init__(self, batches: Batches) -> None:
        self.batches = batches
        self.problem = batches.problem
        self._samples: list[Groups] = []
        self.impossible: list[Floats] = []
        self._fresh: dict[str, list[xr.Dataset]] = {}

    @property
    def cells_used(self) -> int:
        return self.batches.cells_used

    @property
    def groups(self) -> Groups:
        """All groups so far, but those in which the equations failed. Their points are `impossible`."""
        return Groups(*map(np.concatenate, zip(*self._samples, strict=True)))

    def add(self, points: Floats, cells: Floats) -> None:
        """Run so many new `cells` of each condition at each of the `points`, all in one sample."""
        # The points are stored too, so a machine that rounds otherwise still resumes from these cells.
        stored = self.batches.checkpoint.remembered(f"{self.cells_used}:groups", lambda: self._run(points, cells))
        sample = Groups(*(np.array(each, dtype=float) for each in stored))
        failed = np.isnan(sample.cells_with_t1).any(axis=1)
        self.impossible += list(sample.points[failed])
        self._samples.append(Groups(*(column[~failed] for column in sample)))
        self.batches.count(int(sample.cells.sum()))
        if not len(self.groups.points):
            raise self.batches.nothing_possible()

    def _run(self, points: Floats, cells: Floats) -> list[Any]:
        sizes = np.ceil(cells).astype(int)
        per_cell = values_at(self.problem.axes, np.repeat(coordinates(self.problem, points), sizes, axis=0))
        results = self.batches.run(self.problem.plans, self.batches.new_cells(int(sizes.sum())), per_cell)
        rows = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
        groups = [[Estimate(result.isel(cell=own)) for result in results] for own in rows]
        failed = [any(result[FAILURE].values[own].any() for result in results if FAILURE in result) for own in rows]
        with_t1 = np.array([[each.cells_with_t1 for each in group] for group in groups])
        names = self.problem.statistics
        return [
            points.tolist(),
            sizes.tolist(),
            np.where(np.array(failed)[:, None], np.nan, with_t1).tolist(),
            [[_in_order(each.values, names) for each in group] for group in groups],
            [[_in_order(each.stderrs(), names) for each in group] for group in groups],
        ]

    def fresh(self, point: Floats, cells: int, counted: int = 0) -> FreshCells:
        """The first `cells` cells of a run at `point`, which no search sees. An earlier call has `counted` some."""
        at = coordinates(self.problem, point)
        digest = hashlib.sha256(repr(self.problem.values(at)).encode()).hexdigest()[:16]

        def compute() -> list[Any]:
            earlier = self._fresh.get(digest, [])
            first = earlier[0].sizes["cell"] if earlier and counted else 0
            results = self.batches.run(self.problem.plans_at(at), np.arange(first, cells), {})
            if any(FAILURE in result for result in results):
                self.impossible.append(point)
                raise Impossible
            if first:
                results = [xr.concat(pair, "cell") for pair in zip(earlier, results, strict=True)]
            self._fresh = {digest: results}
            estimates = [Estimate(result) for result in results]
            return [[each.table().to_dict() for each in estimates], self._correlation(estimates).tolist()]

        tables, correlation = self.batches.checkpoint.remembered(f"fresh:{digest}:{cells}", compute)
        self.batches.count(cells - counted)
        statistics = [pd.DataFrame(table).rename_axis("statistic") for table in tables]
        return FreshCells(cells, statistics, np.array(correlation))

    def _correlation(self, estimates: list[Estimate]) -> Floats:
        targets = self.problem.targets
        influences = np.hstack([estimates[target.condition].influences([target.statistic]) for target in targets])
        influences /= np.maximum(np.linalg.norm(influences, axis=0), 1e-300)
        conditions = np.array([target.condition for target in targets])
        correlation = influences.T @ influences * (conditions[:, None] == conditions)
        np.fill_diagonal(correlation, 1)
        return correlation


def _in_order(by_statistic: dict[str, float], names: list[str]) -> list[float]:
    return [float(by_statistic.get(name, np.nan)) for name in names]
