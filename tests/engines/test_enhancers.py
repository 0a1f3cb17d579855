import itertools
import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import orjax
from orjax.engines import cost
from orjax.engines.jax_settings import standard_settings
from orjax.engines.leap import compiled, enhancers, inputs, marks, state
from tests.engines.batches import job_of
from tests.helpers import FROZEN, TINY, Z, z_of_mean, z_of_shares

LOOSE = {
    "enhancers": {"rule": "dynamic", "count": 5, "capacity": 4, "needed": 2, "interaction": -0.6, "affinity_spread": 1}
}


def test_the_closed_form_switching_times():
    assert orjax.enhancer_switching_time("wild-type", [-1, -1]) == pytest.approx(1357, abs=1)
    assert orjax.enhancer_switching_time("wild-type", [-1, -1.5]) == pytest.approx(85, abs=1)


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=3), st.floats(-2, 1), st.integers(0, 6), st.integers(1, 6))
def test_the_closed_form_distribution_is_the_sum_over_states(energies, interaction, count, capacity):
    bound = min(count, capacity * len(energies))
    expected = np.zeros(bound + 1)
    for held in itertools.product(range(capacity + 1), repeat=len(energies)):
        if sum(held) == bound:
            expected[held[0]] += math.prod(
                math.exp(-m * e - interaction * m * (m - 1) / 2) / math.factorial(m)
                for m, e in zip(held, energies, strict=True)
            )
    model = orjax.Model({"enhancers": {"count": count, "capacity": capacity, "needed": 1, "interaction": interaction}})
    np.testing.assert_allclose(orjax.enhancer_distribution(model, energies)[0], expected / expected.sum(), atol=1e-12)


@pytest.mark.parametrize("engine", ["leap", "exact"])
@pytest.mark.slow
def test_enhancers_in_a_cell_reach_the_stationary_distribution(engine):
    model = TINY.replace(FROZEN | LOOSE)
    trace = orjax.simulate(model, cells=1, days=1, engine=engine, record=orjax.Recording(trace=range(2500), every=1))
    held, energies = trace["trace_enhancers"].values[:, -1], np.linspace(-0.5, 0.5, 12)
    assert (held.sum(axis=1) == 5).all()
    assert (trace["trace_expressed"].values[:, -1] == (held >= 2)).all()
    for changes, accepted in (({}, True), ({"enhancers.interaction": -0.9}, False)):
        chances = orjax.enhancer_distribution(model.replace(changes), energies).values
        assert (z_of_shares(np.bincount(held[:, 0], minlength=6), chances[0]) < Z) == accepted


def test_named_enhancers_match_both_closed_forms():
    model, energies = orjax.Model({"enhancers.count": 5}), [-1, -1.2]
    path = orjax.simulate_enhancers(model, energies, jumps=200_000, start=[5, 0])
    held, days = path["held"].values[:, 0], path["day"].values
    assert ((np.diff(path["position"], axis=0) != 0).sum(axis=1) == 1).all()
    assert (
        z_of_shares((np.diff(path["position"], axis=0) != 0).sum(axis=0), np.full(5, 0.2)) < 2 * Z
    )  # moves come in pairs

    ends = np.flatnonzero((held == 0) | (held == 5))
    arrivals = ends[np.append(True, np.diff(held[ends]) != 0)]
    crossings, expected = np.diff(days[arrivals])[::2], orjax.enhancer_switching_time(model, energies)
    assert z_of_mean(crossings, expected) < Z < z_of_mean(crossings, 1.1 * expected)
    batches = [
        np.average(h == 5, weights=w) for h, w in zip(np.split(held[:-1], 40), np.split(np.diff(days), 40), strict=True)
    ]
    assert z_of_mean(batches, orjax.enhancer_distribution(model, energies).values[0, 5]) < Z


@pytest.mark.parametrize("engine", ["leap", "exact"])
@pytest.mark.slow
def test_stiff_enhancers_finish(engine):
    model = TINY.replace(FROZEN | {"enhancers": {"rule": "dynamic", "interaction": -3, "count": 24}})
    assert (orjax.simulate(model, cells=8, engine=engine)["expressed"] >= 2).all()


@pytest.mark.parametrize("engine", ["leap", "exact"])
@pytest.mark.slow
def test_endless_jumping_is_refused_or_stopped_with_the_reason(engine, monkeypatch):
    with pytest.raises(orjax.InputError, match="would jump about"):
        orjax.simulate(TINY.replace({"enhancers": {"rule": "dynamic", "jump_rate": 1e6}}), engine=engine)
    monkeypatch.setattr(cost, "MAX_JUMPS", 1e5)
    # Repelling enhancers, and many active alleles to hop between, which no estimate beforehand can know of.
    model = TINY.replace({"enhancers": {"rule": "dynamic", "interaction": 3}, "enzymes.h3k4_methylase": 4})
    with pytest.raises(orjax.InputError, match="on course to pass the limit"):
        # At the default step, `leap` slows such hops and never comes near the limit.
        orjax.simulate(model, cells=4, engine=engine, step=0.01 if engine == "leap" else None)


@pytest.mark.parametrize("engine", ["leap", "exact"])
@pytest.mark.slow
def test_more_active_alleles_than_a_step_follows_share_the_enhancers_rightly(engine):
    # All 12 alleles are active, and the leap engine follows only 11 at a time.
    model = TINY.replace(FROZEN | LOOSE).replace({"enhancers.interaction": -1})
    expressed = orjax.simulate(model, cells=4000, days=2, engine=engine)["expressed"].values
    energies = np.linspace(-0.5, 0.5, 12)

    def mean_expressed(interaction):
        changed = model.replace({"enhancers.interaction": interaction})
        return sum(orjax.enhancer_distribution(changed, np.roll(energies, -k)).values[0, 2:].sum() for k in range(12))

    assert z_of_mean(expressed, mean_expressed(-1)) < Z < z_of_mean(expressed, mean_expressed(-0.7))


@pytest.mark.filterwarnings("ignore::orjax.OrjaxWarning")  # of the keys that do nothing in these models
@pytest.mark.slow
@pytest.mark.parametrize(
    ("alleles", "count", "capacity", "bound"),
    [(12, 0, 4, 0), (12, 1, 4, 1), (2, 5, 2, 4), (1, 5, 3, 3), (40, 30, 1, 30), (40, 30, 3, 30)],
)
def test_enhancers_bind_as_far_as_there_is_room(alleles, count, capacity, bound):
    # With 30, a cell has more rows of rivals than are unrolled.
    changes = {"count": count, "capacity": capacity, "needed": 1, "interaction": -0.6}
    model = TINY.replace(FROZEN | LOOSE).replace({"enhancers": changes, "zone": {"alleles": alleles, "pseudogenes": 0}})
    result = orjax.simulate(model, cells=64, days=0.5, record=orjax.Recording(trace=range(64), every=0.5))
    held = result["trace_enhancers"].values[:, -1]
    assert (held.sum(axis=1) == bound).all()
    assert 0 <= held.min() <= held.max() <= capacity
    np.testing.assert_array_equal(result["expressed"], np.count_nonzero(held, axis=1))


def rules_for(changes, rivals):
    """The shape, and the rules of an hour in which so many alleles are active."""
    job = job_of(TINY.replace({"enhancers": {"rule": "dynamic", **changes}}))
    shape = replace(compiled.shape_for(job, "cpu", np.inf), slots=1, kernel=False)
    keys = inputs.cell_inputs(job, shape).keys[0]
    setting = state.setting_of(shape, inputs.shared_values(job, shape), jnp.asarray(keys))
    timelines = jnp.full((rivals, 1), marks.ALL_BITS)
    rest = jnp.zeros((rivals, 1)), jnp.int32([rivals]), jnp.zeros(1), jnp.full(1, 0.01), jnp.ones(1)
    return shape, enhancers.rules_of(setting, timelines, *rest)


def test_an_empty_slot_keeps_no_batch_waiting_for_its_enhancers():
    # An empty slot has zero for every rate, the capacity too, and so nowhere for its enhancers to bind.
    with standard_settings():
        shape, rules = rules_for({}, 3)
        rules = rules._replace(capacity=jnp.zeros(1), rate_a_slice=jnp.zeros(1))
        outcome = enhancers.compete(jnp.zeros((3, 1)), rules, (jnp.zeros(1, jnp.uint32),) * 2, np.array([True]), shape)
    assert outcome.turns == 1


@pytest.mark.parametrize(("interaction", "is_slowed"), [(-0.7, True), (-0.5, True), (-0.2, False)])
def test_slow_strays_leave_the_time_of_a_transfer_as_it_was(interaction, is_slowed):
    with standard_settings():
        (slowing,) = np.asarray(rules_for({"interaction": interaction}, 2)[1].stray_slowing)
    moved = np.arange(12)
    # On a chain, the time to cross is the sum over its rungs of one over each one's flow.
    flows = special.comb(11, moved) * np.exp(interaction * moved * (11 - moved))
    slowed = flows * np.where((moved == 0) | (moved == 11), slowing, 1)
    assert (slowing < 0.1) == is_slowed
    assert np.sum(1 / slowed) == pytest.approx(np.sum(1 / flows), rel=0.05)
