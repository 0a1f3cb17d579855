"""One step of a batch of cells, as a pure function from state to state."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from orjax.engines.cost import SLOWEST_CLOCK
from orjax.engines.job import SWITCH_KINDS
from orjax.engines.leap import enhancers, feedback, random, switching
from orjax.engines.leap.inputs import Enzyme, Rates, Shape, Shared
from orjax.engines.leap.site import ACTIVE, site_step
from orjax.engines.leap.sweep import Marking, Words, count_active, extremes, sweep, uniform_words

# Steps shrink with the square of the distance to the threshold, as a random walk's time does: from their full length
# at NEAR times the square root of the allele's length (5 marks of 41), down to these shares of it.
NEAR = 0.78
FINEST_BEFORE_T1 = 1 / 8
FINEST_AFTER_T1 = 1 / 2
# Hours per unit of `step`. However slow the chromatin, feedback and transcripts answer a dip within hours.
FINEST_HOURS = 4.0
# Hours, per unit of `step`, to which a change of expression by enhancers is resolved.
EXPRESSION_GRAIN = 2.0


class State(NamedTuple):
    """`time` is whole hours and a fraction. `waiting` cells have reached a recorded time, or overflowed their list."""

    time: Array
    steps: Array
    finished: Array
    waiting: Array
    words: Words
    active_marks: Array
    expressed: Array
    t1: Array
    levels: feedback.Levels
    choice: switching.Choice
    listing: enhancers.Listing | None
    jumps: Array
    flipped: Array | None


def initial_state(shape: Shape, shared: Shared, rates: Rates) -> State:
    """Cells at day 0. Their first step has no length, and finds what they express."""
    lanes = (shape.alleles, shape.cells)
    zero, count, no = (jnp.zeros(shape.cells, dtype) for dtype in (jnp.float32, jnp.int32, jnp.bool_))
    words = uniform_words(shape.sites, jnp.broadcast_to(shared.initial_mark, lanes))
    return State(
        time=jnp.stack([zero, zero]),
        steps=count,
        finished=no,
        waiting=no,
        words=words,
        active_marks=count_active(words),
        expressed=jnp.zeros(lanes, jnp.bool_),
        t1=zero + jnp.nan,
        levels=feedback.Levels(zero, zero, rates.feedback.lsd1_level),
        choice=switching.Choice(jnp.zeros(lanes, jnp.float32), count - 1, jnp.stack([count] * len(SWITCH_KINDS))),
        listing=enhancers.empty_listing(shape.listed, shape.cells) if shape.listed else None,
        jumps=count,
        flipped=jnp.zeros(lanes, jnp.bool_) if shape.retention else None,
    )


def where(cells: Array, new: State, old: State) -> State:
    return jax.tree.map(lambda first, second: jnp.where(cells, first, second), new, old)


def _hours_until(time: Array, state: State) -> Array:
    return (time[0] - state.time[0]) + (time[1] - state.time[1])


def _level(enzyme: Enzyme, state: State, lsd1: Array) -> Array:
    return jnp.where(jnp.isnan(state.t1), enzyme.before, enzyme.after) + enzyme.per_lsd1 * lsd1


def _loss_rates(state: State, rates: Rates, lsd1: Array) -> tuple[Array, Array]:
    """The rates at which R and A are lost."""
    repressed, active = (_level(enzyme, state, lsd1) for enzyme in (rates.h3k9_demethylase, rates.h3k4_demethylase))
    return rates.demethylation * repressed + rates.turnover, rates.demethylation * active + rates.turnover


def _reaches(marks: Array, shared: Shared, rates: Rates) -> Array:
    return (marks >= rates.marks_needed.astype(jnp.int32)) & shared.present[:, None]


def _first(mask: Array) -> Array:
    """The lowest allele in `mask`, or one past the last."""
    return jnp.min(jnp.where(mask, jnp.arange(len(mask))[:, None], len(mask)), axis=0)


def _count(mask: Array) -> Array:
    return jnp.sum(mask.astype(jnp.float32), axis=0)


def _deciding(state: State, shared: Shared, functional_expressed: Array, marks_short: Array, near: float) -> Array:
    """The alleles whose crossing of the threshold would change T1, the feedback or the cell's choice."""
    functional = shared.functional[:, None]
    if state.listing is None:
        index = jnp.arange(len(functional))[:, None]
        # Feedback is saturated once a few alleles drive it.
        deciding = jnp.where(shared.ranked, index <= _first(state.expressed), functional & (functional_expressed < 3))
    else:
        deciding = state.expressed | ~state.expressed.any(axis=0)
    # A lone pseudogene can come and go to no effect.
    alone = _count((marks_short < near) & shared.present[:, None]) < 2
    return ((deciding & (functional | ~alone)) | jnp.isnan(state.t1)) & shared.present[:, None]


def _step_hours(state: State, shape: Shape, shared: Shared, rates: Rates, functional_expressed: Array) -> Array:
    """`step` on the chromatin's own clock, and less near the threshold."""
    highest_lsd1 = jnp.maximum(state.levels.lsd1, feedback.settled_lsd1(functional_expressed, rates.feedback))
    clock = jnp.maximum(jnp.maximum(*_loss_rates(state, rates, highest_lsd1)), SLOWEST_CLOCK)
    near = NEAR * float(np.sqrt(shape.sites))
    marks_short = rates.marks_needed - 0.5 - state.active_marks.astype(jnp.float32)
    deciding = _deciding(state, shared, functional_expressed, marks_short, near)
    distance = jnp.min(jnp.where(deciding, jnp.abs(marks_short), near), axis=0)
    finest = jnp.minimum(jnp.where(jnp.isnan(state.t1), FINEST_BEFORE_T1, FINEST_AFTER_T1), FINEST_HOURS * clock)
    hours = shared.step / clock * jnp.clip((distance / near) ** 2, finest, 1)
    return jnp.where(state.steps == 0, 0, hours)


def take_step(state: State, shape: Shape, shared: Shared, rates: Rates, cell: Array, hold: Array) -> State:
    """Advance every running cell by a step of its own length.

    A cell for which `hold` is nearer to this step's start than to its end waits instead, to be recorded. It takes
    the very same step later, so recording changes no fate.
    """
    key = random.step_key(shared.seed, cell, state.steps)
    functional = shared.functional[:, None]
    driving = _count(state.expressed & functional)
    left = jnp.maximum(_hours_until(shared.end, state), 0)
    hours = jnp.minimum(_step_hours(state, shape, shared, rates, driving), left)
    hours = jnp.where(state.finished | state.waiting, 0, hours)
    listing, jumps = state.listing, state.jumps
    if listing is not None:
        grain = EXPRESSION_GRAIN * shared.step
        listing, hours, new_jumps = enhancers.jump(listing, rates.enhancers, hours, grain, key, shape.fixed_loops)
        jumps += new_jumps

    midway, first_lsd1 = feedback.advance(state.levels, driving, rates.feedback, hours / 2)
    lsd1 = (first_lsd1 + feedback.advance(midway, driving, rates.feedback, hours / 2)[1]) / 2
    methylases = _level(rates.h3k9_methylase, state, lsd1), _level(rates.h3k4_methylase, state, lsd1)
    marking = Marking(rates.methylation, rates.nucleation, *methylases, rates.cooperativity)
    words = sweep(state.words, shared.nucleation, marking, site_step(*_loss_rates(state, rates, lsd1), hours), key)

    active_marks = lax.optimization_barrier(count_active(words))
    was_active, active = (_reaches(marks, shared, rates) for marks in (state.active_marks, active_marks))
    fall, rise = extremes(state.words, words, shape.sites)
    touched = _reaches(state.active_marks + rise, shared, rates)
    # What a sweep changes is dated to the middle of its step.
    t1 = jnp.where(jnp.isnan(state.t1) & touched.any(axis=0), state.time.sum(axis=0) + hours / 2, state.t1)

    overflowed = jnp.zeros_like(state.waiting)
    if listing is None:
        index = jnp.arange(shape.alleles)[:, None]
        expressed = second_half = active & (~shared.ranked | (index == _first(active)))
    else:
        dipped = ~_reaches(state.active_marks + fall, shared, rates) & was_active
        energy = shared.energy[:, None] + shared.spacing[:, None] * rates.enhancers.spread
        jumped = enhancers.held_by_allele(listing, shape.alleles) >= rates.enhancers.needed
        most = shape.enhancers or 2**30
        listing = enhancers.relist(listing, active, dipped, energy, rates.enhancers, key, most, shape.fixed_loops)
        expressed = enhancers.held_by_allele(listing, shape.alleles) >= rates.enhancers.needed
        # What jumps change is dated to the end of the step, which they brought about.
        second_half = jnp.where((expressed != jumped).any(axis=0), expressed, state.expressed)
        overflowed = _count(active) > shape.listed

    flipped = state.flipped
    if flipped is not None:
        repressed_marks = count_active(tuple(word << 16 for word in state.words))
        silenced = _reaches(repressed_marks + extremes(state.words, words, shape.sites, shift=0)[1], shared, rates)
        flipped |= jnp.where(shared.initial_mark == ACTIVE, silenced, touched)

    fraction = state.time[1] + hours
    new = State(
        time=jnp.stack([state.time[0] + jnp.floor(fraction), fraction - jnp.floor(fraction)]),
        steps=state.steps + 1,
        finished=(hours >= left) & (state.steps > 0) & ~overflowed,
        waiting=overflowed,
        words=words,
        active_marks=active_marks,
        expressed=expressed,
        t1=t1,
        levels=feedback.advance(midway, _count(second_half & functional), rates.feedback, hours / 2)[0],
        choice=switching.advance(
            state.choice, (state.expressed, second_half), (was_active, active), hours, shared.functional
        ),
        listing=listing,
        jumps=jumps,
        flipped=flipped,
    )
    waits = state.waiting | (~state.finished & (state.steps > 0) & (_hours_until(hold, state) < hours / 2))
    return where(waits | state.finished, state._replace(waiting=waits), new)
