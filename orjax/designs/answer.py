"""What `design` returns."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from orjax.io.reports import Report, Reported


@dataclass(frozen=True, eq=False, repr=False)
class Design(Reported):
    """The cells that each experiment needs to tell rival models apart. It prints as the table of `orjax design`.

    Attributes:
        experiments: A row for each, the cheapest first. It has the varied keys, `days`, `cells_needed`, the `low` and
            `high` end of its 95% interval, the `hardest_pair` of rivals, and the `cells_simulated` for it. If the
            simulation shows no difference, `cells_needed` is NaN, and `low` is the least that it can be. That is
            infinite if two rivals are the same model, or if `no_survivors` names a rival of which no cell survived.
        histograms: The fraction of cells in which sequencing would find 0, 1, 2, ... genes, with a row for each
            `experiment` and `rival`. An experiment's number is its row in `experiments`. A rival with no survivors
            has only zeros.
        rivals: Each rival's model in words, by its name.
        varied: The keys that differ between the experiments.
        sequencing: The `detection`, `background` and `doublets` that were assumed.
        precise: Whether the cells that the best experiments need are known within a factor of 1.3.
        notes: What to know before trusting the answer.
        cells_used: How many cells were simulated.
        interrupted: Whether Ctrl-C stopped the work. The figures are then those of the last round.

    Example:
        >>> import orjax
        >>> found = orjax.design(["wild-type", orjax.Model({"lsd1.level": 2})], on=4, cells=100, rounds=1)
        >>> list(found.rivals)
        ['wild-type', 'lsd1.level = 2.0']
    """

    experiments: pd.DataFrame
    histograms: pd.DataFrame
    rivals: dict[str, str]
    varied: tuple[str, ...]
    sequencing: dict[str, float]
    precise: bool
    notes: tuple[str, ...]
    cells_used: int
    interrupted: bool = False

    def _report(self) -> Report:
        start = "Interrupted. " * self.interrupted
        report = Report(
            f"{start}Cells needed to pick the true model 95 times in 100, from {self.cells_used:,} simulated cells",
            f"Sequencing: {sequencing_in_words(self.sequencing)}",
            warnings=self.notes,
        )
        report.table(("rival", "model"), self.rivals.items())
        has_pairs = len(self.rivals) > 2
        rows = [
            (
                *(value_in_words(row[key]) for key in (*self.varied, "days")),
                *_figure_and_interval(row),
                *[" and ".join(row["hardest_pair"])] * has_pairs,
            )
            for row in self.experiments.to_dict("records")
        ]
        report.table((*self.varied, "day", "cells needed", "95% interval", *["hardest pair"] * has_pairs), rows)
        return report


def sequencing_in_words(sequencing: dict[str, float]) -> str:
    return ", ".join(f"{key} {value:g}" for key, value in sequencing.items())


def value_in_words(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def why_hopeless(row: dict[str, Any]) -> str:
    """Why no number of cells would do in an experiment whose `low` is infinite."""
    extinct = " or ".join(row["no_survivors"])
    return f"no cell of {extinct} survives" if extinct else "two rivals are the same model"


def _figure_and_interval(row: dict[str, Any]) -> tuple[str, str]:
    if math.isinf(row["low"]):
        return why_hopeless(row), ""
    figure = "no difference seen" if math.isnan(row["cells_needed"]) else f"{row['cells_needed']:,.0f}"
    upper = "or more" if math.isinf(row["high"]) else f"to {row['high']:,.0f}"
    return figure, f"{row['low']:,.0f} {upper}"
