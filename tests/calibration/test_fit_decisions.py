"""The parts of a fit, on functions and cells that are written down instead of simulated."""

from dataclasses import dataclass, replace

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from scipy.special import expit

from orjax.calibration.problem.batches import arithmetic_on
from orjax.calibration.problem.problem import Problem
from orjax.calibration.search.advice import Advice
from orjax.calibration.search.answer import Fit
from orjax.calibration.search.cma import evolve
from orjax.calibration.search.exact_check import with_exact
from orjax.calibration.search.gradient import GradientDescent
from orjax.calibration.search.landscape import Landscape, even_points
from orjax.calibration.search.precision import Solution, standard_errors
from orjax.calibration.search.sampler import FreshCells, Groups
from orjax.calibration.search.surface import Prediction, Surface, Surfaces, namespace_of
from orjax.calibration.search.valleys import valleys
from orjax.calibration.search.verdict import MAX_CHECK_CELLS, Verdict, allowances, check
from orjax.execution.placement import Placement
from orjax.results.plan import Plan
from orjax.statistics.catalogue import STATISTICS
from orjax.statistics.summary import fraction_stderr
from tests.helpers import Z


@pytest.fixture(autouse=True)
def standard_arithmetic():
    with arithmetic_on(Placement()):
        yield


def problem_of(targets, engine="leap", free="lsd1.level"):
    return Problem.checked(Plan.checked("wild-type", 100, 0, engine, None), free, targets)


def fresh_cells(count, **fractions):
    values = pd.Series(fractions)
    return FreshCells(count, [pd.DataFrame({"value": values, "stderr": fraction_stderr(values, count)})], np.eye(1))


def checked(target, truth, cells=100, seed=0):
    """The verdict on cells of which a share of `truth` have one active allele."""
    outcomes = np.random.default_rng(seed).random(max(cells, MAX_CHECK_CELLS)) < truth

    def fresh(count, counted):
        return fresh_cells(count, single_active=outcomes[:count].mean())

    return check(problem_of({"single_active": target}), fresh, cells)


def test_a_tolerance_is_only_for_a_target_without_an_error_and_the_promise_stands_beside_either():
    targets = {"none_active": 0.5, "single_active": (0.5, 0.001), "t1_mean": 2, "t1_median": (2, 0.01)}
    assert allowances(problem_of(targets, "exact")) == pytest.approx([0.02, 0.003, 0.25, 0.03])
    assert allowances(problem_of(targets)) == pytest.approx([0.025, 0.008, 0.3, 0.08])


@pytest.mark.parametrize("cells", [100, 1000])
def test_the_verdict_goes_by_the_targets_error_whatever_the_effort(cells):
    measured = (0.5, 0.005)  # on 10,000 cells
    for seed in range(10):
        near, far = (checked(measured, truth, cells, seed) for truth in (0.505, 0.535))
        assert (near.reached, far.reached, far.undecided) == (True, False, False)
        assert checked((0.5, 0.05), 0.535, cells, seed).fresh.cells <= 1000 < near.fresh.cells


def test_past_the_limit_it_is_undecided_and_more_cells_settle_it():
    verdict = checked((0.5, 1e-6), 0.502)
    assert (verdict.reached, verdict.undecided, verdict.fresh.cells) == (False, True, MAX_CHECK_CELLS)
    room = 0.005 - abs(verdict.targets["value"].item() - 0.5)
    assert verdict.cells_to_settle == pytest.approx((3 * 0.5 / room) ** 2, rel=0.01)
    assert checked((0.5, 1e-6), 0.502, cells=1_000_000).reached


@pytest.mark.parametrize("statistic", ["single_active", "mean_switches"])
def test_a_surface_through_small_groups_is_right_within_its_errors(statistic):
    def truth(points):
        return expit(8 * points[:, 0] - 5 + np.sin(4 * points[:, 1]))

    random = np.random.default_rng(0)
    misses = []
    for _ in range(12):
        points, cells = even_points(64, 2, random), random.choice([16, 64], 64)
        values = random.binomial(cells, truth(points)) / cells
        stderrs = (values * (1 - values) / (cells - 1)) ** 0.5
        columns = [np.tile(each[:, None, None], len(STATISTICS)) for each in (values, stderrs)]
        surface = Surface(problem_of({statistic: 0.5}), Groups(points, cells, cells[:, None], *columns), 0, statistic)
        trials = random.uniform(0.3, 0.9, (50, 2))
        value, stderr = (each[:, 0] for each in Surfaces.of([surface])(trials))
        assert np.median(stderr) < 0.05  # a group alone has up to 0.125
        misses.append((value - truth(trials)) / stderr)
    assert 1 / 1.5 < np.sqrt(np.mean(np.square(misses))) < 1.5


@jax.tree_util.register_static
@dataclass(frozen=True)
class Formulas:
    """Stands in for surfaces that have no error."""

    functions: tuple

    def padded(self):
        return self

    def __call__(self, points):
        values = namespace_of(points).stack([f(*points.T) for f in self.functions], axis=1)
        return Prediction(values, 0 * values)


def landscape_of(*functions, keys, unit=0.01):
    return Landscape(Formulas(functions), np.zeros(len(functions)), np.full(len(functions), unit), np.full(keys, 0.5))


@pytest.mark.slow
def test_two_valleys_are_found_with_their_shares():
    two = landscape_of(
        lambda x, y: namespace_of(x).where(x < 0.35, 3 * (x - 0.2), x - 0.8), lambda x, y: y - 0.5, keys=2
    )
    draws = two.draws(1, np.random.default_rng(0)).points
    assert len(set(valleys(two, draws))) == 2
    assert abs(np.mean(draws[:, 0] < 0.5) - 0.25) < Z * (0.25 * 0.75 / 100) ** 0.5  # particles share their ancestors


@pytest.mark.parametrize("radii", [[0.4], [0.2, 0.4]])
@pytest.mark.parametrize("seed", range(5))
def test_a_level_valley_stays_whole_however_it_bends(radii, seed):
    rings = landscape_of(lambda x, y: np.min([abs(np.hypot(x - 0.5, y - 0.5) - r) for r in radii], 0), keys=2)
    random = np.random.default_rng(seed)
    angles = random.uniform(0, 2 * np.pi, 500)
    distances = random.normal(random.choice(radii, 500), 0.01)
    draws = 0.5 + (distances * [np.cos(angles), np.sin(angles)]).T
    assert len(set(valleys(rings, draws))) == len(radii)


def groups_of(points, cells, **fractions):
    """Groups that show these fractions exactly."""
    values = np.stack([fractions.get(name, np.full(len(points), 0.5)) for name in STATISTICS], axis=1)[:, None]
    sizes = np.full(len(points), cells)
    return Groups(points, sizes, sizes[:, None], values, fraction_stderr(values, cells))


def test_jax_gives_the_loss_of_numpy_and_its_derivatives_even_at_a_group():
    points = even_points(32, 2, np.random.default_rng(0))
    groups = groups_of(
        points, 5000, single_active=expit(3 * points[:, 0] - 2 * points[:, 1]), t1_mean=0.2 + points[:, 0] / 2
    )
    problem = problem_of({"single_active": 0.5, "t1_mean": 2})
    surfaces = Surfaces.of([Surface(problem, groups, 0, target.statistic) for target in problem.targets])
    landscape = Landscape(surfaces, np.array([0.5, 2]), np.array([0.01, 0.05]), np.full(2, 0.5))
    steps = 1e-4 * np.eye(2)
    for point in (points[3], np.array([0.3, 0.6])):
        loss, gradient, hessian = landscape.loss_with_derivatives(point)
        assert loss == pytest.approx(landscape.loss(point[None])[0], rel=1e-8)
        assert gradient == pytest.approx((landscape.loss(point + steps) - landscape.loss(point - steps)) / 2e-4, 1e-4)
        above, below = (
            np.array([landscape.loss_with_derivatives(point + s)[1] for s in way]) for way in (steps, -steps)
        )
        assert hessian == pytest.approx((above - below) / 2e-4, rel=1e-3)


@pytest.mark.parametrize(("slope", "advised"), [(1, "multi_expressed"), (0, "multi_active")])
def test_a_ridge_is_called_one_and_advice_prefers_what_sequencing_sees(slope, advised):
    random = np.random.default_rng(0)
    points = even_points(64, 2, random)
    moving = {"multi_active": expit(6 * points[:, 0] - 3), "multi_expressed": expit(slope * points[:, 0])}
    problem = problem_of({"single_active": (0.5, 0.02)}, free=["lsd1.level", "enzymes.h3k9_methylase"])
    fresh = fresh_cells(2000, **dict.fromkeys(STATISTICS, 0.5))
    along = random.random(500)
    ridge = Solution(np.full(2, 0.5), np.column_stack([along, 4 * (along - 0.5) ** 2]), 1, np.zeros(1), np.zeros(1))
    (note,) = Advice(problem, groups_of(points, 1000, **moving), [ridge], Verdict.on(problem, fresh)).notes()
    assert "ridge" in note
    assert f"A target for {advised} would narrow lsd1.level" in note
    assert ("Sequencing cannot measure" in note) == (advised == "multi_active")


@pytest.mark.parametrize(
    ("error", "exact", "cells", "reached", "note"),
    [
        (0.01, 0.31, 600, True, ""),
        (0.01, 0.34, 600, True, "may be chance"),
        (0.01, 0.055, 600, False, "disagrees"),
        (0.01, 0.23, 600, False, "disagrees"),  # not clearly outside the allowance, but clearly unlike the fresh cells
        (0.1, 0.15, 600, False, "disagrees"),
        (0.01, np.nan, 600, False, "disagrees"),
    ],
)
def test_the_exact_engine_has_a_say_in_the_verdict(error, exact, cells, reached, note):
    problem = problem_of({"single_active": (0.3, error)})
    targets = Verdict.on(problem, fresh_cells(10_000, single_active=0.3)).targets
    answer = Fit(True, {}, {}, problem.plans[0].model, targets, {"model": None}, (), (), pd.DataFrame(), 0)
    found = with_exact(answer, problem, fresh_cells(cells, single_active=exact))
    assert found.reached == found.targets["reached"].item() == repr(found).startswith("Reached") == reached
    assert [note in each for each in found.notes] == [True] * bool(note)


NARROW_VALLEY = landscape_of(lambda x, y: 5 * (x - 0.3 - y / 2), lambda x, y: y / 5, keys=2)


@pytest.mark.parametrize("optimizer", ["cma", None, optax.adam(0.05), optax.sgd(0.7, momentum=0.5), optax.lbfgs()])
@pytest.mark.parametrize("bottom", [0.6, 1.1], ids=["inside", "past a bound"])
def test_each_method_descends_a_narrow_valley(optimizer, bottom):
    landscape = replace(NARROW_VALLEY, targets=np.array([0, bottom / 5]))
    y = min(bottom, 1)
    lowest, start = np.array([[0.3 + y / 2, y], [0.3 + y / 2 - 0.03, y - 0.07]])
    descend = evolve if optimizer == "cma" else GradientDescent(optimizer, 2)
    end = descend(landscape, start, np.random.default_rng(0))
    assert np.all((end >= 0) & (end <= 1))
    assert np.diff(landscape.loss(np.array([lowest, end])))[0] < 0.05  # a third of a standard error


@pytest.mark.parametrize("optimizer", [optax.adam(50.0), optax.sgd(30.0), optax.lion(10.0)])
def test_a_bold_optimiser_never_ends_above_its_start(optimizer):
    landscape = landscape_of(lambda x: x - 0.5, keys=1)
    end = GradientDescent(optimizer, 1)(landscape, np.array([0.505]), None)
    assert abs(end[0] - 0.5) <= 0.005 + 1e-12


ONE_KEY_PINNED = landscape_of(*[lambda a, b, c, d: d - 0.5] * 2, lambda a, b, c, d: a + b + c - 1.5, keys=4)


@pytest.mark.slow
@pytest.mark.parametrize(("correlation", "expected"), [(0, 0.01 / 2**0.5), (1, 0.01)])
def test_one_key_has_its_error_while_three_cannot_be_told_apart(correlation, expected):
    landscape = ONE_KEY_PINNED
    random = np.random.default_rng(0)
    draws = landscape.draws(1, random, landscape.draws(1, random)).points
    solution = Solution(np.full(4, 0.5), draws, 1.0, np.zeros(3), np.zeros(3))
    correlations = np.array([[1, correlation, 0], [correlation, 1, 0], [0, 0, 1]])
    *loose, error = standard_errors(solution, landscape, np.ones(3), correlations)
    assert np.isinf(loose).all()
    assert error == pytest.approx(expected, rel=Z / (2 * 300) ** 0.5)
