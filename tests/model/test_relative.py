"""Relative changes: in a model, in files and commands, for each cell, in sweeps and in fits."""

import math
import pickle
import re

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orjax
from orjax import Condition, InputError, Model
from orjax.calibration.problem.fit_file import fit_table
from orjax.calibration.problem.problem import Problem
from orjax.io.toml import read_toml
from orjax.model.names import model_name
from orjax.model.timed import phases
from orjax.results.plan import Plan
from orjax.results.settings import first_difference
from orjax.storage.answers import decoded, encoded
from tests.helpers import TINY, TINY_OPTIONS, Z, command, json_of

LEVEL = "lsd1.level"
QUICK = ("--engine", "exact", "--cells", "4", "--days", "1")


def level_on(model, day):
    return [phase.values[LEVEL] for phase in phases(model) if phase.day <= day][-1]


@given(
    st.dictionaries(st.integers(0, 5), st.floats(0.1, 2)),
    st.lists(st.tuples(st.integers(0, 5), st.floats(0, 2)), max_size=4),
    st.randoms(),
)
def test_a_key_has_its_value_times_every_factor_so_far_in_whatever_order_they_are_given(values, factors, random):
    steps = [(day, LEVEL, value) for day, value in values.items()] + [(day, f"{LEVEL}*", x) for day, x in factors]
    random.shuffle(steps)
    model = Model()
    for day, key, value in steps:
        model = model.at(day, {key: value})
    for today in range(6):
        otherwise = [1.0, *(values[day] for day in sorted(values) if day <= today)][-1]
        expected = otherwise * math.prod(factor for day, factor in factors if day <= today)
        assert level_on(model, today) == pytest.approx(expected, rel=1e-12)


def test_a_model_holds_the_product_and_remembers_the_factor():
    model = orjax.preset("lsd1-reduced").replace({"LSD1.level *": 0.1})
    assert model.changes() == {LEVEL: 0.07}
    assert model_name(model) == "lsd1-reduced (lsd1.level = 0.7); lsd1.level times 0.1"
    genes = orjax.Repertoire([orjax.Gene("Or1")])
    for copy in (model.with_genes(genes), decoded(encoded(model)), pickle.loads(pickle.dumps(model))):
        assert copy.replace({LEVEL: 2})[LEVEL] == 0.2
    assert model != Model(dict(model))


def test_sizes_counts_signed_keys_and_constants_can_be_scaled():
    model = Model().with_equations("death_rate = risk", {"risk": 0.02})
    factors = {"zone.alleles*": 0.5, "enhancers.needed*": 1.5, "enhancers.interaction*": -1, "6:constants.risk*": 2}
    scaled = model.replace(factors)
    assert scaled.zones[0].alleles == 50
    assert (scaled["enhancers.needed"], scaled["enhancers.interaction"], scaled["6:constants.risk"]) == (6, 0.5, 0.04)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "enhancers.rule*=2"], "is not a number, so it cannot be multiplied"),
        (["--set", "lsd1.level*=-1"], "lsd1.level* is -1"),
        (["--set", "lsd1.level*=half"], "not a number"),
        (["--set", "lsd1.level**=2"], "a star too many"),
        (["--set", "lsd1.levl*=2"], "Did you mean 'lsd1.level'"),
        (["--set", "constants.risk*=2"], "Unknown constant"),
        (["--set", "enhancers.needed*=0.3"], "by 0.3: enhancers.needed is 1.2. Give a whole number"),
        (["--set", "chromatin.active_threshold*=2"], "chromatin.active_threshold is 1.5"),
        (["--set", "feedback.before.h3k9_methylase*=2"], "is unset"),
        (["--at", "6:zone.alleles*=2"], "cannot change during a run"),
        (["--at", "lsd1.level*=2"], "has no day"),
        (["--genes", "genes.csv", "--set", "zone.alleles*=4"], "comes from the gene table"),
        (["bad.toml"], "bad.toml: scale is 0.5"),
    ],
)
def test_bad_relative_changes_are_refused(capsys, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "genes.csv").write_text("gene\nOr1\nOr2\n")
    (tmp_path / "bad.toml").write_text("scale = 0.5\n")
    status, _, err = command(capsys, "run", *words, *QUICK)
    assert status == 2
    assert message in err


@pytest.mark.slow
def test_they_come_last_override_nothing_and_a_run_stores_the_product(capsys, tmp_path):
    file = tmp_path / "model.toml"
    file.write_text("scale = { lsd1.level = 0.5 }\n[[at]]\nday = 0.5\nscale.enzymes.h3k9_methylase = 0.5\n")
    words = ("--set", "lsd1.level*=0.5", "--set", "lsd1.level *= 3", "--set", "lsd1.level=2", "--preset", "g9a-ko")
    outputs = ("--out", tmp_path / "run.zarr", "--toml", tmp_path / "ran.toml")
    status, _, err = command(capsys, "run", file, *words, *outputs, *QUICK)
    assert status == 0
    assert "Warning" not in err
    expected = Model({LEVEL: 1.5, "enzymes.h3k9_methylase": 0.9, "0.5:enzymes.h3k9_methylase": 0.45})
    assert orjax.model_of(orjax.load(tmp_path / "run.zarr")) == expected == orjax.read_model(tmp_path / "ran.toml")


def test_a_scaled_key_without_effect_is_warned_of_once(capsys):
    _, _, err = command(capsys, "run", "--set", "enhancers.needed*=2", *QUICK)
    assert err.count("has no effect") == 1


def test_values_for_each_cell_are_scaled():
    run = {"cells": 40, "days": 2, "engine": "exact"}
    levels = np.linspace(1, 3, 40)
    scaled = orjax.simulate(TINY.replace({"lsd1.level*": 0.5, "1:lsd1.level*": 4}), per_cell={LEVEL: levels}, **run)
    plain = orjax.simulate(TINY, per_cell={LEVEL: levels / 2, "1:lsd1.level": levels * 2}, **run)
    assert scaled.equals(plain)
    assert scaled["active"].any()


@pytest.mark.slow
def test_a_simulator_scales_traced_values():
    scaled, plain = (orjax.simulator(model, cells=16, days=2) for model in (TINY.replace({"lsd1.level*": 0.5}), TINY))
    found = jax.jit(lambda level: scaled({LEVEL: level})["lsd1"])(3.0)
    np.testing.assert_allclose(found, plain({LEVEL: 1.5})["lsd1"], rtol=1e-5)


@pytest.mark.slow
def test_a_sweep_scales_what_it_varies_and_can_vary_a_factor(capsys, tmp_path):
    store = tmp_path / "sweep.zarr"
    axes = ("--vary", "preset=wild-type,lsd1-reduced", "--vary", "lsd1.level*=1,3")
    document = json_of(capsys, "sweep", "--set", "lsd1.level*=0.5", *axes, *QUICK, "--out", store)
    assert [point["parameters"][LEVEL] for point in document["points"]] == [0.5, 1.5, 0.35, 1.05]
    assert json_of(capsys, "show", store)["points"] == document["points"]

    varied = ("sweep", "--vary", "lsd1.level=1,2", *QUICK, "--out", tmp_path / "levels.zarr")
    document = json_of(capsys, *varied, "--set", "lsd1.level*=0.5")
    assert [point["parameters"][LEVEL] for point in document["points"]] == [0.5, 1]
    status, _, err = command(capsys, *varied, "--set", "lsd1.level=0.5")
    assert status == 2
    assert "lsd1.level* = 0.5" in err


def problem_with(*conditions, model=TINY):
    return Problem.of(Plan.checked(model, 2, 0, "exact", None), {LEVEL: (0.5, 2)}, conditions)


def test_a_condition_scales_a_free_key(tmp_path):
    file = tmp_path / "fit.toml"
    file.write_text(
        "[[fit.conditions]]\nscale = { lsd1.level = 0.5 }\nat = [{ day = 1, scale = { lsd1.level = 0.2 } }]\n"
    )
    _, (condition,) = fit_table(read_toml(file), file)
    problem = problem_with(condition, Condition("wild type"), model=TINY.replace({"lsd1.level*": 2}))
    assert problem.values(problem.start) == {LEVEL: 0.5}
    knockdown, wild_type = problem.plans_at(problem.bounds[1])
    assert (wild_type.model[LEVEL], knockdown.model[LEVEL], knockdown.model["1:lsd1.level"]) == (4, 2, 0.4)


def test_a_fits_folder_tells_a_factor_from_its_product():
    scaled = problem_with(Condition("one", scale={LEVEL: 0.5}), model=TINY.replace({LEVEL: 2}))
    plain = problem_with(Condition("one"), model=TINY.replace({LEVEL: 1}))
    assert "lsd1.level* = 0.5" in first_difference(scaled.settings(), plain.settings())


def test_a_condition_that_sets_a_free_key_is_told_of_scale():
    with pytest.raises(InputError, match=re.escape('use scale={"lsd1.level": 0.5}')):
        problem_with(Condition("knockdown", changes=orjax.PRESETS["lsd1-reduced"]))
    with pytest.raises(InputError, match="is a factor, which cannot be fitted"):
        orjax.fit(TINY, "lsd1.level*", {"none_active": 0.5})


@pytest.mark.slow
def test_a_knockdown_is_fitted_beside_its_wild_type(capsys, tmp_path):
    lines = []
    for name, factor in (("wild type", 1), ("knockdown", 0.5)):
        cells = orjax.simulate(TINY.replace({LEVEL: 1.4 * factor}), cells=2000, days=2, seed=1, engine="exact")
        value, stderr = orjax.summarize(cells).loc["none_active", ["value", "stderr"]]
        lines += ["[[fit.conditions]]", f'name = "{name}"', f"scale.lsd1.level = {factor}"]
        lines += [f"targets.none_active = [{value}, {stderr}]"]
    (tmp_path / "fit.toml").write_text("\n".join(lines))
    words = ("--free", "lsd1.level=0.5:2", "--days", "2", "--engine", "exact", "--cells", "300", *TINY_OPTIONS)
    document = json_of(capsys, "fit", tmp_path / "fit.toml", *words)
    assert abs(document["fitted"][LEVEL] - 1.4) < Z * document["stderr"][LEVEL] < 0.3
