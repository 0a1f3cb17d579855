"""A caller's global JAX settings change no answer, and any JAX key is a seed."""

from contextlib import contextmanager

import jax
import numpy as np
import pytest

import orjax
from orjax.results.seeds import seed_number
from orjax.simulation.simulator import seed_of
from tests.helpers import TINY

UNUSUAL = {
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
    "jax_enable_x64": True,
    "jax_default_prng_impl": "rbg",
    "jax_threefry_partitionable": False,
    "jax_legacy_prng_key": "error",
    "jax_transfer_guard": "disallow",
    "jax_debug_nans": True,
    "jax_debug_infs": True,
    "jax_disable_jit": True,
}
BOUNDS = {"lsd1.level": (0.3, 0.9)}
# In three days many cells have no T1, which is NaN.
RUN = {"cells": 100, "days": 3}
EXACT = RUN | {"engine": "exact"}


@contextmanager
def configured(settings):
    guards = {f"jax_transfer_guard_{way}" for way in ("host_to_device", "device_to_device", "device_to_host")}
    before = {name: jax.config.values[name] for name in (*settings, *guards)}
    try:
        for name, value in settings.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def slope(engine):
    f = orjax.expectation(TINY, ["none_active", "t1_median", "effective_alleles"], **RUN, engine=engine)
    with jax.transfer_guard("allow"):  # for the caller's own number, and the 1 that jax.grad starts from
        return jax.grad(lambda level: f({"lsd1.level": level}, 3)["none_active"])(np.float32(0.5))


CALLS = {
    "simulate": lambda: orjax.simulate(TINY, **RUN)["t1"],
    "simulator": lambda: orjax.simulator(TINY, **RUN, ages="uniform")({"lsd1.level": 0.6}, 3)["t1"],
    "expectation": lambda: slope("leap"),
    "expectation on the host": lambda: slope("exact"),
    "fit": lambda: orjax.fit(TINY, BOUNDS, {"none_active": (0.5, 0.05)}, **EXACT).path,
    "infer": lambda: orjax.infer(TINY, BOUNDS, {"t1_mean": (2, 0.2)}, observed=[40, 50], rounds=1, **EXACT).draws,
    "sensitivity": lambda: orjax.sensitivity(TINY, BOUNDS, "none_active", **EXACT).indices,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_unusual_settings_change_no_answer(name):
    with configured(UNUSUAL):
        found = CALLS[name]()
    np.testing.assert_array_equal(found, CALLS[name]())


@pytest.mark.parametrize("generator", ["threefry2x32", "rbg", "unsafe_rbg"])
def test_a_key_of_any_generator_is_a_seed(generator):
    rng_key = jax.random.key(5, impl=generator)
    assert seed_number(rng_key) == 5
    assert orjax.simulate(TINY, cells=1, days=1, engine="exact", seed=rng_key).attrs["seed"] == 5
    with jax.default_prng_impl(generator):
        assert seed_number(jax.random.PRNGKey(5)) == 5

    several = jax.random.split(rng_key, 20)
    traced = [high << 32 | low for high, low in jax.jit(jax.vmap(seed_of))(several).tolist()]
    assert traced == [seed_number(each) for each in several]
    assert len(set(traced)) == 20
    with pytest.raises(orjax.InputError, match="one JAX key"):
        seed_number(several[:2])
