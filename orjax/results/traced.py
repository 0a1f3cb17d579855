"""Cells whose arrays JAX may be tracing, as one block that the estimators can read."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from orjax.model.zones import Zone
from orjax.results.blocks import Block
from orjax.results.living import ALIVE


class TracedBlock:
    """It answers as `Blocks` does. Shapes cannot depend on values here, so it has a column for every allele."""

    xp = jnp

    def __init__(self, block: Block, zones: tuple[Zone, ...]) -> None:
        self.cells = len(block["expression_bits"])
        self.functional = np.concatenate([zone.functional for zone in zones])
        sizes = np.array([zone.alleles for zone in zones])
        self._first_of_zone = np.cumsum(sizes) - sizes

    def _bits_and_alleles(self, block: Block) -> tuple[Array, Array]:
        """Columns past the end of a cell's zone hold 0, so it does not matter which allele they name."""
        bits = jnp.unpackbits(block["expression_bits"], axis=1).astype(jnp.int32)
        bits = jnp.where(block[ALIVE][:, None], bits, 0) if ALIVE in block else bits
        first = jnp.asarray(self._first_of_zone)[block.get("zone", jnp.zeros(self.cells, jnp.int16))]
        return bits, jnp.minimum(first[:, None] + jnp.arange(bits.shape[1]), len(self.functional) - 1)

    def count_expressed(self, block: Block) -> Array:
        bits, alleles = self._bits_and_alleles(block)
        return jnp.zeros(len(self.functional), jnp.int32).at[alleles].add(bits)

    def sum_over_expressed(self, block: Block, weights: Array) -> Array:
        bits, alleles = self._bits_and_alleles(block)
        return jnp.sum(bits * weights[alleles], axis=1)
