"""A cell's choice of allele, read from slow transcript levels so that brief dips are no switch."""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from orjax.engines.leap import marks
from orjax.engines.leap.awake import Awake
from orjax.engines.leap.marks import Lanes
from orjax.engines.leap.tuning import MOMENTS
from orjax.engines.solver import exp
from orjax.model.constants import CHOSEN_ABOVE, DROPPED_BELOW, SWITCH_KINDS, TRANSCRIPT_HOURS

UNDECIDED = -1
_SLICES = marks.SLICES // MOMENTS
# An argmax as a plain integer max: the level in the high bits, the allele in the low.
_ALLELE_BITS = 14
_LAST_ALLELE = 2**_ALLELE_BITS - 1
# What a cell learns from its alleles, each a bit for every moment.
_RIVAL_IS_HIGH, _CHOICE_HOLDS, _CHOICE_IS_ACTIVE = range(0, 3 * MOMENTS, MOMENTS)


class Choice(NamedTuple):
    """The chosen allele, and the switches so far of each kind."""

    allele: Array
    switches: Array


def follow(
    awake: Awake, choice: Choice, transcript: Array, functional: Array, active: Array, expressed: Array, hours: Array
) -> tuple[Array, Choice]:
    """The transcripts and the choice after a step. `active` and `expressed` are timelines.

    A transcript follows  dx/dt = (expressed − x) / 6 h.  The first choice is the first allele above 2/3. It switches
    once it is below 1/3 while another is above 2/3. `functional` has an entry for each allele of the zone.
    """
    kept = awake.spread(exp(-hours / (TRANSCRIPT_HOURS * MOMENTS), jnp))
    own = awake.allele, awake.spread(choice.allele), transcript, kept, active.view(jnp.int32), expressed.view(jnp.int32)
    transcript, news, ranking = awake.each(_transcribed, *own)
    news = awake.reduce("union", news)
    leader = _LAST_ALLELE - (awake.reduce("max", ranking) & _LAST_ALLELE)

    moments = news >> _RIVAL_IS_HIGH & ~(news >> _CHOICE_HOLDS) & 2**MOMENTS - 1
    changes = (moments > 0) & (hours > 0)
    was_active = news >> _CHOICE_IS_ACTIVE & marks.earliest(moments) > 0
    kind = jnp.where(was_active, SWITCH_KINDS.index("outcompeted"), SWITCH_KINDS.index("silenced"))
    kind = jnp.where(functional[choice.allele], kind, SWITCH_KINDS.index("pseudogene"))
    counted = changes & (choice.allele != UNDECIDED) & (kind == jnp.arange(len(SWITCH_KINDS))[:, None])
    return transcript, Choice(jnp.where(changes, leader, choice.allele), choice.switches + counted)


def _transcribed(
    allele: Lanes, chosen: Lanes, level: Lanes, kept: Lanes, active: Lanes, expressed: Lanes, xp: ModuleType
) -> tuple[Lanes, Lanes, Lanes]:
    """An allele's transcript level, what its cell learns from it, and its ranking as a rival."""
    news = expressed & 0
    peak = level * 0
    for moment in range(MOMENTS):
        target = xp.bitwise_count(expressed >> moment * _SLICES & 2**_SLICES - 1).astype(np.float32) / _SLICES
        level = target + (level - target) * kept
        peak = xp.maximum(peak, level)
        is_active = active >> (2 * moment + 1) * marks.SLICES // (2 * MOMENTS) & 1
        of_choice = xp.where(level >= DROPPED_BELOW, 1 << _CHOICE_HOLDS, 0) | is_active << _CHOICE_IS_ACTIVE
        news |= xp.where(allele == chosen, of_choice, xp.where(level > CHOSEN_ABOVE, 1 << _RIVAL_IS_HIGH, 0)) << moment
    return level, news, xp.where(allele == chosen, 0, peak.view(np.int32) & ~_LAST_ALLELE | _LAST_ALLELE - allele)
