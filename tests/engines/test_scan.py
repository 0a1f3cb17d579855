"""The scan in plain JAX, and the CPU's kernel, which is held to it."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orjax
from benchmarks.master_equation import SHORT, Allele
from orjax.engines.jax_settings import standard_settings
from orjax.engines.leap import compiled, marks, random, scan
from orjax.engines.leap.cpu import ffi, kernel, scan_code
from tests.engines.batches import job_of
from tests.helpers import TINY, Z, z_of_shares

SCANS = {"kernel": jax.jit(kernel.scan), "plain": jax.jit(scan.scan)}
ROWS, CELLS = 25, 3 * kernel.COLUMNS
# The errors at different distances have either sign, so a field's is far below the largest.
MEAN_FIELD_ERROR = 2e-4


@pytest.fixture(autouse=True)
def engine_settings():
    with standard_settings():
        yield


def random_scan(sites, seed):
    """The arguments of a scan, with rates from a fit's bounds and beyond, and alleles of every mixture."""
    rng = np.random.default_rng(seed)

    def rate(low, high):
        return np.float32(np.exp(rng.uniform(np.log(low), np.log(high), (1, CELLS))) * (rng.random(CELLS) > 0.05))

    marked = rng.random((sites, ROWS, CELLS)) < 0.85
    active = rng.random((sites, ROWS, CELLS)) < rng.random((ROWS, CELLS))
    by_site = (
        np.where(marked, np.where(active, marks.ACTIVE, marks.REPRESSED), 0) << np.arange(sites)[:, None, None] % 16
    )
    words = tuple(np.uint32(by_site[start : start + 16].sum(axis=0)) for start in range(0, sites, 16))
    propensity = np.float32(rng.uniform(-0.2, 1.5, (ROWS, 1)).clip(0))
    strands = scan.Strands(words, ROWS, rng.random(sites) < 0.2, rng.integers(1, sites + 1, (1, CELLS), np.int32))
    marking = rate(0.005, 0.1), rate(0.03, 0.8), rate(0.3, 1), rate(0.5, 2), rate(0.5, 2) * propensity
    chemistry = scan.Chemistry(*marking, rate(0.005, 0.5), rate(0.005, 0.5))
    key = random.step_key(jnp.uint32([1, seed]), jnp.arange(CELLS, dtype=jnp.uint32)[None], jnp.int32(0))
    return strands, chemistry, rate(0.1, 30), key


def share_that_differs(first, second):
    leaves = zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True)
    return np.mean(np.any([np.asarray(one) != np.asarray(other) for one, other in leaves], axis=0))


def allowed_share(sites):
    """A draw can differ only if it falls between the two roundings of a chance, and a count of those is Poisson."""
    expected = sites * 2 * MEAN_FIELD_ERROR * ROWS * CELLS / 4
    return (expected + Z * expected**0.5) / (ROWS * CELLS)


@pytest.mark.parametrize(
    "sites", [2, 41, pytest.param(1, marks=pytest.mark.slow), pytest.param(70, marks=pytest.mark.slow)]
)
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32 - 1))
def test_the_kernel_draws_what_the_plain_scan_does(sites, seed):
    strands, rates, *rest = random_scan(sites, seed)
    plain = SCANS["plain"](strands, rates, *rest)
    assert share_that_differs(SCANS["kernel"](strands, rates, *rest), plain) <= allowed_share(sites)
    wrong = rates._replace(activating=rates.activating * np.float32(1.5))
    assert share_that_differs(SCANS["kernel"](strands, wrong, *rest), plain) > allowed_share(sites)


@pytest.mark.parametrize("name", SCANS)
def test_a_scan_of_no_time_changes_no_mark_whatever_its_neighbours_hold(name):
    strands, rates, hours, key = random_scan(41, 0)
    is_still = np.arange(CELLS) % 2 == 0
    rates = jax.tree.map(lambda rate: np.where(is_still, rate, np.float32(np.nan)), rates)
    scanned = SCANS[name](strands, rates, np.where(is_still, 0, hours), key)
    np.testing.assert_array_equal(np.array(scanned.words)[..., is_still], np.array(strands.words)[..., is_still])


@pytest.mark.parametrize("width", [4, 16])
def test_the_kernel_is_the_same_for_vectors_of_any_width(width, monkeypatch):
    """LLVM splits or joins vectors as this processor needs, so the code for other processors can run here."""
    arguments = random_scan(9, 0)
    usual = kernel.scan(*arguments)
    monkeypatch.setattr(ffi, "vector_width", lambda: width)
    assert share_that_differs(kernel.scan(*arguments), usual) == 0


@given(st.integers(1, 128))
def test_the_exponentials_add_up_to_one_over_the_distance(sites):
    distances = np.arange(2, sites)
    found = sum(amplitude * ratio ** (distances - 2.0) for amplitude, ratio in scan_code.exponentials(sites))
    np.testing.assert_allclose(np.cumsum(found - 1 / distances), 0, atol=scan_code.MAX_FIELD_ERROR)


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.parametrize("changes", [{}, {"lsd1.removes": "h3k9", "enzymes.h3k4_demethylase": 1.5}])
def test_the_scan_reaches_the_boltzmann_distribution_at_a_large_step(name, changes):
    model = SHORT.replace({"lsd1.level": 2, **changes})
    removed = changes.get("enzymes.h3k4_demethylase", 2)
    rates = [model[f"chromatin.{key}"] for key in ("methylation_rate", "nucleation_rate", "cooperativity")]
    losses = model["chromatin.demethylation_rate"] * np.array([2, removed]) + model["chromatin.turnover_rate"]
    one = np.ones((1, 384), np.float32)
    chemistry = scan.Chemistry(*(one * np.float32(rate) for rate in (*rates, 1, 1.1, *losses)))
    words = marks.uniform_words(7, np.full((100, 384), marks.REPRESSED))
    strands = scan.Strands(words, 100, np.abs(np.arange(7) - 3) <= 1, np.int32(one))
    keys = random.step_key(np.uint32([0, 0]), jnp.arange(384, dtype=jnp.uint32), jnp.arange(200)[:, None, None])
    for key in zip(*map(np.asarray, keys), strict=True):
        scanned = SCANS[name](strands, chemistry, 24 * one, key)
        strands = strands._replace(words=scanned.words)
    counts = np.bincount(np.ravel(marks.count(scanned.counts)).astype(int))
    right, wrong = (Allele(each) for each in (model.replace({"enzymes.h3k4_methylase": 1.1}), model))
    assert z_of_shares(counts, np.bincount(right.active_marks, right.boltzmann())) < Z
    assert z_of_shares(counts, np.bincount(wrong.active_marks, wrong.boltzmann())) > Z


@pytest.fixture
def untried(monkeypatch):
    """As in a process that has not yet built a kernel."""
    monkeypatch.setattr(kernel, "_try_out", kernel._try_out.__wrapped__)
    monkeypatch.setattr(kernel, "_target", kernel._target.__wrapped__)


def test_plain_jax_takes_over_with_a_warning_if_the_kernels_cannot_be_built(untried, monkeypatch):
    def refuse(*_):
        raise RuntimeError("no target for this processor")

    assert compiled.shape_for(job_of(TINY), "cpu", np.inf).kernel
    monkeypatch.setattr(ffi, "register", refuse)
    with pytest.warns(orjax.OrjaxWarning, match="no target for this processor.*as accurate"):
        assert not compiled.shape_for(job_of(TINY), "cpu", np.inf).kernel


def test_the_kernel_does_nothing_if_xla_lays_out_its_call_in_another_way(untried, monkeypatch):
    monkeypatch.setattr(ffi.ctypes, "sizeof", lambda _: 1000)
    with pytest.warns(orjax.OrjaxWarning, match="calls it in another way"):
        assert not kernel.is_available()


def test_the_kernels_declare_a_version_that_xla_has_and_is_not_about_to_drop():
    header = (Path(jax.ffi.include_dir()) / "xla/ffi/api/c_api.h").read_text(encoding="utf-8")
    newest = tuple(int(re.search(rf"#define XLA_FFI_API_{part} (\d+)", header)[1]) for part in ("MAJOR", "MINOR"))
    assert (0, 1) < ffi.API_VERSION <= newest
