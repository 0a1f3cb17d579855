"""The site, the feedback and the random numbers, each on its own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32
from scipy import integrate, linalg

import orjax
from orjax.engines.jax_settings import standard_settings
from orjax.engines.leap import batch, compiled, feedback, marks, random, rows, scan, site
from orjax.planning.plan import Plan
from tests.helpers import TINY, Z, z_of_shares

MARKS = np.array([marks.REPRESSED, marks.EMPTY, marks.ACTIVE])
GRID = 2**17


@jax.jit
def _draw_on_a_grid(rates, hours):
    to_r, to_a, lose_r, lose_a = rates
    step = site.site_step(lose_r, lose_a, hours)
    uniform = (jnp.arange(GRID, dtype=jnp.float32) + 0.5) / GRID
    return site.draw(MARKS[:, None], to_r * step.gain_repressed, to_a * step.gain_active, step, uniform)


def propagator(rates, hours):
    """The chances with which the engine's own draw takes R, E and A to each other."""
    drawn = np.asarray(_draw_on_a_grid(np.float32(rates), np.float32(hours)))
    return np.stack([(drawn == mark).mean(axis=1) for mark in MARKS], axis=1)


def generator(to_r, to_a, lose_r, lose_a):
    return np.array([[-lose_r, lose_r, 0], [to_r, -to_r - to_a, to_a], [0, lose_a, -lose_a]])


@pytest.mark.parametrize(
    "rates", [(0.6, 0.2, 0.13, 0.13), (0.1, 0.7, 0.4, 0.01), (0, 0.5, 0.2, 0), (0, 0, 0.3, 0.3), (0, 0, 0, 0)]
)
def test_the_propagator_is_the_matrix_exponential_to_second_order(rates):
    for hours in (0.1, 0.5, 1):
        fastest = np.abs(np.linalg.eigvals(generator(*rates))).max() * hours
        error = np.abs(propagator(rates, hours) - linalg.expm(generator(*rates) * hours)).max()
        assert error <= fastest**3 / 12 + 2 / GRID  # the remainder of the Cayley form
    half = generator(*rates) / 2
    np.testing.assert_allclose(propagator(rates, 1), np.linalg.solve(np.eye(3) - half, np.eye(3) + half), atol=2 / GRID)


@given(st.tuples(*[st.floats(1e-3, 1e3)] * 4), st.floats(1e-2, 1e6))
def test_the_propagator_keeps_detailed_balance_at_any_step(rates, hours):
    weights = np.array([rates[0] / rates[2], 1, rates[1] / rates[3]])
    chances = propagator(rates, hours)
    flows = weights[:, None] / weights.sum() * chances
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    np.testing.assert_allclose(flows, flows.T, atol=3 / GRID)


def test_the_power_of_two_is_accurate():
    powers = np.linspace(-90, 90, 10001, dtype=np.float32)
    np.testing.assert_allclose(site.exp2(jnp.asarray(powers)), np.exp2(powers.astype(float)), rtol=1 / 9000)


@given(st.integers(1, 128))
def test_a_field_fits_16_bits_and_is_finely_rounded(sites):
    weights, scale = scan.weights(sites)
    distances = np.abs(np.arange(sites)[:, None] - np.arange(sites))
    fields = weights[distances].sum(axis=1)
    assert fields.max() < 2**16
    np.testing.assert_allclose(
        fields / scale, np.where(distances, 1 / np.maximum(distances, 1), 0).sum(axis=1), atol=2e-4
    )


@given(st.sampled_from([1, 9, 41, 70]), st.integers(0, 2**32 - 1))
def test_a_timeline_follows_the_count_site_by_site(sites, seed):
    chance = np.random.default_rng(seed)
    before, after = chance.random((2, sites)) < 0.5
    needed = int(before.sum())

    def words(active):
        padded = np.pad(active, (0, -sites % 16)).reshape(-1, 16)
        return tuple(jnp.full((1, 1), int(row @ 2 ** np.arange(16, 32)), jnp.uint32) for row in padded)

    old, new = (marks.bits_of(words(each), marks.ACTIVE) for each in (before, after))
    found = marks.timeline(old, new, sites, jnp.int32(needed))
    drawn = np.round((np.arange(32) + 0.5) * sites / 32).astype(int)
    expected = np.array([after[:count].sum() + before[count:].sum() >= needed for count in drawn])
    assert int(found[0, 0]) == int(expected @ 2 ** np.arange(32))
    np.testing.assert_array_equal(np.ravel(marks.quarters(found)), expected.reshape(4, 8).mean(axis=1))
    assert int(marks.first_slice(found)[0, 0]) == np.append(expected, True).argmax()


@pytest.mark.parametrize("length", [5, 40])
def test_a_row_is_drawn_by_its_weight(length):
    weights = np.float32(np.arange(length) % 3)
    draws = (jnp.arange(3000, dtype=jnp.float32) + 0.5) / 3000
    picked = rows.pick(rows.split(jnp.tile(weights[:, None], 3000)), draws)
    np.testing.assert_allclose(np.bincount(picked, minlength=length) / 3000, weights / weights.sum(), atol=1 / 2999)


@pytest.mark.parametrize(("hours", "tolerance"), [(0.25, 0.003), (1, 0.01)])
def test_the_feedback_follows_scipy(hours, tolerance):
    rates = feedback.FeedbackRates(*jnp.float32([1, 1, 0.8, 1, 1, 0.5, 8]))
    levels, truth = feedback.Levels(*jnp.float32([0, 0, 1])), [0, 0, 1]
    advance = jax.jit(feedback.advance)
    for expressed in np.repeat([1.0, 0.0, 3.0, 1.0], round(15 / hours)):

        def slopes(_, y, n=expressed):
            return n - y[0], y[0] / (0.8 + y[0]) - y[1], 0.5 - (0.5 + 8 * y[1]) * y[2]

        truth = integrate.solve_ivp(slopes, (0, hours), truth, rtol=1e-8, atol=1e-10).y[:, -1]
        levels, _ = advance(levels, [jnp.float32(expressed)] * 4, rates, jnp.float32(hours))
        np.testing.assert_allclose(levels, truth, atol=tolerance)
    assert levels.lsd1 == pytest.approx(0.101, abs=5e-4)
    assert feedback.settled_lsd1(jnp.float32(1), rates) == pytest.approx(0.101, abs=5e-4)


def test_the_step_key_is_threefry():
    seed = jnp.array([7, 2**32 - 1], jnp.uint32)
    np.testing.assert_array_equal(
        random.step_key(seed, jnp.uint32(123), jnp.int32(45)), threefry_2x32(seed, np.uint32([123, 45]))
    )


def test_draws_are_uniform_independent_and_reach_rare_values():
    key = random.step_key(np.uint32([0, 0]), jnp.arange(2000, dtype=jnp.uint32)[:, None], jnp.int32(1))
    draws = np.asarray(random.uniform(key, random.counter(jnp.arange(4100))), dtype=float)
    assert 0 < draws.min() < 2**-19
    assert draws.max() < 1
    rare = draws[draws < 2**-16]
    assert len(np.unique(np.floor(rare * 2**31) % 2**7)) > 32, "the 7 bits past the 24th vary"
    eighths = (draws * 8).astype(int)
    for first, second in (
        (eighths[:, :-1:2], eighths[:, 1::2]),
        (eighths[:, :41], eighths[:, 41:82]),
        (eighths[::2], eighths[1::2]),
    ):
        assert z_of_shares(np.bincount((8 * first + second).ravel()), np.full(64, 1 / 64)) < Z


@pytest.mark.parametrize("rule", ["rank", "dynamic"])
def test_the_engine_exports_for_cuda_in_single_precision(rule):
    plan = Plan.checked(TINY.replace({"enhancers.rule": rule}), 100, 0, "leap", None)
    job, _ = next(plan.jobs(np.arange(1), {}, 1, 10**6))
    shape = compiled.shape_for(job, "gpu", 1e10)
    with standard_settings():
        export = jax.export.export(jax.jit(compiled.advance, static_argnums=0), platforms=["cuda"])
        module = export(shape, *compiled.arguments(job, shape)).mlir_module()
    assert shape.slots >= 65536
    assert [word for word in ("f64", "dot_general", "callback") if word in module] == []
    assert "orjax_scan" not in module
    assert compiled.shape_for(job, "gpu", 1e6).slots < 1000


def test_a_tiny_zone_fits_a_small_gpu():
    model = orjax.Model({"zone.alleles": 2, "zone.pseudogenes": 0})
    job, _ = next(Plan.checked(model, 100, 0, "leap", None).jobs(np.arange(1), {}, 1, 10**7))
    shape = compiled.shape_for(job, "gpu", 1e9)
    with standard_settings():
        arguments = compiled.arguments(job, shape)
    # The loop holds its state twice, and the rest is room for what a step computes.
    assert 3 * sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(arguments)) < 1e9


@given(st.lists(st.integers(1, 2000), min_size=5, max_size=5))
def test_five_zones_need_at_most_three_compilations(sizes):
    genes = [
        orjax.Gene(f"{zone}-{gene}", zone=str(zone)) for zone, size in enumerate(sizes) for gene in range(size // 4 + 1)
    ]
    plan = Plan.checked(orjax.Model().with_genes(orjax.Repertoire(genes)), 1, 0, "leap", None)
    shapes = [(job, compiled.shape_for(job, "cpu", np.inf)) for job, _ in plan.jobs(np.arange(5000), {}, 5000, 5000)]
    assert len({shape for _, shape in shapes}) <= 3
    assert all(shape.alleles >= job.zone.alleles for job, shape in shapes)


@pytest.mark.slow
def test_a_full_device_halves_the_batch_and_changes_no_cell(monkeypatch):
    roomy = orjax.simulate(TINY, cells=150, days=10, placement=orjax.Placement(threads=1))
    real = batch.program_for
    sizes = []

    def on_a_small_device(job, shape, device):
        program = real(job, shape, device)

        def advance(*arguments):
            sizes.append(shape.slots)
            # jaxlib raises this type only on a function's first call, and a plain ValueError on later ones.
            if len(sizes) == 2:
                raise failure("RESOURCE_EXHAUSTED: Out of memory")
            return program.advance(*arguments)

        return program._replace(advance=advance)

    monkeypatch.setattr(batch, "program_for", on_a_small_device)
    for failure in (jax.errors.JaxRuntimeError, ValueError):  # noqa: B007 (the mock reads it)
        sizes.clear()
        tight = orjax.simulate(TINY, cells=150, days=10, placement=orjax.Placement(threads=1))
        assert sizes[-1] == sizes[0] // 2
        assert tight[["active", "expression_bits"]].equals(roomy[["active", "expression_bits"]])
