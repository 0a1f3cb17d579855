"""Fused kernels, which are held to XLA."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax

import orjax
from orjax.engines.jax_settings import standard_settings
from orjax.engines.leap import compiled, front, inputs, state, step
from orjax.engines.leap.cpu import ffi
from orjax.engines.leap.cpu.fusion import fused
from orjax.planning.plan import Plan
from tests.helpers import TINY

CELLS = 32


def functions(power, positive, small):
    return jnp.exp(power), jnp.log(positive), jnp.cbrt(positive), lax.rsqrt(positive), jnp.log1p(-small)


FUSED_FUNCTIONS = jax.jit(lambda *arguments: fused(functions, *arguments))


@given(st.integers(0, 2**32 - 1))
def test_the_functions_are_right_to_single_precision(seed):
    random = np.random.default_rng(seed)
    power, logarithm, digits = random.uniform([-80, -80, -20], [80, 80, -0.01], (CELLS, 3)).T
    given = np.float32([power, np.exp(logarithm), np.exp(digits)])
    power, positive, small = given.astype(float)
    expected = np.exp(power), np.log(positive), np.cbrt(positive), positive**-0.5, np.log1p(-small)
    np.testing.assert_allclose(FUSED_FUNCTIONS(*given), expected, rtol=5e-6)


def test_the_functions_are_right_at_their_ends():
    found = FUSED_FUNCTIONS(*np.float32([[-np.inf], [0], [0]]).repeat(CELLS, axis=1))
    assert np.array(found)[:, 0].tolist() == [0, -np.inf, 0, np.inf, 0]


@pytest.mark.parametrize("width", [4, 8, 16])
def test_each_cell_loops_as_long_as_it_needs(width, monkeypatch):
    def halvings(numbers, factors):
        def halve(carry):
            return carry[0] >> 1, carry[1] + (factors * shared[:, None]).sum(axis=0)

        _, total = lax.while_loop(lambda carry: carry[0].max() > 0, halve, (numbers, jnp.zeros_like(factors[0])))
        return total, numbers & 1 > 0

    monkeypatch.setattr(ffi, "vector_width", lambda: width)
    shared = jnp.float32([1, 2])
    numbers = np.arange(CELLS, dtype=np.uint32) ** 6
    total, is_odd = fused(halvings, numbers, np.ones((2, CELLS), np.float32))
    assert total.tolist() == [3 * number.bit_length() for number in numbers.tolist()]
    assert is_odd.tolist() == [False, True] * (CELLS // 2)


def test_xla_takes_over_with_a_warning_if_a_primitive_is_unknown():
    angles = np.linspace(0, 1, CELLS, dtype=np.float32)
    with pytest.warns(orjax.OrjaxWarning, match="does not know JAX's sin.*as accurate"):
        np.testing.assert_allclose(fused(jnp.sin, angles), np.sin(angles), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["rank", "dynamic"])
def test_a_fused_step_is_the_step_that_xla_takes(rule, monkeypatch):
    """Rounding can tip a draw, but in hardly any step. A fault in a primitive would show in most."""
    plan = Plan.checked(TINY.replace({"enhancers.rule": rule}), 30, 0, "leap", None)
    job, _ = next(plan.jobs(np.arange(CELLS), {}, CELLS, CELLS))
    with standard_settings():
        shape = replace(compiled.shape_for(job, "cpu", np.inf), slots=CELLS)
        shared = jax.tree.map(jnp.asarray, inputs.shared_values(job, shape))
        cells = inputs.cell_inputs(job, shape)
        now = state.initial_state(shape, shared, cells)

        def compiled_step():
            return jax.jit(lambda now: step.take_step(now, shape, shared, cells, cells.age).state).lower(now).compile()

        with_fusion = compiled_step()
        monkeypatch.setattr(front, "_is_fused", lambda _: False)
        without = compiled_step()
    assert with_fusion.as_text().count("custom-call(") > without.as_text().count("custom-call(")
    agreements = []
    for _ in range(60):
        now, expected = with_fusion(now), without(now)
        pairs = zip(jax.tree.leaves(now), jax.tree.leaves(expected), strict=True)
        close = [np.isclose(np.float64(a), np.float64(b), 1e-3 * (a.dtype.kind == "f"), 1e-5, True) for a, b in pairs]
        agreements.append(np.vstack(close).all(axis=0))
    assert np.mean(agreements) > 0.98
    assert np.mean(now.cell.choice.allele >= 0) > 0.5
