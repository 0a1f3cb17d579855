"""A cell's choice of allele, read from slow transcript levels so that brief dips are no switch."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from orjax.engines.job import CHOSEN_ABOVE, DROPPED_BELOW, SWITCH_KINDS, TRANSCRIPT_HOURS

INDEX_BITS = 13


class Choice(NamedTuple):
    transcripts: Array
    allele: Array
    switches: Array


def of_allele(values: Array, allele: Array) -> Array:
    """Each cell's value at its own allele."""
    return jnp.take_along_axis(values, allele[None], axis=0, mode="clip")[0]


def advance(choice: Choice, expressed: Array, hours: Array, active: Array, functional: Array) -> Choice:
    """The choice after `hours` in which these alleles were expressed and active."""
    kept = jnp.exp(-hours / TRANSCRIPT_HOURS)
    transcripts = choice.transcripts * kept + jnp.where(expressed, 1 - kept, 0)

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
