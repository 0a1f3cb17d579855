"""Explicit enhancers, jump by jump, among a cell's rivals. The formulas serve JAX and the CPU's kernel alike.

An enhancer on allele i jumps to the active allele j at the rate  v exp[(ε_i − ε_j + (M_i − 1 − M_j) ζ) / 2].
That is v × leave_i × arrive_j, with  arrive_j = exp[−(ε_j + M_j ζ) / 2]  and  leave_i = exp(−ζ / 2) / arrive_i.
A free enhancer binds at once, with the weight arrive_j.
"""

import math
from functools import partial
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from orjax.engines.leap import marks, random, rows, tuning
from orjax.engines.leap.inputs import Shape
from orjax.engines.leap.marks import SLICES, Lanes
from orjax.engines.leap.site import exp2, log2
from orjax.engines.leap.state import Setting
from orjax.model.constants import TRANSCRIPT_HOURS

# A step that turns out to need more turns stops there, with its enhancers well mixed.
MAX_TURNS = 2**14
_DRAWS_A_TURN = 3
_TINY = 1e-35


class Rules(NamedTuple):
    """What is fixed in a step. The rivals have a row each of `timelines`, in which they are active, and of `energy`.

    The empty rows also stand for `unlisted` more rivals. `changes` has the slices after which one turns on or off.
    Jumps among groups too small to be expressed run at `small_slowing` times their rate. A lone enhancer leaves all
    the others, and rejoins them, at `stray_slowing` times it.
    """

    timelines: Lanes
    energy: Lanes
    unlisted: Lanes
    changes: Lanes
    needed: Lanes
    capacity: Lanes
    interaction: Lanes
    rate_a_slice: Lanes
    small_slowing: Lanes
    stray_slowing: Lanes


class Competition(NamedTuple):
    """`now` is in slices of the step. `expressed` has the timelines of when each row had enough enhancers."""

    held: Lanes
    expressed: Lanes
    now: Lanes
    jumps: Lanes
    turns: Lanes


def rules_of(
    setting: Setting, timelines: Array, energy: Array, rivals: Array, energy_range: Array, clock: Array, hours: Array
) -> Rules:
    """Most hops change nothing, and are slowed. A hop and its reverse are slowed alike, which keeps the equilibrium.

    They still outpace the transcripts and the alleles' dips, and the slowing vanishes with the step.
    """
    shape, shared, keys = setting
    jump_rate, interaction = keys["enhancers.jump_rate"], keys["enhancers.interaction"]
    outpaced = (1 / TRANSCRIPT_HOURS + math.sqrt(shape.sites) * clock) / shared.scale
    small_slowing = tuning.MIXING * outpaced * jnp.exp(energy_range / 2) / (rivals * jump_rate + _TINY)
    return Rules(
        timelines=timelines,
        energy=energy,
        unlisted=jnp.maximum(rivals - len(timelines), 0).astype(jnp.float32),
        changes=marks.union(timelines ^ (timelines >> 1)) | np.uint32(1 << SLICES - 1),
        needed=keys["enhancers.needed"],
        capacity=keys["enhancers.capacity"],
        interaction=interaction,
        rate_a_slice=jump_rate * jnp.exp(-interaction / 2) * hours / SLICES,
        small_slowing=jnp.minimum(small_slowing, 1),
        stray_slowing=_stray_slowing(setting, rivals, energy_range, outpaced),
    )


def _stray_slowing(setting: Setting, rivals: Array, energy_range: Array, outpaced: Array) -> Array:
    """Enhancers that hold together change alleles by way of a rare, even split, and nearly every stray comes back.

    So fewer strays serve as well. Each rung of the way has a flow, and the least of these bounds the rate of transfers.
    """
    shape, shared, keys = setting
    count = shape.enhancers or 0
    interaction, needed = keys["enhancers.interaction"], keys["enhancers.needed"]
    moved = np.arange(1, count // 2, dtype=np.float32)[:, None]
    ways = np.array([math.log(math.comb(count - 1, rung)) for rung in range(1, count // 2)], np.float32)[:, None]
    other_rivals = jnp.cumsum(jnp.log1p(jnp.maximum(rivals - 2, 0) * jnp.exp(interaction * moved)), axis=0)
    flows = ways + other_rivals + moved * (interaction * (count - 1 - moved) + energy_range)
    for_transfers = tuning.MIXING / shared.scale * jnp.exp(jnp.min(flows, axis=0, initial=0))
    returning = keys["enhancers.jump_rate"] * jnp.exp(-interaction * (count - 1) / 2)
    slowing = jnp.minimum(jnp.maximum(for_transfers, outpaced / (returning + _TINY)), 1)
    # A stray must change nothing about what is expressed.
    return jnp.where((needed > 2) & (needed < count), slowing, 1)


def compete(held: Array, rules: Rules, key: random.RngKey, takes_part: Array, shape: Shape) -> Competition:
    """The competition at the end of a step."""
    now = jnp.where(takes_part, np.float32(0), np.float32(SLICES))
    start = Competition(
        held, jnp.zeros(held.shape, jnp.uint32), now, jnp.zeros_like(now), jnp.zeros(len(now), jnp.int32)
    )
    return rows.repeat(partial(_turn, shape.enhancers or 0), _is_busy, (rules, key), start, shape)


def _is_busy(competition: Competition) -> Lanes:
    return (competition.now < SLICES) & (competition.turns < MAX_TURNS)


def _turn(count: int, fixed: tuple[Rules, random.RngKey], before: Competition, xp: ModuleType) -> Competition:
    """By Gillespie's method, a cell binds an enhancer, moves one, or passes on to the next change of activity."""
    rules, key = fixed
    first_draw = key[0] + before.turns.view(np.uint32) * random.counter(_DRAWS_A_TURN)
    wait_draw, source_draw, target_draw = (
        random.uniform_from(first_draw + random.counter(n), key[1]) for n in range(3)
    )
    slice_now = xp.minimum(before.now, SLICES - 1).astype(np.int32).view(np.uint32)
    is_active = rows.each(lambda timeline: timeline >> slice_now & 1 == 1, rules.timelines)
    # An allele that has dipped lets go of all its enhancers. They are then taken to stay, until the end of the step.
    held = rows.each(lambda active, m: xp.where(active, m, 0), is_active, before.held)
    to_come = marks.after(before.now, xp)
    expressed = rows.each(
        lambda old, m: old & ~to_come | xp.where(m >= rules.needed, to_come, 0), before.expressed, held
    )

    powers = rows.each(lambda energy, m: (energy + m * rules.interaction) * (0.5 / math.log(2)), rules.energy, held)
    standing_in = 1 + rules.unlisted / xp.maximum(rows.total(rows.each(lambda m: _flag(m == 0, xp), held)), 1)

    def arriving(active: Lanes, m: Lanes, power: Lanes) -> Lanes:
        return xp.where(active & (m < rules.capacity), exp2(-power, xp) * xp.where(m == 0, standing_in, 1), 0)

    # What a small group sees: other small groups are reached more slowly.
    small = xp.minimum(xp.maximum(rules.needed - 2, 1), 2)

    def slowed(weight: Lanes, m: Lanes) -> Lanes:
        return weight * xp.where(m < small, rules.small_slowing, xp.where(m == count - 1, rules.stray_slowing, 1))

    arrive = rows.each(arriving, is_active, held, powers)
    arrive_small = rows.each(slowed, arrive, held)
    everywhere, everywhere_small = rows.total(arrive), rows.total(arrive_small)

    def leaving(m: Lanes, power: Lanes, own: Lanes, own_small: Lanes) -> Lanes:
        elsewhere = xp.where(small >= m, everywhere_small - own_small, everywhere - own)
        return xp.where(m == count, rules.stray_slowing, 1) * m * exp2(power, xp) * elsewhere

    leave = rows.each(leaving, held, powers, arrive, arrive_small)
    free = count - rows.total(held)
    binds = (free >= 1) & (everywhere > 0)
    is_source = rows.each(lambda picked: picked & ~binds, rows.pick(leave, source_draw, xp))
    from_small = rows.total(rows.each(lambda source, m: _flag(source & (small >= m), xp), is_source, held)) > 0
    targets = rows.each(lambda s, a, b: xp.where(s, 0, xp.where(from_small, b, a)), is_source, arrive, arrive_small)
    is_target = rows.pick(targets, target_draw, xp)

    next_change = random.to_float(slice_now + 1) + marks.first_slice(rules.changes >> slice_now, xp).astype(np.float32)
    rate = xp.maximum(rows.total(leave) * rules.rate_a_slice, _TINY)
    time = before.now + xp.where(binds, 0, log2(wait_draw) * -math.log(2) / rate)
    # All free enhancers go at once to an allele that is the only active one.
    is_alone = rows.total(rows.each(lambda active: _flag(active, xp), is_active)) == 1
    amount = xp.where((time < next_change) & _is_busy(before), xp.where(is_alone & binds, free, 1), 0)

    def moved(m: Lanes, source: Lanes, target: Lanes) -> Lanes:
        return xp.where(target, m + xp.minimum(amount, rules.capacity - m), xp.where(source, m - amount, m))

    jumps = before.jumps + xp.where(binds, 0, amount)
    held = rows.each(moved, held, is_source, is_target)
    return Competition(held, expressed, xp.minimum(time, next_change), jumps, before.turns + 1)


def _flag(condition: Lanes, xp: ModuleType) -> Lanes:
    return xp.where(condition, 1.0, 0.0)
