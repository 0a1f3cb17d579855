"""A cell's fate is its own, whatever batch it runs in and whatever is recorded of it."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import orjax
from orjax.engines.jax_settings import standard_settings
from orjax.engines.job import Control, Watch
from orjax.engines.leap import batch, compiled, driver
from orjax.engines.leap.cpu import kernel, saved
from orjax.execution import local
from tests.engines.batches import job_of, run_in_batch
from tests.helpers import TINY, Z

# It has every part of a step: enhancers, a timed change, a deadline, death, a loop, and variables for each allele.
EVERYTHING = TINY.replace(
    {
        "enhancers": {"rule": "dynamic", "count": 5, "capacity": 4, "needed": 2},
        "lsd1.level": 1.5,
        "4:lsd1.level": 3,
        "equations": """
            d rna/dt = (active / (1 + rivals) - rna) / 3
            rivals = sum(rna) - rna
            h3k4_methylase = 1 + 0.3 * rna * functional
            death_rate = (0.001 + 0.002 * sum(rna)) * (day > 2)
        """,
    }
)
CELLS = 150
AGES = np.resize([10, 0, 2, 4, 6.5, 10], CELLS).astype(float)
PLAIN = {"gpu": True, "kernel": False}
# There is room for one awake allele in each cell.
CROWDED = {"slots": 32, "awake": 32}


def assert_same_fates(found, expected):
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, err_msg=name)


@pytest.fixture(scope="module")
def job():
    return job_of(EVERYTHING, CELLS, ages=AGES, watch=Watch(retention=True))


@pytest.fixture(scope="module")
def usual(job):
    arrays = run_in_batch(job)
    assert 0.5 < arrays["alive"].mean() < 0.9
    assert arrays["active"].mean() > 1, "a crowded list would not be full"
    return arrays


@pytest.mark.slow
def test_neither_a_full_list_nor_rubbish_past_its_end_changes_a_fate(job, usual, monkeypatch):
    def spoiled(values, length):
        rubbish = jnp.resize(jnp.int32([-1, 2**31 - 1, 0x7F800000, -(2**31), 0x3F800000, 1, 0]), len(values))
        return jnp.where(jnp.arange(len(values)) < length, values, rubbish.view(values.dtype))

    def take(values, places, length, real=kernel.take):
        return spoiled(real(values, places, length), length)

    def accumulate(operation, values, cell, length, cells, real=kernel.accumulate):
        earlier, totals = real(operation, values, cell, length, cells)
        return spoiled(earlier, length), totals

    def apply(*arguments, length=None, real=kernel.apply):
        found = real(*arguments, length=length)
        return found if length is None else jax.tree.map(lambda values: spoiled(values, length), found)

    for function in (take, accumulate, apply):
        monkeypatch.setattr(kernel, function.__name__, function)
    monkeypatch.setattr(saved, "_path", lambda *_: None)
    assert_same_fates(run_in_batch(job, **CROWDED), usual)


@pytest.mark.slow
def test_a_cell_has_its_fate_among_any_others(job, usual):
    rows = np.arange(CELLS)[::-7]
    assert_same_fates(run_in_batch(job.take(rows)), {name: values[rows] for name, values in usual.items()})


@pytest.mark.slow
@pytest.mark.parametrize("detail", ["counts", "nucleosomes"])
def test_recording_changes_no_fate(job, usual, detail):
    # Among these are birth, the deadline, the timed change, the ages and the last day.
    days = (0, 0.01, 1.999, 2, 3.3, 4, 4.001, 6.5, *np.linspace(7, 10, 16))
    recorded = run_in_batch(replace(job, watch=Watch(days, detail, retention=True)))
    assert_same_fates(recorded, usual)
    alive = recorded["snapshot_alive" if detail == "counts" else "trace_alive"]
    active = recorded["snapshot_active"] if detail == "counts" else recorded["trace_active"].sum(axis=2)
    np.testing.assert_array_equal(alive[:, -1], usual["alive"])
    np.testing.assert_array_equal(active[:, -1], usual["active"])
    assert (np.diff(alive) <= 0).all()


@pytest.mark.slow
def test_in_the_code_for_a_gpu_too_the_batch_and_recording_change_no_fate(job):
    roomy = run_in_batch(job, slots=50, awake=700, **PLAIN)
    watched = replace(job, watch=Watch((0, 2, 3.3, 10), "nucleosomes", retention=True))
    crowded = run_in_batch(watched, **CROWDED, **PLAIN)
    assert_same_fates(crowded, roomy)
    np.testing.assert_array_equal(crowded["trace_active"][:, -1].sum(axis=1), roomy["active"])


@pytest.mark.slow
def test_the_code_for_a_gpu_gives_the_statistics_of_the_kernels():
    job = job_of(EVERYTHING, 1000, watch=Watch(retention=True))
    plain = run_in_batch(job, slots=50, awake=700, **PLAIN)

    def miss(job):
        found = run_in_batch(replace(job, seed=1))
        pairs = [(found[name], plain[name]) for name in ("active", "expressed", "switches", "retained", "alive")]
        return max(abs(a.mean() - b.mean()) / np.sqrt((a.var() + b.var()) / len(a)) for a, b in pairs)

    assert miss(job) < Z < miss(replace(job, values=job.values | {"enzymes.h3k9_methylase": 0.8}))


@pytest.fixture
def calls(monkeypatch):
    """For each call of a compiled program: its slots, and the steps that it took."""
    seen = []

    def watched(job, shape, device, real=batch.program_for):
        program = real(job, shape, device)

        def advance(*arguments):
            slots, output = program.advance(*arguments)
            seen.append((shape.slots, int(output.steps)))
            return slots, output

        return program._replace(advance=advance)

    monkeypatch.setattr(batch, "program_for", watched)
    return seen


@pytest.mark.slow
def test_many_small_jobs_fill_a_gpus_batch_as_one_large_job_does(calls, monkeypatch):
    monkeypatch.setattr(driver, "shape_for", lambda job, _, memory: compiled.shape_for(job, "gpu", memory))
    whole = job_of(TINY, 2000, days=2)

    def steps(size):
        calls.clear()
        with standard_settings():
            jobs = [whole.take(slice(start, start + size)) for start in range(0, 2000, size)]
            assert len(list(driver.run_leap(jobs, Control()))) == len(jobs)
        slots, taken = zip(*calls, strict=True)
        assert set(slots) == {1024}
        return sum(taken)

    assert steps(4) < 1.25 * steps(2000)


def test_the_batch_of_the_traced_cells_is_sized_by_their_own_number(monkeypatch):
    slots = {}

    def run_jobs(engine, jobs, *rest, real=local.run_jobs):
        def noted(job):
            slots[job.watch.detail] = compiled.shape_for(job, "gpu", 1e10).slots
            return job

        return real(engine, map(noted, jobs), *rest)

    monkeypatch.setattr(local, "run_jobs", run_jobs)
    record = orjax.Recording(trace=[7])
    orjax.simulate(TINY, cells=10_000, days=0.001, record=record, placement=orjax.Placement(threads=1))
    assert slots == {"counts": 4096, "alleles": 1024}


def on_a_full_device(monkeypatch, fails):
    """The shape of each call. `fails` gives the type of error for the calls so far, or None."""
    shapes = []

    def program_for(job, shape, device, real=batch.program_for):
        def advance(*arguments):
            shapes.append(shape)
            if failure := fails(shapes):
                raise failure("RESOURCE_EXHAUSTED: Out of memory")
            return real(job, shape, device).advance(*arguments)

        with standard_settings():
            return compiled.Program(advance, compiled.arguments(job, shape)[0])

    monkeypatch.setattr(batch, "program_for", program_for)
    return shapes


@pytest.mark.slow
# jaxlib raises the first type only on a function's first call.
@pytest.mark.parametrize("failure", [jax.errors.JaxRuntimeError, ValueError])
def test_a_full_device_halves_the_batch_and_changes_no_cell(failure, monkeypatch):
    settings = {"cells": 2000, "days": 3, "placement": orjax.Placement(threads=1)}
    roomy = orjax.simulate(TINY, **settings)
    shapes = on_a_full_device(monkeypatch, lambda shapes: len(shapes) == 2 and failure)
    assert orjax.simulate(TINY, **settings).equals(roomy)
    assert (shapes[-1].slots, shapes[-1].awake) == (shapes[0].slots // 2, shapes[0].awake // 2)


def test_a_batch_is_never_halved_below_what_the_kernels_need(monkeypatch):
    shapes = on_a_full_device(monkeypatch, lambda _: ValueError)
    with pytest.raises(orjax.OrjaxError, match="no memory left"):
        orjax.simulate(TINY.replace({"zone.alleles": 400}), cells=1, days=1)
    assert len(shapes) > 1
    assert all(shape.slots % kernel.COLUMNS == shape.awake % kernel.COLUMNS == 0 for shape in shapes)
    assert all(shape.awake >= shape.alleles for shape in shapes)
