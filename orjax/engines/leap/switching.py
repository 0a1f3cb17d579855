"""A cell's choice of allele, read from slow transcript levels so that brief dips are no switch."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from orjax.engines.leap import marks
from orjax.model.constants import CHOSEN_ABOVE, DROPPED_BELOW, SWITCH_KINDS, TRANSCRIPT_HOURS

UNDECIDED = -1
# An argmax as a plain integer max, which vectorises: the level in the high bits, the allele in the low.
ALLELE_BITS = 14
LAST_ALLELE = 2**ALLELE_BITS - 1
LEVELS = 2**16
# A transcript is on the move while its level is further than this from both 0 and 1.
RESTLESS = 0.05
FADING_BELOW = 0.9


class Choice(NamedTuple):
    """The chosen allele, and the switches so far of each kind."""

    allele: Array
    switches: Array


class Candidates(NamedTuple):
    """Some `alleles`, a row each, among which the chosen one must be. The last two are their timelines in a step."""

    alleles: Array
    functional: Array
    active: Array
    expressed: Array


def relax(start: Array, expression: Sequence[Array], hours: Array) -> list[Array]:
    """The levels after each equal part of `hours`:  dx/dt = (e − x) / 6 h,  where e is the part's `expression`."""
    kept = jnp.exp(-hours / (TRANSCRIPT_HOURS * len(expression)))
    levels = [start]
    for share in expression:
        levels.append(share + (levels[-1] - share) * kept)
    return levels[1:]


def is_restless(transcripts: Array) -> Array:
    """Whether what a cell expresses has changed within the last day or so."""
    return jnp.any(jnp.abs(transcripts - 0.5) < 0.5 - RESTLESS, axis=0)


def is_fading(choice: Choice, alleles: Array, transcripts: Array) -> Array:
    """Which of these alleles is the chosen one, and on its way to being dropped."""
    return (alleles == choice.allele) & (transcripts < FADING_BELOW) & (transcripts > DROPPED_BELOW)


def hours_to_a_switch(choice: Choice, transcripts: Array, hours_expressed: Array) -> Array:
    """The soonest that the choice could change, if it stays expressed for so many hours. All alleles have a row."""
    is_chosen = jnp.arange(len(transcripts))[:, None] == choice.allele
    own = jnp.max(jnp.where(is_chosen, transcripts, 0), axis=0)
    rival = jnp.max(jnp.where(is_chosen, 0, transcripts), axis=0)
    falling = TRANSCRIPT_HOURS * jnp.log(jnp.maximum(own / DROPPED_BELOW, 1))
    rising = TRANSCRIPT_HOURS * jnp.log(jnp.maximum((1 - rival) / (1 - CHOSEN_ABOVE), 1))
    return jnp.maximum(jnp.where(own > DROPPED_BELOW, hours_expressed + falling, 0), rising)


def highest(levels: Array, alleles: Array) -> tuple[Array, Array]:
    """The allele with the highest level, and whether that is high enough to be chosen."""
    best = jnp.max((levels * LEVELS).astype(jnp.int32) << ALLELE_BITS | LAST_ALLELE - alleles, axis=0)
    return LAST_ALLELE - (best & LAST_ALLELE), best >> ALLELE_BITS > int(CHOSEN_ABOVE * LEVELS)


def choose(choice: Choice, candidates: Candidates, start: Array, transcripts: list[Array]) -> Choice:
    """The first choice is the first allele above 2/3. It switches once it is below 1/3 while another is above 2/3.

    `transcripts` has the levels at successive moments of a step, and `start` those before it.
    """
    alleles = candidates.alleles
    is_chosen = alleles == choice.allele

    def has_dropped(levels: Array) -> Array:
        return jnp.max(jnp.where(is_chosen, levels, 0), axis=0) < DROPPED_BELOW

    # A rival that rises only after the choice has recovered is no switch.
    while_open = [jnp.where(has_dropped(levels), levels, 0) for levels in transcripts]
    leader, ready = highest(reduce(jnp.maximum, while_open), alleles)

    # The switch came while the old choice was falling or, if that had dropped before, while the new one was rising.
    rising = marks.union(jnp.where(alleles == leader, candidates.expressed, 0))
    moments = jnp.where(has_dropped(start), rising, ~candidates.expressed)
    was_active = jnp.where(moments > 0, candidates.active & marks.earliest(moments), candidates.active) > 0
    kind = jnp.where(was_active, SWITCH_KINDS.index("outcompeted"), SWITCH_KINDS.index("silenced"))
    kind = jnp.where(candidates.functional, kind, SWITCH_KINDS.index("pseudogene"))
    dropped_kind = jnp.max(jnp.where(is_chosen, kind, -1), axis=0)
    counted = ready & (dropped_kind == jnp.arange(len(SWITCH_KINDS))[:, None])
    return Choice(jnp.where(ready, leader, choice.allele), choice.switches + counted.astype(jnp.int32))
