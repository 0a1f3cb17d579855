"""Measured counts, matched to a model's genes and sorted into its zones."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from orjax.errors import InputError
from orjax.io.genes.counts import as_counts
from orjax.io.genes.selection import Selection, select_hint
from orjax.io.notes import Doubt, report
from orjax.io.tables.rows import quoted, some
from orjax.model.genes import WHOLE_EPITHELIUM, Gene, Repertoire
from orjax.model.model import ZONE_KEYS, Model
from orjax.model.parameters import MAX_ALLELES
from orjax.model.zones import Zone
from orjax.observation.diversity import same_genes
from orjax.observation.observation import Observation, Tally
from orjax.wording import phrase

Floats = NDArray[np.float64]
Counts = Mapping[str, float] | Tally

# Only a propensity of 0 would give a count of 0, so such genes are aimed at a trace: all together, at most this share.
SHARE_OF_ZEROS = 0.002
# Jeffreys' prior for a count, which gives its error.
PRIOR_NEURONS = 0.5
FEW_NEURONS = 5
MAX_COUNT = 1e15
_UNNAMED = "This observation does not say which genes were counted, as those of earlier releases do not"
_OBSERVE_AGAIN = "Observe the matrix again to settle that."


@dataclass(frozen=True, eq=False)
class Target:
    """The genes of one zone that are fitted, and their counts. The zone's other genes keep their propensities."""

    zone: Zone
    genes: tuple[str, ...]
    counts: Floats
    bulk: bool

    @cached_property
    def gene_of_allele(self) -> NDArray[np.int64]:
        """Each allele's place in `genes`, or -1 if it is not fitted."""
        places = {gene: place for place, gene in enumerate(self.genes)}
        return np.array([places.get(gene, -1) for gene in self.zone.genes])

    @cached_property
    def _membership(self) -> sparse.csr_array:
        (alleles,) = np.nonzero(self.gene_of_allele >= 0)
        places = (alleles, self.gene_of_allele[alleles])
        return sparse.csr_array((np.ones(len(alleles)), places), (self.zone.alleles, len(self.genes)))

    def by_gene(self, of_alleles: Floats) -> Floats:
        """The sums over each fitted gene's alleles, which are the last axis."""
        return of_alleles @ self._membership

    def by_allele(self, of_genes: Floats, others: Floats | float) -> Floats:
        """Each allele's value: its gene's if that is fitted, and else the one in `others`."""
        return np.where(self.gene_of_allele >= 0, of_genes[..., self.gene_of_allele], others)

    @property
    def shares(self) -> Floats:
        """The data as they were given."""
        return self.counts / self.counts.sum()

    @cached_property
    def aim(self) -> Floats:
        """The shares that the search aims at. A 0 becomes half of the least that was measurable, or less."""
        zeros = self.counts == 0
        measurable = self.counts[~zeros].min() if self.bulk else 1
        trace = min(measurable / self.counts.sum() / 2, SHARE_OF_ZEROS / max(zeros.sum(), 1))
        shares = np.maximum(np.where(zeros, trace, self.shares), np.finfo(float).eps ** 2)
        return shares / shares.sum()

    @property
    def is_rare(self) -> NDArray[np.bool_]:
        return self.counts == 0 if self.bulk else self.counts < FEW_NEURONS

    def plausible_shares(self, random: np.random.Generator, draws: int) -> Floats:
        """The aim, scattered by the errors of the counts. Bulk expression says nothing of its own error."""
        shares = np.tile(self.aim, (draws, 1))
        if not self.bulk:
            neurons = self.counts + PRIOR_NEURONS
            shares *= random.gamma(neurons, size=shares.shape) / neurons
        return shares / shares.sum(axis=1, keepdims=True)


def checked_counts(counts: Counts, bulk: bool) -> dict[str, float]:
    """The count of every gene that is known to have been measured."""
    if isinstance(counts, Tally):
        checked = {gene: float(cells) for gene, cells in counts.gene_cells.items()}
        checked |= {gene: 0.0 for gene in counts.counted or () if gene not in checked}
    else:
        checked = as_counts(counts, MAX_COUNT)
    if not any(checked.values()):
        raise InputError("No gene has a count above 0, so there are no shares to fit. Give counts by gene.")
    for gene, count in checked.items():
        if count != math.floor(count) and not bulk:
            raise InputError(
                f"The count of {quoted(gene)} is {count:g}, which is no number of neurons. If these are levels of "
                f"expression in bulk tissue, add {phrase(python='bulk=True', command='--bulk')}."
            )
    return checked


def _lacks_names(counts: Counts) -> bool:
    """Whether this is a tally that may have counted genes which it does not name."""
    return isinstance(counts, Tally) and counts.counted is None and counts.receptors != len(counts.gene_cells)


def with_counted_genes(model: Model, counts: Counts, bulk: bool, ranking_seed: Any = 0) -> Model:
    """`model` with the counted genes, all functional and in one zone."""
    names = checked_counts(counts, bulk)
    if 2 * len(names) > MAX_ALLELES:
        raise InputError(
            f"{len(names):,} genes are counted, past the limit of {MAX_ALLELES // 2:,} in a zone. {select_hint()}"
        )
    if _lacks_names(counts):
        report([Doubt(f"{_UNNAMED}, so the model has only those that some cell expresses. {_OBSERVE_AGAIN}")])
    for key in ZONE_KEYS:
        if key in model.changes():
            report([Doubt(f"{key} has no effect: the alleles are those of the counted genes.")])
    return model.with_genes(Repertoire(map(Gene, names), ranking_seed=ranking_seed))


def counts_of_genes(repertoire: Repertoire, counts: Counts, bulk: bool) -> dict[str, float]:
    """The count of each functional gene that was measured, under the repertoire's name for it."""
    measured = checked_counts(counts, bulk)
    names = Counter(gene.name for gene in repertoire.genes)
    if repeated := [quoted(name) for name, times in names.items() if times > 1]:
        raise InputError(f"Counts go by name, and several genes are called {some(repeated)}. Give each its own name.")
    pairs = same_genes(measured, names)
    found = {name: measured[listed] for listed, name in pairs.items()}
    notes: list[str] = []
    excluded = Selection.of(counts.excluded if isinstance(counts, Observation) else ())
    unlisted = [gene.name for gene in repertoire.genes if gene.functional and gene.name not in found]
    if _lacks_names(counts) and (assumed := [name for name in unlisted if not excluded.matches(name)]):
        found |= dict.fromkeys(assumed, 0.0)
        doubt = f"{_UNNAMED}. These are taken to have no neurons, but may not have been measured: {_listed(assumed)}."
        notes.append(Doubt(f"{doubt} {_OBSERVE_AGAIN}"))
    functional = {gene.name: found[gene.name] for gene in repertoire.genes if gene.functional and gene.name in found}
    if not any(functional.values()):
        theirs, ours = (some([quoted(name) for name in each]) for each in (measured, names))
        raise InputError(
            f"No functional gene of the model has a count above 0. The counts are of {theirs}, and the model has "
            f"{ours}. Name the genes in the same way in both."
        )
    named = counts.gene_cells if isinstance(counts, Tally) else measured
    if unknown := [name for name in named if name not in pairs]:
        notes.append(Doubt(f"Left out, since the model lacks them: {_listed(unknown)}."))
    if uncounted := [name for name in unlisted if name not in found]:
        note = f"Not counted, and so kept at their propensities: {_listed(uncounted)}."
        # Whoever gives a table has chosen its rows, but may not know what a matrix lacks.
        unexpected = isinstance(counts, Tally) and not all(map(excluded.matches, uncounted))
        notes.append(Doubt(note) if unexpected else note)
    if pseudogenes := [gene.name for gene in repertoire.genes if not gene.functional]:
        notes.append(f"Pseudogenes keep their propensities, whatever their counts: {_listed(pseudogenes)}.")
    report(notes)
    return functional


def _listed(names: list[str]) -> str:
    return some([quoted(name) for name in names], 10)


def targets_of(model: Model, counts: Mapping[str, float], bulk: bool) -> list[Target]:
    """A target for each zone that has shares to fit: two counted genes or more, of which some cell chose one."""
    targets = []
    idle = []
    for zone in model.zones:
        genes = tuple(sorted(counts.keys() & zone.genes))
        measured = np.array([counts[gene] for gene in genes], dtype=float)
        if len(genes) > 1 and measured.any():
            targets.append(Target(zone, genes, measured, bulk))
        elif genes:
            idle.append(quoted(zone.name))
    if not targets:
        where = "The model has" if model.zones[0].name == WHOLE_EPITHELIUM else "Each zone has"
        raise InputError(
            f"{where} fewer than two functional genes with a count, or only counts of 0, so there are no shares to "
            "fit. Give the counts of more genes, and check their statuses."
        )
    if idle:
        report([Doubt(f"Not fitted, for having one counted gene or only counts of 0: zone {some(idle)}.")])
    return targets
