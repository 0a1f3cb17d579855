"""Statistics of the real simulator as a function that JAX can differentiate."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from orjax.analysis.statistics import Estimate, statistic_name
from orjax.ensemble.plan import Plan
from orjax.ensemble.simulate import simulate
from orjax.errors import InputError, OrjaxWarning
from orjax.fitting.space import axis_at, axis_for, perturb, values_at
from orjax.model.model import Model
from orjax.model.parameters import check_number, parameter


def expectation(
    model: Model | str,
    statistics: Iterable[str] | str,
    *,
    cells: int = 1000,
    days: float = 100,
    smoothing: float = 0.05,
    engine: str = "leap",
    step: float | None = None,
    device: str = "auto",
    client: Any = None,
) -> Callable[..., dict[str, jax.Array]]:
    """A function `f(parameters, seed=0)` from {key: value} to {statistic: value}, for `jax.grad` and optax.

    Each call runs `cells` cells, each with its own Gaussian perturbation z of the parameters, of relative size
    `smoothing`. The value is the mean over them, and the derivative is the regression of their outcomes on z. Both
    estimate the smoothed statistic, which differs from the plain one by the square of `smoothing`. An undefined
    statistic is NaN, with a derivative of 0 and a warning. Give each step of a descent a new `seed`: a number below
    2^31, or a JAX key.

    >>> f = expectation("wild-type", ["mean_active"], cells=200, days=5)
    >>> bool(jax.grad(lambda level: f({"lsd1.level": level})["mean_active"])(1.5) > 0)
    True
    """
    plan = Plan.checked(model, days, 0, engine, step)
    names = [statistic_name(name) for name in ([statistics] if isinstance(statistics, str) else statistics)]
    cells, smoothing = (
        check_number("cells", cells, 10, 10_000_000, whole=True),
        check_number("smoothing", smoothing, 1e-4, 1),
    )

    def estimate(keys: tuple[str, ...], values: Any, seed: Any) -> tuple[Any, Any]:
        numbers = [parameter(key).parse(value) for key, value in zip(keys, np.asarray(values), strict=True)]
        axes = [axis_at(key, value) for key, value in zip(keys, numbers, strict=True)]
        centre = np.array([axis.coordinate(value) for axis, value in zip(axes, numbers, strict=True)])
        seed = check_number("seed", np.asarray(seed), 0, 2**31 - 1, whole=True)
        points = perturb(axes, centre, smoothing, cells, np.random.default_rng(seed))
        where: dict[str, Any] = {"engine": engine, "step": step, "device": device, "client": client}
        found = Estimate(
            simulate(plan.model, cells=cells, days=days, seed=seed, per_cell=values_at(axes, points), **where)
        )
        if undefined := [name for name in names if np.isnan(found.values[name])]:
            message = f"Too few cells activate here, which leaves {', '.join(undefined)} undefined. Try more days."
            warnings.warn(message, OrjaxWarning, stacklevel=2)
        slopes = np.linalg.lstsq(points - points.mean(axis=0), found.influences(names))[0].T
        slopes /= [axis.slope(at) for axis, at in zip(axes, centre, strict=True)]
        return np.array([found.values[name] for name in names], values.dtype), slopes.astype(values.dtype)

    def evaluate(keys: tuple[str, ...], values: jax.Array, seed: Any) -> tuple[Any, Any]:
        if not any(isinstance(each, jax.core.Tracer) for each in (values, seed)):
            return estimate(keys, values, seed)  # called directly, so that errors and Ctrl-C arrive as they are
        shapes = tuple(jax.ShapeDtypeStruct(shape, values.dtype) for shape in ((len(names),), (len(names), len(keys))))
        return jax.pure_callback(partial(estimate, keys), shapes, values, seed, vmap_method="sequential")

    @partial(jax.custom_jvp, nondiff_argnums=(0,))
    def means(keys: tuple[str, ...], values: jax.Array, seed: Any) -> jax.Array:
        return jnp.asarray(evaluate(keys, values, seed)[0])

    @means.defjvp
    def _(keys: tuple[str, ...], primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        found, slopes = evaluate(keys, *primals)
        return jnp.asarray(found), jnp.sum(slopes * tangents[0][None], axis=1)

    def function(parameters: Mapping[str, Any], seed: Any = 0) -> dict[str, jax.Array]:
        if not parameters or not isinstance(parameters, Mapping):
            raise InputError("Give the parameters as a mapping with at least one key, such as {'lsd1.level': 1.0}.")
        keys = tuple(axis_for(key).key for key in parameters)
        values = jnp.stack([jnp.asarray(value, dtype=float) for value in parameters.values()])
        return dict(zip(names, means(keys, values, _as_number(seed)), strict=True))

    return function


def _as_number(seed: Any) -> Any:
    if isinstance(seed, jax.Array) and (
        jnp.issubdtype(seed.dtype, jax.dtypes.prng_key) or (seed.shape, seed.dtype) == ((2,), jnp.uint32)
    ):
        return jax.random.randint(seed, (), 0, 2**31 - 1)
    return seed
