"""Models, ranked by their evidence for the same data."""

import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from orjax.calibration.emulation.posterior import Posterior, p_in_words
from orjax.errors import InputError
from orjax.io.reports import Report, Reported, with_error
from orjax.model.names import model_name
from orjax.wording import call

# A model is clearly behind if its log evidence is lower by this much, which is odds of 20 to 1, and by so many errors.
CLEAR_LEAD = 3.0
CLEAR_OF_NOISE = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Reported):
    """The answer of `rank_posteriors`. It prints as the table of `orjax show`.

    Attributes:
        table: A row for each name, best first: `log_evidence` and its `stderr`; how far it is `behind` the best, with
            `behind_stderr`; its `probability`, if one of these models is right and all were equally likely; and the
            posterior's `compatible`, `p_value` and `model`.
        notes: What to know before trusting the order.

    Example:
        >>> import orjax
        >>> found = orjax.infer("wild-type", {"lsd1.level": (1, 2)}, {"t1_mean": (3, 0.5)}, cells=50, rounds=1, days=5)
        >>> rank_posteriors({"one": found, "same": found}).table["probability"].tolist()
        [0.5, 0.5]
    """

    table: pd.DataFrame
    notes: tuple[str, ...]

    def _report(self) -> Report:
        report = Report(f"{len(self.table)} posteriors of the same data, by their evidence", warnings=self.notes)
        rows = [
            (
                row.Index,
                with_error(row.log_evidence, row.stderr),
                with_error(row.behind, row.behind_stderr) if place else "",
                f"{row.probability:.3f}",
                f"{'yes' if row.compatible else 'no'} ({p_in_words(row.p_value)})",
            )
            for place, row in enumerate(self.table.itertuples())
        ]
        report.table(("posterior", "log evidence", "behind the best", "probability", "gives the data"), rows)
        report.line()
        for name, model in self.table["model"].items():
            report.line(f"{name}: {model}")
        return report


def rank_posteriors(posteriors: Mapping[str | os.PathLike[str], Posterior]) -> Ranking:
    """Rank models by their evidence: the chance of the data, averaged over each one's prior.

    Args:
        posteriors: Two or more, each under a name. Their models, free keys, bounds and ages may differ, and their data
            may not.

    Returns:
        The table, best first.

    Example:
        >>> import orjax
        >>> targets = {"t1_mean": (3, 0.5)}
        >>> found = {
        ...     name: orjax.infer("wild-type", {"lsd1.level": bounds}, targets, cells=50, rounds=1, days=5)
        ...     for name, bounds in {"little LSD1": (0.1, 0.2), "much LSD1": (1, 2)}.items()
        ... }
        >>> rank_posteriors(found).table.index[0]
        'much LSD1'
    """
    if not isinstance(posteriors, Mapping) or len(posteriors) < 2:
        raise InputError('Give two or more posteriors, each under a name, as in {"none": first, "rank": second}.')
    named = {str(name): found for name, found in posteriors.items()}
    _check_comparable(named)
    rows = {
        name: {
            "log_evidence": found.log_evidence,
            "stderr": found.log_evidence_stderr,
            "compatible": found.compatible,
            "p_value": found.p_value,
            "model": model_name(found.model, found.bounds),
        }
        for name, found in named.items()
    }
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("name")
    table = table.sort_values("log_evidence", ascending=False, kind="stable")
    best = table.iloc[0]
    table.insert(2, "behind", best["log_evidence"] - table["log_evidence"])
    table.insert(3, "behind_stderr", [0.0, *np.hypot(best["stderr"], table["stderr"].iloc[1:])])
    table.insert(4, "probability", softmax(table["log_evidence"].to_numpy()))
    return Ranking(table, tuple(_notes(table)))


def _data_of(found: Posterior) -> Counter[tuple[object, ...]]:
    """Its targets and histograms, in no order and under no name."""
    targets = [(each["statistic"], each["value"], each["uncertainty"]) for each in found.settings["targets"]]
    return Counter([*targets, *(tuple(counts) for _, counts in found.settings["observed cells"])])


def _check_comparable(named: Mapping[str, Posterior]) -> None:
    first = next(iter(named))
    for name, found in named.items():
        if not isinstance(found, Posterior):
            raise InputError(f"{name} is no posterior, and only posteriors can be ranked. Leave it out.")
        if _data_of(found) != _data_of(named[first]):
            raise InputError(
                f"{first} and {name} are posteriors of different data, so their evidence cannot be compared. Give "
                "every model the same targets, with the same errors, and the same groups of observed cells."
            )
        if found.interrupted:
            raise InputError(f"{name} was interrupted, and has no evidence yet. Finish it first.")
        if math.isnan(found.log_evidence):
            raise InputError(
                f"{name} is from release 0.2, which gave no evidence. Repeat {call('infer')} in a new folder."
            )


def _notes(table: pd.DataFrame) -> Iterator[str]:
    best = table.index[0]
    if not table["compatible"].any():
        yield f"No model here can give the data. {best} is only the least bad."
    elif not table.at[best, "compatible"]:
        yield f"{best} ranks first, but cannot give the data. Look at the posteriors that can, and at their bounds."
    close = table["behind"] < np.maximum(CLEAR_LEAD, CLEAR_OF_NOISE * table["behind_stderr"])
    if rivals := list(table.index[close][1:]):
        yield (
            f"The evidence does not decide between {best} and {' or '.join(rivals)}. That takes a lead of "
            f"{CLEAR_LEAD:g}, and of {CLEAR_OF_NOISE:g} times its error."
        )
