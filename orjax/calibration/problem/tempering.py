"""The sampler of fits and posteriors: blackjax's sequential Monte Carlo, which keeps separate solutions in proportion.

Particles lie in the unit cube, and start as draws from the prior. The likelihood is then turned on in steps, and the
product of the steps' mean weights is the evidence.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from orjax.calibration.problem.space import Floats
from orjax.errors import OrjaxError

# Each step keeps this share of the particles' effective number.
KEPT_SHARE = 0.6
MAX_STEPS = 300
MIN_JUMP = 0.03
JITTER = 1e-5


class Chain(NamedTuple):
    """Points from the prior times the likelihood to a `power`, and the log of its mean over the prior."""

    points: Floats
    log_evidence: float = 0.0
    power: float = 0.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tempering:
    """Both functions take one point. Each particle tries so many `moves` in each step."""

    log_likelihood: Partial
    log_prior: Partial
    moves: int = field(metadata={"static": True})

    def raised(self, chain: Chain, power: float, random: np.random.Generator) -> Chain:
        """The chain at a higher power. At its own power, its points only move."""
        # Importing blackjax starts a JAX back end, so it waits until the device is chosen, and is not done in a trace.
        from blackjax.smc import tempered

        count = len(chain.points)
        first = (chain.points, np.full(count, 1 / count), np.array(chain.power / power))
        state = tempered.TemperedSMCState(*map(jnp.asarray, first))
        log_evidence = chain.log_evidence
        for _ in range(MAX_STEPS):
            # A step moves the particles and then weighs them anew, so one more is needed to even out the last weights.
            is_last = float(state.tempering_param) > 1 - 1e-6
            state, gain = _step(self, float(power), int(random.integers(2**31)), state)
            if is_last:
                return Chain(np.asarray(state.particles, dtype=float), log_evidence, power)
            log_evidence += float(gain)
        raise OrjaxError(
            "The data allow too narrow a range to sample. Check the targets' errors, or narrow the bounds."
        )


def _jump(others: jax.Array, key: jax.Array, point: jax.Array) -> jax.Array:
    """Ter Braak's differential evolution: move by a share of the difference of two particles.

    Such moves follow a ridge, and a whole difference leads from one solution to another. The cube's opposite faces are
    joined, so no move leaves it, and a move is as likely as its reverse.
    """
    chances = jax.random.uniform(key, (3 + len(point),))
    first, second = others[(chances[:2] * len(others)).astype(int)]
    share = jnp.minimum(MIN_JUMP ** (1.25 * chances[2] - 0.25), 1)
    return (point + share * (first - second) + JITTER * (chances[3:] - 0.5)) % 1


@jax.jit
def _step(tempering: Tempering, power: float, seed: int, state: Any) -> tuple[Any, jax.Array]:
    import blackjax
    from blackjax.mcmc import random_walk
    from blackjax.smc import resampling

    def move(key: jax.Array, walker: Any, log_density: Callable[[jax.Array], jax.Array]) -> Any:
        return random_walk.build_rmh()(key, walker, log_density, partial(_jump, state.particles))

    sampler = blackjax.adaptive_tempered_smc(
        logprior_fn=tempering.log_prior,
        loglikelihood_fn=lambda point: power * tempering.log_likelihood(point),
        mcmc_step_fn=move,
        mcmc_init_fn=random_walk.init,
        mcmc_parameters={},
        resampling_fn=resampling.systematic,
        target_ess=KEPT_SHARE,
        num_mcmc_steps=tempering.moves,
    )
    state, info = sampler.step(jax.random.key(seed), state)
    return state, info.log_likelihood_increment
