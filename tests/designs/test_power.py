"""The cells needed, from made-up histograms whose answer is known."""

import math

import numpy as np
import pytest
from scipy.stats import binom, norm

from orjax.calibration.emulation.sequencing import Sequencing
from orjax.designs.power import CONFIDENCE, MAX_GENES, TRIALS, cells_needed, predicted
from tests.helpers import Z, z_of_shares

PERFECT = Sequencing(1.0, 0.0, 0.0)
PLENTY = 10**7


def table(shares, cells, random):
    """Simulated cells, with a row for each row of shares."""
    counts = random.multinomial(cells, np.atleast_2d(shares))
    return np.pad(counts, ((0, 0), (0, MAX_GENES + 1 - counts.shape[1])))


def one_gene(shares, cells, random):
    return table(np.column_stack([1 - np.atleast_1d(shares), shares]), cells, random)


def exact_chance(cells, first, second):
    """That of the right verdict between two binomial distributions, under the harder truth."""
    genes = np.arange(cells + 1)
    for_first = (1 + np.sign(binom.logpmf(genes, cells, first) - binom.logpmf(genes, cells, second))) / 2
    return min(binom.pmf(genes, cells, first) @ for_first, binom.pmf(genes, cells, second) @ (1 - for_first))


def exact_cells(first, second):
    return next(cells for cells in range(1, 10_000) if exact_chance(cells, first, second) >= CONFIDENCE)


@pytest.mark.parametrize(
    ("first", "second", "detection"), [(0.2, 0.6, 1), (0.5, 0.6, 1), (0, 0.01, 1), (0.01, 0.99, 1), (0.2, 0.6, 0.3)]
)
def test_two_binomials_need_what_their_sums_say(first, second, detection):
    random = np.random.default_rng(0)
    counts = [one_gene(share, PLENTY, random) for share in (first, second)]
    needed = cells_needed(counts, Sequencing(detection, 0.0, 0.0), random)
    seen = (detection * first, detection * second)
    error = math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / TRIALS)
    assert exact_chance(needed.cells, *seen) > CONFIDENCE - Z * error
    # Sizes are tried 4% apart, so an odd one that happens to suffice may be passed over.
    assert max((exact_chance(cells, *seen) for cells in range(1, int(needed.cells / 1.1))), default=0) < (
        CONFIDENCE + Z * error
    )
    assert needed.known_within(1.3)


def test_the_hardest_pair_counts():
    random = np.random.default_rng(0)
    needed = cells_needed([one_gene(share, PLENTY, random) for share in (0.5, 0.1, 0.6)], PERFECT, random)
    assert needed.pair == (0, 2)
    assert needed.low <= exact_cells(0.5, 0.6) <= needed.high


@pytest.mark.slow
def test_the_interval_holds_the_truth():
    random = np.random.default_rng(0)
    truth = exact_cells(0.3, 0.5)
    found = [cells_needed([one_gene(share, 1500, random) for share in (0.3, 0.5)], PERFECT, random) for _ in range(30)]
    misses = sum(not each.low <= truth <= each.high for each in found)
    assert binom.sf(misses - 1, len(found), 0.05) > norm.sf(Z)
    assert np.median([each.high / each.low for each in found]) < 3


@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.995, 0.004, 0.001], [1 / 12] * 12, [1.0]])
def test_the_noise_of_equal_models_is_no_difference(shares):
    random = np.random.default_rng(0)
    for cells in (50, 1000, 100_000):
        needed = cells_needed([table(shares, cells, random) for _ in range(2)], PERFECT, random)
        assert needed.cells == math.inf
        assert 1 <= needed.low <= cells / 4


def test_a_rival_with_no_cells_shows_no_difference():
    random = np.random.default_rng(0)
    for cells in (0, 100):
        assert cells_needed([one_gene(0.5, cells, random), one_gene(0.1, 0, random)], PERFECT, random).cells == math.inf


@pytest.mark.slow
def test_the_spread_of_a_posterior_costs_cells_and_decides_nothing():
    random = np.random.default_rng(0)
    quantiles = norm.ppf((np.arange(64) + 0.5) / 64)

    def needed(mean, sd, other_mean, other_sd):
        other = other_mean + other_sd * quantiles if other_sd else other_mean
        counts = [one_gene(shares, 100_000, random) for shares in (mean + sd * quantiles, other)]
        return cells_needed(counts, PERFECT, random).cells

    # Between two normal posteriors, the variances of the draws and of the sample add.
    expected = 0.25 / ((0.05 / norm.ppf(CONFIDENCE)) ** 2 - 0.02**2)
    assert expected > 1.7 * exact_cells(0.45, 0.55)
    assert expected / 1.3 < needed(0.45, 0.02, 0.55, 0.02) < expected * 1.3
    assert needed(0.45, 0.05, 0.55, 0.05) == math.inf  # a sixth of each lies on the other's side
    assert needed(0.5, 0.1, 0.5, 0) == math.inf


def test_the_prediction_is_what_sequencing_gives_even_of_many_genes():
    random = np.random.default_rng(0)
    sequencing = Sequencing(0.8, 1.5, 0.2)
    genes = random.poisson(20, 200_000)
    (prediction,) = predicted([np.bincount(genes, minlength=MAX_GENES + 1)[None]], sequencing)
    (shares,) = prediction.shares
    assert z_of_shares(np.bincount(sequencing.sample(genes, random), minlength=len(shares)), shares) < Z
