"""Whether fresh cells meet the targets: what each target is allowed, and how many cells it takes to tell."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from orjax.calibration.problem.problem import Problem
from orjax.calibration.problem.space import Floats
from orjax.calibration.search.sampler import FreshCells
from orjax.engines import ENGINES
from orjax.statistics.accuracy import tolerance

# A target's own error explains a miss of so many standard errors.
TARGET_ERRORS = 3.0
# A miss is inside or outside its allowance once it is clear of the edge by so many errors of the fresh cells.
CHECK_ERRORS = 3.0
# In each condition. The check's error is then a third of that of a target that was measured on 10,000 cells.
MAX_CHECK_CELLS = 100_000


def promises(problem: Problem) -> Floats:
    """The bias that the engine may have in each target."""
    takes_steps = ENGINES[problem.plans[0].engine].takes_steps
    models = [plan.model for plan in problem.plans]
    return takes_steps * np.array(
        [tolerance(each.statistic, each.value, models[each.condition]) for each in problem.targets]
    )


def allowances(problem: Problem) -> Floats:
    """The largest miss at which each target is reached."""
    own = [TARGET_ERRORS * each.uncertainty if each.uncertainty else each.close_enough for each in problem.targets]
    return own + promises(problem)


def target_errors(problem: Problem) -> Floats:
    """Each target's standard error, with the engine's bias, whose promise counts as three such errors."""
    return np.hypot([target.uncertainty or 0 for target in problem.targets], promises(problem) / TARGET_ERRORS)


def units(problem: Problem) -> Floats:
    """What each miss is divided by in the loss. A target without an error is weighted by half its tolerance."""
    return np.hypot(target_errors(problem), [target.close_enough / 2 for target in problem.targets])


def _found_for_targets(problem: Problem, statistics: list[pd.DataFrame], column: str) -> list[float]:
    return [
        float(statistics[target.condition].at[target.statistic, column]) if statistics else math.nan
        for target in problem.targets
    ]


def target_table(problem: Problem, statistics: list[pd.DataFrame]) -> pd.DataFrame:
    index = [(problem.names[target.condition], target.statistic) for target in problem.targets]
    return pd.DataFrame(
        {
            "target": [target.value for target in problem.targets],
            "uncertainty": [target.uncertainty or math.nan for target in problem.targets],
            **{column: _found_for_targets(problem, statistics, column) for column in ("value", "stderr")},
            "reached": False,
            "undecided": False,
            "allowance": allowances(problem),
        },
        index=pd.MultiIndex.from_tuples(index, names=["condition", "statistic"]),
    )


def statistics_in_words(chosen: pd.Series) -> str:
    """The names of the `chosen` rows of a table of targets."""
    return ", ".join(dict.fromkeys(name for _, name in chosen.index[chosen]))


@dataclass(frozen=True, eq=False)
class Verdict:
    """`cells_to_settle` is how many fresh cells would decide every target, if their misses stayed as they are."""

    fresh: FreshCells
    targets: pd.DataFrame
    cells_to_settle: float

    @classmethod
    def on(cls, problem: Problem, fresh: FreshCells) -> "Verdict":
        table = target_table(problem, fresh.statistics)
        room = (table["allowance"] - (table["value"] - table["target"]).abs()).fillna(-np.inf).to_numpy()
        # Cells that all have one count show no error, though the next might differ.
        least = [(target.declared.unit == "per cell") / fresh.cells for target in problem.targets]
        # A time that only one cell has is as uncertain as it is large.
        doubt = CHECK_ERRORS * np.maximum(table["stderr"].fillna(table["value"].abs()).fillna(0).to_numpy(), least)
        table["reached"] = room >= doubt
        table["undecided"] = np.abs(room) < doubt
        return cls(fresh, table, fresh.cells * float(np.max(doubt / np.maximum(np.abs(room), 1e-9))) ** 2)

    @property
    def reached(self) -> bool:
        return bool(self.targets["reached"].all())

    @property
    def missed(self) -> pd.Series:
        return ~(self.targets["reached"] | self.targets["undecided"])

    @property
    def undecided(self) -> bool:
        return not self.reached and not self.missed.any()


def check(problem: Problem, fresh: Callable[[int, int], FreshCells], cells: int) -> Verdict:
    """Take `cells` fresh cells, and then more until they decide or the limit is met.

    `fresh` is told how many are wanted in all, and how many it has given.
    """
    verdict = Verdict.on(problem, fresh(cells, 0))
    while verdict.undecided and cells < MAX_CHECK_CELLS:
        wanted = np.clip(1.1 * verdict.cells_to_settle, 1.3 * cells, 2 * cells)
        more = min(100 * math.ceil(wanted / 100), MAX_CHECK_CELLS)
        verdict = Verdict.on(problem, fresh(more, cells))
        cells = more
    return verdict
