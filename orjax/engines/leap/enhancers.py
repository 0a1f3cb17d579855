"""Explicit enhancers, jump by jump, on a short list of each cell's active alleles."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from orjax.engines.leap import random

# A step ends early after this many jumps, so that its cost has a fixed bound.
JUMPS_A_STEP = 48
UNUSED = -1

Carry = TypeVar("Carry")


class EnhancerRates(NamedTuple):
    total: Array
    needed: Array
    capacity: Array
    jump_rate: Array
    interaction: Array
    spread: Array


class Listing(NamedTuple):
    """The active alleles (or UNUSED), with their binding energies and the enhancers that they hold."""

    allele: Array
    energy: Array
    held: Array


def empty_listing(length: int, cells: int) -> Listing:
    nothing = jnp.zeros((length, cells), jnp.float32)
    return Listing(jnp.full((length, cells), UNUSED, jnp.int32), nothing, nothing)


def held_by_allele(listing: Listing, alleles: int) -> Array:
    if len(listing.allele) == alleles:
        return listing.held
    cells = jnp.arange(listing.held.shape[1])
    rows = jnp.where(listing.allele == UNUSED, alleles, listing.allele)
    return jnp.zeros((alleles, len(cells)), jnp.float32).at[rows, cells].set(listing.held, mode="drop")


def _repeat(
    body: Callable[[Array, Carry], Carry], busy: Callable[[Carry], Array], carry: Carry, most: int, fixed: bool
) -> Carry:
    """Apply `body` until no cell is busy. A GPU would wait for the host to ask that, so it takes all the turns."""
    if fixed:
        return lax.fori_loop(0, most, body, carry)
    return lax.while_loop(
        lambda both: (both[0] < most) & busy(both[1]).any(),
        lambda both: (both[0] + 1, body(*both)),
        (jnp.int32(0), carry),
    )[1]


def _running_sum(weights: Array) -> Array:
    return lax.associative_scan(jnp.add, weights)


def _pick(weights: Array, uniform: Array) -> tuple[Array, Array]:
    """A mask of one entry for each cell, drawn by weight (none if all are 0), and the total weight."""
    running = _running_sum(weights)
    index = jnp.arange(len(weights))[:, None]
    first = jnp.min(jnp.where((running >= uniform * running[-1]) & (weights > 0), index, len(weights)), axis=0)
    return index == first, running[-1]


def _attraction(listing: Listing, rates: EnhancerRates) -> Array:
    room = (listing.allele != UNUSED) & (listing.held < rates.capacity)
    return jnp.where(room, jnp.exp(-(listing.energy + listing.held * rates.interaction) / 2), 0)


def jump(
    listing: Listing, rates: EnhancerRates, hours: Array, grain: Array, key: random.Key, fixed: bool
) -> tuple[Listing, Array, Array]:
    """Run the jumps of a step of at most `hours`. Returns the listing, the hours covered and the number of jumps.

    When expression changes, the step ends at the next multiple of `grain`, so that feedback and transcripts follow it.
    """

    def one(turn: Array, carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        held, now, end, jumps = carry
        wait, source_draw, target_draw = (
            random.uniform(key, random.counter(-1 - 3 * turn - draw)) for draw in range(3)
        )
        arrive = _attraction(listing._replace(held=held), rates)
        leave = held * jnp.exp((listing.energy + (held - 1) * rates.interaction) / 2)
        # The sum over the other alleles, without the cancellation of subtracting a dominant term.
        total = arrive.sum(axis=0)
        dominant = arrive > 0.75 * total
        elsewhere = jnp.where(dominant, jnp.where(dominant, 0, arrive).sum(axis=0), total - arrive)
        source, rate = _pick(leave * elsewhere, source_draw)
        target, _ = _pick(jnp.where(source, 0, arrive), target_draw)
        then = now - jnp.log1p(-wait) / (rate * rates.jump_rate)
        happens = (then < end) & source.any(axis=0) & target.any(axis=0)
        moved = held + jnp.where(happens, target.astype(jnp.float32) - source.astype(jnp.float32), 0)
        changed = ((moved >= rates.needed) != (held >= rates.needed)).any(axis=0)
        end = jnp.where(changed, jnp.clip(jnp.ceil(then / grain) * grain, then, end), end)
        return moved, jnp.where(happens, then, end), end, jumps + happens.astype(jnp.int32)

    start = (listing.held, jnp.zeros_like(hours), hours, jnp.zeros(hours.shape, jnp.int32))
    held, covered, _, jumps = _repeat(one, lambda carry: carry[1] < carry[2], start, JUMPS_A_STEP, fixed)
    return listing._replace(held=held), covered, jumps


def relist(
    listing: Listing,
    active: Array,
    dipped: Array,
    energy: Array,
    rates: EnhancerRates,
    key: random.Key,
    most: int,
    fixed: bool,
) -> Listing:
    """The listing after a sweep. Alleles that `dipped` below the threshold free their enhancers to bind anew."""
    (length, cells), alleles = listing.allele.shape, len(active)
    held = jnp.where(dipped, 0, held_by_allele(listing, alleles))
    index = jnp.broadcast_to(jnp.arange(alleles, dtype=jnp.int32)[:, None], active.shape)
    if length == alleles:
        allele = jnp.where(active, index, UNUSED)
    else:
        place = jnp.where(active, _running_sum(active.astype(jnp.int32)) - 1, length)
        allele = empty_listing(length, cells).allele.at[place, np.arange(cells)].set(index, mode="drop")
    energy, held, dipped = (
        jnp.take_along_axis(values, allele, axis=0, mode="clip") for values in (energy, held, dipped)
    )
    listing = Listing(allele, energy, jnp.where(allele == UNUSED, 0, held))

    def weights(held: Array) -> Array:
        weight = jnp.where(held.sum(axis=0) < rates.total, _attraction(listing._replace(held=held), rates), 0)
        # An allele that dipped was not there to take its enhancers back, unless they had to wait for it.
        others = jnp.where(dipped, 0, weight)
        return jnp.where((others > 0).any(axis=0), others, weight)

    def bind(turn: Array, held: Array) -> Array:
        draw = random.uniform(key, random.counter(-1 - 3 * JUMPS_A_STEP - turn))
        return held + _pick(weights(held), draw)[0].astype(jnp.float32)

    return listing._replace(held=_repeat(bind, lambda held: weights(held) > 0, listing.held, most, fixed))
