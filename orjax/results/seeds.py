"""A seed is a whole number below 2^64, or a JAX rng key that stands for one."""

import sys
from typing import TYPE_CHECKING

import numpy as np

from orjax.errors import InputError
from orjax.model.parameters import check_number
from orjax.wording import argument

if TYPE_CHECKING:
    from jax import Array

NOT_ONE_SEED = "seed must be one whole number or one JAX key. For several, use jax.vmap."
# Multiplying by an odd number scatters 32 bits, and loses none.
_SCATTER = np.uint32(0x9E3779B1)


def seed_number(seed: object) -> int:
    """The seed as a number, checked."""
    if (words := words_of_rng_key(seed)) is None:
        return check_number(argument("seed"), seed, 0, 2**64 - 1, whole=True)
    high, low = words.tolist()
    return high << 32 | low


def words_of_rng_key(seed: object) -> "Array | None":
    """The high and low 32 bits of an rng key's seed, or None for anything else. `jax.random.key(5)` stands for 5."""
    if "jax" not in sys.modules or not isinstance(seed, np.ndarray | sys.modules["jax"].Array):
        return None
    import jax
    import jax.numpy as jnp

    from orjax.engines.jax_settings import lenient_settings

    with lenient_settings():
        if jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
            if seed.shape:
                raise InputError(NOT_ONE_SEED)
            words = jax.random.key_data(seed)
        elif seed.dtype == np.uint32 and seed.shape in ((2,), jax.random.key_data(jax.random.key(0)).shape):
            words = jnp.asarray(seed)
        else:
            return None
        # Some generators have four words, and fill them with the seed twice. Only what differs is mixed in.
        first, *others = jnp.pad(words, (len(words) % 2, 0)).reshape(-1, 2)
        return sum((_SCATTER * (other ^ first) for other in others), start=first)
