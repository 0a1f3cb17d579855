"""Keeps a fit away from values at which the equations fail."""

from typing import Any, NamedTuple

import numpy as np

from orjax.calibration.search.surface import GROUPS_A_BLOCK, TINY_SQUARE, namespace_of

# The barrier begins at this share of the way from the nearest point that ran to the nearest that failed. New groups
# at its foot then halve the gap between the two.
FOOT = 0.45
# No miss of a target outweighs it.
STEEPNESS = 1e6


class Barrier(NamedTuple):
    """Rows of points at which all cells ran, and at which some failed, as arrays of NumPy or of JAX."""

    possible: Any
    impossible: Any

    def padded(self) -> "Barrier":
        """The same barrier, with points repeated so that JAX seldom has to compile anew."""
        return Barrier(*(np.pad(rows, ((0, -len(rows) % GROUPS_A_BLOCK), (0, 0)), "edge") for rows in self))

    def __call__(self, points: Any) -> Any:
        """What is added to the loss at each of the `points`."""
        xp = namespace_of(points)
        squares = (((points[:, None] - rows) ** 2).sum(axis=-1).min(axis=-1) for rows in self)
        to_possible, to_impossible = (xp.sqrt(each + TINY_SQUARE) for each in squares)
        return STEEPNESS * xp.maximum(to_possible / (to_possible + to_impossible) - FOOT, 0) ** 2
