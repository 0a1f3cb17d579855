"""The engine as a pure JAX function: all cells of one zone in a single loop, with nothing asked of the host."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from orjax.engines.jax_settings import standard_settings
from orjax.engines.job import Job
from orjax.engines.leap.compiled import shape_for
from orjax.engines.leap.driver import batch_memory
from orjax.engines.leap.inputs import CellInputs, Shape, clock, keys_by_phase, shared_values
from orjax.engines.leap.slots import Queue, free_slots, run_slots
from orjax.engines.recorder import Fate


class Cells(NamedTuple):
    """What may be traced, with an entry for each cell. `values` has the keys that differ from the job's."""

    seed_high: Array
    seed_low: Array
    number: Array
    age: Array
    values: dict[str, Array]


def fates_of(job: Job, cells: Cells) -> Fate:
    """The fate of each of `cells`, under the job's model and step."""

    @jax.custom_batching.custom_vmap
    def run(cells: Cells) -> Fate:
        with standard_settings():
            return _on_any_platform(replace(job, run_cells=len(cells.number)), cells)

    @run.def_vmap
    def _(size: int, batched: list[Any], cells: Cells) -> tuple[Fate, Any]:
        # A mapped axis is only more cells, which keeps one batch full.
        def flat(leaf: Array, is_batched: bool) -> Array:
            return (leaf if is_batched else jnp.broadcast_to(leaf, (size, *leaf.shape))).reshape(-1)

        fates = fates_of(job, jax.tree.map(flat, cells, batched[0]))
        fates = jax.tree.map(lambda leaf: leaf.reshape(size, -1, *leaf.shape[1:]), fates)
        return fates, jax.tree.map(lambda _: True, fates)

    return run(cells)


def _on_any_platform(job: Job, cells: Cells) -> Fate:
    """A CPU and a GPU need different code, and only the caller's `jit` knows which it is."""
    device = jax.local_devices()[0]
    on_cpu = partial(_run, job, shape_for(job, "cpu", np.inf))
    if device.platform == "cpu":
        return on_cpu(cells)
    on_gpu = partial(_run, job, shape_for(job, device.platform, batch_memory(device)))
    return lax.platform_dependent(cells, cpu=on_cpu, default=on_gpu)


def _run(job: Job, shape: Shape, cells: Cells) -> Fate:
    count = len(cells.number)

    def at(places: Array) -> tuple[Array, CellInputs]:
        chosen = jax.tree.map(lambda leaf: jnp.take(leaf, places, mode="clip"), cells)
        return places, _inputs(chosen, job.values, shape)

    queue = Queue(count, at)
    shared = jax.tree.map(jnp.asarray, shared_values(job, shape))
    _, output = run_slots(free_slots(shape, shared, queue), shape, shared, queue, count, lambda *_: jnp.bool_(True))
    return jax.tree.map(lambda rows: rows.at[output.tickets].set(rows), output.fates)


def _inputs(cells: Cells, values: Mapping[str, Any], shape: Shape) -> CellInputs:
    def column(leaf: Any) -> Array:
        return jnp.broadcast_to(jnp.asarray(leaf, jnp.float32), cells.number.shape)

    by_phase = keys_by_phase({**values, **cells.values}, shape, jnp)
    rates = jnp.stack([jnp.stack([column(leaf) for leaf in leaves]) for leaves in by_phase])
    return CellInputs(jnp.stack([cells.seed_high, cells.seed_low]), cells.number, clock(cells.age, jnp), rates)
