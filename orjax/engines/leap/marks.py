"""Marks as bits, and what can be read from them: counts, and when during a scan an allele was active."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

# A word holds 16 sites. A mark is one bit in its low (R) or high (A) half, so that one integer sum gives both fields.
SITES_A_WORD = 16
EMPTY = np.uint32(0)
REPRESSED = np.uint32(1)
ACTIVE = np.uint32(1 << SITES_A_WORD)
EITHER = REPRESSED | ACTIVE

# A timeline is a word with a bit for each of 32 equal slices of a step, the earliest in the lowest bit.
SLICES = 32
ALL_BITS = np.uint32(2**SLICES - 1)

Words = tuple[Array, ...]
# An array of JAX, or a vector of the CPU's kernel. They have the same operators.
Lanes = Any


def uniform_words(sites: int, mark: Lanes) -> Words:
    """The words of alleles that carry `mark` on every site."""
    return tuple(mark * np.uint32(2 ** min(SITES_A_WORD, sites - start) - 1) for start in range(0, sites, SITES_A_WORD))


def bits_of(words: Sequence[Lanes], mark: np.uint32) -> list[Lanes]:
    """A bit for each site that has `mark`, 32 sites to a word."""
    halves = [word >> SITES_A_WORD if mark == ACTIVE else word & 0xFFFF for word in words]
    pairs = [halves[start : start + 2] for start in range(0, len(halves), 2)]
    return [pair[0] | pair[1] << SITES_A_WORD if len(pair) == 2 else pair[0] for pair in pairs]


def count_bits(words: list[Lanes], xp: ModuleType = jnp) -> Lanes:
    counts = [xp.bitwise_count(word).astype(np.int32) for word in words]
    return sum(counts[1:], counts[0])


def counts_of(words: Sequence[Lanes], xp: ModuleType = jnp) -> Lanes:
    """How many sites of each allele have each mark, in the two halves of one word."""
    return count_bits(bits_of(words, REPRESSED), xp) | count_bits(bits_of(words, ACTIVE), xp) << SITES_A_WORD


def count(counts: Array, mark: np.uint32 = ACTIVE) -> Array:
    """One mark's half of `counts`."""
    return (counts >> SITES_A_WORD if mark == ACTIVE else counts & 0xFFFF).astype(jnp.float32)


def mirrored(counts: Array) -> Array:
    """`counts` with the two marks exchanged."""
    return counts >> SITES_A_WORD | (counts & 0xFFFF) << SITES_A_WORD


def sites_drawn(sites: int) -> NDArray[np.int64]:
    """For each slice of a scan, how many sites have been drawn by then. The last slice has the marks at the end."""
    return np.append(np.round((np.arange(SLICES - 1) + 0.5) * sites / SLICES), sites).astype(np.int64)


def timeline(before: list[Array], after: list[Array], sites: int, needed: Array) -> Array:
    """When, during a scan, each allele had a mark on at least `needed` sites. The marks are as `bits_of` gives them.

    A scan changes one site at a time, as the true process does. So the marks at the share s of the step are those of
    `after` on the first s of the sites, and those of `before` on the rest.
    """
    pairs = list(zip(before, after, strict=True))
    found = jnp.zeros_like(before[0])
    drawn_masks = 2 ** np.clip(sites_drawn(sites)[:, None] - np.arange(0, sites, 32), 0, 32) - 1
    # One slice after another, since XLA makes that a single kernel, with nothing stored between.
    for index, masks in enumerate(drawn_masks.astype(np.uint32)):
        mixed = [old ^ ((old ^ new) & is_drawn) for (old, new), is_drawn in zip(pairs, masks, strict=True)]
        found |= jnp.where(count_bits(mixed) >= needed, np.uint32(1 << index), np.uint32(0))
    return found


def always(condition: Array) -> Array:
    """The whole step where `condition` holds, and elsewhere none of it."""
    return jnp.where(condition, ALL_BITS, np.uint32(0))


def at_end(timelines: Array) -> Array:
    return timelines >> SLICES - 1 > 0


def after(slices: Lanes, xp: ModuleType = jnp) -> Lanes:
    """The timeline of the slices whose middle lies after the time `slices`. The last one always does."""
    first = xp.minimum(slices + 0.5, SLICES - 1).astype(np.int32).view(np.uint32)
    return (first | ALL_BITS) << first


def first_slice(timelines: Lanes, xp: ModuleType = jnp) -> Lanes:
    """The number of each timeline's first slice, or SLICES if it has none."""
    return xp.bitwise_count(~timelines & (timelines - 1)).astype(np.int32)


def earliest(timelines: Array) -> Array:
    """The timeline of each one's first slice alone."""
    return timelines & ~(timelines - 1)


def union(timelines: Array) -> Array:
    """The slices that any timeline along the first axis has."""
    return lax.reduce_or(timelines, (0,))
