"""A cell's choice of allele, read from slow transcript levels so that brief dips are no switch."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from orjax.engines.leap import marks
from orjax.engines.leap.awake import Awake
from orjax.engines.leap.tuning import MOMENTS, NEGLIGIBLE
from orjax.model.constants import CHOSEN_ABOVE, DROPPED_BELOW, SWITCH_KINDS, TRANSCRIPT_HOURS

UNDECIDED = -1
# An argmax as a plain integer max: the level in the high bits, the allele in the low.
_ALLELE_BITS = 14
_LAST_ALLELE = 2**_ALLELE_BITS - 1
_LEVELS = 2**16
# What a cell learns from its alleles, each a bit for every moment.
_RIVAL_IS_HIGH, _CHOICE_HOLDS, _CHOICE_IS_ACTIVE = range(0, 3 * MOMENTS, MOMENTS)


class Choice(NamedTuple):
    """The chosen allele, and the switches so far of each kind."""

    allele: Array
    switches: Array


def is_changing(transcript: Array) -> Array:
    """Whether an allele has begun or ceased to be expressed within the last day or so."""
    return jnp.abs(transcript - 0.5) < 0.5 - NEGLIGIBLE**0.5


def follow(
    awake: Awake, choice: Choice, transcript: Array, functional: Array, active: Array, expressed: Array, hours: Array
) -> tuple[Array, Choice]:
    """The transcripts and the choice after a step. `active` has timelines, and `expressed` a bit for each moment.

    A transcript follows  dx/dt = (expressed − x) / 6 h.  The first choice is the first allele above 2/3. It switches
    once it is below 1/3 while another is above 2/3. `functional` has an entry for each allele of the zone.
    """
    kept = awake.spread(jnp.exp(-hours / (TRANSCRIPT_HOURS * MOMENTS)))
    is_chosen = awake.allele == awake.spread(choice.allele)
    news = jnp.zeros_like(expressed)
    peak = jnp.zeros_like(transcript)
    for moment in range(MOMENTS):
        target = (expressed >> moment & 1).astype(jnp.float32)
        transcript = target + (transcript - target) * kept
        peak = jnp.maximum(peak, transcript)
        is_active = (active >> (2 * moment + 1) * marks.SLICES // (2 * MOMENTS) & 1).astype(jnp.int32)
        of_choice = (transcript >= DROPPED_BELOW).astype(jnp.int32) << _CHOICE_HOLDS | is_active << _CHOICE_IS_ACTIVE
        news |= jnp.where(is_chosen, of_choice, (transcript > CHOSEN_ABOVE).astype(jnp.int32)) << moment
    news = awake.reduce("union", news)
    ranking = (peak * _LEVELS).astype(jnp.int32) << _ALLELE_BITS | _LAST_ALLELE - awake.allele
    leader = _LAST_ALLELE - (awake.reduce("max", jnp.where(is_chosen, 0, ranking)) & _LAST_ALLELE)

    moments = news >> _RIVAL_IS_HIGH & ~(news >> _CHOICE_HOLDS) & 2**MOMENTS - 1
    changes = (moments > 0) & (hours > 0)
    was_active = news >> _CHOICE_IS_ACTIVE & marks.earliest(moments) > 0
    kind = jnp.where(was_active, SWITCH_KINDS.index("outcompeted"), SWITCH_KINDS.index("silenced"))
    kind = jnp.where(functional[choice.allele], kind, SWITCH_KINDS.index("pseudogene"))
    counted = changes & (choice.allele != UNDECIDED) & (kind == jnp.arange(len(SWITCH_KINDS))[:, None])
    return transcript, Choice(jnp.where(changes, leader, choice.allele), choice.switches + counted)
