"""The cells needed to tell rivals apart, from the genes per cell that their simulated cells expressed.

Experiments of n cells are drawn from each rival in turn, and each is given to the rival with the higher likelihood. The
error comes from a bootstrap of the simulated cells, and of a posterior's draws.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations, permutations
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import ndtri
from scipy.stats import hypergeom

from orjax.calibration.emulation.sequencing import Sequencing
from orjax.calibration.problem.space import Floats

CONFIDENCE = 0.95
# So many experiments give the chance of the right verdict to within 0.002.
TRIALS = 10_000
RESAMPLES = 30
# Equal models pass for different at most this often. It is small because every round of every experiment is tested.
FALSE_DIFFERENCE = 1e-5
MAX_CELLS_NEEDED = 10_000_000
# The last class of a histogram is open, and begins at this many genes or fewer.
MAX_GENES = 127
# Each size of experiment that is tried is 4% above the last, and every whole number up to 25 is among them.
_SIZES = np.unique(np.geomspace(1, MAX_CELLS_NEEDED, 412).round().astype(int)).tolist()
_SIZES_TO_A_DOUBLING = 18


class Needed(NamedTuple):
    """The cells needed, with a 95% interval, and the numbers of the two rivals that are hardest to tell apart.

    `cells` is infinite if the simulation shows no difference. `low` is then the least that it can be.
    """

    cells: float
    low: float
    high: float
    pair: tuple[int, int]

    def known_within(self, factor: float) -> bool:
        """Being one cell out is allowed too, since 2 is more than a small factor above 1."""
        is_above = self.low >= min(self.cells / factor, self.cells - 1)
        is_below = self.high <= max(self.cells * factor, self.cells + 1)
        return math.isfinite(self.cells) and is_above and is_below


class Prediction(NamedTuple):
    """A rival's histogram as sequencing sees it, with a row and a weight for each of its draws."""

    shares: Floats
    weights: Floats


def cells_needed(counts: Sequence[np.ndarray], sequencing: Sequencing, random: np.random.Generator) -> Needed:
    """`counts` has a table for each rival, with a row for each draw, whose entry k counts the cells with k genes."""
    predictions = predicted(counts, sequencing)
    chances = cache(lambda cells: chances_of_right_verdict(predictions, cells, random))

    def score(cells: int) -> float:
        return _normal_score(min(chances(cells).values()))

    wanted = float(ndtri(CONFIDENCE))
    cells = _fewest(score, wanted)
    p_values = {pair: _p_value(counts[pair[0]], counts[pair[1]]) for pair in combinations(range(len(counts)), 2)}
    closest = max(p_values, key=p_values.__getitem__)
    if p_values[closest] > FALSE_DIFFERENCE:
        return _no_difference(min(cells, *(counts[rival].sum() for rival in closest)), closest)
    at_the_end = chances(min(cells, MAX_CELLS_NEEDED))
    first, second = sorted(min(at_the_end, key=at_the_end.__getitem__))
    if math.isinf(cells):  # the draws overlap, or they only seem to because each has few cells
        return _no_difference(min(np.median(table.sum(axis=1)) for table in counts), (first, second))

    resampled = (_resampled(counts, sequencing, random) for _ in range(RESAMPLES))
    scores = [_normal_score(min(chances_of_right_verdict(each, int(cells), random).values())) for each in resampled]
    # The simulation's noise moves the score about as far from the truth as resampling moves it again.
    bias = np.mean(scores) - score(int(cells))
    margin = 2 * np.std(scores, ddof=1)
    low = _fewest(score, wanted + min(bias, 0) - margin)
    high = _fewest(score, wanted + max(bias, 0) + margin)
    return Needed(cells, min(low, cells), max(high, cells), (first, second))


def _no_difference(simulated: float, pair: tuple[int, int]) -> Needed:
    """A difference that needs under a quarter of the simulated cells stands 4 standard errors clear of their noise."""
    return Needed(math.inf, max(1, int(simulated // 4)), math.inf, pair)


def chances_of_right_verdict(
    predictions: Sequence[Prediction], cells: int, random: np.random.Generator
) -> dict[tuple[int, int], float]:
    """For each true rival and each other one, the chance that so many cells favour the true one. A tie counts half."""
    drawn = [random.choice(len(each.weights), TRIALS, p=each.weights) for each in predictions]
    seen = [random.multinomial(cells, each.shares[draws]) for each, draws in zip(predictions, drawn, strict=True)]
    own = [_log_likelihood(*each) for each in zip(predictions, seen, drawn, strict=True)]
    return {
        (true, other): float(np.mean(np.sign(own[true] - _log_likelihood(predictions[other], seen[true]))) + 1) / 2
        for true, other in permutations(range(len(predictions)), 2)
    }


def _log_likelihood(prediction: Prediction, seen: np.ndarray, true_draws: np.ndarray | None = None) -> Floats:
    """Of each histogram that was `seen`, as a mean over the draws.

    The true draw is left out. A posterior has endless others, and with enough cells any of a few could be recognised.
    """
    by_draw = np.log(prediction.shares) @ seen.T + np.log(prediction.weights)[:, None]
    if len(by_draw) == 1:
        return by_draw[0]
    weight = 1.0
    if true_draws is not None:
        by_draw[true_draws, np.arange(len(seen))] = -np.inf
        weight = 1 - prediction.weights[true_draws]
    top = by_draw.max(axis=0)
    return top + np.log(np.exp(by_draw - top, dtype=np.float32).sum(axis=0) / weight)


def predicted(counts: Sequence[np.ndarray], sequencing: Sequencing) -> list[Prediction]:
    """What sequencing would see of each rival."""
    shares = _smoothed(counts)
    stray = sequencing.background + 5 * math.sqrt(sequencing.background)
    most_genes = np.flatnonzero(shares[0][0]).max(initial=0)
    most_seen = most_genes * (2 if sequencing.doublets else 1) + stray
    # Powers of two, since JAX compiles anew for each shape.
    levels, classes = (1 << max(3, int(most).bit_length()) for most in (most_genes, min(most_seen, MAX_GENES)))
    with jax.enable_x64(True):
        expressed = [jax.numpy.asarray(each[:, :levels]) for each in shares]
        seen = [np.array(sequencing.histogram(tuple(range(levels)), each, classes)) for each in expressed]
    # Classes that stay empty would only cost time, and the logarithm of 0 is of no use.
    used = 1 + np.flatnonzero(np.concatenate(seen).max(axis=0) > 1e-12).max()
    kept = [each[:, :used] + 1e-12 for each in seen]
    return [Prediction(each / each.sum(axis=1, keepdims=True), np.full(len(each), 1 / len(each))) for each in kept]


def _smoothed(counts: Sequence[np.ndarray]) -> list[Floats]:
    """The shares of each row, with one more cell that is spread as all cells are, so that none is impossible."""
    pooled = np.concatenate(counts).sum(axis=0)
    added = pooled / pooled.sum() if pooled.any() else np.eye(len(pooled))[0]
    return [(table + added) / (table.sum(axis=1, keepdims=True) + 1) for table in counts]


def _resampled(counts: Sequence[np.ndarray], sequencing: Sequencing, random: np.random.Generator) -> list[Prediction]:
    again = [
        random.multinomial(table.sum(axis=1), shares) for table, shares in zip(counts, _smoothed(counts), strict=True)
    ]
    predictions = predicted(again, sequencing)
    return [each._replace(weights=random.dirichlet(np.ones(len(each.weights)))) for each in predictions]


def _p_value(first: np.ndarray, second: np.ndarray) -> float:
    """Fisher's exact test of the cells with k genes, and with up to k, with Bonferroni's correction for all k."""
    table = np.array([first.sum(axis=0), second.sum(axis=0)])
    table = table[:, table.any(axis=0)]
    if table.shape[1] < 2 or not table.sum(axis=1).all():
        return 1.0
    own, other = np.concatenate([table, table.cumsum(axis=1)[:, :-1]], axis=1)
    by_chance = hypergeom(table.sum(), own + other, table[0].sum())
    return float(2 * len(own) * np.minimum(by_chance.cdf(own), by_chance.sf(own - 1)).min())


def _normal_score(chance: float) -> float:
    """The scale on which the noise of a chance is about normal."""
    return float(ndtri(np.clip(chance, 0.5 / TRIALS, 1 - 0.5 / TRIALS)))


def _fewest(score: Callable[[int], float], wanted: float) -> float:
    """The fewest cells whose score is high enough. Counts are whole, so one more cell can lower the score a little."""
    coarse = [*range(0, len(_SIZES), _SIZES_TO_A_DOUBLING), len(_SIZES) - 1]
    enough = next((place for place in coarse if score(_SIZES[place]) >= wanted), None)
    if enough is None:
        return math.inf
    return next(cells for cells in _SIZES[max(0, enough - 3 * _SIZES_TO_A_DOUBLING // 2) :] if score(cells) >= wanted)
