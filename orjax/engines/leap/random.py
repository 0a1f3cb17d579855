"""Random numbers as a pure function of (seed, cell, step, allele, site)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import threefry2x32_p

Key = tuple[Array, Array]

# Successive counters lie this far apart, so that they differ in many bits before they are mixed.
STRIDE = 0x9E3779B9


def step_key(seed: Array, cell: Array, step: Array) -> Key:
    """64 bits for one step of one cell. Under one seed Threefry is a bijection, so no two steps share a key."""
    words = jnp.broadcast_arrays(seed[0], seed[1], cell, step.astype(jnp.uint32))
    first, second = threefry2x32_p.bind(*words)
    return first, second


def counter(index: int | Array) -> Array | np.uint32:
    """The offset of draw number `index` within a step. Offsets add: counter(a + b) = counter(a) + counter(b)."""
    if isinstance(index, int):
        return np.uint32(index * STRIDE % 2**32)
    return index.astype(jnp.uint32) * np.uint32(STRIDE)


def uniform(key: Key, offset: Array | np.uint32) -> Array:
    """A number in (0, 1), spaced by 2^-31 near 0, where the rare outcomes are put.

    Two rounds of xorshift and multiply (the multipliers are from Chris Wellons's hash prospector), with half of the
    key entering before each.
    """
    bits = key[0] + offset
    bits = (bits ^ (bits >> 16)) * np.uint32(0x21F0AAAD) + key[1]
    bits = (bits ^ (bits >> 15)) * np.uint32(0x735A2D97)
    return to_float(bits >> 1) * np.float32(2.0**-31 * (1 - 2.0**-23)) + np.float32(2.0**-32)


def to_float(small: Array) -> jax.Array:
    """An unsigned integer below 2^31 as a float. CPUs convert signed integers much faster."""
    return lax.bitcast_convert_type(small, jnp.int32).astype(jnp.float32)
