"""What a fit takes, and what it refuses before it simulates."""

import jax
import numpy as np
import optax
import pandas as pd
import pytest

import orjax
from orjax.calibration.problem.batches import arithmetic_on
from orjax.calibration.problem.fit_file import fit_table
from orjax.calibration.problem.problem import Problem
from orjax.execution.placement import Placement
from orjax.results.plan import Plan
from tests.helpers import TINY, TINY_OPTIONS, command, python

BASE = Plan.checked(TINY, 10, 0, "leap", None)
PLAIN = Problem.checked(BASE, {"lsd1.level": (0.25, 1.0)}, {"t1_mean": (4.0, 0.5)})


@pytest.mark.parametrize(
    ("free", "targets"),
    [
        ({np.str_("lsd1.level"): np.array([0.25, 1], np.float32)}, {"t1_mean": np.array([4, 0.5])}),
        (pd.DataFrame({"lsd1.level": [0.25, 1]}), pd.DataFrame({"value": 4, "stderr": 0.5}, index=["t1_mean"])),
        (pd.Series({"lsd1.level": (0.25, 1)}), pd.Series({"t1_mean": (np.int64(4), np.float32(0.5))})),
        ({"lsd1.level": pd.Series([0.25, 1])}, [orjax.Condition(np.str_("model"), {"t1_mean": pd.Series([4, 0.5])})]),
    ],
)
def test_numpy_and_pandas_values_give_the_same_problem(free, targets):
    assert Problem.checked(BASE, free, targets) == PLAIN


@pytest.mark.parametrize("container", [np.array, pd.Series, pd.Index])
def test_free_keys_may_be_listed_in_an_array(container):
    assert Problem.checked(BASE, container(["lsd1.level"]), pd.Series({"t1_mean": 4})).keys == ["lsd1.level"]


def test_a_timed_value_starts_from_the_value_in_force():
    base = Plan.checked(TINY.replace({"2:lsd1.level": 0.8, "7:lsd1.level": 1.1}), 10, 0, "leap", None)
    problem = Problem.checked(base, ["1:lsd1.level", "4.0:LSD1.level", "7:lsd1.level"], {"t1_mean": 4})
    assert problem.values(problem.start) == {"1:lsd1.level": 0.5, "4:lsd1.level": 0.8, "7:lsd1.level": 1.1}


def test_a_condition_in_a_file_has_timed_changes_and_ages():
    knockdown = {"at": [{"day": 3, "enzymes": {"h3k9_methylase": 0.8}}], "ages": [2, 9], "targets": {"t1_mean": 4}}
    content = {"fit": {"free": ["lsd1.level"], "conditions": [knockdown, {"targets": {"t1_mean": 5}}]}}
    base = Plan.checked(TINY, 10, 0, "leap", None, ages="uniform")
    first, second = Problem.checked(base, *fit_table(content, "fit.toml")).plans
    assert (first.model["3:enzymes.h3k9_methylase"], first.ages.setting()) == (0.8, [2, 9])
    assert (second.model, second.ages.setting()) == (TINY, "uniform")


def test_a_key_that_acts_in_one_condition_may_be_free():
    conditions = [orjax.Condition(f"day {days}", {"t1_mean": 3}, days=days) for days in (5, 10)]
    assert Problem.checked(BASE, "6:lsd1.level", conditions).keys == ["6:lsd1.level"]
    with pytest.raises(orjax.InputError, match="cannot be fitted: day 6 is past the end"):
        Problem.checked(BASE, "6:lsd1.level", conditions[:1])


def test_whatever_overrides_a_preset_is_told():
    knockout = Plan.checked("g9a-ko", 10, 0, "leap", None)
    rescue = orjax.Condition("rescue", {"t1_mean": 4}, {"enzymes.h3k9_methylase": 1.1})
    with pytest.warns(orjax.OrjaxWarning, match="'rescue' sets .* = 1.1, which overrides 0.9 from the preset g9a-ko"):
        Problem.checked(knockout, "lsd1.level", [rescue])
    with pytest.warns(orjax.OrjaxWarning, match="overrides 0.7 from the preset lsd1-reduced"):
        fit_table({"fit": {"conditions": [{"preset": "lsd1-reduced", "set": {"lsd1.level": 1}}]}}, "fit.toml")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--free", "enhancers.interaction"), "does nothing under enhancers.rule = rank"),
        (("--free", "lsd1.level", "--free", "LSD1.level"), "among the free parameters twice"),
        (("--free", "3:chromatin.active_threshold"), "cannot change"),
        (("--free", "lsd1.level=2:1"), "Put the lower first"),
        ((), "free parameters, such as"),
    ],
)
def test_bad_free_keys_are_refused(words, message, capsys):
    status, _, err = command(capsys, "fit", *TINY_OPTIONS, "--target", "t1_mean=3", *words)
    assert (status, message in err) == (2, True), err


def test_an_optimiser_that_needs_parameters_of_its_own_is_refused_in_words():
    with pytest.raises(orjax.InputError, match=r"as optax\.lookahead does, cannot be used"):
        orjax.fit(TINY, "lsd1.level", {"t1_mean": 3}, optimizer=optax.lookahead(optax.sgd(0.5), 2, 0.5))


def test_the_callers_jax_settings_come_back():
    with jax.enable_x64(True):
        with arithmetic_on(Placement()):
            assert jax.numpy.ones(1).dtype == np.float32
        assert jax.numpy.ones(1).dtype == np.float64


@pytest.mark.slow
def test_the_optimiser_keeps_off_the_default_device_when_the_cpu_is_asked_for():
    code = """
import jax, optax, orjax
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_default_device", jax.devices()[1])  # stands for a GPU

def init(parameters):
    raise SystemExit(print(parameters.device.id))

spy = optax.GradientTransformation(init, id)
for device in ("cpu", "auto"):
    try:
        orjax.fit("wild-type", "lsd1.level", {"t1_mean": 3}, optimizer=spy, device=device)
    except SystemExit:
        pass
"""
    assert python(code).split() == ["0", "1"]
