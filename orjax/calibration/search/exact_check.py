"""A fit's answer, run on the exact engine, which then has a say in the verdict."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from orjax.calibration.problem.problem import Problem
from orjax.calibration.search.answer import Fit
from orjax.calibration.search.sampler import FreshCells
from orjax.calibration.search.verdict import CHECK_ERRORS, Verdict, promises, statistics_in_words
from orjax.engines import EXACT
from orjax.execution.placement import Placement
from orjax.execution.progress import Progress, reporting
from orjax.execution.runner import Request, fulfil
from orjax.execution.workers import open_workers
from orjax.model import defaults
from orjax.statistics.summary import summarize
from orjax.wording import argument


def checked_on_exact(answer: Fit, problem: Problem, cells: int, placement: Placement, progress: Progress) -> Fit:
    plans = [replace(plan, model=plan.model.replace(answer.fitted), engine=EXACT.name) for plan in problem.plans]
    for plan in plans:
        plan.check_feasible({})
    requests = [Request(plan, np.arange(cells)) for plan in plans]
    total = cells * len(plans)
    with open_workers(EXACT.name, replace(placement, device="cpu")) as workers, reporting(progress, total) as report:
        list(fulfil(requests, workers, total, report))
    summaries = [summarize(request.result(workers.name)) for request in requests]
    return with_exact(answer, problem, FreshCells(cells, summaries, np.eye(len(problem.targets))))


def with_exact(answer: Fit, problem: Problem, cells: FreshCells) -> Fit:
    """These exact `cells` disagree if they clearly differ from the fresh ones, or miss a target that those did not."""
    verdict = Verdict.on(problem, cells)
    exact = verdict.targets.set_axis(answer.targets.index)
    fresh = answer.targets
    was_open = fresh["reached"] | fresh.get("undecided", False)
    doubt = CHECK_ERRORS * np.hypot(exact["stderr"], fresh["stderr"])
    differs = (exact["value"] - fresh["value"]).abs() > promises(problem) + doubt
    disagrees = differs | (was_open & verdict.missed.to_numpy())
    unconfirmed = was_open & ~disagrees & ((exact["value"] - exact["target"]).abs() > exact["allowance"])
    targets = fresh.assign(exact=exact["value"], exact_stderr=exact["stderr"], exact_disagrees=disagrees)
    targets.loc[disagrees, targets.columns.intersection(["reached", "undecided"])] = False
    return replace(
        answer,
        reached=answer.reached and not disagrees.any(),
        undecided=answer.undecided and not disagrees.any(),
        targets=targets,
        exact_cells=cells.cells,
        notes=(*_notes(answer, disagrees, unconfirmed), *answer.notes),
    )


def _notes(answer: Fit, disagrees: pd.Series, unconfirmed: pd.Series) -> Iterator[str]:
    if disagrees.any():
        finer = f"with {argument('step', min(answer.step / 4, defaults.STEP))}, or " * bool(answer.step)
        yield (
            f"The exact engine disagrees ({statistics_in_words(disagrees)}), so do not trust the fitted values. Fit "
            f"again {finer}with {argument('engine', EXACT.name)}."
        )
    elif unconfirmed.any():
        yield (
            f"The exact engine's value is outside the allowed miss ({statistics_in_words(unconfirmed)}), but its cells "
            f"are so few that this may be chance. Fit again with more {argument('cells')} to find out."
        )
