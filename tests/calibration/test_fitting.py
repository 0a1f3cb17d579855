import re
import signal
from dataclasses import replace

import numpy as np
import optax
import pytest

import orjax
from orjax.calibration.problem import batches as batches_module
from orjax.calibration.search import verdict
from orjax.calibration.search.advice import SEQUENCED
from orjax.calibration.search.solver import Solver
from tests.helpers import TINY, TINY_OPTIONS, Z, command, json_of, start, wait_until

SETTINGS = {"cells": 400, "days": 10}
BOUNDS = {"lsd1.level": (0.2, 1.2)}


def targets_of(model, *names, days=10):
    truth = orjax.summarize(orjax.simulate(model, cells=1000, days=days, engine="exact", seed=9))
    return {name: tuple(truth.loc[name]) for name in names}


@pytest.mark.parametrize("method", ["gradient", "cma"])
@pytest.mark.slow
def test_lsd1_is_recovered_and_checked_on_the_cells_of_a_run(method):
    targets = targets_of(TINY, "single_functional", "t1_mean")
    found = orjax.fit(TINY.replace({"lsd1.level": 1.1}), BOUNDS, targets, method=method, **SETTINGS)
    assert found.reached
    assert abs(found.fitted["lsd1.level"] - 0.5) < Z * found.stderr["lsd1.level"] < 0.1
    assert found.check_cells > SETTINGS["cells"]
    again = orjax.simulate(found.model, **SETTINGS | {"cells": found.check_cells})
    assert found.statistics["model"].equals(orjax.summarize(again))


@pytest.mark.slow
def test_lsd1_and_the_enhancer_interaction_are_recovered_from_a_plateau():
    # So strong an interaction leaves all enhancers on one allele, and a small change in it does nothing.
    model = TINY.replace({"enhancers": {"rule": "dynamic", "interaction": -0.8}, "enzymes.h3k4_methylase": 2})
    hidden = {"lsd1.level": 0.7, "enhancers.interaction": -0.2}
    targets = targets_of(model.replace(hidden), "t1_mean", "single_expressed", days=5)
    found = orjax.fit(model, BOUNDS | {"enhancers.interaction": None}, targets, **SETTINGS | {"days": 5})
    assert (found.reached, found.alternatives) == (True, ())
    for key, value in hidden.items():
        assert abs(found.fitted[key] - value) < Z * found.stderr[key] < 0.2


@pytest.mark.slow
def test_several_solutions_are_reported_and_the_advised_target_picks_one():
    bounds = {"lsd1.level": (0.15, 1.6)}
    found = orjax.fit(TINY, bounds, {"single_active": (0.45, 0.02)}, **SETTINGS)
    (other,) = map(TINY.replace, found.alternatives)
    assert found.fitted["lsd1.level"] < 0.7 < other["lsd1.level"]  # the fraction peaks there, at over 0.6
    advised = re.search(r"several solutions.* add a target for (\w+)", found.notes[0])[1]
    assert advised in SEQUENCED
    lowest = found.landscape.query("loss < 0.5")["lsd1.level"]
    assert (lowest < 0.7).any()
    assert (lowest > 0.7).any()
    assert found.landscape.query("0.6 < `lsd1.level` < 0.8")["loss"].min() > 10
    picked = orjax.fit(TINY, bounds, targets_of(other, "single_active", advised), **SETTINGS)
    assert not picked.alternatives
    assert abs(picked.fitted["lsd1.level"] - other["lsd1.level"]) < Z * picked.stderr["lsd1.level"]


@pytest.mark.slow
def test_one_solution_on_a_gentle_slope_is_not_reported_twice():
    found = orjax.fit(TINY, {"lsd1.level": (0.15, 1.2)}, {"single_active": (0.25, 0.02)}, **SETTINGS)
    assert found.reached
    assert not found.alternatives


@pytest.mark.slow
def test_a_target_out_of_reach_gives_the_best_point_and_exits_1(capsys, tmp_path):
    line = ("--days", 10)
    problem = ("--free", "lsd1.level=0.15:1.2", "--target", "single_active=0.95")
    found = json_of(capsys, "fit", *TINY_OPTIONS, *line, *problem, "--out", tmp_path, status=1)
    assert (found["reached"], found["undecided"], found["check_cells"]) == (False, False, 1000)
    grid = orjax.sweep(TINY, {"lsd1.level": np.geomspace(0.15, 1.2, 12)}, **SETTINGS | {"cells": 1000})
    best = found["statistics"]["single_active"]
    assert best["value"] > grid["single_active"].max() - Z * best["stderr"] * 2**0.5
    assert json_of(capsys, "run", tmp_path / "fitted.toml", *line)["statistics"] == found["statistics"]
    assert min((tmp_path / name).stat().st_size for name in ("path.png", "landscape.png")) > 5000


@pytest.mark.slow
def test_a_check_that_meets_its_limit_is_undecided_and_exits_1(capsys, monkeypatch):
    monkeypatch.setattr(verdict, "MAX_CHECK_CELLS", 100)
    problem = ("--free", "lsd1.level=0.3:1", "--target", "none_active=0.5+-0.025", "--cells", 100)
    status, out, err = command(capsys, "fit", *TINY_OPTIONS, "--days", 3, "--engine", "exact", *problem)
    assert (status, out.startswith("Undecided"), "would settle it" in err) == (1, True, True), out
    assert "method gradient, 3 days, seed 0, exact engine\n" in out
    assert re.search(r"allowed miss +verdict", out)


@pytest.mark.slow
def test_a_key_that_is_pinned_down_has_its_error_beside_keys_that_cannot_be_told_apart():
    # Before day 3, LSD1 acts only through its product with the rate. The later level has a target of its own.
    hidden = TINY.replace({"3:enzymes.h3k4_methylase": 1.5, "lsd1.level": 0.6})
    conditions = [
        orjax.Condition("early", targets_of(TINY.replace({"lsd1.level": 0.6}), "none_active", days=3), days=3),
        orjax.Condition("late", targets_of(hidden, "none_active", days=5), days=5),
    ]
    free = {"lsd1.level": None, "chromatin.demethylation_rate": None, "3:enzymes.h3k4_methylase": (0.2, 8)}
    found = orjax.fit(TINY, free, conditions, **SETTINGS)
    assert any("cannot tell lsd1.level and chromatin.demethylation_rate apart" in note for note in found.notes)
    *loose, stderr = found.stderr.values()
    assert np.isinf(loose).all()
    assert abs(found.fitted["3:enzymes.h3k4_methylase"] - 1.5) < Z * stderr < np.inf


@pytest.mark.slow
def test_a_fit_descends_with_the_users_optimiser():
    steps = []

    def update(gradient, state, parameters=None):
        steps.append(np.asarray(gradient))
        return -0.5 * gradient, state

    optimizer = optax.GradientTransformation(lambda parameters: (), update)
    assert orjax.fit(TINY, BOUNDS, {"t1_mean": (3.5, 0.2)}, optimizer=optimizer, **SETTINGS).reached
    assert len(steps) > 5


@pytest.mark.parametrize("method", ["gradient", "cma"])
@pytest.mark.slow
def test_an_interrupted_fit_resumes_to_the_unbroken_answer(method, tmp_path, monkeypatch):
    arguments, settings = (TINY, BOUNDS, {"t1_mean": (3.5, 0.2)}), SETTINGS | {"method": method, "cells": 300}
    batches, real = [], batches_module.fulfil

    def counted(*given):
        batches.append(None)
        if len(batches) == 3:
            raise KeyboardInterrupt
        return real(*given)

    monkeypatch.setattr(batches_module, "fulfil", counted)
    broken = orjax.fit(*arguments, out=tmp_path, **settings)
    assert (broken.interrupted, len(broken.path)) == (True, 2)
    resumed, spent = orjax.fit(*arguments, out=tmp_path, **settings), len(batches) - 1
    unbroken = orjax.fit(*arguments, **settings)
    assert (resumed.fitted, resumed.stderr, spent) == (unbroken.fitted, unbroken.stderr, len(batches) - 1 - spent)
    with pytest.raises(orjax.InputError, match="holds a fit with other targets"):
        orjax.fit(TINY, BOUNDS, {"t1_mean": 3}, out=tmp_path, **settings)
    for change, message in (({"seed": 1}, "seed = 0, not 1"), ({"cells": 200}, "cells = 300, not 200")):
        with pytest.raises(orjax.InputError, match=message):
            orjax.fit(*arguments, out=tmp_path, **settings | change)


def test_ctrl_c_before_the_first_batch_leaves_an_earlier_answer_alone(capsys, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(batches_module, "fulfil", interrupt)
    (earlier := tmp_path / "fitted.toml").write_text("# mine")
    status, _, err = command(capsys, "fit", "--free", "lsd1.level", "--target", "t1_mean=8", "--toml", earlier)
    assert (status, earlier.read_text()) == (130, "# mine")
    assert "starting values" in err


@pytest.mark.slow
def test_ctrl_c_replaces_only_what_another_ctrl_c_left(capsys, tmp_path, monkeypatch):
    real, calls = batches_module.fulfil, []

    def every_other(*given):
        calls.append(None)
        if len(calls) % 2 == 0:
            raise KeyboardInterrupt
        return real(*given)

    def interrupted(*words):
        assert command(capsys, *line, *words)[0] == 130

    monkeypatch.chdir(tmp_path)
    line = ("fit", *TINY_OPTIONS, "--days", 3, "--engine", "exact", "--cells", 100, "--dpi", 20)
    line += ("--free", "lsd1.level=0.3:1", "--target", "mean_active=0.5+-0.1")
    outputs = ("--toml", "best.toml", "--plot", "best.png", "--out", "folder")
    assert command(capsys, *line, *outputs)[0] == 0
    finished = {name: (tmp_path / name).read_bytes() for name in ("best.toml", "best.png", "folder/fitted.toml")}
    monkeypatch.setattr(batches_module, "fulfil", every_other)
    interrupted(*outputs[:4])
    (tmp_path / "folder" / "answer.json").write_text("")
    with monkeypatch.context() as patched:
        patched.setattr(Solver, "_conclude", lambda *_: signal.default_int_handler(signal.SIGINT, None))
        interrupted(*outputs)
    assert {name: (tmp_path / name).read_bytes() for name in finished} == finished
    levels = set()
    for _ in range(2):
        interrupted("--toml", "draft.toml", "--out", "draft")
        with pytest.warns(orjax.OrjaxWarning, match="interrupted"):
            levels.add(orjax.read_model("draft.toml")["lsd1.level"])
    assert len(levels) == 2


def test_two_conditions_of_one_name_are_refused_by_that_name():
    with pytest.raises(orjax.InputError, match="Two conditions are named 'young'"):
        orjax.fit(TINY, BOUNDS, [orjax.Condition("young", {"t1_mean": 3}, days=days) for days in (5, 10)])


@pytest.mark.slow
def test_ctrl_c_leaves_the_best_point_so_far(tmp_path):
    checkpoint = tmp_path / "checkpoint.json"
    with start(
        "fit",
        *TINY_OPTIONS,
        "--free",
        "lsd1.level",
        "--target",
        "t1_mean=3",
        "--cells",
        1e5,
        "--days",
        5,
        "--out",
        tmp_path,
    ) as process:
        wait_until(lambda: checkpoint.exists() and checkpoint.read_text().count(":groups") > 1)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in err) == (130, False), err
    assert out.startswith("Interrupted")
    with pytest.warns(orjax.OrjaxWarning, match="interrupted"):
        assert orjax.read_model(tmp_path / "fitted.toml")["zone.alleles"] == 12


@pytest.mark.slow
def test_check_exact_gives_the_exact_engines_cells_at_the_answer(capsys):
    line = (*TINY_OPTIONS, "--days", 10, "--cells", 100, "--ages", "uniform")
    found = json_of(
        capsys, "fit", *line, "--free", "lsd1.level=0.3:1", "--target", "none_active=0.3+-0.05", "--check-exact"
    )
    model = TINY.replace(found["fitted"])
    exact = orjax.summarize(orjax.simulate(model, cells=100, days=10, ages="uniform", engine="exact"))
    (row,) = found["targets"]
    assert [row["exact"], row["exact_stderr"]] == exact.loc["none_active"].tolist()


@pytest.mark.slow
def test_a_folder_keeps_that_the_exact_engine_disagrees(capsys, tmp_path, monkeypatch):
    # The fit's own engine is made wrong on purpose: its cells live twice as long as they should.
    def too_old(requests, *rest):
        for request in requests:
            request.plan = replace(request.plan, days=2 * request.plan.days)
        return real(requests, *rest)

    real = batches_module.fulfil
    monkeypatch.setattr(batches_module, "fulfil", too_old)
    line = ("fit", *TINY_OPTIONS, "--days", 2, "--engine", "exact", "--cells", 100, "--out", tmp_path, "--dpi", 20)
    line += ("--free", "lsd1.level=0.3:1", "--target", "none_active=0.5+-0.04")
    assert json_of(capsys, *line)["reached"]
    checked = json_of(capsys, *line, "--check-exact", status=1)
    assert (checked["reached"], checked["targets"][0]["exact_disagrees"]) == (False, True)
    assert json_of(capsys, "show", tmp_path) == json_of(capsys, *line, status=1) == checked


@pytest.mark.slow
def test_the_level_after_a_knockdown_is_recovered():
    hidden = TINY.replace({"1:lsd1.level": 0.3})
    targets = targets_of(hidden, "none_active", days=10)
    found = orjax.fit(TINY, {"1:lsd1.level": (0.1, 0.8)}, targets, **SETTINGS)
    assert abs(found.fitted["1:lsd1.level"] - 0.3) < Z * found.stderr["1:lsd1.level"] < 0.15
    assert (found.model["lsd1.level"], found.model["1:lsd1.level"]) == (0.5, found.fitted["1:lsd1.level"])
