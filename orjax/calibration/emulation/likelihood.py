"""How likely the data are at a point, going by the emulator and allowing for its error."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, xlogy

from orjax.calibration.emulation.emulator import Emulator
from orjax.calibration.emulation.readouts import OfCountedCells, Readout
from orjax.calibration.emulation.sequencing import GenesPerCell, Sequencing

# A dozen networks measure a correlation roughly, so only this much of it is believed.
TRUSTED_CORRELATION = 0.8
# The emulator cannot vouch for a smaller chance than this of a class that has cells.
MIN_CHANCE = 1e-6
# Values are impossible where the emulator expects the equations to fail in more than this share of the cells.
MAX_FAILING = 0.1
RULED_OUT = -1e30


class View(NamedTuple):
    """The `columns` of a point on which some `outputs` depend. No group depends on the age of another."""

    columns: tuple[int, ...]
    outputs: tuple[int, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Emulators:
    """An emulator for each view."""

    emulators: tuple[Emulator, ...]
    views: tuple[View, ...] = field(metadata={"static": True})

    def raw(self, point: jax.Array) -> list[tuple[Readout, jax.Array]]:
        """Each output's readout and raw values, with a row for each network."""
        found: dict[int, tuple[Readout, jax.Array]] = {}
        for emulator, view in zip(self.emulators, self.views, strict=True):
            raw = emulator.raw(point[np.array(view.columns, int)])
            found |= zip(view.outputs, zip(emulator.readouts, raw, strict=True), strict=True)
        return [found[output] for output in sorted(found)]


class Data(NamedTuple):
    """In the order of the emulator's outputs: targets with their errors, and then histograms.

    At a point, the fields of Sequencing are `sequencing_lows` + `sequencing_slopes` @ point.
    """

    values: Any
    errors: Any
    histograms: tuple[Any, ...]
    sequencing_lows: Any
    sequencing_slopes: Any


class Prediction(NamedTuple):
    """What each network (a row) expects of the data at one point."""

    values: jax.Array
    histograms: tuple[jax.Array, ...]
    chance_defined: jax.Array


def predict(emulators: Emulators, data: Data, point: jax.Array) -> Prediction:
    raw = emulators.raw(point)
    targets = raw[: len(data.values)]
    sequencing = Sequencing(*(data.sequencing_lows + data.sequencing_slopes @ point))
    histograms = []
    for (readout, own), counts in zip(raw[len(targets) :], data.histograms, strict=True):
        genes = readout.inner if isinstance(readout, OfCountedCells) else readout
        assert isinstance(genes, GenesPerCell)
        histograms.append(sequencing.histogram(genes.levels, readout.value(own), len(counts)))
    chances = jnp.array([readout.chance_defined(own) for readout, own in raw]).T
    values = jnp.array([readout.value(own) for readout, own in targets]).T.reshape(len(chances), len(targets))
    return Prediction(values, tuple(histograms), chances)


def _of_targets(expected: jax.Array, networks: jax.Array, data: Data) -> jax.Array:
    """A Gaussian about `expected`, whose covariance is that of the targets plus that of the `networks`."""
    miss = (expected - data.values) / data.errors
    apart = (networks - networks.mean(axis=0)) / data.errors
    between = apart.T @ apart / (len(networks) - 1)
    covariance = TRUSTED_CORRELATION * between + jnp.diag(1 + (1 - TRUSTED_CORRELATION) * jnp.diag(between))
    total = -jnp.sum(jnp.log(math.sqrt(2 * math.pi) * data.errors))
    # Gaussian elimination, written out: a call to LAPACK for each small matrix would cost more than the networks.
    for _ in range(len(miss)):
        variance = covariance[0, 0]
        total -= (miss[0] ** 2 / variance + jnp.log(variance)) / 2
        slopes = covariance[1:, 0] / variance
        miss = miss[1:] - slopes * miss[0]
        covariance = covariance[1:, 1:] - jnp.outer(slopes, covariance[0, 1:])
    return total


def _added_variance(expected: jax.Array, counts: jax.Array) -> jax.Array:
    """The variance of the networks' shares, over that which sampling gives the observed ones."""
    shares = expected.mean(axis=0)
    return counts.sum() * expected.var(axis=0, ddof=1).sum() / (jnp.sum(shares * (1 - shares)) + 1 / counts.sum())


def _stirling_rest(counts: jax.Array) -> jax.Array:
    """log n! − n log n + n. Single precision needs Stirling's series for a large n."""
    series = jnp.log(2 * math.pi * counts) / 2 + 1 / (12 * counts)
    return jnp.where(counts > 20, series, gammaln(counts + 1) - xlogy(counts, counts) + counts)


def _half_deviances(counts: jax.Array, means: jax.Array) -> jax.Array:
    """n log(n / m) − n + m. Its terms are huge and nearly cancel, so near m = n it is worked out from m / n − 1."""
    ratios = means / jnp.maximum(counts, 1)
    excess = (means - counts) / jnp.maximum(counts, 1)
    logarithms = jnp.where(ratios > 0.5, jnp.log1p(excess), jnp.log(ratios))
    return jnp.where(counts > 0, counts * (excess - logarithms), means)


def _of_histogram(expected: jax.Array, networks: jax.Array, counts: jax.Array) -> jax.Array:
    """A multinomial, in which each class's misfit is divided by w, the factor by which the networks widen its variance.

    log L = log L₀ − Σ [n log(n / Np) − n + Np] / w − Σ (1 − p) log(w) / 2, for n of the N cells in a class of chance p.
    L₀ is the chance of the histogram under its own shares. One w for all classes would let doubt about one class
    excuse cells in another that the model can never fill.
    """
    cells = counts.sum()
    shares = expected + jnp.where(counts > 0, MIN_CHANCE, 0)
    others = jnp.maximum(1 - shares, 0)
    widening = 1 + cells * networks.var(axis=0, ddof=1) / (shares * others + 1 / cells)
    misfits = _half_deviances(counts, cells * shares)
    at_best = _stirling_rest(cells) - _stirling_rest(counts).sum()
    return at_best - jnp.sum(misfits / widening + others * jnp.log(widening) / 2)


def _log_chance(expected: Prediction, networks: Prediction, data: Data) -> jax.Array:
    """Of the data, if `expected` is right within the spread of the `networks`. What was measured is also defined."""
    total = jnp.log(expected.chance_defined.min() + MIN_CHANCE**2)
    if len(data.values):
        total += _of_targets(expected.values, networks.values, data)
    total += sum(map(_of_histogram, expected.histograms, networks.histograms, data.histograms))
    return jnp.nan_to_num(total, nan=RULED_OUT, neginf=RULED_OUT)


def _mean_of(networks: Prediction) -> Prediction:
    return jax.tree.map(lambda rows: rows.mean(axis=0), networks)


def log_likelihood(emulators: Emulators, data: Data, point: jax.Array) -> jax.Array:
    networks = predict(emulators, data, point)
    found = _log_chance(_mean_of(networks), networks, data)
    for readout, own in emulators.raw(point):
        if isinstance(readout, OfCountedCells):
            found = jnp.where(readout.chance_of_failure(own).mean() > MAX_FAILING, RULED_OUT, found)
    return found


@jax.jit
def changes_with_other_cells(emulators: Emulators, data: Data, points: jax.Array) -> jax.Array:
    """How the log likelihood at each point (a row) might change, had the emulator learnt from other cells.

    Each network learnt from its own resample, so it differs from their mean as another seed's mean would. There is a
    column for each.
    """

    def at(point: jax.Array) -> jax.Array:
        networks = predict(emulators, data, point)
        others = jax.vmap(_log_chance, in_axes=(0, None, None))(networks, networks, data)
        return others - _log_chance(_mean_of(networks), networks, data)

    return jax.vmap(at)(points)


class Forecast(NamedTuple):
    """What the emulator expects over many points.

    `means` has an entry for each target and then for each class of each histogram. `spread` is how far each target
    varies. `relative_errors` is the emulator's error over that of the data, for each target and each histogram.
    """

    means: Any
    spread: Any
    relative_errors: Any


@jax.jit
def forecast(emulators: Emulators, data: Data, points: jax.Array) -> Forecast:
    expected = jax.vmap(lambda point: predict(emulators, data, point))(points)
    of_targets = expected.values.var(axis=1, ddof=1).mean(axis=0) / data.errors**2
    of_histograms = [
        jax.vmap(_added_variance, in_axes=(0, None))(shares, counts).mean(keepdims=True)
        for shares, counts in zip(expected.histograms, data.histograms, strict=True)
    ]
    return Forecast(
        means=jnp.concatenate([each.mean(axis=(0, 1)) for each in (expected.values, *expected.histograms)]),
        spread=expected.values.mean(axis=1).std(axis=0),
        relative_errors=jnp.sqrt(jnp.concatenate([of_targets, *of_histograms])),
    )
