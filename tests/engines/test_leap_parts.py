"""The site, the timelines, the random numbers and the shapes, each on its own."""

import ast
import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32
from scipy import linalg

import orjax
from orjax.engines.jax_settings import standard_settings
from orjax.engines.leap import compiled, marks, random, rows, scan, site, tuning
from orjax.results.plan import Plan
from tests.engines.batches import job_of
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


def test_the_logarithm_is_accurate():
    values = np.float32(np.concatenate([np.geomspace(1e-37, 1e37, 10001), 1 - np.geomspace(1e-7, 0.5, 1000)]))
    np.testing.assert_allclose(site.log2(jnp.asarray(values)), np.log2(values.astype(float)), rtol=1e-5, atol=1e-30)


def test_there_are_at_most_25_tuned_constants():
    _, *statements = ast.parse(inspect.getsource(tuning)).body
    assert all(isinstance(statement.value, ast.Constant) for statement in statements)
    assert len(statements) <= 25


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
    drawn = [*np.round((np.arange(31) + 0.5) * sites / 32).astype(int), sites]
    expected = np.array([after[:count].sum() + before[count:].sum() >= needed for count in drawn])
    assert int(found[0, 0]) == int(expected @ 2 ** np.arange(32))
    assert marks.at_end(found)[0, 0] == (after.sum() >= needed)
    assert int(marks.first_slice(found)[0, 0]) == np.append(expected, True).argmax()


@pytest.mark.parametrize("split", [list, lambda block: [block]], ids=["unrolled", "as a block"])
def test_a_row_is_drawn_by_its_weight_and_none_if_all_are_zero(split):
    weights = np.float32(np.arange(7) % 3)
    draws = (jnp.arange(3000, dtype=jnp.float32) + 0.5) / 3000
    block = jnp.tile(weights[:, None], 3000)
    picked = np.vstack(rows.pick(split(block), draws, jnp))
    assert (picked.sum(axis=0) == 1).all()
    np.testing.assert_allclose(picked.mean(axis=1), weights / weights.sum(), atol=1 / 2999)
    assert not np.any(rows.pick(split(0 * block), draws, jnp))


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


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["rank", "dynamic"])
def test_the_engine_exports_for_cuda_in_single_precision(rule):
    job = job_of(TINY.replace({"enhancers.rule": rule}), run_cells=10**6)
    shape = compiled.shape_for(job, "gpu", 1e10)
    with standard_settings():
        export = jax.export.export(jax.jit(compiled.advance, static_argnums=0), platforms=["cuda"])
        module = export(shape, *compiled.arguments(job, shape)).mlir_module()
    assert shape.slots >= 65536
    assert [word for word in ("f64", "dot_general", "callback", "custom_call @orjax_") if word in module] == []
    assert compiled.shape_for(job, "gpu", 1e6).slots < 1000


def test_a_cpu_compiles_without_math_that_differs_between_makers():
    options = compiled._cpu_options(jax.local_devices()[0])
    assert options["xla_cpu_enable_platform_dependent_math"] is False


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch):
    device = jax.local_devices()[0]
    known = dict(compiled._cpu_options(device))
    monkeypatch.setitem(compiled._CPU_OPTIONS, "xla_cpu_no_such_option", True)
    assert compiled._cpu_options.__wrapped__(device) == known


def test_a_tiny_zone_fits_a_small_gpu():
    model = orjax.Model({"zone.alleles": 2, "zone.pseudogenes": 0})
    job = job_of(model, run_cells=10**7)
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
