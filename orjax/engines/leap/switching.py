"""A cell's choice of allele, read from slow transcript levels so that brief dips are no switch."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from orjax.engines.job import CHOSEN_ABOVE, DROPPED_BELOW, SWITCH_KINDS, TRANSCRIPT_HOURS

INDEX_BITS = 13

Pair = tuple[Array, Array]


class Choice(NamedTuple):
    transcripts: Array
    allele: Array
    switches: Array


def of_allele(values: Array, allele: Array) -> Array:
    """Each cell's value at its own allele."""
    return jnp.take_along_axis(values, allele[None], axis=0, mode="clip")[0]


def advance(choice: Choice, expressed: Pair, active: Pair, hours: Array, functional: Array) -> Choice:
    """The choice after a step, given the alleles that were expressed and active at its start and at its end.

    A change may have come at any time in the step, so expression is taken to move evenly from one to the other. A
    transcript then peaks within the step, so the choice is looked at halfway too.
    """
    before, after = (each.astype(jnp.float32) for each in expressed)
    for progress, is_active in zip((0.25, 0.75), active, strict=True):
        choice = _relax(choice, before + progress * (after - before), is_active, hours / 2, functional)
    return choice


def _relax(choice: Choice, expression: Array, active: Array, hours: Array, functional: Array) -> Choice:
    kept = jnp.exp(-hours / TRANSCRIPT_HOURS)
    transcripts = choice.transcripts * kept + expression * (1 - kept)

    # An argmax as a plain integer max, which vectorises: the level in the high bits, the index in the low.
    last = 2**INDEX_BITS - 1
    index = jnp.arange(len(transcripts), dtype=jnp.int32)[:, None]
    leader = last - (jnp.max((transcripts * 2**17).astype(jnp.int32) << INDEX_BITS | last - index, axis=0) & last)
    ready = of_allele(transcripts, leader) > CHOSEN_ABOVE
    undecided = choice.allele < 0
    switched = ready & ~undecided & (of_allele(transcripts, choice.allele) < DROPPED_BELOW)
    kind = jnp.where(functional[choice.allele], jnp.where(of_allele(active, choice.allele), 1, 2), 0)
    switches = choice.switches + (switched & (kind == jnp.arange(len(SWITCH_KINDS))[:, None])).astype(jnp.int32)
    return Choice(transcripts, jnp.where(switched | (ready & undecided), leader, choice.allele), switches)
