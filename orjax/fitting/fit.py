"""A whole fit: descend, look for other solutions, and judge the answer on fresh cells."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from orjax.analysis.statistics import summarize
from orjax.ensemble.plan import Plan
from orjax.ensemble.progress import Progress, reporting
from orjax.ensemble.result import settings
from orjax.ensemble.simulate import check_memory, simulate
from orjax.ensemble.workers import open_workers
from orjax.errors import InputError, unknown
from orjax.fitting.answer import (
    Candidate,
    Fit,
    found_for_targets,
    notes_on,
    on_target,
    standard_errors,
    target_table,
    undetermined,
)
from orjax.fitting.checkpoint import Checkpoint
from orjax.fitting.local_model import LocalModel
from orjax.fitting.problem import Condition, Free, Problem, Targets
from orjax.fitting.sampler import Sampler
from orjax.fitting.scan import scan
from orjax.fitting.search import FAR_OFF, MOST_BATCHES, SMALLEST_BATCH, WIDEST, Search, is_among
from orjax.fitting.space import Floats, perturb
from orjax.model.model import Model
from orjax.model.parameters import check_number

METHODS = ("gradient", "cma")
MOST_RESTARTS = 3
MOST_BATCHES_TO_EXPLORE = 6
# A cheap descent is noisy, so it must beat the loss of a full one by this factor to be worth finishing.
CLEARLY_BETTER = 1.5
RIDGE_CELLS = 1000


def fit(
    model: Model | str,
    free: Free,
    targets: Targets | Sequence[Condition],
    *,
    method: str = "gradient",
    optimizer: Any = None,
    cells: int = 1000,
    days: float = 100,
    seed: int = 0,
    engine: str = "leap",
    step: float | None = None,
    check_exact: bool = False,
    out: str | os.PathLike[str] | None = None,
    device: str = "auto",
    client: Any = None,
    progress: Progress = False,
) -> Fit:
    """Find values of the `free` keys that give the `targets`, starting from the model's own.

    `free` lists keys, or maps each to its bounds or None. `targets` maps statistics to a value or to a pair of a value
    and its uncertainty, or is a list of Conditions. `optimizer` is any optax optimiser, for the method "gradient".
    `cells` is the size of the largest batch and of the final check. With the folder `out`, the same call resumes.
    Ctrl-C returns the best point so far, marked as `interrupted`.
    """
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if optimizer is not None and (method != "gradient" or not hasattr(optimizer, "update")):
        raise InputError("optimizer must be an optax optimiser, such as optax.adam(0.05), with the method 'gradient'.")
    base = Plan.checked(model, days, seed, engine, step)
    problem, cells = Problem.checked(base, free, targets), check_number("cells", cells, 100, 10_000_000, whole=True)
    check_memory(base, cells * len(problem.plans))
    course = {
        "conditions": [settings(plan) for plan in problem.plans],
        "targets": [asdict(target) for target in problem.targets],
        "free parameters or bounds": [asdict(axis) for axis in problem.axes],
        "method": method,
        "cells": cells,
    }
    with open_workers(engine, device, client) as workers, reporting(progress, 0, "Fitting") as report:
        sampler = Sampler(problem, workers, Checkpoint(None if out is None else Path(out), course), report)
        run = _Run(sampler, cells, _method(method, optimizer), base.model)
        with run.surviving_interrupt():
            run.solve()
    answer = run.answer
    if check_exact and not answer.interrupted:
        plans = [replace(plan, model=plan.model.replace(answer.fitted)) for plan in problem.plans]
        shared: dict[str, Any] = {
            "cells": cells,
            "seed": seed,
            "engine": "exact",
            "client": client,
            "progress": progress,
        }
        try:
            exact = [summarize(simulate(plan.model, days=plan.days, **shared)) for plan in plans]
        except KeyboardInterrupt:
            return replace(answer, interrupted=True)
        answer.targets["exact"], answer.targets["exact_stderr"] = (
            found_for_targets(problem, exact, name) for name in ("value", "stderr")
        )
    return answer


def _method(name: str, optimizer: Any) -> Callable[[Search, Floats], Floats]:
    if name == "cma":
        from orjax.fitting.cma import evolve

        return evolve
    from orjax.fitting.gradient import descend

    return lambda search, start: descend(search, start, optimizer)


class _Run:
    answer: Fit

    def __init__(self, sampler: Sampler, cells: int, method: Callable[[Search, Floats], Floats], model: Model) -> None:
        self.sampler, self.problem, self.cells, self.method, self.model = sampler, sampler.problem, cells, method, model
        self.path: list[dict[str, float]] = []
        self.descents = 0
        self.best_so_far = math.inf, self.problem.start

    def solve(self) -> None:
        candidates = [self._try(*self._descend(self.problem.start, [], self.cells))]
        # With fewer targets than parameters the solutions form a continuum, of which one is enough.
        if len(self.problem.targets) >= len(self.problem.axes) or not candidates[0].reached:
            self._look_elsewhere(candidates)
        solutions = [candidate for candidate in candidates if candidate.reached]
        best = solutions[0] if solutions else min(candidates, key=lambda candidate: candidate.loss)
        local = self._slopes_at(best)
        others: list[Candidate] = []
        for other in solutions[1:] if len(self.problem.targets) >= len(self.problem.axes) else []:
            if all(self._ridge_between(other, kept) for kept in (best, *others)):
                others.append(other)
        self.answer = self._answer(
            self.problem.values(best.point),
            reached=best.reached,
            stderr=standard_errors(self.problem, best, local),
            targets=best.targets,
            statistics=dict(zip(self.problem.names, best.statistics, strict=True)),
            alternatives=tuple(self.problem.values(other.point) for other in others),
            notes=tuple(notes_on(self.problem, best, others, local)),
        )

    def _ridge_between(self, first: Candidate, second: Candidate) -> bool:
        """Whether a target is missed further halfway than at either. If not, they are one solution, found twice."""
        halfway = target_table(
            self.problem, self._fresh((first.point + second.point) / 2, max(self.cells, RIDGE_CELLS))
        )
        middle, *ends = ((each["value"] - each["target"]).abs() for each in (halfway, first.targets, second.targets))
        return bool((middle.fillna(np.inf) > np.maximum(*ends) + 2 * halfway["stderr"].fillna(0)).any())

    def _slopes_at(self, best: Candidate) -> LocalModel:
        """Both methods end with little spread, which gives poor slopes. A weak lever needs a wider one still."""
        samples = list(best.descent.samples)
        for spread in (WIDEST, 3 * WIDEST):
            points = perturb(self.problem.axes, best.point, spread, self.cells, self.sampler.random)
            samples.append(self.sampler.sample(points))
            if not undetermined(self.problem, local := LocalModel.at(samples)):
                break
        return local

    def _look_elsewhere(self, candidates: list[Candidate]) -> None:
        """Start again from the scan's promising points or, for as long as nothing is on target, from its best."""
        coarse, restarts = scan(self.sampler, self.cells), 0
        # A descent that only just missed has not ruled out its surroundings.
        visited = [each.point for each in candidates if each.reached or each.descent.dead_end]
        for point, promising in zip(coarse.points, coarse.promising, strict=True):
            known = [each.point for each in candidates if each.reached]
            if known and (not promising or any(coarse.is_near(point, seen) for seen in visited)):
                continue
            # A cheap descent first, since most lead nowhere new.
            end, search = self._descend(point, known, min(self.cells, SMALLEST_BATCH), MOST_BATCHES_TO_EXPLORE)
            explored = LocalModel.at(search.samples)
            better = not known and explored.loss < min(each.loss for each in candidates) / CLEARLY_BETTER
            dead_ends = [each.point for each in candidates if each.descent.dead_end]
            if not search.rediscovered and not is_among(end, dead_ends) and (better or explored.within(FAR_OFF / 2)):
                end, search = self._descend(end, known, self.cells)
                if not search.rediscovered:
                    candidates.append(self._try(end, search))
            visited += [point, end]
            if (restarts := restarts + 1) == MOST_RESTARTS:
                return

    def _descend(
        self, start: Floats, known: list[Floats], cells: int, batches: int = MOST_BATCHES
    ) -> tuple[Floats, Search]:
        def note(centre: Floats, local: LocalModel, batch: int) -> None:
            row = {"descent": self.descents, "cells": batch, "cells_used": self.sampler.cells_used, "loss": local.loss}
            self.path.append(row | self.problem.values(centre))
            self.best_so_far = min(self.best_so_far, (local.cautious_miss, centre), key=itemgetter(0))

        self.descents += 1
        search = Search(self.sampler, cells, note, known, batches)
        end = self.method(search, start)
        return end if search.circled is None else search.circled, search

    def _fresh(self, point: Floats, cells: int) -> list[pd.DataFrame]:
        return [pd.DataFrame(table).rename_axis("statistic") for table in self.sampler.fresh(point, cells)]

    def _try(self, point: Floats, search: Search) -> Candidate:
        statistics = self._fresh(point, self.cells)
        targets = target_table(self.problem, statistics)
        targets["reached"] = on_target(self.problem, targets, self.cells, search.samples[-1])
        residual = [
            target.residual(value)[0] for target, value in zip(self.problem.targets, targets["value"], strict=True)
        ]
        return Candidate(point, statistics, targets, np.array(residual), search)

    @contextmanager
    def surviving_interrupt(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            fitted = self.problem.values(self.best_so_far[1])
            note = "The fit was interrupted. This is the best point so far, not checked on fresh cells."
            if not self.path:
                note = "The fit was interrupted before its first batch. These are only the starting values."
            self.answer = self._answer(
                fitted,
                reached=False,
                stderr=dict.fromkeys(fitted, math.nan),
                targets=target_table(self.problem, []),
                statistics={},
                alternatives=(),
                notes=(note,),
                interrupted=True,
            )

    def _answer(self, fitted: dict[str, float], **rest: Any) -> Fit:
        path = pd.DataFrame(self.path, columns=["descent", "cells", "cells_used", "loss", *fitted])
        return Fit(
            fitted=fitted, model=self.model.replace(fitted), path=path, cells_used=self.sampler.cells_used, **rest
        )
