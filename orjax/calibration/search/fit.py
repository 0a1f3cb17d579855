"""The call that fits parameters to targets."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from orjax.calibration.legacy import replay_fit
from orjax.calibration.problem.batches import arithmetic_on, open_batches
from orjax.calibration.problem.condition import Condition, Targets
from orjax.calibration.problem.problem import Free, Problem, bounds_by_key
from orjax.calibration.search.answer import Fit
from orjax.calibration.search.exact_check import checked_on_exact
from orjax.calibration.search.sampler import Sampler
from orjax.calibration.search.solver import Method, Solver
from orjax.calibration.search.verdict import MAX_CHECK_CELLS
from orjax.errors import InputError, unknown
from orjax.execution.placement import Cluster, Placement, as_placement
from orjax.execution.progress import Progress
from orjax.model import defaults
from orjax.model.model import Model
from orjax.model.parameters import check_number
from orjax.model.recipe import Recipe
from orjax.results.ages import AgesLike
from orjax.results.plan import Plan
from orjax.simulation.simulate import check_memory
from orjax.storage.checkpoint import Checkpoint
from orjax.storage.folder import FIT
from orjax.wording import argument

if TYPE_CHECKING:
    from optax import GradientTransformation

METHODS = ("gradient", "cma")
# Raised whenever a change makes this keep other things of its cells. Their points are kept, so any search can go on.
SEARCH_VERSION = 2


def fit(
    model: Model | str,
    free: Free,
    targets: Targets | Sequence[Condition],
    *,
    method: str = "gradient",
    optimizer: "GradientTransformation | None" = None,
    cells: int = defaults.CELLS,
    days: float = defaults.DAYS,
    ages: AgesLike = None,
    seed: int = defaults.SEED,
    engine: str = defaults.ENGINE,
    step: float | None = None,
    check_exact: bool = False,
    out: str | os.PathLike[str] | None = None,
    device: str = defaults.DEVICE,
    client: Cluster = None,
    placement: Placement | None = None,
    progress: Progress = False,
) -> Fit:
    """Find values of the free keys that give the targets, anywhere within their bounds.

    Args:
        model: A Model, or a preset's name.
        free: The keys to fit, or a mapping from each to its bounds or None. A timed change is written "DAY:KEY".
        targets: For each statistic, a value, or a pair of a value and its uncertainty. Or a list of Conditions.
        method: "gradient" or "cma".
        optimizer: An optax optimiser for the method "gradient". None takes damped Newton steps.
        cells: The effort of the search: the cells of a round, in each condition. Precise targets take more.
        days: The days that a cell lives.
        ages: The cells' ages, as `simulate` takes them. None observes all on the last day.
        seed: The seed of the random numbers.
        engine: "leap" or "exact".
        step: The leap engine's step. None takes the default.
        check_exact: Run `cells` cells of the exact engine at the answer too. If they disagree, it is not reached.
        out: A folder for the checkpoint. The same call then resumes.
        device: "auto", "cpu" or "gpu".
        client: A Dask client, or a scheduler's address.
        placement: Where to run, in place of `device` and `client`.
        progress: True for a bar on a terminal, or a function of the cells done and a total of 0.

    Returns:
        The fitted values in their keys' own units, with standard errors and a check on fresh cells. Ctrl-C returns the
        best point so far, marked as `interrupted`.

    Example:
        >>> found = fit("wild-type", {"lsd1.level": (1, 2)}, {"t1_mean": (3, 0.5)}, cells=100, days=5)
        >>> found.reached
        True
    """
    placement = as_placement(placement, device, client)
    bounds = bounds_by_key(free)
    base = Plan.checked(Recipe.of(model).model(varied=list(bounds)), days, seed, engine, step, ages=ages)
    problem = Problem.checked(base, bounds, targets)
    cells = check_number(argument("cells"), cells, 100, 10_000_000, whole=True)
    check_memory(base, max(cells, MAX_CHECK_CELLS) * len(problem.plans))
    descend = _method(method, optimizer, problem, placement)
    # The method comes first, and then the conditions, so that a refusal names the difference that caused the others.
    settings = {"method": method, **problem.settings(), "cells": cells}
    variant: dict[str, object] = {"names": problem.names, "model": base.model.changes()}
    if out is not None and optimizer is not None:
        from orjax.calibration.search.fingerprint import fingerprint

        with arithmetic_on(placement):
            variant["optimizer"] = fingerprint(optimizer, len(problem.axes))
    checkpoint = Checkpoint(out, FIT, settings, variant, SEARCH_VERSION)
    replay = partial(replay_fit, base.model, problem.names, optimizer)
    answer = checkpoint.stored_answer(Fit, arithmetic_on(placement)(replay))
    if answer is None:
        # The search's matrices are small, and threads would only wait for each other.
        with (
            open_batches(problem, checkpoint, placement, progress, "Fitting", may_fail=True) as batches,
            threadpool_limits(1, "blas"),
        ):
            solver = Solver(Sampler(batches), cells, method, descend, base.model)
            try:
                answer = checkpoint.finish(solver.solve())
            except KeyboardInterrupt:
                return solver.best_so_far()
    if not check_exact or answer.exact_cells:
        return answer
    try:
        return checkpoint.amend(checked_on_exact(answer, problem, cells, placement, progress))
    except KeyboardInterrupt:
        note = "The search is finished, but the check on the exact engine was interrupted."
        return replace(answer, reached=False, interrupted=True, notes=(*answer.notes, note))


def _method(name: str, optimizer: "GradientTransformation | None", problem: Problem, placement: Placement) -> Method:
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    if optimizer is not None and (name != "gradient" or not hasattr(optimizer, "update")):
        raise InputError("optimizer must be an optax optimiser, such as optax.adam(0.05), with the method 'gradient'.")
    if name == "cma":
        from orjax.calibration.search.cma import evolve

        return evolve
    from orjax.calibration.search.gradient import GradientDescent

    with arithmetic_on(placement):
        return GradientDescent(optimizer, len(problem.axes))
