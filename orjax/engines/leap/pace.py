"""How long a short step may be. Every limit follows from the rates and the counts of marks, as the step begins.

Rejecting a step after seeing its outcome would bias the result. The estimates here are of the mean-field kind. They set
only the lengths of steps, and never enter a result. Hours are those of the default `step`.
"""

import math
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from orjax.engines.cost import SLOWEST_CLOCK
from orjax.engines.leap import marks, tuning
from orjax.engines.leap.marks import Lanes
from orjax.engines.leap.scan import Chemistry
from orjax.engines.leap.site import log2
from orjax.engines.solver import exp

# A rate per hour that stands for 0, so that every ratio of rates is finite.
_SLOWEST = 1e-9
# With this slope, the logistic curve is within 0.01 of the normal distribution.
_NORMAL_SLOPE = 1.7


class Allele(NamedTuple):
    """What sets an awake allele's step. `allele_hours` is the zone's alleles times the hours of a life.

    It is `hidden` while neither the rule nor the equations would see it turn on or off.
    """

    rates: Chemistry
    needed: Lanes
    counts: Lanes
    transcript: Lanes
    flipped: Lanes
    hidden: Lanes
    response_hours: Lanes
    allele_hours: Lanes


def for_sleepers(sites: int, rates: Chemistry, allele_hours: Lanes, longest: Lanes, xp: ModuleType) -> Lanes:
    """The lower the barrier that holds alleles repressed, the shorter the long step. It is `longest` at most."""
    barrier, _ = _barriers(sites, rates, xp)
    height = xp.clip(barrier / tuning.HIGH_BARRIER, 0, 1)
    length = xp.maximum(tuning.LONGEST_LONG_STEP * height * height, tuning.SHORTEST_LONG_STEP)
    return _share_of(xp.minimum(length, longest), barrier, rates, allele_hours, xp)


def for_awake(sites: int, starts_active: bool, allele: Allele, xp: ModuleType) -> Lanes:
    """The usual short step, and less near the threshold, or while the allele's transcript rises or falls."""
    rates, needed, counts = allele[:3]

    def near_threshold(hours: Lanes, counts: Lanes, rates: Chemistry, has_touched: Lanes) -> Lanes:
        limit = xp.minimum(_for_flicker(sites, rates, needed, has_touched, xp), allele.response_hours)
        return xp.where(is_near(counts, needed, sites), xp.minimum(hours, limit), hours)

    barrier = xp.where(marks.count(counts, marks.REPRESSED) > marks.count(counts), *_barriers(sites, rates, xp))
    hours = _share_of(tuning.LONGEST_LONG_STEP, barrier, rates, allele.allele_hours, xp)
    has_flipped = allele.flipped > 0
    touched = allele.flipped | int(starts_active)
    # The first touch always counts, for `retention`.
    hours = xp.where(touched & allele.hidden > 0, hours, near_threshold(hours, counts, rates, touched > 0))
    if starts_active:
        hours = xp.where(
            has_flipped, hours, near_threshold(hours, marks.mirrored(counts), rates.mirrored(), has_flipped)
        )
    is_changing = abs(allele.transcript - 0.5) < 0.5 - tuning.NEGLIGIBLE**0.5
    return xp.where(is_changing, xp.minimum(hours, tuning.THRESHOLD_HOURS), hours)


def _share_of(long_step: Lanes, barrier: Lanes, rates: Chemistry, allele_hours: Lanes, xp: ModuleType) -> Lanes:
    """The hours of a short step, for a long step of this length on the clock. It is stretched in a frozen cell."""
    clock = clock_rate(rates, xp)
    hours = long_step / (tuning.SHORT_STEPS * clock)
    return xp.where(
        allele_hours * clock * exp(-barrier, xp) < tuning.FROZEN_FLIPS, tuning.FROZEN_STRETCH * hours, hours
    )


def _barriers(sites: int, rates: Chemistry, xp: ModuleType) -> tuple[Lanes, Lanes]:
    """Those to turning active and repressed. An allele flips about exp(−barrier) times in a unit of the clock.

    A barrier is that of an allele that is half R and half A:  μ S ln 2 m² ∓ h S / 2.  Here m is the share of marked
    sites beside the border, and h the log of the ratio between the marks' stabilities.
    """
    repressed, active = _stabilities(rates)
    one_side = float(np.sum(1 / np.arange(1, sites // 2 + 1)))
    weaker = xp.minimum(repressed, active)
    marked = weaker / (weaker + exp(-rates.cooperativity * one_side, xp))
    border = sites * math.log(2) * rates.cooperativity * marked * marked
    tilt = sites * math.log(2) / 2 * log2(active / repressed)
    return border - tilt, border + tilt


def _for_flicker(sites: int, rates: Chemistry, needed: Lanes, has_touched: Lanes, xp: ModuleType) -> Lanes:
    """The step near the threshold follows the sites as they empty and fill.

    A scan misses the briefest touches. That delays the first one, the more so the rarer they are.
    """
    refilling = refilling_rate(rates, sites, needed, xp)
    opposing = refilling_rate(rates.mirrored(), sites, (sites - needed) / 2, xp)
    active = refilling / (rates.lose_active + _SLOWEST)
    share = active / (1 + active + opposing / (rates.lose_repressed + _SLOWEST))
    margin = (sites * share - (needed - 0.5)) * _power(sites * share * (1 - share) + _SLOWEST, -1 / 2, xp)
    resting_above = 1 / (1 + exp(-_NORMAL_SLOPE * margin, xp))
    untouched = xp.maximum(tuning.FLICKERS * resting_above, tuning.FEWEST_FLICKERS)
    hours = xp.where(has_touched, tuning.FLICKERS, untouched) / (refilling + rates.lose_active + _SLOWEST)
    # However fast sites refill, nothing happens between one loss on the allele and the next.
    return xp.maximum(hours, tuning.FEWEST_FLICKERS / (sites * clock_rate(rates, xp)))


def _power(base: Lanes, exponent: float, xp: ModuleType) -> Lanes:
    """XLA's own roots differ between processors, and so would give a seed other cells."""
    return exp(log2(base) * (exponent * math.log(2)), xp)


def _stabilities(rates: Chemistry) -> tuple[Lanes, Lanes]:
    """For R and for A, the rate of gaining the mark over that of losing it."""
    repressed = (rates.methylation * rates.repressing + _SLOWEST) / (rates.lose_repressed + _SLOWEST)
    return repressed, (rates.methylation * rates.activating + _SLOWEST) / (rates.lose_active + _SLOWEST)


def clock_rate(rates: Chemistry, xp: ModuleType = jnp) -> Lanes:
    """The chromatin's clock: the larger rate of losing a mark."""
    return xp.maximum(xp.maximum(rates.lose_repressed, rates.lose_active), SLOWEST_CLOCK)


def refilling_rate(rates: Chemistry, sites: int, active: Lanes, xp: ModuleType) -> Lanes:
    """The rate at which an empty site gains the active mark, on an allele with so many `active` marks."""
    distances = np.arange(1, sites)
    field_a_mark = float(2 * np.sum((sites - distances) / distances) / sites**2)
    return rates.methylation * rates.activating * exp(rates.cooperativity * field_a_mark * active, xp)


def is_near(counts: Lanes, needed: Lanes, sites: int) -> Lanes:
    """Whether an allele could cross the threshold in a short step. Empty sites count, as they can fill at once."""
    reach = tuning.NEAR * math.sqrt(sites)
    return (marks.count(counts) < needed + reach) & (sites - marks.count(counts, marks.REPRESSED) + reach >= needed)


def rate_change(first: Chemistry, second: Chemistry, xp: ModuleType) -> Lanes:
    """How much two sets of rates differ, as a share: in their speed, and in the balance between the marks."""

    def difference(one: Lanes, other: Lanes) -> Lanes:
        return (one - other) / xp.maximum(one, other)

    (repressed, active), (other_repressed, other_active) = _stabilities(first), _stabilities(second)
    balance = difference(active / repressed, other_active / other_repressed)
    losing = difference(clock_rate(first, xp), clock_rate(second, xp))
    marking = difference(*(rates.repressing + rates.activating + _SLOWEST for rates in (first, second)))
    return xp.maximum(abs(losing), abs(marking)) + tuning.BALANCE_WEIGHT * abs(balance)


def adjusted(hours: Lanes, error: Lanes) -> Lanes:
    """The next length of a step whose `error`, as a multiple of what is allowed, goes as its cube."""
    return hours * _power(jnp.clip(error, 1e-9, 1e9), -1 / 3, jnp)
