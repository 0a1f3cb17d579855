"""The call that gives a posterior."""

import os
from collections.abc import Mapping, Sequence
from functools import partial

from orjax.calibration.emulation.limits import MAX_ROUNDS, MAX_TRAINING_CELLS, MIN_CELLS, ROUNDS
from orjax.calibration.emulation.posterior import Posterior
from orjax.calibration.emulation.rounds import Rounds
from orjax.calibration.emulation.sequencing import Sequencing
from orjax.calibration.emulation.study import Groups, Study, by_key, is_model_key, with_observed
from orjax.calibration.legacy import replay_posterior
from orjax.calibration.problem.batches import arithmetic_on, open_batches
from orjax.calibration.problem.condition import Condition, Targets, as_conditions
from orjax.calibration.problem.problem import Free, bounds_by_key
from orjax.errors import InputError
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
from orjax.storage.folder import POSTERIOR
from orjax.wording import argument

# Raised whenever a change makes this ask for other cells, or keep other things of them.
SEARCH_VERSION = 2


def infer(
    model: Model | str,
    free: Free,
    targets: Targets | Sequence[Condition] | None = None,
    *,
    observed: object = None,
    groups: Groups | None = None,
    ordered: bool = False,
    priors: Mapping[str, str] | None = None,
    detection: float = 1.0,
    background: float = 0.0,
    doublets: float = 0.0,
    cells: int = defaults.CELLS,
    rounds: int = ROUNDS,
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
) -> Posterior:
    """Find which values of the free keys the data allow, and whether the model can give the data at all.

    Args:
        model: A Model, or a preset's name.
        free: The keys to infer, or a mapping from each to its bounds or None. Beside the model's keys, there are
            "detection", "background", "doublets", and the mean age of a group in days: "age.GROUP" for one, or "age"
            for each.
        targets: For each statistic, a pair of its value and its standard error. Or a list of Conditions.
        observed: The receptor genes per cell that sequencing found: what `observe` returns, the file that it saved, or
            a list whose entry k counts the cells with k genes. A mapping such as {0: 5, 1: 20, "2+": 7} ends in
            an open class.
        groups: The groups of `observed` to use, each as a condition. A mapping gives each its age in days: one day, a
            first and a last day, or None for `days` and `ages`. None takes all cells together. Where
            an age is free, these give only the cells' relative spread.
        ordered: Whether the groups are given in order of age, the youngest first.
        priors: For any free key, "normal:MEAN,SD", "lognormal:MEDIAN,FACTOR" or "loguniform". Each is cut off at the
            bounds. The other keys are uniform within theirs.
        detection: The chance that sequencing sees an expressed gene, unless that is free.
        background: The mean number of stray genes that it sees in a cell, unless that is free.
        doublets: The chance that a droplet holds a second cell, unless that is free.
        cells: Sets the effort. The first round simulates twice as many in each condition, and each later round doubles
            the total.
        rounds: The most rounds. They end sooner once the emulator's error is half that of the data.
        days: The days that a cell lives.
        ages: The cells' ages, as `simulate` takes them. None observes all on the last day.
        seed: The seed of the random numbers.
        engine: "leap" or "exact".
        step: The leap engine's step. None takes the default.
        out: A folder for the checkpoint. The same call then resumes, and one with more `rounds` goes on.
        device: "auto", "cpu" or "gpu".
        client: A Dask client, or a scheduler's address.
        placement: Where to run, in place of `device` and `client`.
        progress: True for a bar on a terminal, or a function of the cells done and a total of 0.

    Returns:
        Draws of the free keys in their own units, the evidence, and fresh cells beside the data. Ctrl-C returns the
        draws of the last round, marked as `interrupted`.

    Example:
        >>> found = infer("wild-type", {"lsd1.level": (1, 2)}, {"t1_mean": (3, 0.5)}, cells=50, rounds=1, days=5)
        >>> found.compatible, len(found.draws)
        (True, 2000)
    """
    placement = as_placement(placement, device, client)
    bounds = by_key(bounds_by_key(free), "free parameters")
    model = Recipe.of(model).model(varied=list(filter(is_model_key, bounds)))
    base = Plan.checked(model, days, seed, engine, step, ages=ages)
    conditions = with_observed(as_conditions(targets), observed, groups)
    study = Study.checked(base, bounds, conditions, Sequencing(detection, background, doublets), priors, ordered)
    cells = check_number(argument("cells"), cells, MIN_CELLS, MAX_TRAINING_CELLS // 2, whole=True)
    rounds = check_number(argument("rounds"), rounds, 1, MAX_ROUNDS, whole=True)
    if cells * 2**rounds > MAX_TRAINING_CELLS:
        raise InputError(
            f"{rounds} rounds could come to {cells * 2**rounds:,} cells a condition; the limit is "
            f"{MAX_TRAINING_CELLS:,}. Lower {argument('cells')} or {argument('rounds')}."
        )
    check_memory(base, cells * 2**rounds * len(study.problem.plans))
    problem = study.problem
    model = problem.fixed_part(model)
    settings = {"method": "infer", **problem.settings(), "cells": cells, **study.settings()}
    variant = {"names": problem.names, "rounds": rounds}
    checkpoint = Checkpoint(out, POSTERIOR, settings, variant | {"model": model.changes()}, SEARCH_VERSION)
    replay = partial(replay_posterior, model, problem.names, rounds)
    if (answer := checkpoint.stored_answer(Posterior, arithmetic_on(placement)(replay))) is not None:
        return answer
    with open_batches(problem, checkpoint, placement, progress, "Inferring", may_fail=True) as batches:
        work = Rounds(study, batches, cells, model, settings | variant)
        try:
            return checkpoint.finish(work.run(rounds))
        except KeyboardInterrupt:
            return work.so_far()
