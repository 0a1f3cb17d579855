"""The baseline: textbook tau-leaping in plain JAX. All sites move at once, by at most one reaction each."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import orjax

WILD_TYPE = orjax.Model()


@partial(jax.jit, static_argnames=("cells",))
def wild_type(key: jax.Array, cells: int, steps: int, hours: float) -> tuple[jax.Array, jax.Array]:
    """Each cell's T1 in days, and its number of active alleles, after `steps` steps of `hours`."""
    p, functional = WILD_TYPE, jnp.asarray(WILD_TYPE.zones[0].functional)
    sites = np.arange(p["chromatin.nucleosomes"])
    distance = np.abs(sites[:, None] - sites)
    coupling = np.where(distance, p["chromatin.cooperativity"] / np.maximum(distance, 1), 0)
    central = np.abs(sites - len(sites) // 2) <= p["chromatin.nucleation_sites"] // 2
    base = np.where(central, p["chromatin.nucleation_rate"], p["chromatin.methylation_rate"])

    def step(index: jax.Array, state: Any) -> Any:
        marks, t1, _, receptor, adcy3, lsd1 = state
        to_active, to_repressed = (base * jnp.exp((marks == mark).astype(jnp.float32) @ coupling) for mark in (1, -1))
        loss = (p["chromatin.demethylation_rate"] * lsd1 + p["chromatin.turnover_rate"])[:, None, None]
        total = jnp.where(marks == 0, to_active + to_repressed, loss)
        fires, draw = -jnp.expm1(-total * hours), jax.random.uniform(jax.random.fold_in(key, index), marks.shape)
        moved = jnp.where(marks != 0, 0, jnp.where(draw < fires * to_active / total, 1, -1))
        marks = jnp.where(draw < fires, moved, marks).astype(jnp.int8)

        active = (marks == 1).mean(axis=2) >= p["chromatin.active_threshold"]
        t1 = jnp.where(jnp.isnan(t1) & active.any(axis=1), (index + 1) * hours / 24, t1)
        expressed = active.any(axis=1) & functional[active.argmax(axis=1)]
        # Implicit Euler, which is stable at the longest steps.
        receptor = (receptor + hours * expressed) / (1 + hours * p["feedback.receptor_decay_rate"])
        made = p["feedback.adcy3_synthesis_rate"] * receptor / (p["feedback.half_saturation"] + receptor)
        adcy3 = (adcy3 + hours * made) / (1 + hours * p["feedback.adcy3_decay_rate"])
        decay = p["lsd1.decay_rate"] + p["lsd1.adcy3_decay_rate"] * adcy3
        lsd1 = (lsd1 + hours * p["lsd1.decay_rate"] * p["lsd1.level"]) / (1 + hours * decay)
        return marks, t1, active.sum(axis=1), receptor, adcy3, lsd1

    zero, marks = jnp.zeros(cells), jnp.full((cells, p["zone.alleles"], len(sites)), -1, jnp.int8)
    start = (marks, zero + jnp.nan, jnp.zeros(cells, int), zero, zero, zero + p["lsd1.level"])
    return jax.lax.fori_loop(0, steps, step, start)[1:3]


def run(cells: int, days: float, hours: float, batch: int = 16) -> tuple[np.ndarray, np.ndarray]:
    found = [
        wild_type(jax.random.key(first), batch, round(days * 24 / hours), hours) for first in range(0, cells, batch)
    ]
    return np.concatenate([t1 for t1, _ in found]), np.concatenate([active for _, active in found])
