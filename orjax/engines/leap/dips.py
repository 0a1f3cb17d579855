"""The dips that are too brief for a scan to show. Under the rule `dynamic`, each hands the enhancers to a rival."""

import jax.numpy as jnp
from jax import Array, lax

from orjax.engines.leap import forecast, marks, random
from orjax.engines.leap.scan import Chemistry, Scanned
from orjax.engines.leap.state import Setting, total

# A scan also misses whole visits to the threshold. This share more dips, for each mark lost in it, makes up for them.
MISSED_VISITS = 0.1
# The draws for hidden dips lie below those for the enhancers' moves.
_FIRST_DIP_DRAW = -(2**20)


def hidden_dips(
    scanned: Scanned,
    activity: Array,
    propensity: Array,
    rates_now: Chemistry,
    setting: Setting,
    hours: Array,
    key: random.RngKey,
) -> Array:
    """A slice for each allele that lost its last spare mark and regained it within the step, unseen by the scan.

    An allele at the threshold dips at a known rate, of which a scan shows 1 / (1 + a dt/2), where a is the rate of
    refilling. They matter only while a rival is active.
    """
    needed = setting.rates.marks_needed
    sites = setting.shape.sites
    refills = forecast.refilling(rates_now, sites, needed) * propensity * hours
    losses = rates_now.lose_active * hours
    unseen = refills / (2 + refills) * (1 + MISSED_VISITS * sites * losses)
    chance_a_slice = needed * losses * unseen / marks.SLICES
    has_rival = total(activity > 0) > 1
    exposed = jnp.where(has_rival, scanned.at_threshold, 0)
    draw = random.uniform(key, random.counter(_FIRST_DIP_DRAW - jnp.arange(len(exposed))[:, None]))
    dips = -jnp.log1p(-draw) < chance_a_slice * lax.population_count(exposed)
    hidden = jnp.where(dips, marks.earliest(exposed), 0)
    return jnp.concatenate([hidden, jnp.zeros_like(activity[len(hidden) :])])
