"""An allele's free energy along its number of active marks, at constant LSD1.

The marks obey detailed balance, so the equilibrium is known up to a constant. The barrier is too high to sample
directly. Instead, chains are each held to n or n + 1 active marks, and the ratios that they give are multiplied up.
"""

import numpy as np
from numpy.typing import NDArray

import orjax


def free_energy(
    model: orjax.Model, sweeps: int, replicas: int = 8, seed: int = 0
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """-ln P(n) in kT for n = 0, 1, ..., relative to n = 0, and its standard error. Both marks are lost to LSD1."""
    sites, central = model["chromatin.nucleosomes"], model["chromatin.nucleation_sites"]
    position = np.arange(sites)
    distance = np.abs(position[:, None] - position)
    coupling = np.where(distance, model["chromatin.cooperativity"] / np.maximum(distance, 1), 0)
    offset = position - (sites - central) // 2
    marking = np.where(
        (offset >= 0) & (offset < central), model["chromatin.nucleation_rate"], model["chromatin.methylation_rate"]
    )
    odds = marking / (model["chromatin.demethylation_rate"] * model["lsd1.level"] + model["chromatin.turnover_rate"])

    fewest = np.tile(position, replicas)
    repressed, active = (position >= fewest[:, None]).astype(float), (position < fewest[:, None]).astype(float)
    random, visits = np.random.default_rng(seed), np.zeros((2, len(fewest)))
    for sweep in range(sweeps):
        for site in position:
            others = active.sum(axis=1) - active[:, site]
            to_repressed = odds[site] * model["enzymes.h3k9_methylase"] * np.exp(repressed @ coupling[site])
            to_active = odds[site] * model["enzymes.h3k4_methylase"] * np.exp(active @ coupling[site])
            chance = np.select([others < fewest, others > fewest], [1, 0], to_active / (to_active + to_repressed + 1))
            active[:, site] = random.random(len(fewest)) < chance
            repressed[:, site] = (1 - active[:, site]) * (
                random.random(len(fewest)) < to_repressed / (to_repressed + 1)
            )
            if sweep >= sweeps // 4:
                upper = others - fewest + chance  # the chance of n + 1, which is less noisy than the draw
                visits += [1 - upper, upper]
    lower, upper = visits.reshape(2, replicas, sites)
    steps = np.log(lower.sum(axis=0) / upper.sum(axis=0))
    variance = (lower / lower.mean(axis=0) - upper / upper.mean(axis=0)).var(axis=0, ddof=1) / replicas
    return np.cumsum([0, *steps]), np.sqrt(np.cumsum([0, *variance]))
