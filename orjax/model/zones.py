"""The alleles that a cell draws on, and which zone a cell belongs to."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from orjax.model.genes import WHOLE_EPITHELIUM, Repertoire

DRAWN_RANKING = "The errors leave out the ranking, which is a random draw. Another draw can change any one gene."


@dataclass(frozen=True, eq=False)
class Zone:
    """Alleles in order of falling affinity for enhancers.

    An allele's binding energy is `energy + enhancers.affinity_spread * spacing`, up to a constant that cancels.
    Its `propensity` multiplies the rate at which its empty sites gain the active mark.
    """

    name: str
    share: float
    functional: NDArray[np.bool_]
    spacing: NDArray[np.float64]
    energy: NDArray[np.float64]
    propensity: NDArray[np.float64]
    genes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.functional, self.spacing, self.energy, self.propensity):
            array.flags.writeable = False

    @property
    def alleles(self) -> int:
        return len(self.functional)


def _even_spacing(alleles: int) -> NDArray[np.float64]:
    return np.linspace(-0.5, 0.5, alleles) if alleles > 1 else np.zeros(1)


def anonymous_zone(alleles: int, pseudogenes: int) -> Zone:
    """The paper's zone, with the pseudogenes spread evenly over the ranks."""
    functional = np.diff(np.arange(alleles + 1) * pseudogenes // alleles) == 0
    return Zone(WHOLE_EPITHELIUM, 1.0, functional, _even_spacing(alleles), np.zeros(alleles), np.ones(alleles))


def _ranking_draws(repertoire: Repertoire) -> list[NDArray[np.uint64]]:
    """For each gene, a draw for each of its alleles. No gene's draws depend on another's copies."""
    # A bit generator's raw stream never changes between NumPy versions, so a stored result keeps its meaning.
    stream = np.random.PCG64(repertoire.ranking_seed)
    genes = len(repertoire.genes)
    pairs = stream.random_raw(2 * genes).reshape(genes, 2)
    more = max(0, max(gene.copies for gene in repertoire.genes) - 2)
    draws = np.hstack([pairs, stream.random_raw(more * genes).reshape(more, genes).T])
    return [row[: gene.copies] for row, gene in zip(draws, repertoire.genes, strict=True)]


@lru_cache(maxsize=4)  # ranking a large repertoire again at each point of a sweep is slow
def zones_of(repertoire: Repertoire) -> tuple[Zone, ...]:
    """A zone for each label, with an allele for each copy of a gene."""
    draws = _ranking_draws(repertoire)
    members: dict[str, list[int]] = {}
    for number, gene in enumerate(repertoire.genes):
        members.setdefault(gene.zone or WHOLE_EPITHELIUM, []).append(number)
    total = sum(share for _, share in repertoire.shares)
    zones = []
    for name, share in repertoire.shares:
        genes = [repertoire.genes[number] for number in members[name] for _ in draws[number]]
        energy = np.array([gene.energy or 0.0 for gene in genes])
        order = np.lexsort((np.concatenate([draws[number] for number in members[name]]), energy))
        zones.append(
            Zone(
                name,
                share / total,
                functional=np.array([genes[allele].functional for allele in order]),
                spacing=_even_spacing(len(genes)) if genes[0].energy is None else np.zeros(len(genes)),
                energy=energy[order] - (energy.max() + energy.min()) / 2,
                propensity=np.array([genes[allele].propensity for allele in order]),
                genes=tuple(genes[allele].name for allele in order),
            )
        )
    return tuple(zones)


def ranking_is_drawn(repertoire: Repertoire, rule: str) -> bool:
    """Whether another ranking seed would give the genes other shares, under this rule for the enhancers."""
    genes = [gene for gene in repertoire.genes if gene.copies]
    tied = len({(gene.zone, gene.energy) for gene in genes}) < len(genes)
    return tied and (rule == "rank" or (rule == "dynamic" and genes[0].energy is None))


def zone_of_cells(zones: tuple[Zone, ...], cells: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each cell's zone, from its number alone, so that every run of cells holds the zones in their shares."""
    shares = np.array([zone.share for zone in zones])
    if np.all(shares == shares[0]):
        return cells % len(zones)
    # Multiples of the golden ratio fill the unit interval as evenly as any sequence can.
    position = (cells.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(11)) / 2.0**53
    edges = np.cumsum(shares)
    return np.searchsorted(edges / edges[-1], position, side="right")
