"""The compiled unit that the host calls, and the shape that suits a job and a device."""

import math
import threading
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from orjax.engines.jax_settings import standard_settings
from orjax.engines.job import Job, padded_size
from orjax.engines.leap.cpu import kernel, saved
from orjax.engines.leap.inputs import CellInputs, Shape, Shared, cell_inputs, kinds_of, shared_values
from orjax.engines.leap.marks import SITES_A_WORD
from orjax.engines.leap.slots import FREE, Output, Queue, Slots, free_slots, run_slots
from orjax.model.timed import phases

# A call returns after this many steps, so that progress shows and Ctrl-C is heard.
STEPS_A_CALL = 64
# Alleles in a batch that fits a CPU's cache.
CPU_LANES = 25_600
MAX_CPU_SLOTS = 256
CPU_QUEUE_A_SLOT = 4
# A batch has room for this many awake alleles in each cell, or for one allele in so many if that is more.
AWAKE_A_CELL = 10
ALLELES_AN_AWAKE = 40
# A GPU computes the unused entries too, so its list is little longer than the wild type needs on average.
GPU_AWAKE_A_CELL = 4
# A large batch needs fewer launches, but idles while its last cells finish. The best size goes as √cells.
# Under the rule `dynamic` a step has so many launches that the largest batch is best.
GPU_SLOTS_A_ROOT = 128
BYTES_A_CELL = 4000
BYTES_A_PHASE = 600
BYTES_AN_ALLELE = 90
BYTES_A_WORD = 20
MAX_GPU_LANES = 2**25

_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Each batch stays on one core, since the other cores have their own. A sum in one piece is one kernel. Barriers
    # stay, and keep XLA from working out the same numbers in many kernels.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter,cse_barrier_expander",
    # Processors of different makers must give a seed the same cells.
    "xla_cpu_enable_platform_dependent_math": False,
    # These shorten the time to compile, and hardly slow the code.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_parallel_codegen_split_count": 4,
    "xla_llvm_disable_expensive_passes": True,
    "xla_backend_optimization_level": 2,
}
_compiling = threading.Lock()


class Pending(NamedTuple):
    """The next `length` cells that wait for a slot. With `drain`, no more will come, so free slots end no call.

    `is_copy` says that the slots are a copy, to be thrown away once the waiting cells have been recorded.
    """

    length: Array
    drain: Array
    is_copy: Array
    tickets: Array
    inputs: CellInputs


def queue_size(shape: Shape) -> int:
    return shape.slots * (1 if shape.gpu else CPU_QUEUE_A_SLOT)


def _queue(pending: Pending) -> Queue:
    def at(places: Array) -> tuple[Array, CellInputs]:
        return jax.tree.map(
            lambda leaf: jnp.take(leaf, places, axis=-1, mode="clip"), (pending.tickets, pending.inputs)
        )

    return Queue(pending.length, at)


def advance(shape: Shape, slots: Slots, shared: Shared, pending: Pending) -> tuple[Slots, Output]:
    """Step the batch until the host has something to do: queue more cells, record some, or report progress."""

    def go_on(slots: Slots, output: Output) -> Array:
        starved = jnp.any(slots.ticket == FREE) & (output.taken == pending.length) & ~pending.drain
        few_waiting = slots.waiting.sum() < shape.slots // 2
        return (output.steps == 0) | pending.is_copy | ((output.steps < STEPS_A_CALL) & ~starved & few_waiting)

    return run_slots(slots, shape, shared, _queue(pending), queue_size(shape) + shape.slots, go_on, pending.is_copy)


def padded_alleles(job: Job) -> int:
    return max(padded_size(job.zone.alleles), job.padded_alleles)


def shape_for(job: Job, platform: str, memory_bytes: float, with_kernels: bool = True) -> Shape:
    """The batch for a job: one that fits a CPU's cache, or as much of a GPU as the job can fill."""
    alleles = padded_alleles(job)
    sites = job.values["chromatin.nucleosomes"]
    gpu = platform != "cpu"
    is_dynamic = job.values["enhancers.rule"] == "dynamic"
    # A CPU always has room for some timed changes, so that they need no compilation of their own.
    phase_count = _power_of_4(max(1 if gpu else 4, len(phases(job.values))), math.ceil)
    if gpu:
        fitting = min(MAX_GPU_LANES / alleles, memory_bytes / bytes_a_cell(alleles, sites, phase_count))
        useful = min(job.run_cells / 2, math.inf if is_dynamic else GPU_SLOTS_A_ROOT * math.sqrt(job.run_cells))
        slots = _power_of_4(min(fitting, max(1024, useful)), math.floor)
    else:
        slots = int(np.clip(CPU_LANES // alleles // kernel.COLUMNS * kernel.COLUMNS, kernel.COLUMNS, MAX_CPU_SLOTS))
    kinds = kinds_of(job.system, job.zone)[0].shape[1]
    return Shape(
        slots=slots,
        awake=_room_for_awake(slots, alleles, gpu),
        alleles=alleles,
        kinds=max(2, 1 << (kinds - 1).bit_length()),
        sites=sites,
        phases=phase_count,
        system=job.system,
        enhancers=job.values["enhancers.count"] if is_dynamic else None,
        starts_active=job.values["chromatin.initial"] == "active",
        gpu=gpu,
        kernel=with_kernels and not gpu and kernel.is_available(),
    )


def _room_for_awake(slots: int, alleles: int, gpu: bool) -> int:
    awake = max(slots * max(GPU_AWAKE_A_CELL if gpu else AWAKE_A_CELL, alleles // ALLELES_AN_AWAKE), alleles)
    return math.ceil(awake / kernel.COLUMNS) * kernel.COLUMNS


def halved(shape: Shape) -> Shape:
    """A batch of about half the size. It has no slots if there is none, since the kernels take only whole vectors."""
    unit = kernel.COLUMNS if shape.kernel else 1
    slots = shape.slots // 2 // unit * unit
    return replace(shape, slots=slots, awake=_room_for_awake(slots, shape.alleles, shape.gpu))


def bytes_a_cell(alleles: int, sites: int, phase_count: int) -> int:
    """A generous bound on what a slot takes on a GPU, which `benchmarks.gpu_compile` checks."""
    words = math.ceil(sites / SITES_A_WORD)
    return BYTES_A_CELL + BYTES_A_PHASE * phase_count + alleles * (BYTES_AN_ALLELE + BYTES_A_WORD * words)


def _power_of_4(size: float, rounding: Any) -> int:
    """Sizes are rounded coarsely, so that few runs need a compilation of their own."""
    return 4 ** rounding(math.log2(max(1, size)) / 2)


def arguments(job: Job, shape: Shape) -> tuple[Slots, Shared, Pending]:
    """The shapes and types of the arguments of `advance`."""
    size = queue_size(shape)
    inputs = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct((*leaf.shape[:-1], size), leaf.dtype), cell_inputs(job.take(slice(1)), shape)
    )
    scalars: Any = (jax.ShapeDtypeStruct((), np.int32), jax.ShapeDtypeStruct((), np.bool_))
    tickets: Any = jax.ShapeDtypeStruct((size,), np.int32)
    pending = Pending(scalars[0], scalars[1], scalars[1], tickets, inputs)
    shared = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), shared_values(job, shape))
    slots = jax.eval_shape(lambda shared, pending: free_slots(shape, shared, _queue(pending)), shared, pending)
    return slots, shared, pending


def lower(
    shape: Shape, arguments: tuple[Slots, Shared, Pending], device: jax.Device, name: str = "advance"
) -> jax.stages.Lowered:
    sharding = jax.sharding.make_single_device_sharding(device)
    placed = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), arguments)
    function = partial(advance, shape)
    function.__name__ = name  # type: ignore[attr-defined]
    return jax.jit(function, donate_argnums=0).lower(*placed)


class Program(NamedTuple):
    """`advance`, compiled, and the layout of its slots."""

    advance: Any
    slots: Slots


@lru_cache(maxsize=64)
def _programs(shape: Shape, device: jax.Device) -> list[Program]:
    """Empty until the shape has been compiled, which takes a job as an example."""
    return []


@cache
def _cpu_options(device: jax.Device) -> dict[str, Any]:
    """The options that this version of XLA knows."""
    sharding = jax.sharding.make_single_device_sharding(device)
    nothing = jax.jit(lambda number: number).lower(jax.ShapeDtypeStruct((), np.int32, sharding=sharding))

    def are_known(options: dict[str, Any]) -> bool:
        try:
            nothing.compile(options)
        except (jax.errors.JaxRuntimeError, ValueError):
            return False
        return True

    if are_known(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if are_known({name: value})}


def program_for(job: Job, shape: Shape, device: jax.Device) -> Program:
    """The program for `device`, compiled once for each shape."""
    with _compiling, standard_settings():
        programs = _programs(shape, device)
        if not programs:
            programs.append(Program(*saved.load(shape, device) or _compiled(job, shape, device)))
        return programs[0]


def _compiled(job: Job, shape: Shape, device: jax.Device) -> tuple[jax.stages.Compiled, Slots]:
    layout = arguments(job, shape)
    # A program that came from JAX's own cache could not be saved again, so each has a name that no other has had.
    name = saved.new_name(shape, device)
    program = lower(shape, layout, device, name).compile(_cpu_options(device) if device.platform == "cpu" else None)
    saved.save(shape, device, program, layout[0], name)
    return program, layout[0]
