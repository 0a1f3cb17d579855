"""The call that says which keys a statistic depends on."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from orjax.calibration.emulation.emulator import train
from orjax.calibration.emulation.limits import MAX_TRAINING_CELLS, MIN_CELLS, SENSITIVITY_MULTIPLE
from orjax.calibration.emulation.readouts import readout_for, split
from orjax.calibration.emulation.sobol import Indices, sobol_indices
from orjax.calibration.emulation.training import Output, Training, even_points
from orjax.calibration.legacy import replay_sensitivity
from orjax.calibration.problem.batches import Batches, arithmetic_on, open_batches
from orjax.calibration.problem.condition import UNCHANGED, Condition
from orjax.calibration.problem.problem import Free, Problem, bounds_by_key
from orjax.errors import InputError
from orjax.execution.placement import Cluster, Placement, as_placement
from orjax.execution.progress import Progress
from orjax.io.reports import Report, Reported, run_in_words, with_error
from orjax.model import defaults
from orjax.model.model import Model
from orjax.model.names import model_name
from orjax.model.parameters import check_number
from orjax.model.recipe import Recipe
from orjax.results.ages import AgesLike
from orjax.results.plan import Plan
from orjax.statistics.catalogue import statistic_name
from orjax.storage.checkpoint import Checkpoint
from orjax.storage.folder import SENSITIVITY, run_settings
from orjax.wording import argument

# A statistic moves if its variance over the bounds is this many standard errors above 0.
CLEAR_OF_NOISE = 3.0
NOTABLE_SHARE = 0.02
# Raised whenever a change makes this ask for other cells, or keep other things of them.
SEARCH_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Reported):
    """The answer of `sensitivity`. It prints as the tables of `orjax sensitivity`.

    Attributes:
        indices: For each statistic and key: `first`, the share of the statistic's variance that the key explains
            alone, and `total`, the share in which it has any part, with `first_stderr` and `total_stderr`.
        spread: For each statistic: its `mean` and its `sd` over the bounds, in its own unit.
        bounds: Each key's bounds, within which it is uniform.
        notes: What to know before trusting the answer.
        model: The model that was given, without its values of the free keys.
        days: The days that the cells lived.
        cells_used: How many cells were simulated.
        seed: The seed of the random numbers.
        engine: The engine that simulated the cells.
        step: Its step, or 0 for the exact engine.

    Example:
        >>> found = sensitivity("wild-type", {"lsd1.level": (1, 2)}, "none_active", cells=50, days=5)
        >>> list(found.indices.columns)
        ['first', 'first_stderr', 'total', 'total_stderr']
    """

    indices: pd.DataFrame
    spread: pd.DataFrame
    bounds: dict[str, tuple[float, float]]
    notes: tuple[str, ...]
    model: Model
    days: float
    cells_used: int
    seed: int = defaults.SEED
    engine: str = defaults.ENGINE
    step: float = defaults.STEP

    def _report(self) -> Report:
        report = Report(
            f"Shares of each statistic's variance, from {self.cells_used:,} cells",
            f"Model: {model_name(self.model, self.bounds)}",
            f"Cells: {run_in_words(self.days, self.seed, self.engine, self.step)}",
            warnings=self.notes,
        )
        for name, spread in self.spread.iterrows():
            report.line()
            report.line(f"{name}: over the bounds, its mean is {spread['mean']:.3g} and its sd {spread['sd']:.2g}")
            rows = [
                (
                    row.Index,
                    "{:g} to {:g}".format(*self.bounds[row.Index]),
                    _share(row.first, row.first_stderr),
                    _share(row.total, row.total_stderr),
                )
                for row in self.indices.loc[name].itertuples()
            ]
            report.table(("parameter", "bounds", "alone (first order)", "with the others (total)"), rows)
        return report


def _share(value: float, stderr: float) -> str:
    return with_error(value, stderr) if stderr >= 0.01 else f"{value:.3f} ± {max(stderr, 0.001):.3f}"


def sensitivity(
    model: Model | str,
    free: Free,
    statistics: Iterable[str] | str,
    *,
    cells: int = defaults.CELLS,
    days: float = defaults.DAYS,
    ages: AgesLike = None,
    seed: int = defaults.SEED,
    engine: str = defaults.ENGINE,
    step: float | None = None,
    out: str | os.PathLike[str] | None = None,
    device: str = defaults.DEVICE,
    client: Cluster = None,
    placement: Placement | None = None,
    progress: Progress = False,
) -> Sensitivity:
    """Share out each statistic's variance among the free keys, as Sobol's indices. The noise of cells is left out.

    Args:
        model: A Model, or a preset's name.
        free: The keys to vary, or a mapping from each to its bounds or None. Each is uniform within its bounds.
        statistics: The names of the statistics.
        cells: Sets the effort: 16 times as many are simulated, each with parameters of its own.
        days: The days that a cell lives.
        ages: The cells' ages, as `simulate` takes them. None observes all on the last day.
        seed: The seed of the random numbers.
        engine: "leap" or "exact".
        step: The leap engine's step. None takes the default.
        out: A folder for the checkpoint. The same call then resumes.
        device: "auto", "cpu" or "gpu".
        client: A Dask client, or a scheduler's address.
        placement: Where to run, in place of `device` and `client`.
        progress: True for a bar on a terminal, or a function of the cells done and a total of 0.

    Returns:
        First-order and total indices, as shares from 0 to 1, with standard errors.

    Example:
        >>> free = {"lsd1.level": (1, 2), "feedback.half_saturation": None}
        >>> found = sensitivity("wild-type", free, "none_active", cells=50, days=5)
        >>> found.indices["total"].idxmax()
        ('none_active', 'lsd1.level')
    """
    placement = as_placement(placement, device, client)
    bounds = bounds_by_key(free)
    model = Recipe.of(model).model(varied=list(bounds))
    plan = Plan.checked(model, days, seed, engine, step, ages=ages)
    problem = Problem.of(plan, bounds, [Condition(UNCHANGED)])
    names = _names(statistics, model)
    cells = check_number(argument("cells"), cells, MIN_CELLS, MAX_TRAINING_CELLS // SENSITIVITY_MULTIPLE, whole=True)
    problem.warn_of_idle_keys()
    model = problem.fixed_part(model)
    settings = {"method": "sensitivity", **problem.settings(), "cells": cells, "statistics": names}
    checkpoint = Checkpoint(out, SENSITIVITY, settings, {}, SEARCH_VERSION)
    replay = partial(replay_sensitivity, model)
    if (answer := checkpoint.stored_answer(Sensitivity, arithmetic_on(placement)(replay))) is not None:
        return answer
    with open_batches(problem, checkpoint, placement, progress, "Simulating") as batches:
        return checkpoint.finish(_analysed(batches, model, names, cells))


def _analysed(batches: Batches, model: Model, names: list[str], cells: int) -> Sensitivity:
    problem = batches.problem
    (plan,) = problem.plans
    random = np.random.default_rng(plan.seed)
    training = Training(batches, [Output(0, readout_for(name, plan)) for name in names], sample_cells=2 * cells)
    training.add(even_points(SENSITIVITY_MULTIPLE * cells, len(problem.axes), random))
    found = {}
    # Each statistic has its own networks, so that a key's effect on one cannot leak into another.
    for name, readout, own in zip(names, training.readouts, split(training.readouts, training.outcomes), strict=True):
        emulator = train(problem.axes, (readout,), training.points, own, random, halves=True)
        found[name] = sobol_indices(emulator, random)
    sds = {name: math.sqrt(max(float(each.variance.value), 0)) for name, each in found.items()}
    spread = {name: {"mean": each.mean, "sd": sds[name]} for name, each in found.items()}
    return Sensitivity(
        indices=pd.concat({name: _table(each, problem.keys) for name, each in found.items()}, names=["statistic"]),
        spread=pd.DataFrame(spread).T.rename_axis("statistic"),
        bounds={axis.key: (axis.low, axis.high) for axis in problem.axes},
        notes=tuple(_notes(found)),
        model=model,
        **run_settings(problem.settings()["conditions"]),
        cells_used=batches.cells_used,
    )


def _names(statistics: Iterable[str] | str, model: Model) -> list[str]:
    given = statistics if isinstance(statistics, Iterable) and not isinstance(statistics, str) else [statistics]
    if names := list(dict.fromkeys(statistic_name(name, model) for name in given)):
        return names
    raise InputError(f"Name at least one statistic, such as {argument('statistics', 't1_mean')}.")


def _moves(found: Indices) -> bool:
    return bool(found.variance.value > CLEAR_OF_NOISE * found.variance.error)


def _table(found: Indices, keys: list[str]) -> pd.DataFrame:
    total = np.clip(found.total.value, 0, 1)
    columns = {
        "first": np.clip(found.first.value, 0, total),
        "first_stderr": found.first.error,
        "total": total,
        "total_stderr": found.total.error,
    }
    table = pd.DataFrame(columns, pd.Index(keys, name="key"))
    # Where nothing moves, no key explains anything, and a share of nothing could be any share.
    return table if _moves(found) else table.assign(first=0.0, first_stderr=1.0, total=0.0, total_stderr=1.0)


def _notes(found: dict[str, Indices]) -> Iterator[str]:
    for name, indices in found.items():
        if not _moves(indices):
            yield (
                f"No free key moves {name} by more than the noise of these cells, so its indices are given as 0 with "
                "an error of 1. Widen the bounds, or run more cells."
            )
        if indices.undefined > NOTABLE_SHARE:
            yield (
                f"{name} is undefined in about {indices.undefined:.0%} of the bounds, where hardly a cell activates "
                "or survives. Its values there are extrapolated. Narrow the bounds, or run more days."
            )
