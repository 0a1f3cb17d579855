"""Under the rule `dynamic`: which awake alleles compete for the enhancers in a short step, and when each can."""

import math
from functools import partial
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import Array

from orjax.engines.leap import enhancers, marks, pace, random, tuning
from orjax.engines.leap.awake import Awake
from orjax.engines.leap.inputs import MARKS_NEEDED
from orjax.engines.leap.marks import Lanes
from orjax.engines.leap.scan import Chemistry, Scanned
from orjax.engines.leap.site import log2
from orjax.engines.leap.state import Setting

# The draws of the scans count upward from 0. Those here count downward, so many to a short step.
_DRAWS_A_STEP = 2**16
_HALF = 16


def contest(
    setting: Setting,
    awake: Awake,
    held: Array,
    scanned: Scanned,
    rates: Chemistry,
    clock: Array,
    hours: Array,
    key: random.RngKey,
    turn: Array,
) -> tuple[Array, Array, Array]:
    """Each allele's enhancers after the step, the timeline of its having enough, and each cell's jumps."""
    shape, shared, keys = setting
    count = shape.enhancers or 0
    rows = min(shape.alleles, count + tuning.SPARE_RIVALS)
    key = key[0] - random.counter((turn + 1) * _DRAWS_A_STEP), key[1]
    row, rivals = _rows(awake, held > 0, scanned.active > 0, rows, random.uniform(key, random.counter(0)))
    own_draw = random.uniform((awake.spread(key[0]), awake.spread(key[1])), random.counter(1 + awake.allele))
    # Any site may be the one that dips, and a nucleation site refills sooner.
    mean_site = rates.methylation + (rates.nucleation - rates.methylation) * shared.nucleation.mean(dtype=jnp.float32)
    own = (
        scanned.at_threshold,
        rates._replace(methylation=mean_site),
        awake.spread(keys[MARKS_NEEDED]),
        awake.spread(hours),
        own_draw,
    )
    dips = awake.each(partial(_hidden_dips, shape.sites), *own)
    timelines = scanned.active & ~jnp.where(awake.spread(rivals) > 1, dips, 0)
    energy = awake.of(shared.energy) + awake.of(shared.spacing) * awake.spread(keys["enhancers.affinity_spread"])

    place = jnp.where(awake.is_used & (row < rows), row * shape.slots + awake.cell, rows * shape.slots)

    def as_rows(values: Array) -> Array:
        table = jnp.zeros(rows * shape.slots, values.dtype)
        return table.at[place].set(values, mode="drop", wrap_negative_indices=False).reshape(rows, -1)

    def as_list(table: Array) -> Array:
        return table.ravel().at[place].get(mode="fill", fill_value=0, wrap_negative_indices=False)

    energy_range = jnp.ptp(shared.energy) + jnp.ptp(shared.spacing) * keys["enhancers.affinity_spread"]
    first_key = key[0] + random.counter(1 + shape.alleles)
    rules = enhancers.rules_of(setting, as_rows(timelines), as_rows(energy), rivals, energy_range, clock, hours)
    outcome = enhancers.compete(as_rows(held), rules, (first_key, key[1]), hours > 0, shape)
    standing = marks.always(held >= awake.spread(keys["enhancers.needed"]))
    return (
        as_list(outcome.held),
        jnp.where(awake.spread(hours) > 0, as_list(outcome.expressed), standing),
        outcome.jumps,
    )


def _rows(awake: Awake, holds: Array, is_active: Array, rows: int, draw: Array) -> tuple[Array, Array]:
    """Each allele's row, or `rows` if it has none, and the number of each cell's rivals.

    Those that hold an enhancer come first. If the other active ones are too many, an evenly spaced sample has rows.
    """
    is_other = is_active & ~holds
    earlier, totals = awake.accumulate("sum", holds.astype(jnp.int32) << _HALF | is_other)
    holders, others = divmod(totals, 2**_HALF)
    share = awake.spread(jnp.minimum((rows - holders) / jnp.maximum(others, 1), 1))
    position = (earlier & 2**_HALF - 1) * share + jnp.where(share < 1, awake.spread(draw), 0)
    is_sampled = is_other & (jnp.floor(position + share) > jnp.floor(position))
    row = jnp.where(is_sampled, awake.spread(holders) + position.astype(jnp.int32), rows)
    return jnp.where(holds, earlier >> _HALF, row), holders + others


def _hidden_dips(
    sites: int, at_threshold: Lanes, rates: Chemistry, needed: Lanes, hours: Lanes, draw: Lanes, xp: ModuleType
) -> Lanes:
    """A slice for each allele that lost its last spare mark and regained it, unseen by the scan. That frees enhancers.

    An allele at the threshold dips at a known rate, of which a scan shows 1 / (1 + λ dt/2), where λ is the sum of a
    site's rates of emptying and refilling.
    """
    flickers = (pace.refilling_rate(rates, sites, needed, xp) + rates.lose_active) * hours
    chance_a_slice = needed * rates.lose_active * hours / marks.SLICES * flickers / (2 + flickers)
    dips = log2(draw) * -math.log(2) < chance_a_slice * xp.bitwise_count(at_threshold).astype(np.float32)
    return xp.where(dips, marks.earliest(at_threshold), 0)
