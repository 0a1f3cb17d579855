"""The diversity of measured counts, beside that of a run with the same genes."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from orjax.errors import InputError
from orjax.io.genes.counts import as_counts
from orjax.io.genes.symbols import plain_name, split_name
from orjax.io.notes import Doubt, report
from orjax.io.reports import Report, Reported
from orjax.statistics.diversity import Diversity, diversity

if TYPE_CHECKING:
    import xarray as xr

_MIN_CHOICES_A_GENE = 5


@dataclass(frozen=True, repr=False)
class DiversityComparison(Reported):
    """What `compare_diversity` found.

    Attributes:
        measured: The diversity of all the measured genes.
        measured_shared: That of the measured genes which the run has too, or None without a run.
        simulated: That of the same genes in the run, or None without one.
        run: A line that describes the run.

    Example:
        >>> compare_diversity({"Or1": 1, "Or2": 3}).measured.gini
        0.25
    """

    measured: Diversity
    measured_shared: Diversity | None = None
    simulated: Diversity | None = None
    run: str = ""

    def by_label(self) -> dict[str, Diversity]:
        """Label each diversity, as `plots.lorenz` takes them.

        Returns:
            Those of the three that there are.

        Example:
            >>> list(compare_diversity({"Or1": 1}).by_label())
            ['measured']
        """
        labelled = {"measured": self.measured, "measured, shared": self.measured_shared, "simulated": self.simulated}
        return {label: each for label, each in labelled.items() if each}

    def to_dict(self) -> dict[str, object]:
        """Describe the comparison in plain values.

        Returns:
            The document that `orjax diversity --json` prints.

        Example:
            >>> compare_diversity({"Or1": 1}).to_dict()
            {'genes': 1, 'effective': 1.0, 'gini': 0.0}
        """
        figures = {
            label.replace(", ", "_"): {"genes": each.genes, "effective": each.effective, "gini": each.gini}
            for label, each in self.by_label().items()
        }
        return {**figures.pop("measured"), **figures}

    def _report(self) -> Report:
        table = Report(*filter(None, [self.run]))
        rows = [
            (label, f"{each.genes:,}", f"{each.effective:,.1f}", f"{each.gini:.3f}")
            for label, each in self.by_label().items()
        ]
        table.table(("", "genes", "effective genes", "Gini"), rows)
        return table


def compare_diversity(counts: Mapping[str, float], result: "xr.Dataset | None" = None) -> DiversityComparison:
    """The diversity of measured counts, and of a run, over the genes that both have.

    Args:
        counts: The count of each gene by name, as `read_counts` gives it. A Series is checked as a file is.
        result: What `simulate` or `load` returns for a model with a gene table.

    Returns:
        The effective genes, the Gini coefficient and the Lorenz curve of each.

    Example:
        >>> round(compare_diversity({"Or1": 5, "Or2": 5}).measured.effective, 6)
        2.0
    """
    counts = as_counts(counts)
    if result is None:
        return DiversityComparison(diversity(counts))
    # These import xarray, which a table alone does not need.
    from orjax.model.names import model_name
    from orjax.results.layout import model_of
    from orjax.results.living import NONE_SURVIVES, is_alive
    from orjax.results.matrix import expression

    # A measured count is of transcripts, to which each expressed allele adds.
    alleles = expression(result, by="gene")["alleles"].to_dict()
    if not (cells := int(is_alive(result).sum())):
        raise InputError(f"{NONE_SURVIVES} Give a run in which some do.")
    pairs = same_genes(counts, alleles)
    choices = [alleles[name] for name in pairs.values()]
    if not any(choices):
        raise InputError("No measured gene is expressed in the run. Check that both name their genes in the same way.")
    notes = [f"{len(pairs):,} genes are in both, of {len(counts):,} measured and {len(alleles):,} simulated."]
    if sum(choices) < _MIN_CHOICES_A_GENE * len(pairs):
        note = f"With {sum(choices):,} choices among them, sampling alone makes the run look uneven. Run more cells."
        notes.append(Doubt(note))
    report(notes)
    run = f"Simulated: {model_name(model_of(result))}, {cells:,} cells, {result.attrs['days']:g} days"
    return DiversityComparison(diversity(counts), diversity([counts[name] for name in pairs]), diversity(choices), run)


def same_genes(measured: Collection[str], simulated: Collection[str]) -> dict[str, str]:
    """The simulated name of each measured gene: the same name, or else the same symbol if neither side repeats it."""
    pairs = {name: name for name in measured if name in simulated}
    theirs = _by_symbol(simulated)
    return pairs | {name: theirs[symbol] for symbol, name in _by_symbol(measured).items() if symbol in theirs}


def _by_symbol(names: Collection[str]) -> dict[str, str]:
    symbols = {name: plain_name(split_name(str(name)).symbol) for name in names}
    times = Counter(symbols.values())
    return {symbol: name for name, symbol in symbols.items() if times[symbol] == 1}
