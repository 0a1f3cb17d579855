"""How well each point within the bounds meets the targets, by all cells so far, and draws of the plausible ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from scipy.stats import qmc

from orjax.calibration.problem.space import Floats
from orjax.calibration.problem.tempering import Chain, Tempering
from orjax.calibration.search.barrier import Barrier
from orjax.calibration.search.surface import Prediction, Surfaces, namespace_of

PARTICLES = 512
MOVES = 4
# A slight pull toward the model's own values, which decides only where the targets do not.
PULL_TO_START = 1.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Landscape:
    """There is a surface, a `target` and a unit in which to count its miss, for each target.

    Its functions take rows of points, of NumPy or of JAX. JAX needs double precision for them, since a surface's error
    is the small difference of two large variances.
    """

    surfaces: Surfaces
    targets: Floats
    units: Floats
    start: Floats
    barrier: Barrier | None = None

    def misses(self, points: Any) -> Prediction:
        """In the `units`, with a row for each point and a column for each target."""
        values, stderrs = self.surfaces(points)
        return Prediction((values - self.targets) / self.units, stderrs / self.units)

    def loss(self, points: Any) -> Any:
        """Half the squared misses that are to be expected. Of two equal points, the better known has the lower."""
        miss, stderr = self.misses(points)
        pull = PULL_TO_START * ((points - self.start) ** 2).sum(axis=1)
        return (miss**2 + stderr**2).sum(axis=1) / 2 + pull + self.barred(points)

    def height(self, points: Any) -> Any:
        """Minus the log likelihood of the targets. A point is not ruled out for being little known."""
        miss, stderr = self.misses(points)
        variance = 1 + stderr**2
        return (miss**2 / variance + namespace_of(points).log(variance)).sum(axis=1) / 2 + self.barred(points)

    def barred(self, points: Any) -> Any:
        """Above 0 where the equations are likely to fail."""
        return 0.0 if self.barrier is None else self.barrier(points)

    def loss_with_derivatives(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """The loss at one point, with its gradient and its Hessian."""
        with jax.enable_x64(True):
            loss, gradient, hessian = jax.device_get(_loss_with_derivatives(self._in_jax, point))
        return loss, gradient, hessian

    def draws(self, power: float, random: np.random.Generator, earlier: Chain | None = None) -> Chain:
        """Points in proportion to the likelihood to this `power`, from those at a lower or equal one, if any."""
        earlier = earlier or Chain(even_points(PARTICLES, len(self.start), random))
        with jax.enable_x64(True):
            sampler = Tempering(Partial(_log_likelihood, self._in_jax), Partial(_even_prior), MOVES)
            return sampler.raised(earlier, power, random)

    @cached_property
    def _in_jax(self) -> "Landscape":
        return jax.device_put(
            replace(self, surfaces=self.surfaces.padded(), barrier=self.barrier and self.barrier.padded())
        )


@jax.jit
def _loss_with_derivatives(landscape: Landscape, point: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    def gradient_at(at: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        loss, gradient = jax.value_and_grad(lambda here: landscape.loss(here[None])[0])(at)
        return gradient, (loss, gradient)

    hessian, (loss, gradient) = jax.jacfwd(gradient_at, has_aux=True)(point)
    return loss, gradient, hessian


def _log_likelihood(landscape: Landscape, point: jax.Array) -> jax.Array:
    return -landscape.height(point[None])[0]


def _even_prior(point: jax.Array) -> jax.Array:
    return jnp.zeros((), point.dtype)


def even_points(count: int, keys: int, random: np.random.Generator) -> Floats:
    """`count` is a power of two."""
    return qmc.Sobol(keys, seed=int(random.integers(2**31))).random(count)
