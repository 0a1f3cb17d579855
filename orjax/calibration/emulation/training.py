"""The cells that an emulator learns from, each with parameters of its own."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from orjax.calibration.emulation.readouts import OfCountedCells, Readout, split
from orjax.calibration.problem.batches import Batches
from orjax.calibration.problem.space import Axis, Floats
from orjax.engines.job import Arrays
from orjax.results.plan import Cells, Plan


class Output(NamedTuple):
    """One thing that an emulator predicts: a readout of the cells of one condition."""

    condition: int
    readout: Readout


def values_within(axes: Sequence[Axis], points: Floats) -> dict[str, Floats]:
    """Each key's values at points of the unit cube, whose corners are the bounds."""
    return {axis.key: np.interp(points[:, index], (0, 1), (axis.low, axis.high)) for index, axis in enumerate(axes)}


def even_points(count: int, dimensions: int, random: np.random.Generator) -> Floats:
    """Points that fill the unit cube evenly. They are shuffled, since a cell's number decides its zone and age."""
    sequence = qmc.Sobol(dimensions, seed=int(random.integers(2**31))).random_base2((count - 1).bit_length())
    return random.permutation(sequence[:count])


class Training:
    """Cells are run and kept in the checkpoint `sample_cells` at a time, so an interruption loses at most so many.

    `plans_at` gives the plans for some cells at their points, where these are not the problem's own.
    """

    def __init__(
        self,
        batches: Batches,
        outputs: Sequence[Output],
        sample_cells: int,
        plans_at: Callable[[Cells, Floats], Sequence[Plan]] | None = None,
    ) -> None:
        self._batches = batches
        self._plans_at = plans_at
        self._outputs = outputs
        self._sample_cells = sample_cells
        self._samples: list[Arrays] = []
        self.readouts = tuple(output.readout for output in outputs)

    @property
    def points(self) -> Floats:
        return np.concatenate([sample["points"] for sample in self._samples])

    @property
    def outcomes(self) -> Floats:
        """A row for each point, with the columns of all outputs side by side."""
        return np.concatenate([sample["outcomes"] for sample in self._samples])

    def add(self, points: Floats) -> None:
        """Run one new cell of each condition at each of `points`."""
        for start in range(0, len(points), self._sample_cells):
            own = points[start : start + self._sample_cells]
            name = f"cells-{len(self._samples):04}"
            self._samples.append(self._batches.checkpoint.remembered_arrays(name, partial(self._run, own)))
            self._batches.count(len(own))
        if self.failed.all():
            raise self._batches.nothing_possible()
        if len(self.points) == len(points):  # later cells keep the first ones' units, so that nothing compiles anew
            own_outcomes = zip(self.readouts, split(self.readouts, self.outcomes), strict=True)
            self.readouts = tuple(
                each.scaled_to(own) if isinstance(each, OfCountedCells) else each for each, own in own_outcomes
            )

    @property
    def failed(self) -> np.ndarray:
        """For each point, whether the equations failed there in any condition."""
        own_outcomes = zip(self.readouts, split(self.readouts, self.outcomes), strict=True)
        return np.any([own[:, 0] * isinstance(each, OfCountedCells) for each, own in own_outcomes], axis=0)

    def _run(self, points: Floats) -> Arrays:
        problem = self._batches.problem
        cells = self._batches.new_cells(len(points))
        plans = self._plans_at(cells, points) if self._plans_at else problem.plans
        results = self._batches.run(plans, cells, values_within(problem.axes, points))
        outcomes = [output.readout.outcomes(results[output.condition]) for output in self._outputs]
        return {"points": points.astype(np.float32), "outcomes": np.hstack(outcomes).astype(np.float32)}
