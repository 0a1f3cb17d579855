"""The engine as a pure JAX function: all cells of one zone in a single loop, with nothing asked of the host."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from orjax.engines.jax_settings import standard_settings
from orjax.engines.job import Job
from orjax.engines.leap import fates
from orjax.engines.leap.compiled import padded_alleles, shape_for
from orjax.engines.leap.driver import batch_memory
from orjax.engines.leap.inputs import CellInputs, Shape, clock, keys_by_phase, shared_values
from orjax.engines.leap.slots import Queue, free_slots, run_slots
from orjax.engines.recorder import Fate
from orjax.errors import InputError

SHARDED = "A simulator cannot take arrays that a mesh shards. Wrap it in jax.shard_map, with any vmap inside."


class Cells(NamedTuple):
    """What may be traced, with an entry for each cell. `values` has the keys that differ from the job's."""

    seed_high: Array
    seed_low: Array
    number: Array
    age: Array
    values: dict[str, Array]


def fates_of(job: Job, cells: Cells) -> Fate:
    """The fate of each of `cells`, under the job's model and step."""
    leaves, layout = jax.tree.flatten(cells)
    return fates.unpacked(_rows.bind(*leaves, job=job, layout=layout), padded_alleles(job), job.system)


# A CPU and a GPU need different code, and only the caller's `jit` knows which it is. A primitive is told, when it is
# lowered.
_rows = Primitive("orjax_fates")
_rows.def_impl(lambda *leaves, **settings: jax.jit(partial(_rows.bind, **settings))(*leaves))


@_rows.def_abstract_eval
def _type_of_rows(*leaves: Any, job: Job, layout: Any) -> Any:
    # Within `shard_map`, the rows differ between devices if any argument does.
    like = max(leaves, key=lambda leaf: len(leaf.str_short()))
    shape = (like.shape[0], fates.width(padded_alleles(job), job.system))
    return like.update(
        shape=shape, dtype=np.dtype(np.int32), weak_type=False, sharding=like.sharding.update(spec=jax.P())
    )


def _mapped(leaves: list[Array], axes: list[int | None], **settings: Any) -> tuple[Array, int]:
    """A mapped axis is only more cells, which keeps one batch full."""
    size = next(leaf.shape[axis] for leaf, axis in zip(leaves, axes, strict=True) if axis is not None)
    if any(name is not None for leaf in leaves for name in jax.typeof(leaf).sharding.spec):
        raise InputError(SHARDED)
    stacked = [
        jnp.broadcast_to(leaf, (size, *leaf.shape)) if axis is None else jnp.moveaxis(leaf, axis, 0)
        for leaf, axis in zip(leaves, axes, strict=True)
    ]
    rows = _rows.bind(*(leaf.ravel() for leaf in stacked), **settings)
    return rows.reshape(*stacked[0].shape, rows.shape[1]), 0


def _lowered(context: Any, *leaves: Any, job: Job, layout: Any) -> Any:
    module = context.module_context
    (rows,) = context.avals_out
    job = replace(job, run_cells=rows.shape[0])
    if list(module.platforms) == ["cpu"]:
        # Exported code must run in a process that has not built the kernels.
        shape = shape_for(job, "cpu", np.inf, with_kernels=not module.lowering_parameters.for_export)
    else:
        shape = shape_for(job, "gpu", batch_memory(jax.local_devices()[0]))

    def run(*leaves: Array) -> Array:
        return _run(job, shape, jax.tree.unflatten(layout, leaves)) if rows.size else jnp.zeros(rows.shape, rows.dtype)

    plain = [jax.core.ShapedArray(leaf.shape, leaf.dtype) for leaf in context.avals_in]
    with standard_settings():
        return mlir.lower_fun(run, multiple_results=False)(context.replace(avals_in=plain), *leaves)


batching.primitive_batchers[_rows] = _mapped
mlir.register_lowering(_rows, _lowered)


def _run(job: Job, shape: Shape, cells: Cells) -> Array:
    count = len(cells.number)

    def at(places: Array) -> tuple[Array, CellInputs]:
        chosen = jax.tree.map(lambda leaf: jnp.take(leaf, places, mode="clip"), cells)
        return places, _inputs(chosen, job.values, shape)

    queue = Queue(count, at)
    shared = jax.tree.map(jnp.asarray, shared_values(job, shape))
    _, output = run_slots(free_slots(shape, shared, queue), shape, shared, queue, count, lambda *_: jnp.bool_(True))
    return output.rows.at[output.rows[:, 0]].set(output.rows)[:, 1:]


def _inputs(cells: Cells, values: Mapping[str, Any], shape: Shape) -> CellInputs:
    def column(leaf: Any) -> Array:
        return jnp.broadcast_to(jnp.asarray(leaf, jnp.float32), cells.number.shape)

    by_phase = keys_by_phase({**values, **cells.values}, shape, jnp)
    rates = jnp.stack([jnp.stack([column(leaf) for leaf in leaves]) for leaves in by_phase])
    return CellInputs(jnp.stack([cells.seed_high, cells.seed_low]), cells.number, clock(cells.age, jnp), rates)
