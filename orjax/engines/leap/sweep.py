"""One step of the chromatin: every site of every allele is drawn in turn, from its neighbours as they now are."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from orjax.engines.leap import random
from orjax.engines.leap.site import EITHER, SiteStep, draw, exp2

SITES_A_WORD = 16
# Sites that share a kernel share the unpacking of their neighbours. With more than 4, a CPU runs out of registers.
SITES_A_KERNEL = 4
# Unrolled code is half as fast again, but its compile time grows with the square of the length.
LONGEST_UNROLLED = 48

Words = tuple[Array, ...]


class Marking(NamedTuple):
    """Each cell's marking rates before cooperativity, on ordinary and on nucleation sites."""

    ordinary: Array
    nucleation: Array
    repressed_enzyme: Array
    active_enzyme: Array
    cooperativity: Array


@cache
def weights(sites: int) -> tuple[NDArray[np.uint32], float]:
    """Integer weights for the distances 0, 1, 2, ..., and the factor by which they exceed 1/distance.

    They are as fine as lets a whole field fit 16 bits. Their running sum is what is rounded, so errors do not add up.
    """
    harmonic = np.concatenate([[0.0], np.cumsum(1 / np.arange(1, sites))])
    scale = 65530 / max(1.0, float(np.max(harmonic + harmonic[::-1])))
    return np.diff(np.round(scale * harmonic), prepend=0).astype(np.uint32), scale


def uniform_words(sites: int, mark: Array) -> Words:
    """The words of alleles that carry `mark` on every site."""
    return tuple(mark * np.uint32(2 ** min(SITES_A_WORD, sites - start) - 1) for start in range(0, sites, SITES_A_WORD))


def unpack(words: Sequence[Array], sites: int) -> list[Array]:
    return [
        lax.bitwise_and(lax.shift_right_logical(words[site // SITES_A_WORD], np.uint32(site % SITES_A_WORD)), EITHER)
        for site in range(sites)
    ]


def count_active(words: Words) -> Array:
    return sum(lax.population_count(word >> 16) for word in words).astype(jnp.int32)  # type: ignore[union-attr]


def extremes(before: Words, after: Words, sites: int, shift: int = 16) -> tuple[Array, Array]:
    """The lowest and highest count of a mark (A, or R for `shift` 0) along a sweep, relative to its start.

    A sweep changes one site at a time, as the true process does, so it shows touches that its end points miss.
    """
    old, new = (unpack([word >> shift & 0xFFFF for word in words], sites) for words in (before, after))
    change = lowest = highest = jnp.zeros(before[0].shape, jnp.int32)
    for was, now in zip(old, new, strict=True):
        change = lax.add(change, lax.bitcast_convert_type(lax.sub(now, was), jnp.int32))
        lowest, highest = lax.min(lowest, change), lax.max(highest, change)
    # Packed and pinned, so that both come from one kernel.
    both = lax.optimization_barrier(highest - (lowest << 16))
    return -(both >> 16), both & 0xFFFF


@jax.jit
def _next_mark(
    mark: Array, field: Array, gains: Array, slope: Array, step: SiteStep, key: random.Key, offset: Any
) -> Array:
    to_repressed = gains[0] * exp2(slope * random.to_float(field & 0xFFFF))
    to_active = gains[1] * exp2(slope * random.to_float(field >> 16))
    return draw(mark, to_repressed, to_active, step, random.uniform(key, offset))


def sweep(words: Words, nucleation: Array, marking: Marking, step: SiteStep, key: random.Key) -> Words:
    """The marks after one step. `nucleation` says which sites are nucleation sites."""
    sites = len(nucleation)
    by_distance, scale = weights(sites)
    slope = marking.cooperativity * np.float32(1 / np.log(2) / scale)
    per_mark = jnp.stack([step.gain_repressed * marking.repressed_enzyme, step.gain_active * marking.active_enzyme])
    by_kind = lax.optimization_barrier(jnp.stack([marking.ordinary * per_mark, marking.nucleation * per_mark]))
    gains = jnp.where(nucleation[:, None, None], by_kind[1], by_kind[0])
    key = (key[0] + random.counter(sites * jnp.arange(words[0].shape[0])[:, None]), key[1])
    # Barriers end kernels. Without them XLA would repeat this work, or fuse a whole word of sites into one kernel.
    gains, slope, step, key = lax.optimization_barrier((gains, slope, step, key))
    state = list(words)

    def update(word: Array, site: Any, mark: Array, field: Array, gain: Array) -> tuple[Array, Array]:
        new = _next_mark(mark, field, gain, slope, step, key, random.counter(site))
        return word ^ ((new ^ mark) << jnp.uint32(site % SITES_A_WORD)), new

    if sites <= LONGEST_UNROLLED:
        for first in range(0, sites, SITES_A_KERNEL):
            marks, index = unpack(state, sites), first // SITES_A_WORD
            for site in range(first, min(sites, first + SITES_A_KERNEL)):
                field = _field(marks, site, by_distance)
                state[index], marks[site] = update(state[index], site, marks[site], field, gains[site])
            state = list(lax.optimization_barrier(tuple(state)))
        return tuple(state)

    rows = jnp.asarray(by_distance[np.abs(np.arange(sites)[:, None] - np.arange(sites))])
    for index in range(len(state)):

        def visit(site: Array, word: Array, index: int = index) -> Array:
            # The barrier keeps the look-ups out of the kernel, and the unpacking in it.
            row, gain, *others = lax.optimization_barrier((rows[site], gains[site], *state))
            marks = unpack([*others[:index], word, *others[index + 1 :]], sites)
            field = sum((mark * row[other] for other, mark in enumerate(marks)), jnp.zeros_like(word))
            return update(word, site, word >> jnp.uint32(site % SITES_A_WORD) & EITHER, field, gain)[0]

        first = index * SITES_A_WORD
        state[index] = lax.fori_loop(first, min(sites, first + SITES_A_WORD), visit, state[index])
    return tuple(state)


def _field(marks: list[Array], site: int, by_distance: NDArray[np.uint32]) -> Array:
    """Both weighted sums of marks at `site`. Far sites come first, as the nearest have only just been drawn."""
    field = jnp.zeros_like(marks[0])
    for distance in range(len(marks) - 1, 0, -1):
        if pair := [marks[other] for other in (site - distance, site + distance) if 0 <= other < len(marks)]:
            field = lax.add(field, lax.mul(lax.add(*pair) if len(pair) == 2 else pair[0], by_distance[distance]))
    return field
