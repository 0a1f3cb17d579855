"""Chains of draws from a posterior."""

from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from orjax.calibration.emulation.priors import JointPrior
from orjax.calibration.problem.tempering import Chain, Tempering

PARTICLES = 500


class _PriorArrays(NamedTuple):
    """An entry for each key, as in Prior. Each column of `order` has two keys of which the first is the lower."""

    lows: Any
    highs: Any
    logarithmic: Any
    centres: Any
    widths: Any
    order: Any

    @classmethod
    def of(cls, prior: JointPrior) -> "_PriorArrays":
        rows = [(each.low, each.high, each.logarithmic, each.centre, each.width) for each in prior.priors.values()]
        lows, highs, logarithmic, centres, widths = np.array(rows, np.float32).T
        pairs = list(pairwise(map(list(prior.priors).index, prior.ordered)))
        return cls(lows, highs, logarithmic > 0, centres, widths, np.array(pairs, np.int32).reshape(-1, 2).T)

    def log_density(self, point: jax.Array) -> jax.Array:
        """Up to a constant."""
        values = self.lows + point * (self.highs - self.lows)
        logarithms = jnp.log(jnp.maximum(values, 1e-30))
        scores = (jnp.where(self.logarithmic, logarithms, values) - self.centres) / self.widths
        total = -jnp.sum(scores**2 / 2 + jnp.where(self.logarithmic, logarithms, 0))
        return jnp.where(jnp.all(values[self.order[0]] <= values[self.order[1]]), total, -jnp.inf)


def draw(log_likelihood: Partial, prior: JointPrior, random: np.random.Generator, power: float = 1.0) -> Chain:
    """A chain from the prior times the likelihood to this `power`."""
    log_prior = Partial(_PriorArrays.log_density, _PriorArrays.of(prior))
    sampler = Tempering(log_likelihood, log_prior, moves=9 + 3 * len(prior.priors))
    return sampler.raised(Chain(prior.sample(PARTICLES, random)), power, random)
