"""What `fit_genes` returns."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from orjax.calibration.genes.earlier import doubt_about
from orjax.calibration.genes.measured import FEW_NEURONS
from orjax.errors import OrjaxWarning
from orjax.io.genes.own import FIT_COLUMNS
from orjax.io.genes.write import holds_unfinished_fit, write_gene_table
from orjax.io.reports import Report, Reported, with_error
from orjax.io.text import PathLike
from orjax.model.model import Model
from orjax.model.names import model_name
from orjax.model.zones import DRAWN_RANKING, ranking_is_drawn

# The entries of the column `fit`.
FITTED = "fitted"
RARE = "few neurons"
AT_LIMIT = "at a limit"
KEPT = "kept"
GENES_AT_EACH_END = 5


@dataclass(frozen=True, repr=False)
class GeneFit(Reported):
    """What `fit_genes` found.

    Attributes:
        model: The model with the fitted propensities.
        genes: A row for each gene: its `zone`, `count`, `propensity` and `stderr`; its `measured` and `simulated`
            share among the fitted genes of its zone, each with an error; and `fit`, which is "fitted", "few neurons",
            "at a limit", "kept" or "unfinished".
        zones: A row for each fitted zone, with its Gini and its median T1 in days, before and after.
        reached: Whether fresh cells give the measured shares, within the errors.
        undecided: Whether the check found no miss, but had too few neurons to show one.
        cells_used: All the cells that were simulated, those of the check included.
        days: The days that a cell lived.
        bulk: Whether the counts were bulk expression, which gives the errors nothing.
        notes: Warnings, and the reasons for a verdict of no.
        interrupted: Whether Ctrl-C ended the fit, which then has no errors and no check.
        checked_as_given: False for the stored answer of a release that checked against smoothed counts. It counts
            as reached only if those were close to the data.

    Example:
        >>> import orjax
        >>> found = orjax.fit_genes("wild-type", {"Or1": 30, "Or2": 10}, cells=500, days=0.01, engine="exact")
        >>> found.reached, found.propensity  # no cell chooses so soon
        (False, {'Or1': 1.0, 'Or2': 1.0})
    """

    model: Model
    genes: pd.DataFrame
    zones: pd.DataFrame
    reached: bool
    undecided: bool
    cells_used: int
    days: float
    bulk: bool
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    checked_as_given: bool = False

    def __post_init__(self) -> None:
        if self.reached and not self.checked_as_given and (doubt := doubt_about(self.genes, self.bulk)):
            self.__dict__.update(reached=False, notes=(doubt, *self.notes))

    @property
    def propensity(self) -> dict[str, float]:
        """Every gene's propensity."""
        return self.genes["propensity"].to_dict()

    @property
    def stderr(self) -> dict[str, float]:
        """The standard error of each, which is NaN for a gene that was not fitted."""
        return self.genes["stderr"].to_dict()

    @property
    def found_nothing(self) -> bool:
        """Whether the fit ended before it had a propensity for any gene."""
        return bool((self.genes["fit"] == KEPT).all())

    def write(self, path: PathLike) -> None:
        """Write a gene table for `read_genes` and `--genes`, with each gene's error, count and mark.

        An interrupted fit replaces no file but that of another. It goes beside it, as NAME.unfinished.csv.

        Args:
            path: The CSV file, which appears only once it is whole.

        Example:
            >>> import orjax, tempfile
            >>> found = orjax.fit_genes("wild-type", {"Or1": 30, "Or2": 10}, cells=500, days=0.01, engine="exact")
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     found.write(f"{folder}/genes.csv")
        """
        assert self.model.genes is not None
        target = Path(path)
        if self.interrupted and target.is_file() and not holds_unfinished_fit(target):
            target = target.with_suffix(".unfinished.csv")
        write_gene_table(self.model.genes, target, self.genes[list(FIT_COLUMNS)].to_dict())
        if target != Path(path):
            message = f"The fit was interrupted, so {path} is left as it was. Its values so far are in {target}."
            warnings.warn(message, OrjaxWarning, stacklevel=2)

    def _report(self) -> Report:
        fitted = self.genes[self.genes["fit"] != KEPT].sort_values("propensity", ascending=False, kind="stable")
        report = Report(
            f"Model: {model_name(self.model)}",
            f"{len(fitted):,} of {len(self.genes):,} genes fitted, with {self.cells_used:,} cells. "
            "± is one standard error.",
            warnings=self.notes,
        )
        if len(fitted) > 4 * GENES_AT_EACH_END:
            report.line(f"These have the {GENES_AT_EACH_END} highest and the {GENES_AT_EACH_END} lowest propensities.")
            fitted = pd.concat([fitted.head(GENES_AT_EACH_END), fitted.tail(GENES_AT_EACH_END)])
        if len(fitted):
            header = ("gene", "count", "propensity", "measured share, %", "fresh cells, %", "")
            report.table(header, [_gene_row(gene, row) for gene, row in fitted.iterrows()])
        if len(self.zones):
            header = ("zone", "genes", "measured Gini", "fresh cells' Gini", "median T1 before, days", "after")
            report.table(header, [_zone_row(zone, row) for zone, row in self.zones.iterrows()])
        report.line()
        if rare := int((self.genes["fit"] == RARE).sum()):
            few = "no expression" if self.bulk else f"fewer than {FEW_NEURONS} neurons"
            report.line(f"Poorly known, and marked, for having {few}: {rare:,} of the genes.")
        if len(fitted) and self.model.genes and ranking_is_drawn(self.model.genes, self.model["enhancers.rule"]):
            report.line(DRAWN_RANKING)
        report.line(self._verdict())
        return report

    def _verdict(self) -> str:
        if self.interrupted:
            return "Interrupted: these are the best propensities so far, with no errors and no check."
        if self.reached:
            return "Reached: fresh cells give the measured shares, within the errors."
        if self.undecided:
            return "Undecided: too few fresh cells chose a gene to check the shares."
        return "Not reached: the model did not give the measured shares."


def _gene_row(gene: object, row: pd.Series) -> tuple[object, ...]:
    shares = [with_error(100 * row[share], 100 * row[f"{share}_stderr"]) for share in ("measured", "simulated")]
    mark = "" if row["fit"] == FITTED else row["fit"]
    return gene, f"{row['count']:,.10g}", with_error(row["propensity"], row["stderr"]), *shares, mark


def _zone_row(zone: object, row: pd.Series) -> tuple[object, ...]:
    medians = [f"{row[name]:.3g}" if math.isfinite(row[name]) else "past the end" for name in ("t1_before", "t1_after")]
    simulated = with_error(row["simulated_gini"], round(row["simulated_gini_stderr"], 6))
    return zone, f"{row['genes']:,.0f}", f"{row['measured_gini']:.3f}", simulated, *medians
