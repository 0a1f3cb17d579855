"""The engine as one JAX function, and the gradients that are built on it."""

import os
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

import orjax
from orjax.engines.jax_settings import standard_settings
from orjax.engines.leap.cpu import kernel
from orjax.execution import devices
from orjax.results.traced import TracedBlock
from orjax.statistics.catalogue import CATALOGUE
from orjax.statistics.estimators import measure
from orjax.statistics.summary import Estimate
from tests.helpers import TINY, TINY_CHANGES, Z, python, z_of_mean

SETTINGS = {"cells": 96, "days": 10}
TWO_DEVICES = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}


def assert_same_cells(arrays, result):
    assert set(arrays) == set(result.data_vars)
    for name, values in arrays.items():
        assert values.dtype == (np.float32 if name == "age" else result[name].dtype)
        np.testing.assert_allclose(values, result[name].values, rtol=1e-4, err_msg=name)


@pytest.mark.slow
def test_the_function_gives_the_cells_of_simulate_under_jit_and_vmap():
    run = orjax.simulator(TINY, **SETTINGS)
    levels = jnp.array([0.4, 0.7])
    seeds = jax.random.wrap_key_data(np.uint32([[0, 3], [1, 4]]))
    mapped = jax.jit(jax.vmap(lambda level, seed: run({"lsd1.level": level}, seed)))
    found = mapped(levels, seeds)
    for row, (level, seed) in enumerate([(0.4, 3), (0.7, 2**32 + 4)]):
        expected = orjax.simulate(TINY.replace({"lsd1.level": level}), seed=seed, **SETTINGS)
        assert_same_cells({name: values[row] for name, values in found.items()}, expected)
    assert found["active"][1].sum() > found["active"][0].sum() > 0
    assert "callback" not in mapped.lower(levels, seeds).as_text()

    # No cell of a traced value past its limits passes for a result, and none runs for ever.
    invalid = mapped(jnp.array([-1.0, jnp.nan]), seeds)
    assert (invalid["active"] == -1).all()
    assert jnp.isnan(invalid["lsd1"]).all()


@pytest.mark.slow
def test_zones_ages_and_timed_changes_are_those_of_simulate():
    genes = [orjax.Gene(f"Or{number}", number % 4 > 0, zone="AB"[number % 2]) for number in range(12)]
    model = TINY.with_genes(orjax.Repertoire(genes))
    found = orjax.simulator(model, ages="uniform", **SETTINGS)({"4:lsd1.level": 0.9}, 5)
    assert_same_cells(found, orjax.simulate(model.replace({"4:lsd1.level": 0.9}), ages="uniform", seed=5, **SETTINGS))


@pytest.mark.parametrize(
    ("parameters", "seed", "words"),
    [
        ({"lsd1.level": -1}, 0, "lsd1.level is -1"),
        ({"zone.alleles": 5}, 0, "compiled in"),
        ({"lsd1.level": [1, 2]}, 0, "one for each of the 96 cells"),
        ({"lsd1.levl": 1}, 0, "Did you mean"),
        ({"chromatin.cooperativity": 40}, 0, "past the limit"),
        ({}, -1, "seed is -1"),
    ],
)
def test_bad_input_is_refused_in_words(parameters, seed, words):
    with pytest.raises(orjax.InputError, match=words):
        orjax.simulator(TINY, **SETTINGS)(parameters, seed)


@pytest.mark.slow
def test_the_code_is_for_the_platform_that_it_is_lowered_for():
    run = orjax.simulator(TINY, **SETTINGS)
    traced = jax.jit(lambda seed: run({}, seed)["active"]).trace(0)
    has_kernels = {
        platform: "custom_call @orjax_" in traced.lower(lowering_platforms=(platform,)).as_text()
        for platform in ("cpu", "cuda")
    }
    assert has_kernels == {"cpu": True, "cuda": False}


@pytest.mark.slow
def test_an_exported_simulator_runs_without_the_kernels():
    run = orjax.simulator(TINY, **SETTINGS)
    exported = jax.export.export(jax.jit(lambda seed: run({}, seed)["active"]))(np.int32(0))
    assert "custom_call @orjax_" not in exported.mlir_module()
    found, expected = np.array(exported.call(np.int32(3))), orjax.simulate(TINY, seed=3, **SETTINGS)["active"].values
    # Without the kernels the fields round otherwise, so a cell may take another course.
    assert z_of_mean(found, expected.mean()) < Z < z_of_mean(found, 0)


def test_an_empty_axis_gives_empty_arrays():
    found = jax.vmap(partial(orjax.simulator(TINY, **SETTINGS), {}))(jnp.zeros(0, jnp.int32))
    assert {values.shape[:2] for values in found.values()} == {(0, 96)}


@pytest.mark.slow
def test_on_several_devices_pmap_and_shard_map_work_and_a_sharded_axis_is_refused_in_words():
    code = f"""
import warnings, jax, jax.numpy as jnp, orjax
warnings.simplefilter("error", orjax.OrjaxWarning)
orjax.cache_compilations()
run = orjax.simulator(orjax.Model({TINY_CHANGES}), **{SETTINGS})
active = lambda seed: run({{}}, seed)["active"]
print(jax.pmap(active)(jnp.arange(2)).tolist())
with jax.set_mesh(jax.make_mesh((2,), ("seeds",), (jax.sharding.AxisType.Explicit,))):
    seeds = jax.device_put(jnp.arange(2), jax.P("seeds"))
    print(jax.jit(jax.shard_map(jax.vmap(active), out_specs=jax.P("seeds")))(seeds).tolist())
    try:
        jax.jit(jax.vmap(active))(seeds)
    except orjax.InputError as error:
        print(error)
"""
    *mapped, refusal = python(code, env=os.environ | TWO_DEVICES).splitlines()
    expected = [orjax.simulate(TINY, seed=seed, **SETTINGS)["active"].values.tolist() for seed in (0, 1)]
    assert mapped == [str(expected)] * 2
    assert "jax.shard_map" in refusal


@pytest.mark.slow
def test_where_jax_has_no_cpu_a_simulator_is_silent_and_the_cpu_is_refused_in_words(monkeypatch):
    def local_devices(backend=None, real=jax.local_devices):
        if backend == "cpu":  # as under JAX_PLATFORMS=cuda
            raise RuntimeError("Unknown backend cpu. Available backends are ['cuda']")
        return real()

    monkeypatch.setattr(jax, "local_devices", local_devices)
    monkeypatch.setattr(devices, "keep_to_cpu", lambda: None)
    monkeypatch.setattr(kernel, "_try_out", kernel._try_out.__wrapped__)
    with pytest.raises(orjax.InputError, match="Add cpu to JAX_PLATFORMS"):
        orjax.simulate(TINY, device="cpu", **SETTINGS)
    run = orjax.simulator(TINY, cells=5, days=1)
    # A warning would be an error here.
    assert "while" in jax.jit(partial(run, {})).trace(0).lower(lowering_platforms=("cuda",)).as_text()


def test_a_fate_refuses_to_be_differentiated():
    run = orjax.simulator(TINY, **SETTINGS)
    with pytest.raises(orjax.InputError, match="expectation"):
        jax.grad(lambda level: run({"lsd1.level": level}, 0)["lsd1"].sum())(0.5)


def measured_under_jit(name, result):
    cells = {name: variable.values for name, variable in result.data_vars.items()}
    with standard_settings():
        return jax.jit(partial(measure, CATALOGUE[name], TracedBlock(cells, orjax.model_of(result).zones)))(cells)


def test_the_estimators_give_under_tracing_what_they_give_in_a_summary():
    # Zones of unequal size, whose alleles fill no whole byte.
    genes = [orjax.Gene(f"Or{number}", number % 4 > 0, zone="ABB"[number % 3]) for number in range(15)]
    result = orjax.simulate(TINY.with_genes(orjax.Repertoire(genes)), cells=300, days=8, engine="exact")
    estimate = Estimate(result)
    for name in orjax.STATISTICS:
        value, influences = measured_under_jit(name, result)
        assert value == pytest.approx(estimate.values[name], rel=1e-5)
        np.testing.assert_allclose(influences, estimate.influences([name])[:, 0], rtol=1e-3, atol=1e-3, err_msg=name)


@pytest.mark.slow
def test_a_whole_descent_compiles():
    f = orjax.expectation(TINY, ["none_active", "t1_mean"], cells=600, days=10)
    target = float(orjax.summarize(orjax.simulate(TINY, cells=6000, days=10)).at["none_active", "value"])
    optimizer = optax.sgd(0.06)

    @jax.jit
    def descend(level):
        def loss(level, seed):
            found = f({"lsd1.level": level}, seed)
            return (found["none_active"] - target) ** 2, found["t1_mean"]

        def update(carry, seed):
            level, state = carry
            slope, t1 = jax.grad(loss, has_aux=True)(level, seed)
            change, state = optimizer.update(slope, state)
            return (level + change, state), (level, t1)

        return jax.lax.scan(update, (level, optimizer.init(level)), jnp.arange(30))[1]

    path, _ = descend(jnp.float32(0.35))
    # One step sees the fraction to 0.02, which is 0.015 in the level. The mean of ten is known to about half of that.
    assert abs(path[-10:].mean() - 0.5) < 0.03
    assert jnp.isnan(descend(jnp.float32(-1))[1][0])


def test_an_undefined_statistic_is_a_silent_nan_under_tracing():
    result = orjax.simulate(TINY, cells=20, days=0.001, engine="exact")
    for name in ("t1_mean", "t1_median", "effective_alleles"):
        value, influences = measured_under_jit(name, result)
        assert jnp.isnan(value)
        assert not influences.any()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs to confine a process to one core")
@pytest.mark.parametrize("engine", ["leap", "exact"])
@pytest.mark.slow
def test_a_gradient_does_not_hang_on_one_core(engine):
    code = f"""
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, jax.numpy as jnp, orjax
orjax.cache_compilations()
f = orjax.expectation(orjax.Model({TINY_CHANGES}), "mean_active", cells=40, days=5, engine="{engine}")
slope = jax.jit(jax.grad(lambda level: f({{"lsd1.level": level}})["mean_active"]))
slow = jax.jit(lambda x: 0.5 + 0 * jnp.tanh(x @ x).sum())
slope(slow(jnp.ones((2, 2))))
print(bool(jnp.isfinite(slope(slow(jnp.ones((1500, 1500)))))))
"""
    assert python(code, timeout=240).strip() == "True"


@pytest.mark.slow
def test_summarize_takes_what_a_simulator_returns():
    run = orjax.simulator(TINY, **SETTINGS)
    cells = jax.jit(lambda cells: cells)(run({}, 5))
    expected = orjax.summarize(orjax.simulate(TINY, seed=5, **SETTINGS))
    pd.testing.assert_frame_equal(orjax.summarize(cells), expected, rtol=1e-5)
    expected.loc["effective_alleles"] = np.nan
    pd.testing.assert_frame_equal(orjax.summarize(dict(cells)), expected, rtol=1e-5)
    for changed, message in ((lambda array: array[None], "one run"), (lambda array: array * 0 - 1, "past their")):
        with pytest.raises(orjax.InputError, match=message):
            orjax.summarize(jax.tree.map(changed, cells))
    with pytest.raises(orjax.InputError, match="outside jit"):
        jax.jit(orjax.summarize)(cells)
