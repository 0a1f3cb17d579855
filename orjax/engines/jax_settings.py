"""A caller's own JAX settings must neither change an answer nor make orjax fail."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from orjax._forks import jax_is_inherited
from orjax.errors import OrjaxError


@contextmanager
def lenient_settings() -> Iterator[None]:
    """Turn off JAX's optional checks. NaN, for one, is the ordinary T1 of a cell that never activates.

    No type changes, so a caller's own arrays can pass through. All of orjax's work in JAX enters here.
    """
    if jax_is_inherited():
        raise OrjaxError(
            "This process was forked from one that had started JAX, and JAX would hang in it. Start processes with "
            'multiprocessing.get_context("spawn"), or use one process: orjax already runs on all cores.'
        )
    with (
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.debug_key_reuse(False),
        jax.disable_jit(False),
    ):
        yield


@contextmanager
def standard_settings() -> Iterator[None]:
    """JAX's defaults, for this thread: no optional checks, 32 bits, and the usual random numbers."""
    with (
        lenient_settings(),
        jax.enable_x64(False),
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
    ):
        yield
