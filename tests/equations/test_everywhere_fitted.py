"""Fits, posteriors and derivatives of models whose statistics are known in closed form."""

import math
import operator

import jax
import numpy as np
import pytest

import orjax
from orjax.calibration.emulation.readouts import in_plan, readout_for
from orjax.calibration.emulation.sequencing import GenesPerCell
from orjax.calibration.problem.batches import SOME_IMPOSSIBLE
from orjax.calibration.problem.space import axis_in
from orjax.errors import InputError, OrjaxWarning
from orjax.results.plan import Plan
from tests.equations.test_everywhere import MORTAL
from tests.helpers import TINY, Z

# In a day, exp(−24 risk) survive. A risk below 0 is a failure.
KNOWN = TINY.with_equations("death_rate = risk\nlevel = 1000 * shift + sum(active)", {"risk": 0.02, "shift": -1})
RUN = {"days": 1, "engine": "exact"}
HALF = math.log(2) / 24


def test_a_constants_default_bounds_lie_either_side_of_its_value():
    axis = axis_in(KNOWN, "constants.shift", None)
    assert (axis.low, axis.high) == (-4, -0.25)
    assert axis_in(KNOWN, "6:constants.risk", None).logarithmic
    with pytest.raises(InputError, match="Give its bounds"):
        axis_in(KNOWN.replace({"constants.risk": 0}), "constants.risk", None)


def test_an_emulator_learns_from_the_living_alone():
    result = orjax.simulate(MORTAL, cells=200, days=4, engine="exact")
    plan = Plan.checked(MORTAL, 4, 0, "exact", None)
    summary = orjax.summarize(result)["value"]
    for name in ("surviving", "mean_marked", "mean_balance", "none_active"):
        readout = readout_for(name, plan)
        outcomes = readout.outcomes(result)
        raw = readout.start(outcomes)
        assert readout.value(raw) == pytest.approx(summary[name], abs=1e-3)
        assert np.abs(jax.grad(lambda raw: readout.loss(raw, outcomes).mean())(raw)).max() < 1e-3  # noqa: B023
    genes = in_plan(GenesPerCell.of(plan), plan)
    assert genes.value(genes.start(genes.outcomes(result)))[0] == pytest.approx(summary["none_expressed"], abs=1e-3)


def test_sequencing_may_see_several_genes_under_rank_once_a_line_says_what_is_expressed():
    plan = Plan.checked(TINY.with_equations("expressed = active"), 4, 0, "exact", None)
    assert GenesPerCell.of(plan).levels[-1] == TINY["zone.alleles"]


@pytest.mark.slow
def test_a_fit_finds_constants_beside_values_at_which_the_equations_fail(tmp_path):
    free = {"constants.risk": (-0.1, 0.3), "constants.shift": (-3, 3)}
    targets = {"surviving": (0.5, 0.02), "mean_level": (-2000, 50)}
    with pytest.warns(OrjaxWarning, match="death_rate fell below 0.*taken for impossible"):
        found = orjax.fit(KNOWN, free, targets, cells=300, out=tmp_path / "fit", **RUN)
    assert found.reached
    assert SOME_IMPOSSIBLE in found.notes
    for key, truth in {"constants.risk": HALF, "constants.shift": -2}.items():
        assert abs(found.fitted[key] - truth) < Z * found.stderr[key] < abs(truth) / 2
    assert orjax.load(tmp_path / "fit").model == found.model


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*taken for impossible")
def test_a_fit_never_answers_with_impossible_values():
    model = TINY.with_equations("death_rate = risk\nlevel = risk", {"risk": 0.02})
    found = orjax.fit(model, {"constants.risk": (-0.1, 0.05)}, {"mean_level": -0.05}, cells=100, **RUN)
    assert not found.reached
    assert 0 <= found.fitted["constants.risk"] < 0.005
    for call in (orjax.fit, orjax.infer):
        with pytest.raises(InputError, match="No values were found"):
            call(model, {"constants.risk": (-2, -1)}, {"surviving": (0.5, 0.1)}, cells=100, **RUN)


@pytest.mark.slow
def test_a_posterior_leaves_out_impossible_values():
    free = {"constants.risk": (-0.05, 0.05), "constants.shift": (-3, 3)}
    targets = {"surviving": (0.9, 0.1), "mean_level": (-2000, 200)}
    with pytest.warns(OrjaxWarning, match="taken for impossible"):
        found = orjax.infer(KNOWN, free, targets, cells=500, rounds=2, **RUN)
    assert found.compatible
    assert SOME_IMPOSSIBLE in found.notes
    assert found.draws["constants.risk"].min() >= 0
    # The level is 1000 times the shift, and less than one allele more.
    assert abs(found.draws["constants.shift"].mean() + 2) < Z * found.stderr.at["constants.shift", "mean"] + 0.001
    assert "constants" not in str(found).splitlines()[1]
    assert orjax.plots.posterior_check(found).axes[1].get_ylim()[0] < -1900


@pytest.mark.slow
def test_observed_cells_cannot_come_from_a_model_in_which_none_survives():
    found = orjax.infer(KNOWN, {"constants.risk": (3, 5)}, observed=[5, 5], cells=50, rounds=1, **RUN)
    assert not found.compatible
    assert any("No fresh cell survives" in note for note in found.notes)


@pytest.mark.slow
def test_sensitivity_gives_each_statistic_to_its_own_constant():
    found = orjax.sensitivity(
        KNOWN, ["constants.risk", "constants.shift"], ["surviving", "mean_level"], cells=100, **RUN
    )
    for own in (("surviving", "constants.risk"), ("mean_level", "constants.shift")):
        first, stderr = found.indices.loc[own, ["first", "first_stderr"]]
        assert 1 - first <= Z * stderr < 0.5


@pytest.mark.parametrize("engine", ["exact", "leap"])
@pytest.mark.slow
def test_an_expectation_has_the_slopes_of_the_closed_form(engine):
    f = orjax.expectation(KNOWN, ["surviving", "mean_level"], cells=6000, days=1, smoothing=0.2, engine=engine)
    slopes = f.slopes({"constants.risk": 0.02, "constants.shift": -1.0})
    # A factor of exp(0.2 z) on a constant raises its mean by exp(0.02).
    for slope, truth in (
        (slopes["surviving"]["constants.risk"], -24 * math.exp(-24 * 0.02)),
        (slopes["mean_level"]["constants.shift"], 1000 * math.exp(0.02)),
    ):
        assert abs(slope.value - truth) < Z * slope.stderr < abs(truth) / 2


@pytest.mark.slow
def test_genes_are_fitted_to_the_living():
    genes = orjax.Repertoire([orjax.Gene("Or1"), orjax.Gene("Or2")])
    equations = 'death_rate = risk * sum(expressed * gene("Or1"))'
    model = TINY.replace({"enhancers.rule": "none"}).with_genes(genes).with_equations(equations, {"risk": 0.02})
    counts = {"Or1": 500, "Or2": 500}
    found = orjax.fit_genes(model, counts, cells=2000, days=6, engine="exact")
    assert found.propensity["Or1"] > found.propensity["Or2"]  # to make up for the cells that it kills
    with pytest.raises(InputError, match="No cell survives"):
        orjax.fit_genes(model.with_equations("death_rate = 1000 * risk"), counts, cells=2000, days=6, engine="exact")


@pytest.mark.slow
def test_a_simulator_marks_the_rows_of_cells_that_fail():
    run = orjax.simulator(KNOWN, cells=600, days=1)
    shifts = np.float32([1, 1e37])  # a thousand times the second is past single precision
    both = jax.jit(jax.vmap(lambda shift: run({"constants.risk": HALF, "constants.shift": shift}, 0)))(shifts)
    sound, failed = (jax.tree.map(operator.itemgetter(index), both) for index in range(2))
    value, stderr = orjax.summarize(sound).loc["surviving"]
    assert abs(value - 0.5) < Z * stderr
    assert orjax.summarize(dict(sound)).at["surviving", "value"] == value
    assert np.isnan(failed["level"]).all()
    assert (failed["active"] == -1).all()
    assert not failed["alive"].any()
    with pytest.raises(InputError, match="equations failed"):
        orjax.summarize(failed)
    with pytest.raises(InputError, match=r"Did you mean 'constants\.risk'"):
        jax.jit(lambda risk: run({"constants.rsk": risk}))(0.1)
