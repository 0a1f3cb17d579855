"""What a CPU does in kernels of its own, each built for this processor when it is first needed."""

import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from orjax.engines.leap import marks, random
from orjax.engines.leap.cpu import ffi, loops, vector
from orjax.engines.leap.cpu.scan_code import LANES_AT_ONCE, Arguments, ScanWriter
from orjax.engines.leap.scan import Chemistry, Scanned, Strands

Tree = TypeVar("Tree")

# A batch's cells and its awake alleles are multiples of this.
COLUMNS = LANES_AT_ONCE * ffi.MAX_WIDTH

_building = threading.Lock()


def _call(target: str, results: Any, arguments: Any) -> Any:
    """The kernel's results, laid out as the examples in `results`."""
    examples, layout = jax.tree.flatten(results)
    types = [jax.ShapeDtypeStruct(example.shape, example.dtype) for example in examples]
    return jax.tree.unflatten(layout, jax.ffi.ffi_call(target, types)(*jax.tree.leaves(arguments)))


def is_available() -> bool:
    """Whether kernels can be built and called here. If not, a warning says why, once."""
    with _building:
        return _try_out()


@cache
def _try_out() -> bool:
    try:
        cpu = jax.sharding.make_single_device_sharding(jax.local_devices(backend="cpu")[0])
        numbers = jax.ShapeDtypeStruct((3,), np.int32, sharding=cpu)
        add_up = jax.jit(lambda values, cell: accumulate("sum", values, cell, jnp.int32(3), 2)[1])
        totals = add_up.lower(numbers, numbers).compile()(*np.array([[1, 2, 4], [0, 0, 1]], np.int32))
        if np.asarray(totals).tolist() != [3, 4]:
            raise RuntimeError("this version of JAX calls it in another way")
    except Exception as error:  # whatever LLVM or XLA may object to, plain JAX does not need them for it
        ffi.warn_of_slowness(error)
        return False
    return True


@cache
def _scan_target(sites: int, width: int) -> str:
    words = -(-sites // marks.SITES_A_WORD)
    arguments = words + len(Chemistry._fields) + len(Arguments._fields)
    return ffi.register(
        arguments, words + len(Scanned._fields) - 1, lambda *frame: ScanWriter(sites, width, *frame).write()
    )


def scan(strands: Strands, rates: Chemistry, hours: Array, key: random.RngKey) -> Scanned:
    """What `scan.scan` gives, but for rounding in the fields."""
    word = strands.words[0]
    given = Arguments(hours, *key, strands.needed, strands.nucleation.astype(jnp.int32), jnp.int32(strands.present))
    results = Scanned(strands.words, word.astype(jnp.int32), word, word)
    return _call(_scan_target(len(strands.nucleation), ffi.vector_width()), results, (strands.words, rates, given))


@cache
def _target(write: Callable[..., None], arguments: int, results: int, *settings: object) -> str:
    return ffi.register(arguments, results, partial(write, *settings))


def take(values: Array, places: Array, length: Array) -> Array:
    """The first `length` of `values[places]`. XLA would gather within what follows, and not vectorise that."""
    target = _target(loops.write_take, 3, 1, ffi.vector_width())
    return _call(target, jax.ShapeDtypeStruct(places.shape, values.dtype), (values, places, length))


def flagged(flags: Array, first_column: Array, size: int) -> Array:
    """The numbers of the first set flags, counted column by column from `first_column`, and then `flags.size`."""
    target = _target(loops.write_flagged, 2, 1)
    return _call(target, jax.ShapeDtypeStruct((size + 1,), np.int32), (flags.astype(jnp.int32), first_column))[:size]


def accumulate(operation: str, values: Array, cell: Array, length: Array, cells: int) -> tuple[Array, Array]:
    """What `Awake.accumulate` gives, but for rounding."""
    results = values, jax.ShapeDtypeStruct((cells + 1,), values.dtype)
    target = _target(loops.write_accumulate, 3, 2, operation, values.dtype == np.float32)
    earlier, totals = _call(target, results, (values, cell, length))
    return earlier, totals[:cells]


def apply(formula: Callable[..., Tree], *arguments: Any, length: Array | None = None) -> Tree:
    """`formula(*arguments, xp)` as one kernel, on the first `length` numbers of each array, once broadcast."""
    shape = jnp.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(arguments)))
    arguments = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), arguments)
    results = jax.eval_shape(lambda given: formula(*given, jnp), arguments)
    found = _on_vectors(lambda given: formula(*given, vector), arguments, results, length)
    return jax.tree.map(lambda leaf: leaf.reshape(shape), found)


def repeat(turn: Callable[..., Tree], is_busy: Callable[[Tree], Any], fixed: Any, start: Tree) -> Tree:
    """What `rows.repeat` gives. Only the few cells of one vector wait for each other."""
    return _on_vectors(lambda given: loops.repeated(turn, is_busy, *given), (fixed, start), start, None)


def _on_vectors(function: Callable[[Any], Any], arguments: Any, results: Tree, length: Array | None) -> Tree:
    arrays = jax.tree.leaves(arguments)
    body = partial(loops.write_on_vectors, function, arguments, results, ffi.vector_width())
    target = ffi.register(len(arrays) + 1, len(jax.tree.leaves(results)), body)
    return _call(target, results, (arrays, np.int32(arrays[0].shape[-1]) if length is None else length))
