"""The leap engine's equations: the solver alone, and within a cell."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax
from scipy import integrate, special

import orjax
from orjax.engines import solver
from orjax.engines.jax_settings import standard_settings
from orjax.engines.leap.cpu import kernel
from orjax.model.equations.evaluate import Alleles, leaf_name
from orjax.model.equations.system import key_value, system_of
from tests.helpers import FROZEN, TINY, Z, z_of_shares

OSCILLATOR = "dx/dt = -y\ndy/dt = x\nx(0) = 1"


@pytest.fixture(autouse=True)
def engine_settings():
    with standard_settings():
        yield


def solved(equations, hours, steps, **starts):
    """The variables of a cell that expresses one of its two alleles, after each number of equal `steps`."""
    model = orjax.Model({"equations": equations})
    system = system_of(model)
    keys = {key: np.float32([key_value(model, key)]) for key in system.keys}
    first = np.float32([[1], [0]])
    own = {"active": first, "by_rule": first} | {leaf_name(trait): np.float32(1) for trait in system.traits}
    alleles = Alleles(own, lambda values: values, lambda values: values.sum(axis=0))
    levels = {name: jnp.float32([starts.get(name, 0)]) for name in system.rates}
    levels = {name: [level + 0 * first] if system.values[name].per_allele else level for name, level in levels.items()}

    @jax.jit
    def run(count):
        length = jnp.float32([hours]) / count

        def step(number, levels):
            known = keys | {"day": (number + 0.5) * length / 24}
            situation = solver.Situation(system, known, [alleles], lambda formula, *given: formula(*given, jnp))
            return situation.advance(levels, length).levels

        return lax.fori_loop(0, count, step, levels)

    return [{name: np.ravel(level)[0] for name, level in run(count).items()} for count in steps]


@pytest.mark.parametrize(
    ("equations", "truth"),
    [
        ("dx/dt = 1 - x / 5", -5 * np.expm1(-2)),
        ("dx/dt = 1e6 * (3 - x)", 3),
        ("dx/dt = 1 + x / 2", 2 * np.expm1(5)),
        ("dx/dt = active - 1e-7 * x", 10),
    ],
    ids=["plain", "stiff", "growing", "slow"],
)
def test_a_linear_equation_is_exact_at_any_step(equations, truth):
    assert [found["x"] for found in solved(equations, 10, [1, 7])] == pytest.approx([truth] * 2, rel=1e-5)


@pytest.mark.parametrize(
    ("equations", "start", "truth"),
    [
        (OSCILLATOR, 1, np.cos(10)),
        ("dx/dt = x * (1 - x) / 2", 0.02, special.expit(5 + special.logit(0.02))),
        ("dx/dt = -x ^ 2", 1, 1 / 11),
        ("dy/dt = 1 - y\ndx/dt = y - x", 0, 1 - 11 * np.exp(-10)),
        ("dx/dt = 24 * day - x / 4", 0, 24 + 16 * np.exp(-2.5)),
        ("dx/dt = active - sum(x) / 8", 0, 5 - 2 * np.expm1(-2.5)),
        ("dy/dt = 1e6 * (x - y)\ndx/dt = -y / 5", 1, np.exp(-2)),
    ],
    ids=["oscillating", "logistic", "quadratic", "cascade", "by the day", "through a sum", "stiff loop"],
)
def test_any_other_error_falls_with_the_square_of_the_step(equations, start, truth):
    coarse, fine = (abs(found["x"] / truth - 1) for found in solved(equations, 10, [20, 80], x=start))
    rounding = 80 * 2.0**-23
    assert fine < coarse / 4**1.8 + rounding
    assert fine < (10 / 80) ** 2


def test_the_feedback_follows_scipy():
    def slopes(_, y):
        return 1 - y[0], y[0] / (0.8 + y[0]) - y[1], 0.5 - (0.5 + 8 * y[1]) * y[2]

    truth = integrate.solve_ivp(slopes, (0, 2), [0, 0, 1], rtol=1e-8, atol=1e-10).y[:, -1]
    for found, tolerance in zip(solved("", 2, [8, 32], lsd1=1), [0.003, 0.003 / 16], strict=True):
        np.testing.assert_allclose([found[name] for name in ("receptor", "adcy3", "lsd1")], truth, atol=tolerance)


@pytest.mark.parametrize("apply", [kernel.apply, lambda formula, *given: formula(*given, jnp)], ids=["kernel", "plain"])
def test_the_exponential_is_accurate_and_stays_finite(apply):
    powers = np.linspace(-87, 87, 4096, dtype=np.float32)
    exp = jax.jit(partial(apply, solver.exp))
    # Rounding a power to the base 2 costs as much as its own last bit.
    assert (abs(exp(powers) / np.exp(powers.astype(float)) - 1) < 3e-7 + abs(powers) * 2.0**-23).all()
    np.testing.assert_array_equal(exp(powers * np.float32(1e30)), exp(87 * np.sign(powers)))


_relax = jax.jit(partial(kernel.apply, solver._relax))


@given(st.floats(-6, 30), st.floats(-4, 3))
def test_a_decay_never_goes_below_zero(log_rate, log_hours):
    start = np.geomspace(1e-4, 1e4, 64, dtype=np.float32)
    slope, hours = np.float32(-(10**log_rate)), np.float32(10**log_hours)
    end, mean, _ = _relax(start, start, slope * start, slope, hours)
    assert ((end >= 0) & (mean >= 0)).all()
    np.testing.assert_allclose(end / start, np.exp(float(slope) * hours), atol=1e-6)


@pytest.mark.parametrize(
    ("equations", "relaxes", "abrupt"),
    [
        ("", True, False),
        (OSCILLATOR, False, False),
        ("dx/dt = 1 - x * x", False, False),
        ("dx/dt = active - sum(x)", False, False),
        ("h3k4_methylase = 1 + day", False, True),
        ("dx/dt = (receptor > 1) - x", True, True),
    ],
)
def test_equations_are_known_by_what_their_steps_need(equations, relaxes, abrupt):
    system = system_of(orjax.Model({"equations": equations}))
    assert (solver.only_relaxes(system), solver.can_change_abruptly(system)) == (relaxes, abrupt)


# One compilation serves all that follow. No mark changes, so the equations alone act.
STILL = TINY.replace(
    FROZEN
    | {
        "equations": """
            dx/dt = -speed * y
            dy/dt = speed * x
            x(0) = 1
            d stiff/dt = 1e6 * (exp(-day) - stiff)
            d logistic/dt = logistic * (1 - logistic) / 9
            logistic(0) = 0.001
            d late/dt = day > 1.3
            d runaway/dt = feeding * runaway ^ 2
            runaway(0) = 1
            death_rate = dying
        """,
        "constants": {"speed": 0.2, "feeding": 0, "dying": 0},
    }
)


@pytest.mark.slow
def test_a_cell_follows_stiff_oscillating_and_nonlinear_equations():
    trace = orjax.simulate(STILL, cells=1, days=4, record=orjax.Recording(trace=[0], every=0.25)).isel(
        day=slice(1, None)
    )
    hours = 24 * trace["day"].values
    truths = {
        "x": np.cos(0.2 * hours),
        "stiff": np.exp(-hours / 24),
        "logistic": special.expit(hours / 9 + special.logit(0.001)),
        "late": np.maximum(hours - 24 * 1.3, 0),
    }
    for name, truth in truths.items():
        np.testing.assert_allclose(trace[f"trace_{name}"][0], truth, atol=0.005, err_msg=name)


@pytest.mark.slow
def test_a_run_warns_and_names_a_step_if_its_equations_are_too_fast():
    with pytest.warns(orjax.OrjaxWarning, match="may be too coarse for this model.*step=0.0625"):
        orjax.simulate(STILL.replace({"constants.speed": 100}), cells=20, days=0.1)


@pytest.mark.slow
def test_an_equation_that_blows_up_is_an_error():
    with pytest.raises(orjax.InputError, match="runaway"):
        orjax.simulate(STILL.replace({"constants.feeding": 1}), cells=1, days=1)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.02, 1e30])
def test_cells_die_at_their_rate(rate):
    model = STILL.replace({"constants": {"dying": rate, "speed": 0}})
    result = orjax.simulate(model, cells=1000, days=3)
    if rate > 1:
        assert not result["alive"].any()
    else:
        surviving = np.exp(-72 * rate)
        assert z_of_shares(np.bincount(result["alive"]), np.array([1 - surviving, surviving])) < Z


@pytest.mark.slow
def test_a_fast_variable_that_reads_the_sum_of_its_rivals_is_stable():
    """With no rival, the sum less the allele's own term is 0, whatever that term does."""
    text = "d rna/dt = (active / (1 + sum(rna) - rna) - rna) / 0.05\ntotal = sum(rna)"
    model = orjax.Model({"zone.alleles": 1, "zone.pseudogenes": 0, "chromatin.initial": "active", "lsd1.level": 0})
    np.testing.assert_allclose(orjax.simulate(model.with_equations(text), cells=4, days=50)["total"], 1, rtol=1e-4)


@pytest.mark.parametrize(
    ("equations", "is_linear"),
    [
        ("", True),
        ("d cre/dt = expressed * (1 - cre) / 5\nseveral = sum(active) > 1", True),
        ("d rna/dt = active / (1 + sum(rna)**2) - rna\nexpressed = rna > 0.3", True),
        ("death_rate = 0.01 * (sum(expressed) > 1)", False),
        ("dx/dt = after_t1 * sum(active)", False),
        ("h3k9_methylase = 1 / (1 + sum(active))", False),
        ("expressed = active * functional", False),
    ],
)
def test_only_linear_equations_may_take_the_mean_of_the_activity(equations, is_linear):
    assert system_of(orjax.Model({"equations": equations})).is_linear_in_activity == is_linear


def test_linear_equations_see_a_crossing_when_it_happens():
    def largest_miss(rate):
        cells = orjax.simulate(TINY.with_equations(f"d since/dt = {rate}"), cells=24, days=20)
        return float(abs(cells["since"] - 24 * (20 - cells["t1"])).max())

    assert largest_miss("after_t1") < 0.002 < largest_miss("after_t1 > 0")
