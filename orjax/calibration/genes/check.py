"""Whether fresh cells give the measured shares. The data count as they were given, whatever the search aimed at."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from orjax.calibration.genes.level import early_cells
from orjax.calibration.genes.measured import Floats, Target
from orjax.calibration.genes.samples import Sample
from orjax.calibration.genes.search import RECENT_ROUNDS, ROUNDS
from orjax.io.tables.rows import quoted
from orjax.statistics.diversity import diversity

# The chance that a zone's check fails though the fit is as good as its cells allow.
FALSE_ALARM = 1e-3
# A relative miss of a share that is allowed beside the errors, as one more standard error.
ALLOWANCE = 0.03
# So much of the neurons may be spread evenly over the genes. Without it, one neuron would refute a share of 0.
STRAY_SHARE = 0.01
CLASSES = 5
MIN_NEURONS_A_GENE = 2
MIN_NEURONS = 50
GINI_DRAWS = 100
# The fit's own cells were a sample too. At worst each gene learnt from its own alone, and the variance is this larger.
_WITH_THE_FITS_NOISE = 1 + (1 - sum(ROUNDS)) / sum(ROUNDS[-RECENT_ROUNDS:])


class Verdict(NamedTuple):
    """`failure` says what is missed. A check with too few neurons to show a miss is `undecided`."""

    failure: str = ""
    undecided: bool = False


def judge(target: Target, own: Sample, fresh: Sample) -> Verdict:
    """Test each gene, all genes together, classes of genes by share and by rank, and T1."""
    found = np.rint(target.by_gene(fresh.neurons))
    genes = np.count_nonzero(target.counts)
    if found.any() and (failure := _missed_share(target, found) or _missed_t1(own, fresh)):
        return Verdict(failure)
    if found.sum() < max(MIN_NEURONS, MIN_NEURONS_A_GENE * genes):
        return Verdict(f"only {found.sum():,.0f} fresh neurons chose one of the {len(found):,} genes", undecided=True)
    return Verdict()


def _missed_share(target: Target, found: Floats) -> str:
    genes = len(found)
    classes = dict(_classes(target))
    limit = stats.norm.isf(FALSE_ALARM / 4 / (genes + len(classes)))
    least = (1 - STRAY_SHARE) * target.shares
    most = least + STRAY_SHARE / genes

    def describe(members: NDArray[np.intp]) -> str:
        simulated, measured = found[members].sum() / found.sum(), target.shares[members].sum()
        return f"{100 * simulated:.3g}% of the fresh neurons, against {100 * measured:.3g}% in the data"

    misses = _misses(found, found.sum(), least, most)
    if misses.max() > limit:
        worst = int(misses.argmax())
        others = int(np.sum(misses > limit)) - 1
        more = f", and {others:,} more genes miss their shares" if others else ""
        return f"{quoted(target.genes[worst])} has {describe(np.array([worst]))}{more}"
    for name, members in classes.items():
        if _misses(found[members].sum(), found.sum(), least[members].sum(), most[members].sum()) > limit:
            return f"{name} have {describe(members)}"
    if np.sum(misses**2) > stats.chi2.isf(FALSE_ALARM / 4, np.count_nonzero(target.counts + found)):
        return "the fresh neurons' shares scatter about the measured ones by more than their errors explain"
    return ""


def _classes(target: Target) -> Iterator[tuple[str, NDArray[np.intp]]]:
    """Sets of genes whose neurons are tested together, since each gene alone may have too few to show a miss."""
    by_count = np.argsort(target.counts, kind="stable")
    zeros = np.count_nonzero(target.counts == 0)
    if zeros:
        yield "the genes with a count of 0", by_count[:zeros]
    ranks = target.by_gene(np.arange(target.zone.alleles, dtype=float)) / target.by_gene(np.ones(target.zone.alleles))
    for order, genes in (("the rarest", by_count[zeros:]), ("the highest in rank", np.argsort(ranks, kind="stable"))):
        classes = np.array_split(genes, min(CLASSES, len(genes)))
        for number, members in enumerate(classes, 1):
            yield f"the genes of class {number} of {len(classes)}, counted from {order},", members


def _misses(found: Floats, neurons: float, least: Floats, most: Floats) -> Floats:
    """How far each count lies outside the shares from `least` to `most`, in standard errors.

    The tails are binomial, which suits small counts. Noise beyond that of sampling makes each neuron count for less.
    """
    most = np.minimum(most, 1)
    weight = 1 / (_WITH_THE_FITS_NOISE + ALLOWANCE**2 * neurons * least * (1 - least))
    inside = weight * found
    outside = weight * (neurons - found)
    so_few = np.where(outside > 0, special.betainc(outside, inside + 1, 1 - least), 1)
    so_many = np.where(inside > 0, special.betainc(inside, outside + 1, most), 1)
    return stats.norm.isf(np.clip(np.minimum(so_few, so_many), 1e-300, 0.5))


def _missed_t1(own: Sample, fresh: Sample) -> str:
    before, after = (early_cells(sample, own) / len(sample.t1) for sample in (own, fresh))
    mean = (before + after) / 2
    variance = mean * (1 - mean) * (1 / len(own.t1) + _WITH_THE_FITS_NOISE / len(fresh.t1))
    if abs(after - before) <= ALLOWANCE + stats.norm.isf(FALSE_ALARM / 8) * np.sqrt(variance):
        return ""
    return f"T1 has moved: {after:.0%} of the fresh cells have one by the day on which {before:.0%} had one before"


def simulated_gini(target: Target, fresh: Sample, random: np.random.Generator) -> tuple[float, float]:
    """The Gini of the fresh neurons, less what sampling adds to that of the measured shares; and its error."""
    found = target.by_gene(fresh.neurons)
    if not found.any():
        return np.nan, np.nan
    sampled = [diversity(counts).gini for counts in random.multinomial(round(found.sum()), target.shares, GINI_DRAWS)]
    added = np.mean(sampled) - diversity(target.shares).gini
    return max(0.0, float(diversity(found).gini - added)), float(np.std(sampled, ddof=1))
