"""Who is in the front, and what its short steps make up for."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import binom

import orjax
from orjax.engines.jax_settings import standard_settings
from orjax.engines.leap import compiled, dips, forecast, inputs, marks, pace, random, scan, selection, state, step
from orjax.planning.plan import Plan
from tests.helpers import TINY, Z, z_of_mean

CELLS = 16


@pytest.fixture(autouse=True)
def engine_settings():
    with standard_settings():
        yield


def newborn(model, cells=CELLS):
    job, _ = next(Plan.checked(model, 100, 0, "leap", None).jobs(np.arange(cells), {}, cells, cells))
    shape = replace(compiled.shape_for(job, "cpu", np.inf), slots=cells)
    shared = jax.tree.map(jnp.asarray, inputs.shared_values(job, shape))
    own = inputs.cell_inputs(job, shape)
    setting = state.Setting(shape, shared, jax.tree.unflatten(inputs.RATES_LAYOUT, own.rates[0]))
    return state.initial_state(shape, shared, own), setting, own


def front_of(now, setting):
    shared, rates = setting.shared, setting.rates

    def selected(now):
        propensity = shared.propensity[:, None]
        alleles = scan.Alleles(now.words, now.counts, propensity, 12, shared.nucleation, rates.marks_needed)
        active = state.active_alleles(now, setting)
        view = pace.outlook(now, alleles, setting, state.total(active), state.total(active))
        return selection.select(now, setting, alleles, active, view, (jnp.uint32(0), jnp.uint32(0)))

    return jax.jit(selected)(now).alleles[: selection.FRONT_A_GROUP, 0].tolist()


def with_choice(now, counts, transcripts, chosen):
    """A cell long after its T1, whose first alleles have these counts of (R, A) and these transcripts."""
    packed = np.array([repressed | active << 16 for repressed, active in counts])
    cell = now.cell._replace(
        t1=jnp.zeros(CELLS),
        levels=now.cell.levels._replace(lsd1=jnp.full(CELLS, 0.06)),
        choice=now.cell.choice._replace(allele=jnp.full(CELLS, chosen)),
    )
    return now._replace(
        cell=cell,
        counts=now.counts.at[: len(counts)].set(np.int32(packed[:, None])),
        transcripts=now.transcripts.at[: len(counts)].set(np.float32(transcripts)[:, None]),
    )


@pytest.mark.slow
def test_a_dipping_choice_keeps_its_place_among_hovering_successors(monkeypatch):
    changes = {"zone.alleles": 12, "zone.pseudogenes": 0, "enhancers.rule": "none", "chromatin.active_threshold": 0.9}
    now, setting, _ = newborn(orjax.Model(changes))
    now = with_choice(now, [(0, 37)] * 8 + [(0, 36)], [0.9] * 8 + [0.4], chosen=8)
    assert 8 in front_of(now, setting)
    monkeypatch.setattr(selection, "CHOSEN_SHARE", 1.0)
    assert 8 not in front_of(now, setting)


@pytest.mark.slow
def test_a_mixed_allele_of_a_frozen_cell_is_in_the_front_however_far_from_the_threshold(monkeypatch):
    now, setting, _ = newborn(orjax.Model({"zone.alleles": 12, "zone.pseudogenes": 0}))
    counts = [(0, 41)] + [(6, 28)] * 4 + [(41, 0)] * 5 + [(34, 7)]
    now = with_choice(now, counts, [1] + [0] * 10, chosen=0)
    assert 10 in front_of(now, setting)
    monkeypatch.setattr(pace, "MIN_STRETCH", np.inf)
    assert 10 not in front_of(now, setting)


@pytest.mark.slow
def test_the_short_steps_make_up_for_a_t1_within_one_of_them():
    model = TINY.replace({"feedback.kind": "sudden", "feedback.before.h3k9_demethylase": 1.0})
    now, (shape, shared, _), own = newborn(model, cells=64)
    advance = jax.jit(lambda now: step.take_step(now, shape, shared, own, own.age).state)
    excess = np.array([(now := advance(now)).cell.excess.lose_repressed for _ in range(150)])
    assert not np.isnan(now.cell.t1).any()
    assert excess.max() > 1e-3
    assert np.abs(excess[-1]).max() < 1e-6


def mean_hours_to_a_dip(sites, spare, refilling, losing):
    """Among independent sites, from their balance, given that the allele is active."""
    empty = np.arange(spare + 1)
    chances = binom.pmf(empty, sites, losing / (refilling + losing))
    to_one_more = np.cumsum(chances) / (chances * (sites - empty) * losing)
    return np.average(np.cumsum(to_one_more[::-1])[::-1], weights=chances)


@pytest.mark.slow
@pytest.mark.parametrize(("sites", "spare", "marking"), [(25, 2, 1.8), (41, 10, 0.7)])
def test_with_its_hidden_dips_an_allele_first_dips_when_it_should(sites, spare, marking):
    cells, losing, propensity, hours = 10_000, 0.12, 1.3, 0.6 / marking
    threshold = (sites - spare) / sites
    _, setting, _ = newborn(orjax.Model({"chromatin.nucleosomes": sites, "chromatin.active_threshold": threshold}))
    one = jnp.ones(cells)
    setting = setting._replace(rates=setting.rates._replace(marks_needed=one * (sites - spare)))
    rates = scan.Chemistry(*[(0 * one, one * marking / propensity)] * 2, 0 * one, one * losing, one * losing)
    # The forecast's own exponential is rough.
    assert float(forecast.refilling(rates, sites, one)[0]) * propensity == pytest.approx(marking, rel=0.03)

    @jax.jit
    def advance(words, number):
        key = random.step_key(jnp.uint32([0, 0]), jnp.arange(cells, dtype=jnp.uint32), number)
        factor = jnp.full((1, 1), propensity)
        alleles = scan.Alleles(words, None, factor, 1, setting.shared.nucleation, setting.rates.marks_needed)
        scanned = state.scan_alleles(alleles, rates, one * hours, key, setting.shape)
        activity = jnp.concatenate([scanned.active, jnp.full((1, cells), marks.ALL_BITS)])
        hidden = dips.hidden_dips(scanned, activity, factor, rates, setting, one * hours, key)
        return scanned, marks.first_slice(jnp.concatenate([~scanned.active | hidden[:1], ~scanned.active]))

    words = marks.uniform_words(sites, jnp.full((1, cells), marks.ACTIVE))
    for number in range(30):
        scanned, _ = advance(words, jnp.int32(number))
        words = scanned.words
    starts_active = np.array(marks.count(scanned.counts)[0]) >= sites - spare
    first_dips = np.full((2, cells), np.inf)
    while np.isinf(first_dips).any():
        scanned, slices = advance(scanned.words, jnp.int32(number := number + 1))
        when = hours * (number - 30 + np.array(slices) / marks.SLICES)
        first_dips = np.where(np.array(slices) < marks.SLICES, np.minimum(first_dips, when), first_dips)
    expected = mean_hours_to_a_dip(sites, spare, marking, losing)
    with_hidden, without = (z_of_mean(each[starts_active], expected) for each in first_dips)
    assert with_hidden < Z < without
