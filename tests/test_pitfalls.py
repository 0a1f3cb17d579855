"""Faults that users of similar tools have met."""

import os
import signal
import time
import tracemalloc

import jax
import numpy as np
import pytest
import xarray as xr

import orjax
from orjax.results import plan
from orjax.storage import store_writer
from tests.helpers import TINY, TINY_CHANGES, TINY_OPTIONS, Z, python, start, wait_until, z_of_shares

COARSE = pytest.mark.filterwarnings("ignore:Step .* is too coarse")
BOTH = pytest.mark.parametrize("engine", ["leap", "exact"])


@BOTH
def test_a_cell_depends_only_on_the_seed_and_its_number(engine, monkeypatch):
    whole = orjax.simulate(TINY, cells=1000, days=10, seed=5, engine=engine)
    monkeypatch.setenv("ORJAX_THREADS", "3")
    monkeypatch.setitem(plan.MAX_JOB_CELLS, "cpu", 7)
    xr.testing.assert_identical(
        orjax.simulate(TINY, cells=100, days=10, seed=5, engine=engine), whole.isel(cell=slice(100))
    )
    xr.testing.assert_identical(
        orjax.simulate(TINY, cells=[999, 3], days=10, seed=5, engine=engine), whole.sel(cell=[999, 3])
    )


@pytest.mark.slow
def test_a_new_process_with_several_devices_gives_the_same_cells():
    code = f"""
import jax, orjax
from orjax.execution import local
jax.config.update("jax_enable_x64", True)
orjax.cache_compilations()
used, real = set(), local.run_jobs
local.run_jobs = lambda *given: used.add(given[-1]) or real(*given)
model = orjax.Model({TINY_CHANGES})
results = [orjax.simulate(model, cells=900, days=10, engine=engine) for engine in ("leap", "exact")]
print(len(used - {{None}}), [result.t1.fillna(0).values.tolist() for result in results])
"""
    printed = python(code, env=os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"})
    here = [
        orjax.simulate(TINY, cells=900, days=10, engine=engine)["t1"].fillna(0).values.tolist()
        for engine in ("leap", "exact")
    ]
    assert printed.strip() == f"2 {here}"


@BOTH
@pytest.mark.slow
def test_no_two_cells_or_seeds_share_a_stream(engine):
    record = orjax.Recording(trace=[0, 1, 2**16, 2**31, 2**32 - 1], every=5, nucleosomes=True)
    patterns = set()
    for seed in (0, 1, 2**32, 2**32 + 1, 2**64 - 1):
        marks = orjax.simulate(TINY, cells=1, days=5, seed=seed, engine=engine, record=record)["trace_marks"].values
        patterns |= {cell.tobytes() for cell in marks}
    assert len(patterns) == 25


def rates_of_a_site(marking, lsd1):
    """k9, d and k4: to gain the repressive mark, to lose either, and to gain the active one."""
    return np.array([marking, 0.125 * lsd1 + 0.002, 0.5 * marking])


def miss_of_marks(marks, marking, lsd1):
    """Sites that ignore each other settle at R : E : A = k9 : d : k4, however fast their rates are."""
    weights = rates_of_a_site(marking, lsd1)
    return z_of_shares([np.sum(marks == mark) for mark in (-1, 0, 1)], weights / weights.sum())


def miss_of_the_sites_law(engine, step, marking, lsd1):
    chromatin = {"methylation_rate": marking, "nucleation_rate": marking, "cooperativity": 0}
    model = TINY.replace(
        {"chromatin": chromatin, "enzymes.h3k4_methylase": 0.5, "lsd1.level": lsd1, "feedback.kind": "none"}
    )
    record = orjax.Recording(trace=range(20), every=3, nucleosomes=True)
    last = orjax.simulate(model, cells=1, days=3, step=step, engine=engine, record=record).sel(day=3)
    return miss_of_marks(last["trace_marks"].values, marking, lsd1)


@COARSE
@pytest.mark.parametrize(
    ("engine", "step", "marking", "lsd1"),
    [
        ("leap", 0.25, 1e12, 2),
        ("leap", 1e6, 1e12, 2),
        ("leap", 0.25, 10, 100),
        ("exact", None, 1e12, 2),
        ("exact", None, 10, 100),
    ],
)
@pytest.mark.slow
def test_huge_rates_and_steps_leave_every_site_in_one_state(engine, step, marking, lsd1):
    assert miss_of_the_sites_law(engine, step, marking, lsd1) < Z


@pytest.mark.parametrize("overwrites", [False, True])
def test_the_sites_law_rejects_a_leap_in_which_one_mark_overwrites_the_other(overwrites):
    # Textbook tau-leaping of as many sites, for as long, in steps of an hour.
    marking, lsd1 = 1e12, 2
    to_repressed, loss, to_active = rates_of_a_site(marking, lsd1)
    random = np.random.default_rng(0)
    marks = np.full(20 * 12 * 9, -1)

    def happens(rate):
        return random.random(len(marks)) < -np.expm1(-rate)

    for _ in range(72):
        marks[happens(loss)] = 0
        empty = marks == 0
        if overwrites:
            marks[empty & happens(to_repressed)] = -1
            marks[empty & happens(to_active)] = 1
        else:
            chosen = np.where(random.random(len(marks)) < to_active / (to_repressed + to_active), 1, -1)
            marks = np.where(empty & happens(to_repressed + to_active), chosen, marks)
    assert (miss_of_marks(marks, marking, lsd1) > Z) == overwrites


@COARSE
@BOTH
@pytest.mark.slow
def test_a_huge_cooperativity_holds_every_site(engine):
    record = orjax.Recording(trace=range(4), every=1, nucleosomes=True)
    model = TINY.replace({"chromatin.cooperativity": 14})
    result = orjax.simulate(model, cells=4, days=3, step=1e6, engine=engine, record=record)
    assert (result["trace_marks"] == -1).all()
    np.testing.assert_allclose(result["trace_lsd1"], 0.5, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::orjax.OrjaxWarning")  # of the rates that other zeros leave idle
@BOTH
@pytest.mark.parametrize("initial", ["repressed", "active"])
@pytest.mark.slow
def test_with_all_rates_zero_nothing_changes(engine, initial):
    zeros = {key: 0 for key in TINY if key.endswith(("_rate", "half_saturation"))}
    model = TINY.replace(zeros | {"chromatin.initial": initial, "enhancers.rule": "dynamic"})
    result = orjax.simulate(model, cells=3, engine=engine)
    assert (result["active"] == 12 * (initial == "active")).all()
    assert (result["lsd1"] == 0.5).all()
    np.testing.assert_array_equal(result["t1"], 0 if initial == "active" else np.nan)


@BOTH
@pytest.mark.slow
def test_recording_ends_on_the_last_day_once(engine):
    result = orjax.simulate(TINY, cells=1, days=0.3, engine=engine, record=orjax.Recording(trace=[0], every=0.1))
    assert result["day"].values.tolist() == [0, 0.1, 0.2, 0.3]
    assert (result["trace_repressed_marks"].sel(day=0) == 9).all()


@pytest.mark.filterwarnings("ignore:feedback.receptor_decay_rate has no effect")  # on any fate; it is the clock here
@COARSE
@pytest.mark.slow
def test_the_clock_stays_right_over_10000_days():
    # Nothing takes a mark from an active allele, and receptor that never decays counts the hours.
    changes = {
        "chromatin": {"initial": "active", "turnover_rate": 0},
        "enzymes.h3k4_demethylase": 0,
        "enzymes.h3k9_demethylase": 0.17,
        "lsd1.level": 1,
    }
    model = TINY.replace(changes | {"lsd1.removes": "neither", "feedback.receptor_decay_rate": 0})
    result = orjax.simulate(model, cells=1, days=10_000, step=0.9, record=orjax.Recording(trace=[0], every=2500))
    np.testing.assert_allclose(result["trace_receptor"][0] / 24, result["day"], rtol=1e-3)


@pytest.fixture
def compilations():
    """Grows each time that JAX prepares a program, even one that it then finds on disk."""
    seen = []

    def listen(event, seconds, **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.filterwarnings("ignore::orjax.OrjaxWarning")  # of the keys that do nothing in this model
@pytest.mark.slow
def test_many_parameter_sets_compile_once(compilations):
    orjax.simulate(TINY, cells=1, days=1)
    compilations.clear()
    keys = [key for key, spec in orjax.PARAMETERS.items() if spec.kind == "real"]
    assert len(keys) >= 20
    for number, key in enumerate(keys):
        orjax.simulate(
            TINY.replace({key: 0.3, "zone.pseudogenes": number % 5}), cells=2 + number, days=1 + number, seed=number
        )
    assert not compilations
    jax.jit(lambda number: number + 1)(1)
    assert compilations


def test_importing_starts_nothing_and_help_is_light():
    code = """
import os, sys
before = dict(os.environ)
import orjax
from orjax.cli import exit_status
exit_status(["run", "--help"])
print(sorted({"jax", "numba", "xarray", "matplotlib", "numpy"} & set(sys.modules)), dict(os.environ) == before)
import jax
options = dict(jax.config.values)
[getattr(orjax, name) for name in orjax.__all__]
print(jax._src.xla_bridge.backends_are_initialized(), options == {key: jax.config.values[key] for key in options})
"""
    assert python(code).splitlines()[-2:] == ["[] True", "False True"]


@BOTH
@pytest.mark.slow
def test_one_ctrl_c_ends_a_run(engine, tmp_path):
    store = tmp_path / "run.zarr"
    with start(
        "run", *TINY_OPTIONS, "--set", "lsd1.level=20", "--days", 1e4, "--engine", engine, "--out", store
    ) as process:
        wait_until(store.exists)
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=30)
    assert process.returncode == 130
    assert "Traceback" not in err


@pytest.mark.slow
def test_files_are_written_even_if_the_report_is_not_read(tmp_path):
    table = tmp_path / "cells.csv"
    with start("run", *TINY_OPTIONS, "--days", 1, "--cells", 8, "--export", table) as process:
        process.stdout.close()
        err = process.stderr.read()
    assert (process.returncode, "Error" in err) == (0, False), err
    assert len(table.read_text().splitlines()) == 1 + 8


@pytest.mark.parametrize("hoarding", [False, True])
@pytest.mark.slow
def test_memory_stays_flat_as_the_ensemble_grows_unless_cells_are_kept(hoarding, tmp_path, monkeypatch):
    monkeypatch.setitem(plan.MAX_JOB_CELLS, "cpu", 1024)
    monkeypatch.setattr(store_writer, "MAX_BYTES_A_CHUNK", 2**18)
    if hoarding:
        hoard = []
        add = store_writer.StoreWriter.add
        monkeypatch.setattr(store_writer.StoreWriter, "add", lambda *given: hoard.append(given) or add(*given))
    settings = {"days": 0.1, "record": orjax.Recording(snapshots=[0, 0.1]), "placement": orjax.Placement(threads=1)}
    bytes_a_cell = orjax.simulate(TINY, cells=100, **settings).nbytes / 100
    cells = 24_576
    held = {}

    def look(done, total):
        held[done] = tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        orjax.simulate(TINY, cells=cells, out=tmp_path, progress=look, **settings)
    finally:
        tracemalloc.stop()
    early = min(size for done, size in held.items() if 0.1 * cells < done < 0.3 * cells)
    late = min(size for done, size in held.items() if done > 0.8 * cells)
    assert ((late - early) / (0.7 * cells) > bytes_a_cell / 2) == hoarding, (early, late)
