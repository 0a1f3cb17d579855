"""The scan on a CPU: one vector kernel, built for this processor when it is first needed."""

import threading
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from orjax.engines.leap import marks, random
from orjax.engines.leap.cpu import ffi
from orjax.engines.leap.cpu.ffi import MAX_WIDTH
from orjax.engines.leap.cpu.fusion import fused
from orjax.engines.leap.cpu.kernel_code import NEVER, ROWS_AT_ONCE, Arguments, CellFloats, CellIntegers, ScanWriter
from orjax.engines.leap.scan import Alleles, Chemistry, Scanned, scan_step

OTHER_RESULTS = len(Scanned._fields) - 1

_building = threading.Lock()


@cache
def _target(sites: int, width: int) -> str:
    words = -(-sites // marks.SITES_A_WORD)
    arguments = words + len(Arguments._fields)
    return ffi.register(arguments, words + OTHER_RESULTS, lambda *frame: ScanWriter(sites, width, *frame).write())


def is_available(sites: int) -> bool:
    """Whether the kernel can be built and called here. If not, a warning says why, once."""
    with _building:
        return _try_out(sites)


@cache
def _try_out(sites: int) -> bool:
    try:
        _check_a_call(sites)
    except Exception as error:  # whatever LLVM or XLA may object to, the plain scan does not need them for it
        ffi.warn_of_slowness(error)
        return False
    return True


def _check_a_call(sites: int) -> None:
    """Marks that cannot be lost must come back as they were."""
    words = marks.uniform_words(sites, np.full((ROWS_AT_ONCE, MAX_WIDTH), marks.ACTIVE))
    given = _blank_arguments(sites, words[0].shape)
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        found = jax.jit(partial(_call, sites)).lower(words, given).compile()(words, given)
    if not np.array_equal(found[: len(words)], words):
        raise RuntimeError("this version of JAX calls it in another way")


def _blank_arguments(sites: int, shape: tuple[int, ...]) -> Arguments:
    floats = np.zeros((len(CellFloats._fields), shape[1]), np.float32)
    CellFloats(*floats).hours[:] = 1
    integers = np.zeros((len(CellIntegers._fields), shape[1]), np.uint32)
    return Arguments(floats, integers, np.zeros(shape, np.float32), np.zeros(sites, np.int32), np.int32(shape[0]))


def _call(sites: int, words: marks.Words, arguments: Arguments) -> list[Array]:
    results = [jax.ShapeDtypeStruct(words[0].shape, np.uint32)] * (len(words) + OTHER_RESULTS)
    call = jax.ffi.ffi_call(_target(sites, ffi.vector_width()), results, vmap_method="sequential")
    return list(call(*words, *arguments))


def scan(alleles: Alleles, chemistry: Chemistry, hours: Array, key: random.RngKey) -> Scanned:
    """What `scan.scan` gives, but for rounding in the fields."""
    rows, cells = alleles.words[0].shape
    floats, integers = fused(_cell_rows, chemistry, hours, key, alleles.marks_needed)

    def padded(array: Array, more_rows: int = -rows % ROWS_AT_ONCE) -> Array:
        return jnp.pad(array, ((0, more_rows), (0, -cells % MAX_WIDTH)))

    arguments = Arguments(
        floats=padded(floats, 0),
        integers=padded(integers, 0),
        propensity=padded(jnp.broadcast_to(_log2(alleles.propensity), (rows, cells))),
        nucleation=alleles.nucleation.astype(jnp.int32),
        rows=jnp.asarray(alleles.present, jnp.int32),
    )
    results = _call(len(alleles.nucleation), tuple(padded(word) for word in alleles.words), arguments)
    *words, counts, active, at_threshold = (result[:rows, :cells] for result in results)
    return Scanned(tuple(words), counts.view(jnp.int32), active, at_threshold)


def _cell_rows(chemistry: Chemistry, hours: Array, key: random.RngKey, marks_needed: Array) -> tuple[Array, Array]:
    step, ordinary, nucleating = scan_step(chemistry, hours)
    gains = [_log2(gain) for gain in (*ordinary, *nucleating)]
    slope = chemistry.cooperativity / np.float32(np.log(2))
    near = jnp.where(slope == 0, 0, (jnp.exp(chemistry.cooperativity) - 1) / slope)
    floats = CellFloats(hours, gains[0], gains[1], gains[2], gains[3], slope, near, *step[:2])
    integers = CellIntegers(key[0], key[1], marks_needed.astype(jnp.uint32))
    return jnp.stack(floats), jnp.stack(integers)


def _log2(value: Array) -> Array:
    return jnp.maximum(jnp.log(value) / np.float32(np.log(2)), NEVER)
