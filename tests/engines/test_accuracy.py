"""Whole cells: both engines against tables of exact results, and against each other."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import orjax
from benchmarks import audit, convergence, mechanisms, random_models
from benchmarks.cases import AUDIT, PROBES, REFERENCE, Experiment, differences, read_cases
from orjax.engines.leap import driver
from orjax.simulation.compare import judge
from orjax.statistics import accuracy
from orjax.statistics.accuracy import FRACTION_TOLERANCE, promised, step_advice
from orjax.statistics.summary import FRACTIONS
from tests.helpers import TINY, Z

CASES = read_cases(REFERENCE) | read_cases(PROBES)
METHYLASE = "enzymes.h3k4_methylase"


def against(name, cells, engine="leap", step=None, methylase=1):
    case = CASES[name]
    model = case.experiment.model.replace({METHYLASE: methylase * case.experiment.model[METHYLASE]})
    result = replace(case.experiment, model=model).run(cells, engine, step)
    found = promised(result)
    # A few cells may show no rare event at all, and so no spread. The table's own spread is what they should have.
    expected_stderr = case.statistics["stderr"] * (case.cells / cells) ** 0.5
    return differences(found.assign(stderr=found["stderr"].clip(lower=expected_stderr)), case.statistics)


def breach(table):
    return table["z_beyond_promise"].max()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("large-blocked", 20_000),
        ("induced-loss", 20_000),
        ("fast-marking", 15_000),
        ("short", 20_000),
        ("short-dynamic", 15_000),
        ("short-adcy3-ko", 15_000),
        ("small-dko", 15_000),
        ("small-sudden", 15_000),
        ("small-unifunctional", 15_000),
    ],
)
@pytest.mark.slow
def test_leap_keeps_its_promise(name, cells):
    table = against(name, cells)
    assert breach(table) < Z, table
    assert table.loc[table.index.isin(FRACTIONS), "stderr"].max() < 1.2 * FRACTION_TOLERANCE, "too few cells to tell"


@pytest.mark.filterwarnings("ignore:Step 2 .* too coarse")
@pytest.mark.parametrize("wrong", [{"step": 2}, {"methylase": 1.02}], ids=["coarse step", "rate 2% off"])
@pytest.mark.slow
def test_the_promise_is_broken_by_an_engine_made_wrong(wrong):
    assert breach(against("large-blocked", 8000, **wrong)) > Z


@pytest.mark.parametrize(("name", "cells"), [("large-none", 4000), ("large-dynamic", 1000)])
@pytest.mark.slow
def test_the_code_for_a_gpu_keeps_the_promise_on_a_cpu(name, cells, monkeypatch):
    for_this_device = driver.shape_for
    monkeypatch.setattr(
        driver, "shape_for", lambda *arguments: replace(for_this_device(*arguments), gpu=True, kernel=False)
    )
    assert breach(against(name, cells)) < Z < breach(against(name, 500, methylase=1.05))


@pytest.mark.parametrize(
    ("name", "engine", "cells"),
    [
        ("rank", "leap", 1500),
        ("high-lsd1", "leap", 1500),
        ("knockdown", "leap", 2000),
        ("young", "leap", 2000),
        ("large-blocked", "exact", 400),
        ("large-dynamic", "exact", 400),
        ("sudden", "exact", 150),
        ("knockdown", "exact", 200),
        ("young", "exact", 250),
    ],
)
@pytest.mark.slow
def test_both_engines_match_the_independent_simulator_and_reject_a_rate_10_percent_off(name, engine, cells):
    def miss(table):
        return breach(table) if engine == "leap" else table["z"].abs().max()

    assert miss(against(name, cells, engine)) < Z < miss(against(name, cells // 3, engine, methylase=1.1))


@pytest.mark.parametrize(
    "changes",
    [
        {"enhancers": {"rule": "dynamic", "interaction": -0.3, "capacity": 6, "needed": 3}},
        {"lsd1.removes": "h3k4", "enhancers.rule": "none", "enzymes.h3k9_demethylase": 0.4},
        {"lsd1": {"removes": "neither", "level": 1}, "chromatin.nucleation_sites": 0, "enzymes.h3k9_demethylase": 0.3},
        {"feedback": {"kind": "sudden", "before": {"h3k4_methylase": 2, "h3k9_demethylase": 0.3}}},
        {"feedback.kind": "none", "chromatin.initial": "active", "lsd1.level": 1},
    ],
)
@pytest.mark.slow
def test_the_engines_agree_on_every_scheme_but_not_across_a_wrong_rate(changes):
    model = TINY.replace(changes)
    comparison = orjax.compare(model, cells=3000, days=10)
    assert comparison.agree, comparison.statistics
    wrong = orjax.simulate(model.replace({"enzymes.h3k9_methylase": 0.9}), cells=3000, days=10)
    assert not judge(wrong, comparison.exact).agree


@pytest.mark.slow
@pytest.mark.parametrize("number", [6, 19, 20])
def test_leap_keeps_its_promise_in_models_drawn_at_random(number):
    table = audit.against(read_cases(AUDIT)[audit.name_of(number)], 40_000)
    assert breach(table) < Z, table
    assert not table["warned"].any()


@pytest.mark.slow
def test_a_fraction_that_is_off_by_twice_the_promise_is_seen():
    """Retention is a mean over all alleles, so its error is far below that of a fraction of cells."""
    case = read_cases(AUDIT)[audit.name_of(6)]
    off = case.statistics.copy()
    off.loc["retention", "value"] += 2 * FRACTION_TOLERANCE
    assert breach(audit.against(case, 10_000)) < Z < breach(audit.against(replace(case, statistics=off), 10_000))


@pytest.mark.slow
@pytest.mark.parametrize("rule", random_models.RULES)
def test_the_bias_falls_with_the_square_of_the_step(rule):
    table = convergence.biases(rule, steps=(1, 0.25), cells=30_000)
    (coarse, coarse_error), (fine, fine_error) = table.to_numpy()
    assert coarse - fine > Z * np.hypot(coarse_error, fine_error)
    assert abs(fine - coarse * 0.25**2) < Z * fine_error


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lineage", "silencing", "repression", "death"])
def test_leap_keeps_its_promise_under_the_equations_of_a_user(name):
    case = mechanisms.example(name)
    assert breach(mechanisms.against(case, 15_000)) < Z
    model = case.experiment.model
    wrong = replace(case.experiment, model=model.replace({METHYLASE: 1.03 * model[METHYLASE]}))
    assert breach(mechanisms.against(replace(case, experiment=wrong), 5000)) > Z


def test_the_stored_audit_is_of_the_models_that_are_drawn():
    cases = read_cases(AUDIT)
    assert sum(case.cells >= audit.EXACT_CELLS for case in cases.values()) >= 40
    for number in (0, 1):
        assert Experiment.of(random_models.command_line(number)) == cases[audit.name_of(number)].experiment


@pytest.mark.slow
def test_a_run_warns_and_names_a_step_if_its_equations_are_too_fast():
    model = TINY.with_equations("d x/dt = pace * y\nd y/dt = -pace * x\nx(0) = 1", constants={"pace": 200})
    with pytest.warns(orjax.OrjaxWarning, match="Step 0.25 may be too coarse for this model.*step=0.0625"):
        orjax.simulate(model, cells=32, days=0.5)
    slow = orjax.simulate(model.replace({"constants.pace": 0.5}), cells=32, days=0.5)
    np.testing.assert_allclose(slow["x"], np.cos(6), atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("preset", orjax.PRESETS)
def test_no_preset_comes_near_that_warning(preset, monkeypatch):
    monkeypatch.setattr(accuracy, "MAX_COARSE_SHARE", accuracy.MAX_COARSE_SHARE / 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        orjax.simulate(preset, cells=400)
    assert not caught


@pytest.mark.slow
def test_switches_agree_in_kind():
    model = TINY.replace({"feedback.adcy3_synthesis_rate": 0})
    exact, leap = (orjax.simulate(model, cells=3000, days=30, engine=engine) for engine in ("exact", "leap"))
    for name in ("switches_pseudogene", "switches_outcompeted", "switches_silenced"):
        assert exact[name].mean() > 0.2
        stderr = np.sqrt((exact[name].var() + leap[name].var()) / 3000)
        assert abs(exact[name].mean() - leap[name].mean()) < 0.05 * exact[name].mean() + Z * stderr


def test_the_note_on_the_step_comes_when_it_sets_the_error_and_names_one_that_does_not():
    assert step_advice(10_000, 0.25) is None
    assert "older method" in step_advice(10_000, 0.25, method=1)
    advised = float(step_advice(1_000_000, 0.25).split("step=")[1].split()[0])
    assert 0.05 < advised < 0.25
    assert step_advice(1_000_000, advised) is None


@pytest.mark.slow
def test_the_exact_switches_follow_their_definition():
    model, minutes = TINY.replace({"feedback.adcy3_synthesis_rate": 0, "enhancers.rule": "dynamic"}), 6
    trace = orjax.simulate(
        model, cells=4, days=30, engine="exact", record=orjax.Recording(trace=range(4), every=minutes / 1440)
    )
    kept, functional = np.exp(-minutes / 360), model.zones[0].functional
    expected = np.zeros((4, 3), int)
    for cell in range(4):
        level, choice = np.zeros(12), None
        for expressed, active in zip(
            trace["trace_expressed"].values[cell], trace["trace_active"].values[cell], strict=True
        ):
            level = level * kept + expressed * (1 - kept)
            if level.max() > 2 / 3 and (choice is None or level[choice] < 1 / 3):
                if choice is not None:
                    expected[cell, 0 if not functional[choice] else 1 if active[choice] else 2] += 1
                choice = level.argmax()
    assert expected.sum() > 5
    # Sampling every six minutes can miss a switch that only just happens.
    assert np.abs(trace["trace_switches"].values[:, -1] - expected).sum() <= 2
