"""One step of the chromatin: every site of every allele is drawn in turn, from its neighbours as they now are."""

from functools import cache, partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from orjax.engines.leap import marks, random
from orjax.engines.leap.marks import ALL_BITS, EITHER, SITES_A_WORD, Lanes, Words
from orjax.engines.leap.site import SiteStep, draw, exp2, site_step

# With more, a CPU runs out of registers, and a GPU's code takes minutes to compile. It divides a word's sites.
SITES_A_KERNEL = 4

Sites = NDArray[np.int64]
Pair = tuple[Array, Array]


class Chemistry(NamedTuple):
    """The rates per hour. A site gains R at `methylation` or `nucleation` times `repressing`, before cooperativity.

    Like all that a scan takes, each has a column for each cell, and a row for each allele or one for all.
    """

    methylation: Lanes
    nucleation: Lanes
    cooperativity: Lanes
    repressing: Lanes
    activating: Lanes
    lose_repressed: Lanes
    lose_active: Lanes

    def mirrored(self) -> "Chemistry":
        """The rates with the two marks exchanged."""
        return Chemistry(*self[:3], self.activating, self.repressing, self.lose_active, self.lose_repressed)


class Strands(NamedTuple):
    """The alleles to scan. The rows after the first `present` are padding, and may be skipped.

    `nucleation` has an entry for each site, and `needed` is the number of marks that make an allele active.
    """

    words: Words
    present: Array | int
    nucleation: Array
    needed: Array


class Scanned(NamedTuple):
    """The marks after a scan, with the timelines of being `active`, and of being so without a mark to spare."""

    words: Words
    counts: Array
    active: Array
    at_threshold: Array


class _Coefficients(NamedTuple):
    """What is the same for all sites of a scan. A gain times 2^(slope × field) is a mark's weight against E."""

    ordinary_gains: Pair
    nucleation_gains: Pair
    slope: Array
    step: SiteStep
    key: random.RngKey
    first_draw: Array


@cache
def weights(sites: int) -> tuple[NDArray[np.uint32], float]:
    """Integer weights for the distances 0, 1, 2, ..., and the factor by which they exceed 1/distance.

    They are as fine as lets a whole field fit 16 bits. Their running sum is what is rounded, so errors do not add up.
    """
    harmonic = np.concatenate([[0.0], np.cumsum(1 / np.arange(1, sites))])
    scale = 65530 / max(1.0, float(np.max(harmonic + harmonic[::-1])))
    return np.diff(np.round(scale * harmonic), prepend=0).astype(np.uint32), scale


def scan(alleles: Strands, rates: Chemistry, hours: Array, key: random.RngKey) -> Scanned:
    """The alleles after `hours`, in plain JAX.

    Site i gains a mark at the rate  k(i) × methylase × exp(μ Σ 1/|i − j|),  over the other sites j with that mark.
    """
    sites = len(alleles.nucleation)
    step = site_step(rates.lose_repressed, rates.lose_active, hours)
    ordinary, nucleating = (
        (step.gain_repressed * rates.repressing * base, step.gain_active * rates.activating * base)
        for base in (rates.methylation, rates.nucleation)
    )
    first_draw = random.counter(sites * jnp.arange(len(alleles.words[0]))[:, None])
    slope = rates.cooperativity * np.float32(1 / np.log(2) / weights(sites)[1])
    coefficients = _Coefficients(ordinary, nucleating, slope, step, key, first_draw)
    # With its old marks packed first, the scan may overwrite the words, and XLA need not copy them.
    words, before = lax.optimization_barrier((alleles.words, marks.bits_of(alleles.words, marks.ACTIVE)))
    words = _scan_groups(words, alleles.nucleation, coefficients)
    after = marks.bits_of(words, marks.ACTIVE)
    needed = alleles.needed
    active = marks.timeline(before, after, sites, needed)
    return Scanned(words, marks.counts_of(words), active, active & ~marks.timeline(before, after, sites, needed + 1))


def _scan_groups(words: Words, nucleation: Array, coefficients: _Coefficients) -> Words:
    """Left alone, XLA fuses a whole scan and repeats its work. So small groups of sites are the turns of a loop.

    A loop for each word would write less, but take half as long again to compile for a GPU.
    """
    sites = len(nucleation)
    size = SITES_A_KERNEL
    table = _group_table(np.arange(0, sites, size)[:, None] + np.arange(size), nucleation)

    def turn(number: Array, carry: tuple[Words, Array]) -> tuple[Words, Array]:
        words, row = carry
        first_site, ones, *entries = jnp.unstack(row)
        # The ones change nothing, but XLA cannot know that, and so leaves the unpacking in the kernel.
        by_site = _unpacked(tuple(word & ones for word in words), sites)
        # Each later site of the group has the same weights, moved on by one.
        fields = [_weighted_sum(by_site, entries[2 * size - 1 - place :][:sites]) for place in range(size)]
        in_turn = [first_site // SITES_A_WORD == index for index in range(len(words))]
        word = reduce(lax.bitwise_or, (jnp.where(flag, each, 0) for flag, each in zip(in_turn, words, strict=True)))
        word = _draw_sites(word, first_site, fields, [entry > 0 for entry in entries[:size]], sites, coefficients)
        words = tuple(jnp.where(flag, word, each) for flag, each in zip(in_turn, words, strict=True))
        # The row is looked up a turn ahead, which keeps the look-up out of the kernel.
        return words, lax.dynamic_index_in_dim(table, number + 1, keepdims=False)

    words, _ = lax.fori_loop(0, len(table), turn, (words, table[0]))
    # The last group may have run past the allele's end.
    return tuple(word & mask for word, mask in zip(words, marks.uniform_words(sites, EITHER), strict=True))


def _group_table(groups: Sites, nucleation: Array) -> Array:
    """A row for each group: its first site, a word of ones, its nucleation sites, and the weights around."""
    sites = len(nucleation)
    within = np.minimum(groups, sites - 1)
    distances = np.abs(groups[:, :1] - np.arange(1 - groups.shape[1], sites))
    by_site = weights(sites)[0][np.minimum(distances, sites - 1)]
    parts = (groups[:, :1], np.full((len(groups), 1), ALL_BITS), nucleation[within], by_site)
    return jnp.concatenate([part.astype(np.uint32) for part in parts], axis=1)


def _unpacked(words: Words, sites: int) -> list[Array]:
    return [
        lax.bitwise_and(lax.shift_right_logical(words[site // SITES_A_WORD], np.uint32(site % SITES_A_WORD)), EITHER)
        for site in range(sites)
    ]


def _weighted_sum(by_site: list[Array], site_weights: list[Array]) -> Array:
    """A field,  Σ mark / distance.  One integer sum gives it for both marks."""
    field = lax.mul(by_site[0], site_weights[0])
    for mark, weight in zip(by_site[1:], site_weights[1:], strict=True):
        field = lax.add(field, lax.mul(mark, weight))
    return field


def _draw_sites(
    word: Array,
    first_site: Any,
    fields: list[Array],
    is_nucleation: list[Array],
    sites: int,
    coefficients: _Coefficients,
) -> Array:
    """`word` after some neighbouring sites are drawn in turn. Each draw corrects the `fields` of those to come."""
    before = word
    for place in range(len(fields)):
        site = first_site + np.uint32(place)
        bit = site % np.uint32(SITES_A_WORD)
        old = before >> bit & EITHER
        new = _next_mark(old, fields[place], is_nucleation[place], random.counter(site), coefficients)
        for later in range(place + 1, len(fields)):
            fields[later] += (new - old) * weights(sites)[0][min(later - place, sites - 1)]
        word ^= (new ^ old) << bit
    return word


@jax.jit
def _next_mark(mark: Array, field: Array, is_nucleation: Array, offset: Any, coefficients: _Coefficients) -> Array:
    gains = jax.tree.map(partial(jnp.where, is_nucleation), coefficients.nucleation_gains, coefficients.ordinary_gains)
    to_repressed = gains[0] * exp2(coefficients.slope * random.to_float(field & 0xFFFF))
    to_active = gains[1] * exp2(coefficients.slope * random.to_float(field >> 16))
    uniform = random.uniform(coefficients.key, coefficients.first_draw + offset)
    return draw(mark, to_repressed, to_active, coefficients.step, uniform)
