"""The search in one zone: learn the curve from the latest cells, solve it for the measured shares, and try again."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orjax.calibration.genes.curve import Curve, Scale, Terms, share_above
from orjax.calibration.genes.level import Level
from orjax.calibration.genes.measured import Floats, Target
from orjax.calibration.genes.samples import Sample
from orjax.model.genes import MAX_PROPENSITY
from orjax.model.model import Model

# Each round's share of the cells. The first runs the model as it was given, and the rest of the cells are the check.
ROUNDS = (0.10, 0.03, 0.03, 0.04, 0.04, 0.09, 0.09, 0.14, 0.14)
# The curve is learnt from this many rounds, since earlier ones were further from the answer.
RECENT_ROUNDS = 4
# The wild type's: 10% more propensity gives four times the share. Each round corrects it for the model at hand.
FIRST_STEEPNESS = 14.0
STEEPNESS_RANGE = (1.0, 60.0)
# As multiples of the typical propensity at the start.
LIMITS = (0.05, 5.0)
# These are in units of strength. Trials are scattered about the estimate, so that even equal genes show the slope.
MAX_MOVE = 2.5
EARLY_SCATTER = 0.5
LATE_SCATTER = 0.25
MIN_SLOPE = 0.2
SOLVER_STEPS = 40
ERROR_DRAWS = 128


class Solution(NamedTuple):
    """Each has a row for each version of the curve, and a column for each gene."""

    strength: Floats
    slopes: Floats
    at_limit: NDArray[np.bool_]


class Search:
    """`estimate` is the best propensity so far for each gene of the target, and `at_limit` marks those held back."""

    def __init__(self, model: Model, target: Target, seed: tuple[int, ...]) -> None:
        self.target = target
        self.seed = seed
        self.terms = Terms(model, target.zone)
        self.samples: list[Sample] = []
        given = target.by_gene(target.zone.propensity) / target.by_gene(np.ones(target.zone.alleles))
        typical = float(np.median(given[given > 0])) if given.any() else 1.0
        self.limits = (LIMITS[0] * typical, min(LIMITS[1] * typical, MAX_PROPENSITY))
        self.estimate = np.clip(np.where(given > 0, given, typical), *self.limits)
        self.at_limit = np.zeros(len(target.genes), bool)
        self.scale = Scale(typical, FIRST_STEEPNESS)

    def trial(self) -> Floats:
        """The propensities for the next round. Rounds come in pairs that are scattered in opposite directions."""
        pair, second = divmod(len(self.samples) - 1, 2)
        scatter = LATE_SCATTER if len(self.samples) >= len(ROUNDS) - RECENT_ROUNDS else EARLY_SCATTER
        noise = np.random.default_rng([*self.seed, pair]).choice([-scatter, scatter], len(self.estimate))
        return np.clip(self.estimate * np.exp((-1) ** second * noise / self.scale.steepness), *self.limits)

    def learn(self, sample: Sample) -> None:
        self.samples.append(sample)
        curve, level = self._learnt()
        start = self.scale.strength(self.estimate)
        solution = self._solve(curve, level, self.target.aim[None], start, MAX_MOVE)
        self.estimate = self.scale.propensity(solution.strength[0])
        self.at_limit = solution.at_limit[0]
        steeper = np.clip(self.target.aim @ solution.slopes[0], 1 / 3, 3)
        steepness = float(np.clip(self.scale.steepness * steeper, *STEEPNESS_RANGE))
        self.scale = Scale(float(np.exp(self.target.aim @ np.log(self.estimate))), steepness)

    def stderr(self) -> Floats:
        """The spread of the answer over the shares, curves and levels that the counts and the cells allow."""
        random = np.random.default_rng([*self.seed, len(ROUNDS)])
        curve, level = self._learnt()
        curve, level = curve.plausible(random, ERROR_DRAWS), level.plausible(random, ERROR_DRAWS)
        shares = self.target.plausible_shares(random, ERROR_DRAWS)
        strength = self._solve(curve, level, shares, self.scale.strength(self.estimate), np.inf).strength
        return self.estimate * strength.std(axis=0, ddof=1) / self.scale.steepness

    def _learnt(self) -> tuple[Curve, Level]:
        curve = Curve.learn(self.terms, self.scale, self.samples[-RECENT_ROUNDS:])
        return curve, Level.learn(self.scale, self.samples, RECENT_ROUNDS)

    def _solve(self, curve: Curve, level: Level, wanted: Floats, start: Floats, reach: float) -> Solution:
        """The strengths, within `reach` of `start`, at which each version of the curve gives its row of `wanted`."""
        target = self.target
        lowest, highest = self.scale.strength(np.array(self.limits))
        low, high = np.maximum(start - reach, lowest), np.minimum(start + reach, highest)
        kept = self.scale.strength(target.zone.propensity)
        strength = np.tile(start, (len(wanted), 1))
        above = share_above(self.samples[-1].neurons)
        for _ in range(SOLVER_STEPS):
            shares, slopes = curve.shares_and_slopes(target.by_allele(strength, kept), above)
            of_genes = target.by_gene(shares)
            slopes = np.maximum(target.by_gene(shares * slopes) / of_genes, MIN_SLOPE)
            misses = np.log(wanted * of_genes.sum(axis=1, keepdims=True) / of_genes)
            moved = strength + np.clip(misses / slopes, -2, 2)
            shift = level.shift(target.by_allele(np.clip(moved, low, high), kept), target.by_allele(1 / slopes, 0.0))
            unlimited = moved + np.clip(shift, -2, 2) / slopes
            # Half steps, since the strengths and the ranks each answer to the other.
            strength = (strength + np.clip(unlimited, low, high)) / 2
            above = (above + share_above(shares)) / 2
        return Solution(strength, slopes, (unlimited < low) | (unlimited > high))
