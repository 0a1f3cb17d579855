"""The n-state chains of Fig. S4: n - 1 equal steps, with a mean time of 1 in all."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats


def arrival_density(states: int, time: ArrayLike) -> Any:
    """f_n: the density of the time at which an allele reaches the last state."""
    return stats.gamma.pdf(time, states - 1, scale=1 / (states - 1))


def separation_density(states: int, gap: ArrayLike) -> Any:
    """F_n: the density of the time between two alleles' arrivals.

    When the first arrives, the second has 1, 2, ... steps left with negative binomial chances.
    """
    steps = states - 1
    taken = np.arange(steps)
    chances = 2 * np.exp(np.log(special.comb(steps - 1 + taken, taken)) - (steps + taken) * np.log(2))
    return stats.gamma.pdf(np.asarray(gap, dtype=float)[..., None], steps - taken, scale=1 / steps) @ chances
