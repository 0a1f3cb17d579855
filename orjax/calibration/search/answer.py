"""What a fit returns."""

import math
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import pandas as pd

from orjax.io.reports import Report, Reported, run_in_words, with_error
from orjax.model import defaults
from orjax.model.model import Model
from orjax.model.names import model_name


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Reported):
    """The answer of `fit`. It prints as the tables of `orjax fit`.

    Attributes:
        reached: Whether fresh cells at the fitted values show that every target is met within its allowance,
            and the exact engine, if it was run, does not disagree.
        fitted: Each free key's value, in the key's own unit.
        stderr: Each free key's standard error. It is infinite if the targets do not pin that key down.
        model: The given model with the fitted values.
        targets: For each condition and statistic: the `target`, its `uncertainty`, the `value` and `stderr` in fresh
            cells, whether it is `reached` or `undecided`, and the `allowance` for its miss. After `check_exact`, also
            `exact`, `exact_stderr` and `exact_disagrees`.
        statistics: Each condition's whole summary, from fresh cells.
        alternatives: Other solutions, which the targets cannot tell from this one.
        notes: What to know before trusting the answer.
        path: A row for each solution after each round of the search. `descent` is 1 for the best.
        cells_used: How many cells were simulated.
        interrupted: Whether Ctrl-C stopped the fit. It then has the best point so far, and no fresh cells.
        days: The days of the longest condition.
        undecided: Whether the check met its limit on cells before it could tell. `reached` is then False.
        check_cells: How many fresh cells the check took in each condition.
        alternative_stderr: The standard errors of each of the `alternatives`.
        method: "gradient" or "cma".
        seed: The seed of the random numbers.
        engine: The engine that simulated the cells.
        step: Its step, or 0 for the exact engine.
        bounds: Each free key's bounds.
        landscape: Points all over the bounds, with a column for each free key, and the `loss` there: half the sum of
            the squared misses, each in units of its target's error. It is None in what an earlier release stored.
        exact_cells: How many cells `check_exact` ran in each condition, or 0.

    Example:
        >>> import orjax
        >>> found = orjax.fit("wild-type", {"lsd1.level": (1, 2)}, {"t1_mean": (3, 0.5)}, cells=100, days=5)
        >>> list(found.fitted), found.model["lsd1.level"] == found.fitted["lsd1.level"]
        (['lsd1.level'], True)
    """

    reached: bool
    fitted: dict[str, float]
    stderr: dict[str, float]
    model: Model
    targets: pd.DataFrame
    statistics: dict[str, pd.DataFrame]
    alternatives: tuple[dict[str, float], ...]
    notes: tuple[str, ...]
    path: pd.DataFrame
    cells_used: int
    interrupted: bool = False
    days: float = math.nan
    undecided: bool = False
    check_cells: int = 0
    alternative_stderr: tuple[dict[str, float], ...] = ()
    method: str = "gradient"
    seed: int = defaults.SEED
    engine: str = defaults.ENGINE
    step: float = defaults.STEP
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    landscape: pd.DataFrame | None = None
    exact_cells: int = 0

    @property
    def outcome(self) -> str:
        """The verdict in words."""
        if self.interrupted:
            return "Interrupted"
        if "exact_disagrees" in self.targets and self.targets["exact_disagrees"].any():
            return "Not reached: the exact engine disagrees"
        return "Reached" if self.reached else "Undecided" if self.undecided else "Not reached"

    def _report(self) -> Report:
        report = Report(
            f"{self.outcome}, after {self.cells_used:,} cells",
            f"Model: {model_name(self.model)}",
            f"Search: method {self.method}, {run_in_words(self.days, self.seed, self.engine, self.step)}",
            warnings=self.notes,
        )
        rows = [
            (key, with_error(value, self.stderr[key]), "not pinned down" * math.isinf(self.stderr[key]))
            for key, value in self.fitted.items()
        ]
        report.table(("parameter", "fitted ± s.e.", ""), rows)
        if self.statistics:
            columns = self._target_columns()
            report.table(list(columns), zip(*columns.values(), strict=True))
        for other, stderr in zip_longest(self.alternatives, self.alternative_stderr, fillvalue=dict[str, float]()):
            values = (f"{key} = {with_error(value, stderr.get(key, math.nan))}" for key, value in other.items())
            report.line()
            report.line(f"Another solution: {', '.join(values)}")
        return report

    def _target_columns(self) -> dict[str, list[str]]:
        """An answer that an earlier release stored has no allowances, and no undecided targets."""
        table = self.targets

        def with_errors(value: str, stderr: str) -> list[str]:
            return list(map(with_error, table[value], table[stderr]))

        columns = {name: list(table.index.get_level_values(name)) for name in ("condition", "statistic")}
        columns["target"] = with_errors("target", "uncertainty")
        columns[f"{self.check_cells:,} fresh cells" if self.check_cells else "fresh cells"] = with_errors(
            "value", "stderr"
        )
        if "exact" in table:
            columns[f"{self.exact_cells:,} exact cells"] = with_errors("exact", "exact_stderr")
        if "allowance" in table:
            columns["allowed miss"] = [f"{allowance:.2g}" for allowance in table["allowance"]]
        columns["verdict"] = list(map(_verdict_on, table.to_dict("records")))
        return columns


def _verdict_on(target: dict[Any, Any]) -> str:
    if target.get("exact_disagrees"):
        return "exact disagrees"
    return "reached" if target["reached"] else "undecided" if target.get("undecided") else "missed"
