"""A statistic as a smooth function of the free keys, with its error: a Gaussian process through all groups so far.

It is the logit of a fraction that is smooth, the inverse hyperbolic sine of a mean that may have either sign, and the
logarithm of any other statistic.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import expit, logit

from orjax.calibration.problem.problem import Problem
from orjax.calibration.problem.space import Floats
from orjax.calibration.search.sampler import Groups
from orjax.statistics.catalogue import SURVIVING, catalogue_of

# The logarithms of the amplitude, and of each key's length of correlation, have a normal prior of this width about 0.
PRIOR_WIDTH = 1.3
SCALE_LIMITS = (np.log(0.03), np.log(30))
TUNING_STEPS = 12
REWEIGHTINGS = 3
LEVEL_VARIANCE = 9.0
MIN_NOISE = 1e-6
MAX_LOGIT = 10.0
# Added to a time or a diversity, so that 0 has a logarithm.
OFFSET = 0.05
# The even part of a signed statistic's scale is at least this share of its range.
MIN_WIDTH = 0.01
# A group's relative variance is drawn toward this, as if by two more cells.
TYPICAL_VARIANCE = 0.25
# Added under a square root, whose slope at 0 is infinite.
TINY_SQUARE = 1e-14
# JAX compiles for each number of groups, so it is given a multiple of this.
GROUPS_A_BLOCK = 128
# A group in which no cell survives counts as so many cells, and so says next to nothing.
NEXT_TO_NO_CELLS = 1e-4


class Prediction(NamedTuple):
    value: Floats
    stderr: Floats


class _Link(NamedTuple):
    """The groups on the smooth scale.

    `linearised` gives their values and variances, given the surface at them. A variance that came from a small group's
    own value would favour the groups that chance made extreme. `bias` is how far each may be off for being small.
    A statistic of either sign is `width` × sinh(smooth) − `offset`. Any other has a `width` of 0.
    """

    first_guess: Floats
    linearised: Callable[[Floats], tuple[Floats, Floats]]
    offset: float
    bias: Floats
    width: float = 0.0


def _link(problem: Problem, groups: Groups, condition: int, name: str) -> _Link:
    plan = problem.plans[condition]
    declared = catalogue_of(plan.model)
    statistic = declared[name]
    measured = dict(zip(problem.statistics, groups.values[:, condition].T, strict=True))
    values = np.nan_to_num(measured[name])
    stderrs = np.nan_to_num(groups.stderrs[:, condition, problem.statistics.index(name)])
    cells = groups.cells
    if SURVIVING.name in declared and not statistic.counts_the_dead:
        cells = np.maximum(cells * measured[SURVIVING.name], NEXT_TO_NO_CELLS)
    if statistic.signed:
        return _signed_link(measured[name], stderrs, cells)

    def of_fractions(smooth: Floats) -> tuple[Floats, Floats]:
        slope = expit(smooth) * expit(-smooth)
        return smooth + (values - expit(smooth)) / slope, 1 / (cells * slope)

    def of_counts(smooth: Floats) -> tuple[Floats, Floats]:
        dispersion = ((cells * stderrs) ** 2 + 1) / (cells * values + 1)
        return smooth + values / np.exp(smooth) - 1, dispersion / (cells * np.exp(smooth))

    if statistic.kind == "fraction":
        return _Link(logit((cells * values + 0.5) / (cells + 1)), of_fractions, 0.0, 0 * cells)
    if statistic.unit == "per cell":
        return _Link(np.log(values + 0.5 / np.maximum(cells, 1)), of_counts, 0.0, 1 / np.maximum(cells, 1))
    if statistic.kind == "diversity":
        counted = cells * np.nan_to_num(measured["mean_expressed"])
        alleles = sum(zone.alleles for zone in plan.model.zones)
        shifted = np.nan_to_num(measured[name], nan=1) + OFFSET
        bias = alleles / (alleles + 2 * counted)
    else:
        counted = groups.cells_with_t1[:, condition]
        shifted = np.nan_to_num(measured[name], nan=plan.days) + OFFSET
        bias = 0.5 / (counted + 1)
    variance = ((counted * stderrs / shifted) ** 2 + 2 * TYPICAL_VARIANCE) / (counted + 2) / np.maximum(counted, 1)
    variance /= np.minimum(cells, 1)
    return _Link(np.log(shifted), lambda _: (np.log(shifted), variance), OFFSET, bias)


def _signed_link(measured: Floats, stderrs: Floats, cells: Floats) -> _Link:
    """The groups set the scale, which is even across their middle half and logarithmic far outside it."""
    defined = ~np.isnan(measured)
    low, middle, high = np.quantile(measured[defined], [0.25, 0.5, 0.75]) if defined.any() else (0.0, 0.0, 0.0)
    values = np.where(defined, measured, middle)
    width = float(max(high - low, np.ptp(values) * MIN_WIDTH) or abs(middle) or 1)
    first_guess = np.arcsinh((values - middle) / width)
    # One cell's variance on the smooth scale. That of a small group is drawn toward the mean, as if by two more cells.
    own = cells * (stderrs / width / np.cosh(first_guess)) ** 2
    typical = np.average(own, weights=cells) if defined.any() else 1.0
    variance = (cells * own + 2 * typical) / (cells + 2) / cells + ~defined / NEXT_TO_NO_CELLS
    return _Link(first_guess, lambda _: (first_guess, variance), -middle, 1 / np.maximum(cells, 1), width)


def _matern(distance: Any, xp: Any = np) -> Any:
    return (1 + distance + distance**2 / 3) * xp.exp(-distance)


def _inverse_factor(covariance: Floats) -> Floats:
    return lapack.dtrtri(cholesky(covariance, lower=True, check_finite=False), lower=True)[0]


class Surface:
    """Fits one statistic's surface.

    `scales` are the logarithms of the amplitude and the lengths. Those of an earlier surface save time.
    """

    def __init__(
        self, problem: Problem, groups: Groups, condition: int, statistic: str, scales: Floats | None = None
    ) -> None:
        link = _link(problem, groups, condition, statistic)
        self._points = groups.points
        self._is_fraction = catalogue_of(problem.plans[condition].model)[statistic].kind == "fraction"
        self._offset = link.offset
        self._width = link.width
        self._level = float(link.first_guess.mean())
        self._shared = LEVEL_VARIANCE + np.outer(link.bias, link.bias)
        self.scales = np.zeros(1 + groups.points.shape[1]) if scales is None else scales
        smooth = self._pass_through(*link.linearised(link.first_guess))
        self._tune(*link.linearised((smooth + link.first_guess) / 2 if scales is None else smooth))
        smooth = link.first_guess
        for _ in range(REWEIGHTINGS):
            smooth = self._pass_through(*link.linearised(smooth))

    def _covariance(self, points: Floats) -> Floats:
        lengths = np.exp(self.scales[1:]) / 5**0.5
        return np.exp(2 * self.scales[0]) * _matern(cdist(points / lengths, self._points / lengths))

    def _pass_through(self, values: Floats, variances: Floats) -> Floats:
        """Condition on these values, and give the surface at the groups."""
        prior = self._covariance(self._points)
        self._factor = _inverse_factor(prior + self._shared + np.diag(variances + MIN_NOISE))
        self._weights = self._factor.T @ (self._factor @ (values - self._level))
        return np.clip(self._level + (prior + LEVEL_VARIANCE) @ self._weights, -MAX_LOGIT, MAX_LOGIT)

    def _tune(self, values: Floats, variances: Floats) -> None:
        """Move the scales toward those under which these values are most probable."""
        squares = 5 * (self._points.T[:, :, None] - self._points.T[:, None, :]) ** 2
        fixed = self._shared + np.diag(variances + MIN_NOISE)

        def cost_and_gradient(scales: Floats) -> tuple[float, Floats]:
            variance = np.exp(2 * scales[0])
            precisions = np.exp(-2 * scales[1:])
            distance = np.sqrt(np.tensordot(precisions, squares, 1))
            prior = variance * _matern(distance)
            factor = _inverse_factor(prior + fixed)
            whitened = factor @ (values - self._level)
            weights = factor.T @ whitened
            by_covariance = (factor.T @ factor - np.outer(weights, weights)) / 2
            by_square = by_covariance * variance * (1 + distance) * np.exp(-distance) / 3
            gradient = np.append(2 * np.sum(by_covariance * prior), precisions * np.tensordot(squares, by_square, 2))
            misfit = whitened @ whitened / 2 - np.log(np.diag(factor)).sum()
            return misfit + scales @ scales / (2 * PRIOR_WIDTH**2), gradient + scales / PRIOR_WIDTH**2

        limits = [SCALE_LIMITS] * len(self.scales)
        options = {"maxiter": TUNING_STEPS, "ftol": 1e-3}
        best = minimize(cost_and_gradient, self.scales, jac=True, method="L-BFGS-B", bounds=limits, options=options)
        self.scales = best.x


class Surfaces(NamedTuple):
    """Fitted surfaces through the same groups, as arrays that NumPy and JAX can both evaluate.

    All but the `groups`' points have a first axis for the surfaces.
    """

    groups: Any
    scales: Any
    levels: Any
    weights: Any
    factors: Any
    is_fraction: Any
    offsets: Any
    widths: Any

    @classmethod
    def of(cls, surfaces: Sequence[Surface]) -> "Surfaces":
        rows = [(s.scales, s._level, s._weights, s._factor, s._is_fraction, s._offset, s._width) for s in surfaces]
        return cls(surfaces[0]._points, *map(np.array, zip(*rows, strict=True)))

    def padded(self) -> "Surfaces":
        """The same surfaces, with more groups that have no weight."""
        none, more = (0, 0), (0, -len(self.groups) % GROUPS_A_BLOCK)
        return self._replace(
            groups=np.pad(self.groups, (more, none)),
            weights=np.pad(self.weights, (none, more)),
            factors=np.pad(self.factors, (none, more, more)),
        )

    def __call__(self, points: Any) -> Prediction:
        """Each statistic (a column) at each of the `points` (a row), in its own unit."""
        xp = namespace_of(points)
        variances = xp.exp(2 * self.scales[:, :1])
        precisions = 5 * xp.exp(-2 * self.scales[:, 1:, None, None])
        squares = sum(
            precisions[:, key] * (points[:, key, None] - self.groups[:, key]) ** 2 for key in range(points.shape[1])
        )
        covariances = variances[..., None] * _matern(xp.sqrt(squares + TINY_SQUARE), xp) + LEVEL_VARIANCE
        smooth = self.levels[:, None] + xp.sum(covariances * self.weights[:, None], axis=-1)
        explained = xp.sum((covariances @ self.factors.mT) ** 2, axis=-1)
        spread = xp.sqrt(xp.maximum(variances + LEVEL_VARIANCE - explained, TINY_SQUARE))
        low, value, high = (self._in_own_unit((smooth + away * spread).T) for away in (-2, 0, 2))
        return Prediction(value, (high - low) / 4)

    def _in_own_unit(self, smooth: Any) -> Any:
        xp = namespace_of(smooth)
        raised = xp.exp(xp.minimum(smooth, 2 * MAX_LOGIT))
        signed = self.widths * xp.sinh(xp.clip(smooth, -2 * MAX_LOGIT, 2 * MAX_LOGIT))
        amounts = xp.where(self.widths > 0, signed, raised) - self.offsets
        return xp.where(self.is_fraction, raised / (1 + raised), amounts)


def namespace_of(array: Any) -> Any:
    return jnp if isinstance(array, jax.Array) else np
