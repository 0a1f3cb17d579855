"""The parts of `infer` and `sensitivity`, on outcomes whose law is known."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.tree_util import Partial
from scipy import stats

import orjax
from orjax.calibration.emulation.ages import FreeAge, at_its_oldest, mean_age, with_mean_ages
from orjax.calibration.emulation.chains import draw
from orjax.calibration.emulation.check import Misfit, Row, chance_of, histogram_misfit
from orjax.calibration.emulation.diagnostics import separate_regions
from orjax.calibration.emulation.emulator import train
from orjax.calibration.emulation.likelihood import (
    Data,
    Emulators,
    View,
    _of_histogram,
    changes_with_other_cells,
    forecast,
    log_likelihood,
)
from orjax.calibration.emulation.limits import MAX_OBSERVED_CELLS
from orjax.calibration.emulation.noise import Noise
from orjax.calibration.emulation.priors import JointPrior
from orjax.calibration.emulation.readouts import Average, Fraction, readout_for
from orjax.calibration.emulation.sequencing import GenesPerCell, Sequencing, expressed_genes, in_classes
from orjax.calibration.emulation.sobol import sobol_indices
from orjax.calibration.problem.batches import arithmetic_on
from orjax.calibration.problem.condition import Condition, plan_for
from orjax.calibration.problem.observed import read_observed
from orjax.calibration.problem.space import axis_for
from orjax.execution.placement import Placement
from orjax.results.plan import Plan
from orjax.statistics.catalogue import CATALOGUE
from tests.helpers import FROZEN, TINY, Z, z_of_mean, z_of_shares

FRACTION = (Fraction(CATALOGUE["single_active"]),)
AXIS = axis_for("lsd1.level", (0, 1))


@pytest.fixture(autouse=True)
def standard_arithmetic():
    with arithmetic_on(Placement()):
        yield


@pytest.fixture(scope="module")
def result():
    return orjax.simulate(TINY.replace({"enhancers.rule": "none"}), cells=2000, days=4, engine="exact")


@pytest.mark.parametrize("name", ["monoallelic", "mean_active", "t1_mean", "t1_median", "effective_alleles"])
def test_a_readouts_loss_is_least_at_its_statistic(name, result):
    readout = readout_for(name, Plan.checked(orjax.model_of(result), 4, 0, "exact", None))
    outcomes = readout.outcomes(result)
    slope = jax.jit(jax.grad(lambda raw: readout.loss(raw, outcomes).mean()))
    raw = np.zeros(readout.width)
    for step in range(1, 400):
        raw -= 10 / step**0.7 * np.clip(slope(raw), -0.1, 0.1)
    value, stderr = orjax.summarize(result).loc[name]
    assert abs(jax.jit(readout.value)(raw) - value) < max(stderr, 0.005 * value)


@pytest.mark.slow
def test_the_posterior_and_its_evidence_are_the_true_ones_within_their_stated_errors():
    def chance(points):
        return 0.2 + 0.6 * points

    # The posterior is normal about 0.5, and the evidence is the prior density of the chance, 1 / 0.6.
    data = Data(np.float32([0.5]), np.float32([0.02]), (), np.float32([1, 0, 0]), np.zeros((3, 1), np.float32))
    prior = JointPrior.of({"key": (0, 1)}, {}, ())
    misses = []
    for seed in range(8):
        random = np.random.default_rng(seed)
        points = random.random((1000, 1))
        emulator = train([AXIS], FRACTION, points, random.random(points.shape) < chance(points), random)
        emulators = Emulators((emulator,), (View((0,), (0,)),))
        chains = [draw(Partial(log_likelihood, emulators, data), prior, random) for _ in range(2)]
        changes = np.concatenate([changes_with_other_cells(emulators, data, each.points) for each in chains])
        noise = Noise([each.log_evidence for each in chains], changes)
        draws = pd.Series(np.concatenate([each.points[:, 0] for each in chains]))
        assert forecast(emulators, data, chains[0].points).relative_errors[0] > 0.5  # no method does better here
        assert chance(draws).std() > 0.02
        of_mean = (draws.mean() - 0.5) / noise.stderr(draws)["mean"]
        misses.append([of_mean, (noise.log_evidence + np.log(0.6)) / noise.log_evidence_stderr])
    chances = stats.chi2.sf(np.sum(np.square(misses), axis=0), len(misses))
    assert np.all((stats.norm.sf(Z) < chances) & (chances < stats.norm.cdf(Z)))


def normal_log_likelihood(point):
    return jax.scipy.stats.norm.logpdf(10 * point, np.float32([4, 3]), 0.5).sum()


@pytest.mark.slow
@pytest.mark.parametrize("ordered", [(), ("a", "b")])
@pytest.mark.parametrize("text", ["uniform", "normal:6,1", "lognormal:2,1.5"])
def test_the_sampler_gives_the_evidence_and_the_mean_that_integration_does(text, ordered):
    grid = (np.arange(2000) + 0.5) / 200
    density = {
        "uniform": np.ones_like(grid),
        "normal:6,1": stats.norm.pdf(grid, 6, 1),
        "lognormal:2,1.5": stats.lognorm.pdf(grid, np.log(1.5), scale=2),
    }[text]
    before = density[:, None] * (np.sign(grid - grid[:, None]) + 1 if ordered else np.ones_like(grid))
    after = before / before.sum() * np.outer(stats.norm.pdf(grid, 4, 0.5), stats.norm.pdf(grid, 3, 0.5))
    prior = JointPrior.of({"a": (0, 10), "b": (0, 10)}, {"a": text}, ordered)
    random = np.random.default_rng(0)
    chains = [draw(Partial(normal_log_likelihood), prior, random) for _ in range(24)]
    assert z_of_mean([np.exp(each.log_evidence) for each in chains], after.sum()) < Z
    assert z_of_mean([10 * each.points[:, 0].mean() for each in chains], grid @ after.sum(axis=1) / after.sum()) < Z


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("normal:1,2", stats.norm(1, 2)),
        ("LogNormal: 2, 3", stats.lognorm(np.log(3), scale=2)),
        ("loguniform", stats.loguniform(0.1, 100)),
    ],
)
def test_a_prior_is_its_law_cut_off_at_the_bounds(text, law):
    prior = JointPrior.of({"key": (0.5, 4)}, {"key": text}, ()).priors["key"]
    within = law.cdf(4) - law.cdf(0.5)
    values = prior.quantiles(shares := np.linspace(0.01, 0.99, 9))
    assert (law.cdf(values) - law.cdf(0.5)) / within == pytest.approx(shares)
    assert prior.density(values) == pytest.approx(law.pdf(values) / within)


def test_ages_in_order_are_the_independent_ones_that_happen_to_rise():
    bounds, priors = {"a": (1, 9), "b": (0, 6), "c": (2, 12)}, {"c": "lognormal:4,2"}
    random = np.random.default_rng(0)
    free, rising = (JointPrior.of(bounds, priors, order) for order in ((), ("a", "b", "c")))
    kept = pd.DataFrame(free.values(free.sample(100_000, random))).query("a < b < c")
    drawn = pd.DataFrame(rising.values(rising.sample(5000, random)))
    assert len(drawn.query("a < b < c")) == len(drawn)
    assert min(stats.ks_2samp(kept[key], drawn[key]).pvalue for key in bounds) > stats.norm.sf(Z)


@pytest.mark.parametrize("spread", [None, "uniform", "exponential:4", [1, 2, 6]])
def test_a_free_age_is_the_mean_and_keeps_the_relative_spread(spread):
    given = Plan.checked(TINY, 8, 0, "exact", None, ages=spread)
    age = FreeAge("age", 0, 1, 20)
    oldest = plan_for(at_its_oldest(Condition("group"), given, age), given, [])
    cells = 2**31 + np.arange(6000)
    means = np.repeat([2.0, 15.0], 3000)
    ages = with_mean_ages(oldest, age, cells, means).ages_of(cells)
    before = given.ages_of(cells) if spread else np.full(len(cells), 8)
    assert ages / means == pytest.approx(before / mean_age(given), rel=1e-4)
    assert abs(np.mean(ages / means) - 1) <= Z * stats.sem(ages / means) + 1e-9


@pytest.mark.slow
def test_sobol_indices_are_those_of_the_mean_and_not_of_noisy_cells():
    # For f = 3 x y + x with uniform x and y, the variances of x, y and their interaction are 25, 9 and 3 parts in 48.
    random = np.random.default_rng(0)
    points = random.random((8000, 2))
    amounts = random.exponential(3 * points[:, 0] * points[:, 1] + points[:, 0])
    outcomes = np.column_stack([np.ones(len(points)), amounts])
    readout = Average(CATALOGUE["mean_active"], median=False)
    found = sobol_indices(train([AXIS, AXIS], (readout,), points, outcomes, random, halves=True), random)
    for measured, parts in ((found.first, [25, 9]), (found.total, [28, 12])):
        assert np.all(np.abs(measured.value - np.divide(parts, 37)) < Z * measured.error)
        assert np.all(measured.error < 0.05)
    assert abs(found.variance.value - 37 / 48) < Z * found.variance.error < abs(found.variance.value - amounts.var())


@pytest.mark.parametrize("detection", [0, 0.05, 0.7, 1])
def test_detection_thins_the_expressed_genes(detection):
    readout = GenesPerCell.of(Plan.checked(orjax.Model({"enhancers.rule": "none"}), 1, 0, "leap", None))
    genes = np.array([0, 1, 2, 5, 9, 13, 40, 77, 100])
    shares = np.array([np.interp(genes, readout.levels, peak).mean() for peak in np.eye(readout.width)])
    exact = stats.binom.pmf(np.arange(8)[:, None], genes, detection).mean(axis=1)
    found = Sequencing(np.float32(detection), 0.0, 0.0).histogram(readout.levels, shares, 9)
    assert np.asarray(found) == pytest.approx([*exact, 1 - exact.sum()], abs=0.003)


@pytest.mark.parametrize("noise", [(0.6, 0.4, 0.25), (1.0, 2.0, 0.0), (0.3, 0.0, 1.0)])
def test_doublets_then_detection_then_stray_genes(noise):
    detection, background, doublets = noise
    random = np.random.default_rng(0)
    shares = np.array([0.2, 0.5, 0.2, 0.1])
    first, second = random.choice(4, (2, 100_000), p=shares)
    in_droplet = first + second * (random.random(len(first)) < doublets)
    by_hand = random.binomial(in_droplet, detection) + random.poisson(background, len(first))
    expected = np.asarray(Sequencing(*noise).histogram((0, 1, 2, 3), shares, 5), float)
    for seen in (by_hand, Sequencing(*noise).sample(first, random)):
        assert z_of_shares(np.bincount(np.minimum(seen, 4)), expected) < Z
    wrong = np.asarray(Sequencing(0.9 * detection, background, doublets).histogram((0, 1, 2, 3), shares, 5), float)
    assert z_of_shares(np.bincount(np.minimum(by_hand, 4)), wrong) > Z


@pytest.mark.parametrize(
    ("given", "classes"),
    [
        ([5, 20, 7], [5, 20, 7, 0]),
        ("0=5,1=20,2=7", [5, 20, 7, 0]),
        ("0=5, 1=20, 2+ = 7", [5, 20, 7]),
        ({"2+": 7, 0: 5, "1": 20}, [5, 20, 7]),
        ({1: 20, "3+": 0}, [0, 20, 0, 0]),
        ({8: 1, "10+": 2}, [0, 0, 0, 0, 0, 0, 0, 0, 3]),
    ],
)
def test_a_histogram_may_end_in_an_open_class(given, classes):
    assert in_classes(read_observed(given)).tolist() == classes


def test_two_expressed_alleles_of_one_gene_are_one_gene():
    genes = orjax.Repertoire([orjax.Gene("Or1"), orjax.Gene("Or2"), orjax.Gene("Or3", functional=False)])
    model = orjax.Model(FROZEN | {"enhancers.rule": "none"}, genes)
    result = orjax.simulate(model, cells=2, days=1, engine="exact")
    assert (result["expressed"].values.tolist(), expressed_genes(result).tolist()) == ([6, 6], [3, 3])


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=30).filter(any))
def test_a_histogram_keeps_its_cells_in_any_form(per_cell):
    counted = pd.Series(np.repeat(np.arange(len(per_cell)), per_cell)).value_counts()
    histogram = read_observed(per_cell)
    assert read_observed(counted) == read_observed(np.array(per_cell, float)) == histogram
    assert in_classes(histogram).sum() == sum(per_cell)


def test_doubt_about_one_class_does_not_excuse_cells_in_an_impossible_one():
    counts = np.float32([5, 25, 50])

    def likelihood(chances_of_none):
        expected = np.float32([[chance, 1 - chance, 0] for chance in chances_of_none])
        return float(jax.jit(_of_histogram)(expected.mean(axis=0), expected, counts))

    assert likelihood([0.16, 0.17, 0.18]) > likelihood([0.7, 0.75, 0.8])


@pytest.mark.parametrize("counts", [[5, 25, 50, 0], [1, 0, 0, 0], [10_400, 29_700, 50_000, 9_900]])
def test_networks_that_agree_give_the_multinomial_likelihood(counts):
    law = [0.1, 0.3, 0.5, 0.1]
    ours = jax.jit(_of_histogram)(np.float32(law), np.float32([law, law]), np.float32(counts))
    assert float(ours) == pytest.approx(stats.multinomial.logpmf(counts, sum(counts), law), abs=0.02)


@pytest.mark.parametrize("cells", [10**3, 10**5, MAX_OBSERVED_CELLS])
def test_the_likelihood_keeps_its_digits_for_many_cells_and_an_empty_class(cells):
    law = np.float32([0.625, 0.25, 0.125, 0])
    for counts in np.random.default_rng(0).multinomial(cells, law, 5):
        ours = jax.jit(_of_histogram)(law, np.stack([law, law]), np.float32(counts))
        # The floor on a chance shifts each class by a hundredth of its standard error.
        assert float(ours) == pytest.approx(
            stats.multinomial.logpmf(counts[:3], cells, law[:3].astype(float)), abs=0.06
        )


def test_more_observed_cells_than_the_limit_are_refused():
    with pytest.raises(orjax.InputError, match="the limit is 20,000,000"):
        orjax.infer(TINY, "background", observed=[MAX_OBSERVED_CELLS, 1])


def test_data_that_are_met_do_not_hide_one_that_is_missed():
    def chance(*misses):
        return chance_of([Misfit([Row("", "", 0, 0, 0, 0, z)], z**2, 1) for z in misses])

    assert chance(5, *[0.5] * 20) < 0.001 < chance(3, *[0.5] * 20)
    assert chance(2) == pytest.approx(2 * stats.norm.sf(2))
    assert chance(*[2] * 20) == pytest.approx(stats.chi2.sf(80, 20))


def test_matrix_products_ask_for_full_precision_whatever_the_caller_set():
    with jax.default_matmul_precision("bfloat16"), arithmetic_on(Placement()):
        code = jax.jit(lambda matrix: matrix @ matrix).lower(np.eye(2, dtype=np.float32)).as_text()
    assert "HIGHEST" in code


def test_the_check_of_a_histogram_passes_its_own_law_and_fails_another():
    random = np.random.default_rng(0)

    def share_failed(shares):
        observed = random.multinomial(80, shares, 300)
        misfits = [histogram_misfit("", each, random.multinomial(1000, [0.3, 0.5, 0.2, 0])) for each in observed]
        return np.mean([stats.chi2.sf(misfit.chi_square, misfit.degrees) < 0.05 for misfit in misfits])

    assert abs(share_failed([0.3, 0.5, 0.2, 0]) - 0.05) < Z * (0.05 * 0.95 / 300) ** 0.5
    assert share_failed([0.3, 0.5, 0.1, 0.1]) > 0.9


@pytest.mark.parametrize(("centres", "shares"), [([0], [1]), ([0, 1.5], [1]), ([0, 8, 8, 8], [0.25, 0.75])])
def test_regions_are_parted_only_by_a_deep_valley(centres, shares):
    draws = pd.Series(np.random.default_rng(0).normal(np.resize(centres, 2000)))
    assert separate_regions(draws)["share"].tolist() == pytest.approx(shares, abs=0.005)
