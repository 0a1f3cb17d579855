"""A whole ensemble as one JAX function."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from orjax.engines import LEAP
from orjax.engines.cost import is_feasible
from orjax.engines.jax_settings import lenient_settings, standard_settings
from orjax.engines.job import NO_ALLELE, Job
from orjax.engines.leap.pure import SHARDED, Cells, fates_of
from orjax.errors import InputError
from orjax.model import defaults
from orjax.model.effects import warn_of_idle_keys
from orjax.model.limits import within_limits
from orjax.model.model import Model, check_constant, flatten, scaled_per_cell
from orjax.model.parameters import parameter
from orjax.model.timed import phases
from orjax.results.ages import AgesLike
from orjax.results.arrays import SimulatedCells
from orjax.results.plan import Plan, cell_count
from orjax.results.recording import Recording
from orjax.results.seeds import NOT_ONE_SEED, seed_number, words_of_rng_key
from orjax.simulation.simulate import check_memory

# Each zone is a loop of its own, and takes its own time to compile.
MAX_ZONES = 16
# What a count holds in a cell whose traced parameters are past a limit, or whose equations fail.
INVALID = -1

Run = Callable[..., dict[str, Array]]

jax.tree_util.register_pytree_with_keys(
    SimulatedCells,
    lambda cells: (
        [(jax.tree_util.DictKey(name), cells[name]) for name in sorted(cells)],
        (*sorted(cells), cells.plan),
    ),
    lambda names, arrays: SimulatedCells(zip(names[:-1], arrays, strict=True), names[-1]),
)


def simulator(
    model: Model | str = defaults.PRESET,
    *,
    cells: int = defaults.CELLS,
    days: float = defaults.DAYS,
    step: float | None = None,
    ages: AgesLike = None,
    retention: bool = False,
) -> Run:
    """The leap engine as a pure JAX function, for your own `jax.jit` and `jax.vmap`.

    Args:
        model: A Model, or the name of a preset.
        cells: How many cells each call simulates.
        days: How long the cells live.
        step: The leap engine's step, or None for the default.
        ages: The cells' ages, as for `simulate`. None observes all on the last day.
        retention: Whether to count the alleles that never reach the opposite state.

    Returns:
        `run(parameters, seed)`. `parameters` maps keys to a number, or to an array with one for each cell. `seed` is a
        whole number or a JAX key. It gives the per-cell arrays of `simulate`, under the same names and in the same
        units. A value past its limits is refused. Under tracing that cannot be done, so such a cell has NaN for `t1`
        and `lsd1`, and −1 for every count, and is not `alive`. So has a cell whose equations fail. `summarize` takes
        these arrays.

    Example:
        >>> run = simulator("wild-type", cells=16, days=5)
        >>> active = jax.vmap(lambda level: run({"lsd1.level": level}, 0)["active"])(jnp.array([0.1, 2.0]))
        >>> active.shape, bool(active[0].sum() == 0 < active[1].sum())
        ((2, 16), True)
    """
    plan = Plan.checked(model, days, defaults.SEED, LEAP.name, step, Recording(retention=retention), ages)
    count = cell_count(cells)
    check_memory(plan, count)
    if len(plan.model.zones) > MAX_ZONES:
        raise InputError(f"A simulator compiles each zone apart, and takes at most {MAX_ZONES}. Use orjax.simulate.")

    @lenient_settings()
    def run(parameters: Mapping[str, Any] | None = None, seed: object = defaults.SEED) -> dict[str, Array]:
        values = _checked_values(plan, count, {} if parameters is None else parameters)
        try:
            return SimulatedCells(_without_derivative(partial(run_cells, plan, count))(values, seed_of(seed)), plan)
        except Exception as error:
            if type(error).__name__ != "ShardingTypeError":  # JAX does not export the class
                raise
            raise InputError(SHARDED) from None

    return run


def is_traced(value: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def seed_of(seed: object) -> Array:
    """A seed as its high and low 32 bits."""
    if (words := words_of_rng_key(seed)) is not None:
        return words
    if not is_traced(seed):
        return jnp.asarray(np.array(divmod(seed_number(seed), 2**32), np.uint32))
    if not isinstance(seed, jax.Array) or seed.shape or not jnp.issubdtype(seed.dtype, jnp.integer):
        raise InputError(NOT_ONE_SEED)
    high = seed >> 32 if seed.dtype.itemsize == 8 else jnp.zeros_like(seed)
    return jnp.stack([high, seed]).astype(jnp.uint32)


def _checked_values(plan: Plan, cells: int, parameters: Mapping[str, Any]) -> dict[str, Array]:
    """A value for each cell under each key. Those that are known before tracing are checked as `simulate` would."""
    if not isinstance(parameters, Mapping):
        raise InputError("Give the parameters as a mapping, such as {'lsd1.level': 1.0}, or {} for none.")
    values = {}
    known = {}
    for key, given in flatten(parameters):
        spec = parameter(key)
        if not spec.per_cell:
            raise InputError(f"{spec.key} is a {spec.kind}, which is compiled in. Set it in the simulator's model.")
        check_constant(plan.model, spec.plain_key)
        value = jnp.asarray(given) if is_traced(given) else np.asarray(given)
        if value.shape not in ((), (cells,)) or value.dtype.kind not in "iuf" or spec.key in values:
            raise InputError(f"Give {spec.key} once: one number, or one for each of the {cells:,} cells.")
        if not is_traced(given):
            known[spec.key] = np.broadcast_to(value, cells)
            spec.parse(value.max())
            spec.parse(value.min())
        values[spec.key] = jnp.broadcast_to(jnp.asarray(value, jnp.float32), cells)
    if len(known) == len(values):
        plan.check_feasible(plan.model.check_per_cell(known, cells))
    warn_of_idle_keys(plan.model, plan.days, varied=list(values))
    return values


def _without_derivative(function: Callable[..., Any]) -> Callable[..., Any]:
    guarded = jax.custom_jvp(function)

    @guarded.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        raise InputError("One cell's fate has no derivative. Differentiate orjax.expectation, which has.")

    return guarded


@partial(jax.jit, static_argnums=(0, 1))
def run_cells(plan: Plan, cells: int, values: dict[str, Array], seed: Array) -> dict[str, Array]:
    """The arrays of a result for the first `cells` cells, each with its own `values`."""
    with standard_settings():
        numbers = jnp.arange(cells, dtype=jnp.uint32)
        values = scaled_per_cell(plan.model, values)
        valid = _is_valid(plan, values, cells)
        ages = jnp.full(cells, plan.days, jnp.float32)
        if plan.ages:
            ages = plan.ages.draw(numbers, (seed[1], seed[0]), plan.days, len(plan.model.zones), jnp)
        # An invalid cell is given no time, since it might never finish.
        everyone = Cells(
            seed_high=jnp.broadcast_to(seed[0], cells),
            seed_low=jnp.broadcast_to(seed[1], cells),
            number=numbers,
            age=jnp.where(valid, ages, 0),
            values={key: jnp.where(valid, value, 1) for key, value in values.items()},
        )
        by_zone = list(plan.jobs(np.arange(cells), {}, cells, cells))
        parts = [_run_zone(plan, job, jax.tree.map(itemgetter(rows), everyone)) for job, rows in by_zone]
        order = np.argsort(np.concatenate([rows for _, rows in by_zone]))
        arrays = jax.tree.map(lambda *columns: jnp.concatenate(columns)[order], *parts)
        valid &= arrays.pop("failure") == 0
        arrays = {name: _marked(column, valid) for name, column in arrays.items()}
        return arrays | ({"age": ages} if plan.ages else {})


def _run_zone(plan: Plan, job: Job, cells: Cells) -> dict[str, Array]:
    # Timed keys set the phases, so the job must know of them. Their values come with the cells.
    job = replace(job, values={**job.values, **dict.fromkeys(cells.values, 1.0)})
    arrays = fates_of(job, cells).variables(job)
    del arrays["coarse_steps"], arrays["end_hours"]  # a traced function cannot warn
    bits = arrays["expression_bits"]
    arrays["expression_bits"] = jnp.pad(bits, ((0, 0), (0, -(-plan.widest // 8) - bits.shape[1])))
    if plan.model.genes:
        zones = plan.model.zones
        zone = [zone.name for zone in zones].index(job.zone.name)
        first_allele = sum(earlier.alleles for earlier in zones[:zone])
        allele = arrays["expressed_allele"]
        arrays["expressed_allele"] = jnp.where(allele == NO_ALLELE, NO_ALLELE, allele + first_allele)
        arrays["zone"] = jnp.full(len(allele), zone, jnp.int16)
    return arrays


def _is_valid(plan: Plan, values: dict[str, Array], cells: int) -> Array:
    """Which cells have values that `simulate` would accept."""
    valid = jnp.ones(cells, jnp.bool_)
    for key, value in values.items():
        spec = parameter(key)
        valid &= (value >= spec.low) & (value <= spec.high) & ((spec.kind == "real") | (value == jnp.floor(value)))
    if not values:
        return valid
    first_job, _ = next(plan.jobs(np.arange(1), {}, 1, 1))
    job = replace(first_job, values={**plan.model, **values})
    for phase in phases(job.values):
        valid &= within_limits(phase.values, plan.model.energy_range(phase.values), jnp)
    return valid & is_feasible(job, jnp)


def _marked(column: Array, valid: Array) -> Array:
    if column.ndim > 1:
        return jnp.where(valid[:, None], column, 0)
    if column.dtype == jnp.bool_:
        return valid & column
    return jnp.where(valid, column, jnp.nan if jnp.issubdtype(column.dtype, jnp.floating) else INVALID)
