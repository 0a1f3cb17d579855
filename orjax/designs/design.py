"""The call that finds the cells that each experiment needs."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from orjax.calibration.emulation.sequencing import SEQUENCING_KEYS, Sequencing, expressed_genes
from orjax.calibration.problem.batches import arithmetic_on
from orjax.designs.answer import Design
from orjax.designs.limits import MAX_EXPERIMENTS, MAX_ROUNDS, MIN_CELLS, ROUNDS
from orjax.designs.power import MAX_GENES, Needed, cells_needed, predicted
from orjax.designs.rivals import Rival, Source, checked_rivals
from orjax.errors import InputError
from orjax.execution.placement import Cluster, Placement, as_placement
from orjax.execution.progress import Progress, reporting
from orjax.execution.runner import Request, fulfil
from orjax.execution.workers import Workers, open_workers
from orjax.model import defaults
from orjax.model.effects import warn_of_idle_keys
from orjax.model.names import model_name
from orjax.model.parameters import check_number
from orjax.results.ages import AgesLike
from orjax.results.plan import MAX_CELLS, Plan
from orjax.results.recording import LAST_CELL, is_listed
from orjax.simulation.simulate import check_memory
from orjax.sweeps.grid import PRESET_AXIS, Axes, checked_axes, points_of
from orjax.wording import argument

PRECISION = 1.3
# The best experiments are those that may need at most this many times the cells of the cheapest.
AMONG_THE_BEST = 2
# The others are left out of the last rounds, which cost the most.
ROUNDS_FOR_THE_BEST = 2
# Each draw of a posterior gets this share of the cells that a single model gets.
SHARE_OF_A_DRAW = 1 / 16


@dataclass(frozen=True)
class Experiment:
    """`plans` and `counts` have an entry for each rival, and within that for each draw."""

    parameters: dict[str, Any]
    days: float
    plans: list[list[Plan]]
    counts: list[np.ndarray]
    simulated: int = 0
    needed: Needed = Needed(math.inf, 1, math.inf, (0, 1))  # noqa: RUF009 (it never changes)

    @property
    def equal_rivals(self) -> tuple[int, int] | None:
        pairs = combinations(range(len(self.plans)), 2)
        return next(((first, second) for first, second in pairs if self.plans[first] == self.plans[second]), None)

    @property
    def extinct(self) -> list[int]:
        """The rivals of which no simulated cell survived."""
        return [rival for rival, table in enumerate(self.counts) if not table.any()]

    @property
    def hopeless_pair(self) -> tuple[int, int] | None:
        """Two rivals that no number of cells tells apart: they are the same model, or one has no cell to sequence."""
        pairs = combinations(range(len(self.plans)), 2)
        return next((pair for pair in pairs if set(pair) & set(self.extinct)), self.equal_rivals)


def design(
    models: Mapping[str, Source] | Iterable[Source] | Source,
    on: float | Iterable[float],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    detection: float = 1.0,
    background: float = 0.0,
    doublets: float = 0.0,
    cells: int = defaults.CELLS,
    rounds: int = ROUNDS,
    ages: AgesLike = None,
    seed: int = defaults.SEED,
    engine: str = defaults.ENGINE,
    step: float | None = None,
    device: str = defaults.DEVICE,
    client: Cluster = None,
    placement: Placement | None = None,
    progress: Progress = False,
) -> Design:
    """Find how many cells each experiment must sequence, for the true model to win 95 times in 100.

    Args:
        models: The rivals, as a list or by name. Each is a Model, a preset's name, a parameter file, or a Fit or a
            Posterior or its folder. A fit stands for each of its solutions, and a posterior for its draws.
        on: The days on which the cells might be sequenced.
        vary: The values to try of each key, as in `sweep`. Each combination, on each day, is an experiment.
        detection: The chance that sequencing sees an expressed gene.
        background: The mean number of stray genes that it sees in a cell.
        doublets: The chance that a droplet holds a second cell.
        cells: The cells to simulate in the first round, for each rival in each experiment.
        rounds: The most rounds. Each doubles the cells of the experiments that are not yet known well enough.
        ages: The cells' ages, as `simulate` takes them. An experiment's day is then the greatest age.
        seed: The seed of the random numbers.
        engine: "leap" or "exact".
        step: The leap engine's step. None takes the default.
        device: "auto", "cpu" or "gpu".
        client: A Dask client, or a scheduler's address.
        placement: Where to run, in place of `device` and `client`.
        progress: True for a bar on a terminal, or a function of the cells done and a total of 0.

    Returns:
        The experiments, the cheapest first. Ctrl-C after the first round returns the figures so far, marked as
        `interrupted`.

    Example:
        >>> import orjax
        >>> found = design(["wild-type", orjax.Model({"lsd1.level": 2})], on=[0.1, 4], cells=100, rounds=1)
        >>> found.experiments["days"].tolist(), found.experiments["cells_needed"].isna().tolist()
        ([4.0, 0.1], [False, True])
    """
    placement = as_placement(placement, device, client)
    sequencing = _checked_sequencing(Sequencing(detection, background, doublets))
    cells = check_number(argument("cells"), cells, MIN_CELLS, MAX_CELLS, whole=True)
    rounds = check_number(argument("rounds"), rounds, 1, MAX_ROUNDS, whole=True)
    rivals = checked_rivals(models)
    axes = {} if vary is None or vary == {} else checked_axes(vary)
    days = _checked_days(on)
    base = Plan.checked(defaults.PRESET, max(days), seed, engine, step, ages=ages)
    experiments = _checked_experiments(rivals, axes, days, base)
    _check_effort(experiments, cells * 2 ** (rounds - 1))

    interrupted = False
    with (
        open_workers(base.engine, placement) as workers,
        reporting(progress, 0, "Designing") as report,
        arithmetic_on(placement),
        threadpool_limits(1, "blas"),  # the matrices are small, and threads would only wait for each other
    ):
        work = _Rounds(experiments, sequencing, workers, report, np.random.default_rng(base.seed))
        try:
            work.run(cells, rounds)
        except KeyboardInterrupt:
            if not all(each.simulated for each in work.experiments):
                raise
            interrupted = True
        return _answer(work, rivals, interrupted)


def _checked_sequencing(given: Sequencing) -> Sequencing:
    sequencing = Sequencing(*(SEQUENCING_KEYS[key].parse(value) for key, value in given._asdict().items()))
    if not sequencing.detection:
        raise InputError("detection is 0, so no gene could be seen. Give a chance above 0 and at most 1.")
    return sequencing


def _checked_days(on: Any) -> list[float]:
    given = on if is_listed(on) else [on]
    days = [check_number(f"A day of {argument('on')}", day, defaults.MIN_DAYS, defaults.MAX_DAYS) for day in given]
    if not days or len(set(days)) < len(days):
        raise InputError(f"{argument('on')} must list one or more days, all different.")
    return days


def _checked_experiments(rivals: Sequence[Rival], axes: Axes, days: Sequence[float], base: Plan) -> list[Experiment]:
    points = points_of(axes)
    if (count := len(points) * len(days)) > MAX_EXPERIMENTS:
        raise InputError(f"There are {count:,} experiments; the limit is {MAX_EXPERIMENTS}. Use fewer days or values.")
    by_point = list(zip(*(rival.models(axes) for rival in rivals), strict=True))
    varied = [key for key in axes if key != PRESET_AXIS]
    firsts = [draws[0] for models in by_point for draws in models]
    warn_of_idle_keys(firsts, max(days), varied, named=rivals[0].recipes[0].settings)
    experiments = []
    for point, models in zip(points, by_point, strict=True):
        for day in days:
            plans = [[replace(base, model=model, days=day) for model in draws] for draws in models]
            counts = [np.zeros((len(draws), MAX_GENES + 1), int) for draws in models]
            experiments.append(Experiment(point, day, plans, counts))
    return experiments


def _check_effort(experiments: Sequence[Experiment], most_cells: int) -> None:
    if most_cells > MAX_CELLS:
        raise InputError(
            f"The rounds could come to {most_cells:,} cells for a rival; the limit is {MAX_CELLS:,}. Lower "
            f"{argument('cells')} or {argument('rounds')}."
        )
    for draws in (draws for experiment in experiments for draws in experiment.plans):
        check_memory(draws[0], most_cells)
        for plan in draws:
            plan.check_feasible({})


@dataclass
class _Rounds:
    experiments: list[Experiment]
    sequencing: Sequencing
    workers: Workers
    report: Callable[[int], None]
    random: np.random.Generator
    cells_used: int = 0

    def run(self, cells: int, rounds: int) -> None:
        """An experiment that sat out some rounds may turn out to be among the best, and then goes on."""
        done = [0] * len(self.experiments)
        chosen = list(range(len(self.experiments)))
        while chosen:
            self._add({index: cells * 2 ** max(0, done[index] - 1) for index in chosen})
            for index in chosen:
                done[index] += 1
            best = self.best()
            chosen = [
                index
                for index in self.imprecise()
                if done[index] < (rounds if index in best else rounds - ROUNDS_FOR_THE_BEST)
            ]

    def best(self) -> list[int]:
        cheapest = min(each.needed.cells for each in self.experiments)
        return [index for index, each in enumerate(self.experiments) if each.needed.low <= AMONG_THE_BEST * cheapest]

    def imprecise(self) -> list[int]:
        return [
            index
            for index, each in enumerate(self.experiments)
            if not each.needed.known_within(PRECISION) and not each.hopeless_pair
        ]

    def _add(self, cells: Mapping[int, int]) -> None:
        """Simulate so many more cells for each rival in these experiments. All have numbers of their own."""
        places: dict[Request, tuple[int, int, int]] = {}
        first = self.cells_used
        for index, count in cells.items():
            for rival, draws in enumerate(self.experiments[index].plans):
                size = count if len(draws) == 1 else math.ceil(count * SHARE_OF_A_DRAW)
                for draw, plan in enumerate(draws):
                    places[Request(plan, np.arange(first, first + size) % (LAST_CELL + 1))] = index, rival, draw
                    first += size
        counts = {index: [table.copy() for table in self.experiments[index].counts] for index in cells}
        simulated = {index: self.experiments[index].simulated for index in cells}
        total = first - self.cells_used
        for request in fulfil(list(places), self.workers, total, lambda done: self.report(self.cells_used + done)):
            index, rival, draw = places[request]
            genes = expressed_genes(request.result(self.workers.name))
            counts[index][rival][draw] += np.bincount(np.minimum(genes, MAX_GENES), minlength=MAX_GENES + 1)
            simulated[index] += len(request.cells)
            request.arrays = {}
        self.cells_used = first
        for index, tables in counts.items():
            experiment = replace(self.experiments[index], counts=tables, simulated=simulated[index])
            if pair := experiment.hopeless_pair:
                needed = Needed(math.inf, math.inf, math.inf, pair)
            else:
                needed = cells_needed(tables, self.sequencing, self.random)
            self.experiments[index] = replace(experiment, needed=needed)


def _answer(work: _Rounds, rivals: Sequence[Rival], interrupted: bool) -> Design:
    experiments = sorted(work.experiments, key=lambda each: (each.needed.cells, bool(each.hopeless_pair)))
    rows = [
        {
            **each.parameters,
            "days": each.days,
            "cells_needed": each.needed.cells if math.isfinite(each.needed.cells) else math.nan,
            "low": each.needed.low,
            "high": each.needed.high,
            "hardest_pair": tuple(rivals[index].name for index in each.needed.pair),
            "no_survivors": tuple(rivals[index].name for index in each.extinct),
            "cells_simulated": each.simulated,
        }
        for each in experiments
    ]
    histograms = {
        (number, rivals[index].name): pd.Series(prediction.shares.mean(axis=0) * (index not in each.extinct))
        for number, each in enumerate(experiments)
        for index, prediction in enumerate(predicted(each.counts, work.sequencing))
    }
    any_difference = math.isfinite(experiments[0].needed.cells)
    precise = any_difference and not set(work.best()) & set(work.imprecise())
    return Design(
        experiments=pd.DataFrame(rows).rename_axis("experiment"),
        histograms=pd.DataFrame(histograms).fillna(0).T.rename_axis(["experiment", "rival"]),
        rivals={rival.name: _in_words(rival) for rival in rivals},
        varied=tuple(experiments[0].parameters),
        sequencing=work.sequencing._asdict(),
        precise=precise,
        notes=(*_extinction(experiments, rivals), *(() if precise else _shortfall(experiments, rivals))),
        cells_used=work.cells_used,
        interrupted=interrupted,
    )


def _in_words(rival: Rival) -> str:
    first = model_name(rival.recipes[0].build().model)
    return first if len(rival.recipes) == 1 else f"{len(rival.recipes)} draws, such as {first}"


def _extinction(experiments: Sequence[Experiment], rivals: Sequence[Rival]) -> Iterator[str]:
    for index, rival in enumerate(rivals):
        if count := sum(index in each.extinct for each in experiments):
            where = "any experiment" if count == len(experiments) else f"{count} of the {len(experiments)} experiments"
            yield (
                f"No simulated cell of {rival.name} survives in {where}, so it predicts none to sequence there. Try "
                f"an earlier day, or raise {argument('cells')} if survivors may only be rare."
            )


def _shortfall(experiments: Sequence[Experiment], rivals: Sequence[Rival]) -> Iterator[str]:
    remedy = f"Raise {argument('rounds')} or {argument('cells')} to simulate more cells."
    if any(len(rival.recipes) > 1 for rival in rivals):
        remedy += " That cannot help where the spread of a posterior's draws is the limit."
    if all(each.equal_rivals for each in experiments):
        yield "Two of the rivals are the same model in every experiment, so no number of cells can tell them apart."
    elif math.isfinite(experiments[0].needed.cells):
        yield f"The cells that the best experiments need are not known within a factor of {PRECISION}. {remedy}"
    elif not all(each.extinct for each in experiments):
        yield f"No experiment was seen to tell all the rivals apart. Try other days or changes. {remedy}"
