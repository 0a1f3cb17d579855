"""How long a short step may be. Every limit follows from the rates and the counts of marks, as the step begins.

Rejecting a step after seeing its outcome would bias the result. The estimates here are of the mean-field kind. They set
only the lengths of steps, and never enter a result.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from orjax.engines.cost import SLOWEST_CLOCK
from orjax.engines.leap import marks, tuning
from orjax.engines.leap.scan import Chemistry
from orjax.engines.leap.site import exp2, log2
from orjax.model import defaults
from orjax.model.constants import HOURS_A_DAY

# A rate per hour that stands for 0, so that every ratio of rates is finite.
_SLOWEST = 1e-9
# With this slope, the logistic curve is within 0.01 of the normal distribution.
_NORMAL_SLOPE = 1.7


class Pace(NamedTuple):
    """What the limits need to know of the zone and the run, and the cell's `age` in hours."""

    sites: int
    alleles: Array
    scale: Array
    age: Array

    def for_sleepers(self, rates: Chemistry) -> Array:
        """The lower the barrier that holds alleles repressed, the shorter the long step."""
        barrier = self._barrier(rates, toward_active=True)
        length = jnp.clip(tuning.LONG_STEP_A_BARRIER * barrier, tuning.SHORTEST_LONG_STEP, tuning.LONGEST_LONG_STEP)
        return self._share_of(length, barrier, rates)

    def for_awake(self, rates: Chemistry, counts: Array) -> Array:
        toward_active = marks.count(counts, marks.REPRESSED) > marks.count(counts)
        return self._share_of(tuning.LONGEST_LONG_STEP, self._barrier(rates, toward_active), rates)

    def _share_of(self, long_step: Array | float, barrier: Array, rates: Chemistry) -> Array:
        """The hours of a short step, for a long step of this length on the clock. It is stretched in a frozen cell."""
        clock = clock_rate(rates)
        life = jnp.maximum(self.age, defaults.DAYS * HOURS_A_DAY)
        is_frozen = self.alleles * life * clock * _exp(-barrier) < tuning.FROZEN_FLIPS
        stretch = jnp.where(is_frozen, tuning.FROZEN_STRETCH, 1)
        return self.scale * stretch * long_step / (tuning.SHORT_STEPS * clock)

    def _barrier(self, rates: Chemistry, toward_active: Array | bool) -> Array:
        """An allele flips about exp(−barrier) times in a unit of the clock.

        The barrier is that of an allele that is half R and half A:  μ S ln 2 m² ∓ h S / 2.  Here m is the share of
        marked sites beside the border, and h the log of the ratio between the marks' stabilities.
        """
        repressed, active = _stabilities(rates)
        one_side = float(np.sum(1 / np.arange(1, self.sites // 2 + 1)))
        weaker = jnp.minimum(repressed, active)
        marked = weaker / (weaker + _exp(-rates.cooperativity * one_side))
        tilt = log2(active / repressed) / 2
        return self.sites * math.log(2) * (rates.cooperativity * marked**2 - jnp.where(toward_active, tilt, -tilt))

    def for_flicker(self, rates: Chemistry, needed: Array, has_touched: Array) -> Array:
        """The step near the threshold, which follows the sites as they empty and fill.

        A scan misses the briefest touches. That delays the first one, the more so the rarer they are.
        """
        refilling = refilling_rate(rates, self.sites, needed)
        opposing = refilling_rate(rates.mirrored(), self.sites, (self.sites - needed) / 2)
        active = refilling / (rates.lose_active + _SLOWEST)
        share = active / (1 + active + opposing / (rates.lose_repressed + _SLOWEST))
        margin = (self.sites * share - (needed - 0.5)) * _power(self.sites * share * (1 - share) + _SLOWEST, -1 / 2)
        resting_above = 1 / (1 + _exp(-_NORMAL_SLOPE * margin))
        untouched = jnp.maximum(tuning.FLICKERS * resting_above, tuning.FEWEST_FLICKERS)
        hours = jnp.where(has_touched, tuning.FLICKERS, untouched) / (refilling + rates.lose_active + _SLOWEST)
        # However fast sites refill, nothing happens between one loss on the allele and the next.
        return self.scale * jnp.maximum(hours, tuning.FEWEST_FLICKERS / (self.sites * clock_rate(rates)))


def _exp(power: Array) -> Array:
    return exp2(jnp.clip(power / math.log(2), -100, 100))


def _power(base: Array, exponent: float) -> Array:
    """XLA's own roots differ between processors, and so would give a seed other cells."""
    return exp2(log2(base) * exponent)


def _stabilities(rates: Chemistry) -> tuple[Array, Array]:
    """For R and for A, the rate of gaining the mark over that of losing it."""
    repressed = (rates.methylation * rates.repressing + _SLOWEST) / (rates.lose_repressed + _SLOWEST)
    return repressed, (rates.methylation * rates.activating + _SLOWEST) / (rates.lose_active + _SLOWEST)


def clock_rate(rates: Chemistry) -> Array:
    """The chromatin's clock: the larger rate of losing a mark."""
    return jnp.maximum(jnp.maximum(rates.lose_repressed, rates.lose_active), SLOWEST_CLOCK)


def refilling_rate(rates: Chemistry, sites: int, active: Array) -> Array:
    """The rate at which an empty site gains the active mark, on an allele with so many `active` marks."""
    distances = np.arange(1, sites)
    field_a_mark = float(2 * np.sum((sites - distances) / distances) / sites**2)
    return rates.methylation * rates.activating * _exp(rates.cooperativity * field_a_mark * active)


def is_near(counts: Array, needed: Array, sites: int) -> Array:
    """Whether an allele could cross the threshold within a short step. Empty sites count, since they can fill at once."""
    reach = tuning.NEAR * math.sqrt(sites)
    return (marks.count(counts) < needed + reach) & (sites - marks.count(counts, marks.REPRESSED) + reach >= needed)


def rate_change(first: Chemistry, second: Chemistry) -> Array:
    """How much two sets of rates differ, as a share: in the clock, and in the balance between the marks."""

    def difference(one: Array, other: Array) -> Array:
        return (one - other) / jnp.maximum(one, other)

    balances = difference(*_stabilities(first)) - difference(*_stabilities(second))
    marking = difference(
        first.repressing + first.activating + _SLOWEST, second.repressing + second.activating + _SLOWEST
    )
    speed = jnp.maximum(jnp.abs(difference(clock_rate(first), clock_rate(second))), jnp.abs(marking))
    return speed + tuning.BALANCE_WEIGHT * jnp.abs(balances)


def adjusted(hours: Array, error: Array) -> Array:
    """The next length of a step whose `error`, as a multiple of what is allowed, goes as its cube."""
    return hours * _power(jnp.clip(error, 1e-9, 1e9), -1 / 3)
