"""Statistics of the real simulator as a function that JAX can differentiate."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from types import ModuleType
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from orjax.calibration.problem.space import Floats, axis_for, is_constant, scale_of
from orjax.calibration.search.perturbation import mirrored_normals, regress
from orjax.engines import ENGINES
from orjax.engines.jax_settings import lenient_settings, standard_settings
from orjax.errors import InputError, OrjaxError, OrjaxWarning, unknown
from orjax.execution.devices import find_devices
from orjax.execution.placement import Cluster, Placement, as_placement
from orjax.model import defaults
from orjax.model.effects import warn_of_idle_keys
from orjax.model.model import Model, check_constant
from orjax.model.parameters import EQUATIONS, check_number, parameter
from orjax.results.ages import AgesLike
from orjax.results.blocks import Blocks
from orjax.results.plan import Plan
from orjax.results.traced import TracedBlock
from orjax.simulation.simulate import simulate
from orjax.simulation.simulator import INVALID, MAX_ZONES, is_traced, run_cells, seed_of
from orjax.statistics.catalogue import CellArrays, Statistic, catalogue_of, statistic_name
from orjax.statistics.estimators import estimator_of, measure

# The perturbations are drawn from a stream apart from the cells'.
PERTURBATION_STREAM = 0x6F726A78

PerCell = Callable[[CellArrays], Any]
Statistics = str | PerCell | Iterable[str | PerCell] | Mapping[str, str | PerCell]


class Slope(NamedTuple):
    value: Array
    stderr: Array


class _ValuesAndSlopes(NamedTuple):
    """The statistics at a point, and their derivatives, with a row for each statistic and a column for each key."""

    values: Any
    slopes: Any
    stderrs: Any


@dataclass(frozen=True)
class _Settings:
    plan: Plan
    statistics: tuple[Statistic, ...]
    cells: int
    smoothing: float


def expectation(
    model: Model | str,
    statistics: Statistics,
    *,
    cells: int = defaults.CELLS,
    days: float = defaults.DAYS,
    smoothing: float = 0.05,
    engine: str = defaults.ENGINE,
    step: float | None = None,
    ages: AgesLike = None,
    device: str = defaults.DEVICE,
    client: Cluster = None,
    placement: Placement | None = None,
) -> "Expectation":
    """Statistics as a function of the parameters, for `jax.grad` and optax.

    Each call runs `cells` cells, each with its own Gaussian perturbation z of the parameters. The value is the mean
    over them, and the derivative is the regression of their outcomes on z. Both estimate the smoothed statistic,
    which differs from the plain one by the square of `smoothing`.

    With the leap engine and no cluster, the function is built on `simulator`, so a whole descent can be compiled.
    Otherwise JAX calls back to Python for each value.

    Args:
        model: A Model, or the name of a preset.
        statistics: The names of the statistics, or one name. One of your own is a function from the per-cell arrays
            to a number for each cell, whose mean is taken, leaving out NaN and the dead. Name it in a mapping:
            {name: function}.
            It may use operators and `jax.numpy`, but under `jit` with `exact` or a cluster, only operators and NumPy.
        cells: How many cells each call simulates.
        days: How long the cells live.
        smoothing: The relative size of the perturbations.
        engine: "leap" or "exact".
        step: The leap engine's step, or None for the default.
        ages: The cells' ages, as for `simulate`.
        device: "auto", "cpu" or "gpu". Under your own `jax.jit`, it is that which decides.
        client: A Dask client, or a scheduler's address.
        placement: Where to run, in place of `device` and `client`.

    Returns:
        `f(parameters, seed=0)`, from {key: value} to {statistic: value}, each in its statistic's unit. Give each step
        of a descent a new `seed`: a number below 2^31, or a JAX key. An undefined statistic is NaN, with a derivative
        of 0 and a warning. Under tracing there is no warning, and a value past its limits gives NaN too.
        `f.slopes(parameters, seed)` gives each statistic's slope by each key, as a `value` and a `stderr`.

    Example:
        >>> f = expectation("wild-type", ["mean_active"], cells=200, days=5)
        >>> bool(jax.grad(lambda level: f({"lsd1.level": level})["mean_active"])(1.5) > 0)
        True
    """
    placement = as_placement(placement, device, client)
    plan = Plan.checked(model, days, defaults.SEED, engine, step, ages=ages)
    settings = _Settings(
        plan=plan,
        statistics=_declared(statistics, plan.model),
        cells=check_number("cells", cells, 10, 10_000_000, whole=True),
        smoothing=check_number("smoothing", smoothing, 1e-4, 1),
    )
    in_jax = ENGINES[engine].uses_jax and _is_this_process(placement.client)
    pure = in_jax and len(settings.plan.model.zones) <= MAX_ZONES
    estimate = partial(_on_device if pure else _through_host, settings, placement)
    return Expectation(settings, estimate)


def _declared(statistics: Statistics, model: Model) -> tuple[Statistic, ...]:
    """A function of the user's own stands under its key in a mapping, or else under its own name."""
    if isinstance(statistics, Mapping):
        named = list(statistics.items())
    else:
        listed = statistics if isinstance(statistics, Iterable) and not isinstance(statistics, str) else [statistics]
        named = [
            (getattr(each, "__name__", "own") if callable(each) else statistic_name(each, model), each)
            for each in listed
        ]
    if not named or len({name for name, each in named if callable(each)}) < sum(callable(each) for _, each in named):
        raise InputError("Give at least one statistic, and each function a name of its own, as in {'name': function}.")
    return tuple(
        Statistic(name, "mean", name, name, "", partial(_of_each_cell, name, each))
        if callable(each)
        else replace(catalogue_of(model)[statistic_name(each, model)], name=name)
        for name, each in named
    )


def _of_each_cell(name: str, function: PerCell, cells: CellArrays) -> Any:
    try:
        values = function(cells)
    except KeyError as error:
        raise unknown(f"per-cell array in the statistic {name!r}", error.args[0], cells) from None
    if getattr(values, "shape", None) != cells["active"].shape:
        raise InputError(
            f"The statistic {name!r} must give an array with a number for each cell, as cells['active'] == 2 does. "
            "Its mean is then taken for you. Combine several such means in your loss."
        )
    return values


class Expectation:
    """What `expectation` returns."""

    def __init__(self, settings: _Settings, estimate: Callable[..., _ValuesAndSlopes]) -> None:
        self._settings = settings
        self._estimate = estimate
        self._names = [statistic.name for statistic in settings.statistics]
        self._once = jax.custom_jvp(self._evaluate, nondiff_argnums=(0,))
        self._once.defjvp(_no_second_derivative)
        self._means = jax.custom_jvp(self._values, nondiff_argnums=(0,))
        self._means.defjvp(self._values_and_change)

    @lenient_settings()
    def __call__(self, parameters: Mapping[str, Any], seed: object = defaults.SEED) -> dict[str, Array]:
        return dict(zip(self._names, self._means(*self._checked(parameters), seed_of(seed)), strict=True))

    @lenient_settings()
    def slopes(self, parameters: Mapping[str, Any], seed: object = defaults.SEED) -> dict[str, dict[str, Slope]]:
        """For each statistic and each key, the derivative that JAX gets with this seed, and its standard error."""
        found = self._once(*self._checked(parameters), seed_of(seed))
        return {
            name: dict(zip(parameters, map(Slope, slopes, stderrs), strict=True))
            for name, slopes, stderrs in zip(self._names, found.slopes, found.stderrs, strict=True)
        }

    def _checked(self, parameters: Mapping[str, Any]) -> tuple[tuple[str, ...], Array]:
        if not parameters or not isinstance(parameters, Mapping):
            raise InputError("Give the parameters as a mapping with at least one key, such as {'lsd1.level': 1.0}.")
        keys = tuple(axis_for(key).key for key in parameters)
        for key in keys:
            check_constant(self._settings.plan.model, parameter(key).plain_key)
        warn_of_idle_keys(self._settings.plan.model, self._settings.plan.days, varied=keys)
        # A Python float has a weak type, which JAX would compile for apart from the arrays that optax makes of it.
        dtype = jax.dtypes.canonicalize_dtype(np.float64)
        return keys, jnp.stack([jax.lax.convert_element_type(value, dtype) for value in parameters.values()])

    @lenient_settings()
    def _evaluate(self, keys: tuple[str, ...], values: Array, seed: Array) -> _ValuesAndSlopes:
        known = not is_traced((values, seed))
        if known:
            plan = self._settings.plan
            point = {key: [value] for key, value in zip(keys, np.asarray(values).tolist(), strict=True)}
            plan.check_feasible(plan.model.check_per_cell(point, 1))
        found = self._estimate(keys, values, seed)
        if known:
            _warn_of_undefined(self._names, found.values, self._settings.plan.model)
        return _ValuesAndSlopes(*(jnp.asarray(each, values.dtype) for each in found))

    def _values(self, keys: tuple[str, ...], values: Array, seed: Array) -> Array:
        return self._evaluate(keys, values, seed).values

    @lenient_settings()
    def _values_and_change(self, keys: tuple[str, ...], primals: Any, tangents: Any) -> tuple[Array, Array]:
        found = self._once(keys, *primals)
        return found.values, jnp.sum(found.slopes * tangents[0][None], axis=1)


def _no_second_derivative(*_: object) -> NoReturn:
    raise InputError(
        "An expectation has no second derivative, since its slopes are estimates from one batch of cells. For the "
        "curvature of a sum of squares, take J.T @ J, where J is jax.jacobian of the residuals."
    )


def _is_this_process(client: object) -> bool:
    """A cluster of threads would run JAX inside JAX's own callback, which can deadlock. It is no faster either."""
    address = client if isinstance(client, str) else getattr(getattr(client, "scheduler", None), "address", "")
    return client is None or address.startswith("inproc://")


def _warn_of_undefined(statistics: list[str], values: Array, model: Model) -> None:
    if undefined := [name for name, value in zip(statistics, np.asarray(values), strict=True) if np.isnan(value)]:
        message = f"Too few cells activate here, which leaves {', '.join(undefined)} undefined. Try more days."
        if EQUATIONS in model:
            message += " Or else none survives, or the equations fail near these values."
        warnings.warn(message, OrjaxWarning, stacklevel=2)


def _on_device(
    settings: _Settings, placement: Placement, keys: tuple[str, ...], values: Array, seed: Array
) -> _ValuesAndSlopes:
    chosen = placement.device != "auto" and not is_traced((values, seed))
    with jax.default_device(find_devices(settings.plan.engine, placement.device)[0]) if chosen else nullcontext():
        return _estimate_in_jax(settings, keys, values.astype(jnp.float32), seed)


@partial(jax.jit, static_argnums=(0, 1))
def _estimate_in_jax(settings: _Settings, keys: tuple[str, ...], values: Array, seed: Array) -> _ValuesAndSlopes:
    def run(per_cell: dict[str, Array]) -> tuple[Array, Array]:
        cells = run_cells(settings.plan, settings.cells, per_cell, seed)
        reader = TracedBlock(cells, settings.plan.model.zones)
        found, influences = zip(*(measure(each, reader, cells) for each in settings.statistics), strict=True)
        valid = jnp.all(cells["active"] != INVALID)
        return jnp.where(valid, jnp.stack(found), jnp.nan), jnp.where(valid, jnp.stack(influences, axis=1), 0)

    with standard_settings():
        rng_key = jax.random.fold_in(jax.random.wrap_key_data(seed), PERTURBATION_STREAM)
        return _estimate(settings, keys, values, partial(jax.random.normal, rng_key), run, jnp)


def _estimate(
    settings: _Settings,
    keys: tuple[str, ...],
    values: Any,
    draw: Callable[[tuple[int, int]], Any],
    run: Callable[[dict[str, Any]], tuple[Any, Any]],
    xp: ModuleType,
) -> _ValuesAndSlopes:
    """`run` gives the statistics of cells with values of their own, and each cell's influence on them."""
    draws = mirrored_normals(draw, settings.cells, len(keys), xp)
    moves = [_moved(key, values[index], draws[:, index], settings.smoothing, xp) for index, key in enumerate(keys)]
    per_cell, offsets, units = zip(*moves, strict=True)
    found, influences = run(dict(zip(keys, per_cell, strict=True)))
    slopes, stderrs = (each / xp.stack(units) for each in regress(xp.stack(offsets, axis=1), influences, xp))
    stderrs = xp.abs(stderrs)  # the unit of a negative constant is negative
    return _ValuesAndSlopes(*(each.astype(np.float32) for each in (found, xp.nan_to_num(slopes), stderrs)))


def _moved(key: str, value: Any, draws: Any, smoothing: float, xp: ModuleType) -> tuple[Any, Any, Any]:
    """Each cell's value, its draw as far as the key's limits allow it, and the change in value for a draw of 1."""
    # A positive value, or a constant other than 0, moves by a factor, and any other by a sum. One that is past its
    # limits gives NaN.
    spec = parameter(key)
    by_factor = value != 0 if is_constant(key) else (spec.low >= 0) & (value > 0)
    base = xp.where(by_factor, value, 1)
    scale = smoothing * xp.where(by_factor, scale_of(spec, logarithmic=True), scale_of(spec, logarithmic=False))
    moved = xp.clip(xp.where(by_factor, value * xp.exp(scale * draws), value + scale * draws), spec.low, spec.high)
    change = xp.where(by_factor, xp.log(xp.where(by_factor, moved, 1) / base), moved - value)
    return xp.where((value >= spec.low) & (value <= spec.high), moved, np.nan), change / scale, base * scale


def _through_host(
    settings: _Settings, placement: Placement, keys: tuple[str, ...], values: Array, seed: Array
) -> _ValuesAndSlopes:
    estimate = partial(_estimate_on_host, settings, placement, keys)
    if not is_traced((values, seed)):
        return estimate(values, seed)  # called directly, so that errors and Ctrl-C arrive as they are
    if ENGINES[settings.plan.engine].uses_jax and placement.client is None:
        raise OrjaxError(f"Under jit or vmap, a model can have at most {MAX_ZONES} zones. Call it without either.")
    count = len(settings.statistics)
    matrix = jax.ShapeDtypeStruct((count, len(keys)), np.float32)
    shapes = _ValuesAndSlopes(jax.ShapeDtypeStruct((count,), np.float32), matrix, matrix)
    return jax.pure_callback(estimate, shapes, values, seed, vmap_method="sequential")


def _estimate_on_host(
    settings: _Settings, placement: Placement, keys: tuple[str, ...], values: Any, seed: Any
) -> _ValuesAndSlopes:
    """Nothing here may use JAX, which may be waiting for this very call."""
    plan = settings.plan
    high, low = np.asarray(seed).tolist()
    number = high << 32 | low

    def run(per_cell: dict[str, Floats]) -> tuple[Floats, Floats]:
        result = simulate(
            plan.model,
            cells=settings.cells,
            days=plan.days,
            seed=number,
            engine=plan.engine,
            step=plan.step,
            ages=plan.ages,
            per_cell=per_cell,
            placement=placement,
        )
        blocks = Blocks(result)
        estimators = [estimator_of(statistic, blocks) for statistic in settings.statistics]
        for block, estimator in product(blocks, estimators):
            estimator.add(block)
        influences = [np.stack([each.influence(block) for each in estimators], axis=1) for block in blocks]
        return np.array([float(each.value) for each in estimators]), np.concatenate(influences)

    checked = np.array([parameter(key).parse(value) for key, value in zip(keys, np.asarray(values), strict=True)])
    return _estimate(settings, keys, checked, np.random.default_rng(number).standard_normal, run, np)
