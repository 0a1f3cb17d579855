"""What the emulator learns of a cell, and how a statistic follows from that.

A statistic belongs to a population, but every simulated cell has parameters of its own. So each readout names an
outcome of one cell, and a loss whose minimum is that outcome's expectation (or median) at the cell's parameters.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax.scipy.special import xlogy

from orjax.calibration.problem.space import Floats
from orjax.execution.failures import FAILURE
from orjax.model.parameters import EQUATIONS
from orjax.results.blocks import Blocks
from orjax.results.layout import model_of
from orjax.results.living import is_alive
from orjax.results.plan import Plan
from orjax.statistics.catalogue import Statistic, catalogue_of

# Keeps the logarithm of an outcome that no cell had finite.
RAREST = 1e-5
MAX_LOG = 15.0
# A time is learnt in this many parts of the run, so that its loss weighs relative errors down to one part.
PARTS_OF_A_RUN = 200
RANK_CLASSES = 8
# A statistic of T1 or of expression counts as defined where one of so many cells would have what it needs.
CELLS_TO_DEFINE = 100


class Readout(Protocol):
    """`raw` is the network's outputs for this readout, along the last axis. It has `width` of them."""

    @property
    def width(self) -> int: ...

    def outcomes(self, result: xr.Dataset) -> Floats:
        """A row for each cell, and `width` columns."""

    def start(self, outcomes: Floats) -> Floats:
        """The raw outputs that suit all cells together."""

    def loss(self, raw: jax.Array, outcomes: jax.Array) -> jax.Array:
        """The loss of each cell."""

    def value(self, raw: jax.Array) -> jax.Array:
        """The statistic."""

    def chance_defined(self, raw: jax.Array) -> jax.Array:
        """The chance that a sample of cells gives the statistic a value at all."""


def _log_mean(outcomes: Floats) -> Floats:
    return np.log(outcomes.mean(axis=0) + RAREST)


def _log_odds(outcomes: Floats) -> Floats:
    return _log_mean(outcomes) - _log_mean(1 - outcomes)


def _yes_or_no_loss(log_odds: jax.Array, happened: jax.Array) -> jax.Array:
    """Bernoulli's: log(1 + e^r) − y r."""
    return jax.nn.softplus(log_odds) - happened * log_odds


def _amount_loss(log_mean: jax.Array, amount: jax.Array) -> jax.Array:
    """The geometric distribution's: (1 + y) log(1 + e^r) − y r. It is least at the mean, whatever y's distribution."""
    return (1 + amount) * jax.nn.softplus(log_mean) - amount * log_mean


def _chance_of_any(per_cell: jax.Array) -> jax.Array:
    return -jnp.expm1(-CELLS_TO_DEFINE * per_cell)


def _of_each_cell(statistic: Statistic, result: xr.Dataset) -> Floats:
    return np.concatenate([statistic.of_each_cell(block) for block in Blocks(result)])


@dataclass(frozen=True)
class Fraction:
    """The share of cells of which something is true. All fractions are learnt alike, and share their compiled code."""

    statistic: Statistic = field(compare=False)
    width = 1

    def outcomes(self, result: xr.Dataset) -> Floats:
        return _of_each_cell(self.statistic, result)[:, None]

    def start(self, outcomes: Floats) -> Floats:
        return _log_odds(outcomes)

    def loss(self, raw: jax.Array, outcomes: jax.Array) -> jax.Array:
        return _yes_or_no_loss(raw[..., 0], outcomes[..., 0])

    def value(self, raw: jax.Array) -> jax.Array:
        return jax.nn.sigmoid(raw[..., 0])

    def chance_defined(self, raw: jax.Array) -> jax.Array:
        return jnp.ones_like(raw[..., 0])


@dataclass(frozen=True)
class Average:
    """The mean or the median of an amount that is 0 or more, among the cells that have it, as not all have a T1.

    The two outcomes are whether a cell has the amount, and the amount in multiples of `unit`.
    """

    statistic: Statistic = field(compare=False)
    median: bool
    unit: float = 1.0
    highest: float = math.inf
    width = 2

    def outcomes(self, result: xr.Dataset) -> Floats:
        amounts = _of_each_cell(self.statistic, result)
        return np.column_stack([~np.isnan(amounts), np.nan_to_num(amounts) / self.unit])

    def start(self, outcomes: Floats) -> Floats:
        has_it, amounts = outcomes.T
        return np.array([_log_odds(has_it), np.log((amounts.sum() + 1) / (has_it.sum() + 1))])

    def loss(self, raw: jax.Array, outcomes: jax.Array) -> jax.Array:
        has_it = outcomes[..., 0]
        amount = outcomes[..., 1]
        # An absolute error is least at the median, and the logarithm of a median is the median of the logarithms.
        miss = jnp.abs(raw[..., 1] - jnp.log(amount + RAREST)) if self.median else _amount_loss(raw[..., 1], amount)
        return _yes_or_no_loss(raw[..., 0], has_it) + has_it * miss

    def value(self, raw: jax.Array) -> jax.Array:
        return jnp.minimum(self.unit * jnp.exp(jnp.minimum(raw[..., 1], MAX_LOG)), self.highest)

    def chance_defined(self, raw: jax.Array) -> jax.Array:
        return _chance_of_any(jax.nn.sigmoid(raw[..., 0]))


@dataclass(frozen=True)
class SignedMean:
    """The mean of an amount of either sign and any size. It is learnt in multiples of `unit`, from `centre`."""

    statistic: Statistic = field(compare=False)
    centre: float = 0.0
    unit: float = 1.0
    width = 1

    def outcomes(self, result: xr.Dataset) -> Floats:
        return _of_each_cell(self.statistic, result)[:, None]

    def start(self, outcomes: Floats) -> Floats:
        return (outcomes.mean(axis=0) - self.centre) / self.unit

    def loss(self, raw: jax.Array, outcomes: jax.Array) -> jax.Array:
        return (raw[..., 0] - (outcomes[..., 0] - self.centre) / self.unit) ** 2 / 2

    def value(self, raw: jax.Array) -> jax.Array:
        return self.centre + self.unit * raw[..., 0]

    def chance_defined(self, raw: jax.Array) -> jax.Array:
        return jnp.ones_like(raw[..., 0])


@dataclass(frozen=True)
class OfCountedCells:
    """A readout under the user's own equations, where a cell may fail or die.

    The first two outcomes are whether a cell failed, and whether it counts. The others are those of the `inner`
    readout, which learns only from the cells that count.
    """

    inner: Readout
    counts_the_dead: bool = False

    @property
    def width(self) -> int:
        return 2 + self.inner.width

    def outcomes(self, result: xr.Dataset) -> Floats:
        failed = result[FAILURE].values if FAILURE in result else np.zeros(result.sizes["cell"], bool)
        counts = ~failed if self.counts_the_dead else is_alive(result)
        own = np.zeros((len(counts), self.inner.width))
        if counts.any():
            own[counts] = self.inner.outcomes(result.isel(cell=np.flatnonzero(counts)))
        return np.column_stack([failed, counts, own])

    def _counted(self, outcomes: Floats) -> Floats:
        """The inner outcomes of the cells that count, or a row of zeros if none does."""
        counts = outcomes[:, 1] > 0
        return outcomes[counts, 2:] if counts.any() else outcomes[:1, 2:]

    def scaled_to(self, outcomes: Floats) -> "OfCountedCells":
        """The readout in a unit that suits these outcomes, if it has none of its own."""
        if not isinstance(self.inner, SignedMean):
            return self
        amounts = self._counted(outcomes).astype(float)
        centre = float(amounts.mean())
        return replace(self, inner=replace(self.inner, centre=centre, unit=float(amounts.std()) or abs(centre) or 1.0))

    def start(self, outcomes: Floats) -> Floats:
        return np.concatenate([_log_odds(outcomes[:, :2]), self.inner.start(self._counted(outcomes))])

    def loss(self, raw: jax.Array, outcomes: jax.Array) -> jax.Array:
        of_fate = _yes_or_no_loss(raw[..., :2], outcomes[..., :2]).sum(axis=-1)
        return of_fate + outcomes[..., 1] * self.inner.loss(raw[..., 2:], outcomes[..., 2:])

    def value(self, raw: jax.Array) -> jax.Array:
        return self.inner.value(raw[..., 2:])

    def chance_defined(self, raw: jax.Array) -> jax.Array:
        return _chance_of_any(jax.nn.sigmoid(raw[..., 1])) * self.inner.chance_defined(raw[..., 2:])

    def chance_of_failure(self, raw: jax.Array) -> jax.Array:
        return jax.nn.sigmoid(raw[..., 0])


def in_plan(readout: Readout, plan: Plan, counts_the_dead: bool = False) -> Readout:
    """`readout`, allowing for the cells of `plan` that fail or die."""
    return OfCountedCells(readout, counts_the_dead) if EQUATIONS in plan.model else readout


def _rank_classes(functional: np.ndarray) -> np.ndarray:
    """The class of each allele of a zone. Classes are narrow at the top ranks, where expression changes fastest."""
    rank = np.maximum(np.cumsum(functional) - 1, 0)
    return (RANK_CLASSES * np.sqrt(rank / max(1, functional.sum()))).astype(int)


@dataclass(frozen=True)
class EffectiveAlleles:
    """exp Σ p (log n − log p), where p is a class of ranks' share of all expression, and n its effective size.

    The outcomes are a cell's expressed functional alleles in each class. Within a class and a zone, alleles are taken
    to be used equally.
    """

    class_sizes: tuple[float, ...]
    width = RANK_CLASSES

    @classmethod
    def of(cls, plan: Plan) -> "EffectiveAlleles":
        zones = [zone for zone in plan.model.zones if zone.functional.any() and zone.share]
        classes = np.array([each for zone in zones for each in _rank_classes(zone.functional)[zone.functional]], int)
        sizes = [int(zone.functional.sum()) for zone in zones]
        use = np.repeat([zone.share / size for zone, size in zip(zones, sizes, strict=True)], sizes)
        within = use / np.bincount(classes, use)[classes] if zones else use
        entropies = np.bincount(classes, -within * np.log(within), minlength=RANK_CLASSES)
        return cls(tuple(np.where(np.isin(range(RANK_CLASSES), classes), np.exp(entropies), 0).tolist()))

    def outcomes(self, result: xr.Dataset) -> Floats:
        blocks = Blocks(result)
        classes = np.concatenate([_rank_classes(zone.functional) for zone in model_of(result).zones])
        parts = []
        for block in blocks:
            rows, alleles = blocks.expressed(block)
            parts.append(np.zeros((len(block["t1"]), RANK_CLASSES)))
            np.add.at(parts[-1], (rows, classes[alleles]), blocks.functional[alleles])
        return np.concatenate(parts)

    def start(self, outcomes: Floats) -> Floats:
        return _log_mean(outcomes)

    def loss(self, raw: jax.Array, outcomes: jax.Array) -> jax.Array:
        return _amount_loss(raw, outcomes).sum(axis=-1)

    def value(self, raw: jax.Array) -> jax.Array:
        sizes = np.array(self.class_sizes)
        shares = jax.nn.softmax(raw, where=sizes > 0)  # a small zone leaves some classes empty
        return jnp.exp(jnp.sum(xlogy(shares, sizes) - xlogy(shares, shares), axis=-1))

    def chance_defined(self, raw: jax.Array) -> jax.Array:
        return _chance_of_any(jnp.exp(raw).sum(axis=-1))


def readout_for(name: str, plan: Plan) -> Readout:
    """How to learn a statistic, going by its kind."""
    statistic = catalogue_of(plan.model)[name]
    return in_plan(_by_kind(statistic, plan), plan, statistic.counts_the_dead)


def _by_kind(statistic: Statistic, plan: Plan) -> Readout:
    if statistic.signed:
        return SignedMean(statistic)
    if statistic.kind == "fraction":
        return Fraction(statistic)
    if statistic.kind == "diversity":
        return EffectiveAlleles.of(plan)
    if statistic.unit == "days":
        return Average(statistic, statistic.kind == "median", unit=plan.days / PARTS_OF_A_RUN, highest=plan.days)
    return Average(statistic, statistic.kind == "median")


def split(readouts: tuple[Readout, ...], columns: Any) -> list[Any]:
    """Each readout's own part of `columns`, which holds those of all of them side by side."""
    ends = np.cumsum([readout.width for readout in readouts])
    return [columns[..., end - readout.width : end] for readout, end in zip(readouts, ends, strict=True)]
