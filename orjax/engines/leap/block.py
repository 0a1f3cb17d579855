"""The compiled unit: start new cells in the free slots of a batch, then take a block of steps."""

import threading
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from orjax.engines.job import Job
from orjax.engines.leap.inputs import Shape, Shared, rate_columns, rates_from_columns, shared_values
from orjax.engines.leap.step import State, initial_state, take_step, where

FIXED_BLOCK_STEPS = 16
LONGEST_BLOCK_STEPS = 64
CPU_LANES = 3200
CPU_VECTOR = 8
SHORT_LIST = 16
# A generous bound on the bytes an allele needs on a GPU, which `benchmarks.gpu_compile` checks.
BYTES_AN_ALLELE = 100
MOST_GPU_LANES = 2**24

# What the driver tells each slot.
IDLE, CONTINUE, START = 0, 1, 2

_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Keep the sweep's barriers until after fusion, and each batch on one core: the other cores have their own.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
}
_compiling = threading.Lock()


def block(shape: Shape, state: State, shared: Shared, columns: Array, slots: Array, hold: Array) -> State:
    """`slots` holds each slot's order (IDLE, CONTINUE or START) and its cell's number."""
    order, cell = slots
    rates = rates_from_columns(columns)
    state = where(order == START, initial_state(shape, shared, rates), state)
    state = state._replace(finished=state.finished | (order == IDLE), waiting=jnp.zeros_like(state.waiting))
    step = partial(take_step, shape=shape, shared=shared, rates=rates, cell=cell, hold=hold)
    if shape.fixed_loops:
        return lax.fori_loop(0, FIXED_BLOCK_STEPS, lambda _, state: step(state), state)

    def running(state: State) -> Array:
        return jnp.sum(~(state.finished | state.waiting))

    # Return as soon as enough slots stand idle to be worth a call.
    enough = jnp.maximum(running(state) - max(2, shape.cells // 16), 0)
    return lax.while_loop(
        lambda both: (both[0] < LONGEST_BLOCK_STEPS) & (running(both[1]) > enough),
        lambda both: (both[0] + 1, step(both[1])),
        (0, state),
    )[1]


def shape_for(job: Job, platform: str, memory_bytes: float) -> Shape:
    """The batch for a job: one that fits a CPU's cache, or as much of a GPU as the job can fill."""
    alleles = max(job.zone.alleles, job.padded_alleles)
    dynamic = job.values["enhancers.rule"] == "dynamic"
    listed = alleles if job.values["chromatin.initial"] == "active" else min(SHORT_LIST, alleles)
    fixed_loops = platform != "cpu"
    if fixed_loops:
        most = min(MOST_GPU_LANES, memory_bytes / BYTES_AN_ALLELE) / alleles
        # Powers of 4, so that few runs need a compilation of their own, and a batch is refilled a few times.
        cells = 4 ** int(np.log2(max(1, min(most, max(1024, job.run_cells / 2)))) / 2)
    else:
        cells = int(np.clip(round(CPU_LANES / alleles / CPU_VECTOR), 1, 32)) * CPU_VECTOR
    enhancers = max(1, job.values["enhancers.count"]) if dynamic and fixed_loops else 0
    sites = job.values["chromatin.nucleosomes"]
    return Shape(cells, alleles, sites, listed * dynamic, job.watch.retention, fixed_loops, enhancers)


def with_longer_list(shape: Shape) -> Shape:
    return replace(shape, listed=min(8 * shape.listed, shape.alleles))


def arguments(job: Job, shape: Shape) -> tuple[Any, ...]:
    """The shapes and types of the arguments of `block`."""
    shared = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), shared_values(job, shape))
    columns = jax.ShapeDtypeStruct((len(rate_columns(job.take(slice(1)))), shape.cells), np.float32)
    state = jax.eval_shape(
        lambda shared, columns: initial_state(shape, shared, rates_from_columns(columns)), shared, columns
    )
    return state, shared, columns, *(jax.ShapeDtypeStruct((2, shape.cells), dtype) for dtype in (np.uint32, np.float32))


def lower(shape: Shape, arguments: tuple[Any, ...], device: Any) -> Any:
    sharding = jax.sharding.SingleDeviceSharding(device)
    placed = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), arguments)
    return jax.jit(partial(block, shape), donate_argnums=0).lower(*placed)


@lru_cache(maxsize=64)
def _slot_for(shape: Shape, device: Any) -> list[Any]:
    return []


def compiled_block(job: Job, shape: Shape, device: Any) -> tuple[Any, State]:
    """`block` compiled for `device`, once for each shape, and the layout of its state."""
    # The user's own JAX settings must not change a cell's fate.
    with _compiling, jax.enable_x64(False), jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        slot = _slot_for(shape, device)
        if not slot:
            layout = arguments(job, shape)
            slot += [
                lower(shape, layout, device).compile(_CPU_OPTIONS if device.platform == "cpu" else None),
                layout[0],
            ]
        return slot[0], slot[1]
