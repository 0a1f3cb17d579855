"""Descent without gradients: CMA-ES."""

import numpy as np
from cmaes import CMA

from orjax.calibration.problem.space import Floats
from orjax.calibration.search.landscape import Landscape

POPULATION = 12
GENERATIONS_A_KEY = 25
# A narrow first generation keeps the descent in its own valley.
FIRST_SPREAD = 0.01
# The descent ends when the members of a generation differ by no more than this.
LEVEL = 0.003
OUTSIDE_PENALTY = 1000.0


def evolve(landscape: Landscape, start: Floats, random: np.random.Generator) -> Floats:
    """The lowest point that is found within the unit cube."""
    strategy = CMA(start.copy(), FIRST_SPREAD, seed=int(random.integers(2**31)), population_size=POPULATION)
    best = start
    lowest = landscape.loss(start[None])[0]
    for _ in range(GENERATIONS_A_KEY * len(start)):
        members = np.array([strategy.ask() for _ in range(POPULATION)])
        inside = np.clip(members, 0, 1)
        losses = landscape.loss(inside)
        if losses.min() < lowest:
            best = inside[losses.argmin()]
            lowest = losses.min()
        if np.ptp(losses) < LEVEL:
            break
        ranked_by = losses + OUTSIDE_PENALTY * np.sum((members - inside) ** 2, axis=1)
        strategy.tell(list(zip(members, ranked_by.tolist(), strict=True)))
    return best
