"""The observation model: how many receptor genes sequencing finds in a cell.

A gene is expressed if either of its alleles is, pseudogene or not. A droplet may hold a second cell of the same group.
Each expressed gene is detected independently, with one chance d, so g genes show as k with the chance
C(g, k) d^k (1 − d)^(g − k). A Poisson number of stray genes is then added.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from scipy.special import comb, factorial

from orjax.calibration.emulation.readouts import RAREST
from orjax.calibration.problem.observed import Histogram
from orjax.calibration.problem.space import Floats
from orjax.model.equations.system import system_of, unnamed
from orjax.model.spec import Parameter, SearchRange
from orjax.results.matrix import expression_matrix
from orjax.results.plan import Plan

_PARAMETERS = (
    Parameter(
        "detection",
        1.0,
        "",
        "chance that an expressed gene is seen",
        high=1,
        label="Chance of detection",
        search=SearchRange(0.0, 1.0),
    ),
    Parameter(
        "background",
        0.0,
        "",
        "mean number of stray genes in a cell",
        high=100,
        label="Stray genes per cell",
        search=SearchRange(0.0, 2.0),
    ),
    Parameter(
        "doublets",
        0.0,
        "",
        "chance that a droplet holds a second cell",
        high=1,
        label="Chance of a doublet",
        search=SearchRange(0.0, 0.3),
    ),
)
# In the order of the fields of Sequencing.
SEQUENCING_KEYS = {spec.key: spec for spec in _PARAMETERS}

# Cells with this many detected genes or more form one class.
MAX_GENES_TOLD_APART = 8
# The emulator keeps apart every number of expressed genes up to this, and then numbers that grow by a factor.
LAST_EXACT_LEVEL = 14
LEVEL_SPACING = 1.25


def expressed_genes(result: xr.Dataset) -> np.ndarray:
    """How many genes each living cell expresses."""
    return np.diff(expression_matrix(result).indptr)


def in_classes(histogram: Histogram) -> np.ndarray:
    """The cells with each number of genes, with a last class that is open: so many genes or more."""
    per_cell = histogram.per_cell
    last = min(len(per_cell) - histogram.open_ended, MAX_GENES_TOLD_APART)
    return np.array([*per_cell[:last], sum(per_cell[last:])])


class Sequencing(NamedTuple):
    """Its noise. The genes of a doublet's two cells and the stray ones are taken to be all different."""

    detection: Any
    background: Any
    doublets: Any

    def histogram(self, levels: tuple[int, ...], shares: jax.Array, classes: int) -> jax.Array:
        """The shares of droplets that show 0, 1, ... genes, with an open last class.

        `shares` has those of the cells that express each of the `levels`, along its last axis.
        """
        expressed = np.array(levels)[:, None]
        seen = np.arange(classes - 1)
        missed = np.maximum(expressed - seen, 0)
        one_cell = shares @ (comb(expressed, seen) * self.detection**seen * (1 - self.detection) ** missed)
        droplet = (1 - self.doublets) * one_cell + self.doublets * _of_the_sum(one_cell, one_cell)
        stray = jnp.exp(-self.background) * self.background**seen / factorial(seen)
        closed = droplet @ _shifted(stray)
        return jnp.concatenate([closed, jnp.maximum(1 - closed.sum(axis=-1, keepdims=True), 0)], axis=-1)

    def sample(self, genes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """What is seen of cells that express so many `genes`. A doublet's second cell is another of them."""
        seen = random.binomial(genes, self.detection)
        is_doublet = random.random(len(genes)) < self.doublets
        return seen + is_doublet * random.permutation(seen) + random.poisson(self.background, len(genes))


def _shifted(chances: jax.Array) -> jax.Array:
    """Row i has the chances of a count plus i."""
    counts = np.arange(chances.shape[-1])
    added = counts - counts[:, None]
    return jnp.where(added >= 0, chances[..., np.maximum(added, 0)], 0)


def _of_the_sum(first: jax.Array, second: jax.Array) -> jax.Array:
    """The chances of the sum of two independent counts."""
    return jnp.sum(first[..., None] * _shifted(second), axis=-2)


@dataclass(frozen=True)
class GenesPerCell:
    """The distribution of the number of expressed genes, over `levels`.

    A cell between two levels is shared between them in the way that keeps its mean.
    """

    levels: tuple[int, ...]

    @classmethod
    def of(cls, plan: Plan) -> "GenesPerCell":
        by_rule = unnamed(system_of(plan.model).values["expressed"]).operation == "input"
        most = 1 if by_rule and plan.model["enhancers.rule"] == "rank" else plan.widest
        levels = list(range(min(most, LAST_EXACT_LEVEL) + 1))
        while levels[-1] < most:
            levels.append(min(most, round(levels[-1] * LEVEL_SPACING)))
        return cls(tuple(levels))

    @property
    def width(self) -> int:
        return len(self.levels)

    def outcomes(self, result: xr.Dataset) -> Floats:
        genes = expressed_genes(result)
        return np.column_stack([np.interp(genes, self.levels, peak) for peak in np.eye(self.width)])

    def start(self, outcomes: Floats) -> Floats:
        return np.log(outcomes.mean(axis=0) + RAREST)

    def loss(self, raw: jax.Array, outcomes: jax.Array) -> jax.Array:
        return -jnp.sum(outcomes * jax.nn.log_softmax(raw), axis=-1)

    def value(self, raw: jax.Array) -> jax.Array:
        return jax.nn.softmax(raw)

    def chance_defined(self, raw: jax.Array) -> jax.Array:
        return jnp.ones_like(raw[..., 0])
