"""Faults that users of similar tools have met."""

import os
import signal
import time

import jax
import numpy as np
import pytest
import xarray as xr

import orjax
from orjax.engines.leap import batch, block, driver
from orjax.ensemble import plan
from tests.helpers import TINY, TINY_CHANGES, TINY_OPTIONS, python, start, wait_until

BOTH = pytest.mark.parametrize("engine", ["leap", "exact"])


@BOTH
def test_a_cell_depends_only_on_the_seed_and_its_number(engine, monkeypatch):
    whole = orjax.simulate(TINY, cells=1000, days=10, seed=5, engine=engine)
    monkeypatch.setenv("ORJAX_THREADS", "3")
    monkeypatch.setitem(plan.LARGEST_CHUNK, "cpu", 7)
    xr.testing.assert_identical(
        orjax.simulate(TINY, cells=100, days=10, seed=5, engine=engine), whole.isel(cell=slice(100))
    )
    xr.testing.assert_identical(
        orjax.simulate(TINY, cells=[999, 3], days=10, seed=5, engine=engine), whole.sel(cell=[999, 3])
    )


def test_a_new_process_with_several_devices_gives_the_same_cells():
    code = f"""
import jax, orjax
from orjax.engines.leap import driver
jax.config.update("jax_enable_x64", True)
orjax.cache_compilations()
used, real = set(), driver.Batch
driver.Batch = lambda job, shape, device: used.add(device) or real(job, shape, device)
model = orjax.Model({TINY_CHANGES})
results = [orjax.simulate(model, cells=900, days=10, engine=engine) for engine in ("leap", "exact")]
print(len(used), [result.t1.fillna(0).values.tolist() for result in results])
"""
    printed = python(code, env=os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"})
    here = [
        orjax.simulate(TINY, cells=900, days=10, engine=engine)["t1"].fillna(0).values.tolist()
        for engine in ("leap", "exact")
    ]
    assert printed.strip() == f"2 {here}"


def test_a_batch_that_runs_out_of_memory_shrinks_and_changes_nothing(monkeypatch):
    expected, sizes = orjax.simulate(TINY, cells=300, days=10), set()

    def limited(job, shape, device):
        sizes.add(shape.cells)
        if shape.cells > 128:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return block.compiled_block(job, shape, device)

    monkeypatch.setattr(batch, "compiled_block", limited)
    xr.testing.assert_identical(orjax.simulate(TINY, cells=300, days=10), expected)
    assert sizes == {256, 128}


def test_the_loops_of_a_gpu_give_the_same_cells(monkeypatch):
    model = TINY.replace({"enhancers.rule": "dynamic"})
    expected = orjax.simulate(model, cells=100, days=5)
    monkeypatch.setattr(driver, "shape_for", lambda job, *_: block.shape_for(job, "gpu", 1e5))
    found = orjax.simulate(model, cells=100, days=5)
    xr.testing.assert_allclose(found, expected)


@BOTH
def test_no_two_cells_or_seeds_share_a_stream(engine):
    record, patterns = orjax.Recording(trace=[0, 1, 2**16, 2**31, 2**32 - 1], every=5, nucleosomes=True), set()
    for seed in (0, 1, 2**32, 2**32 + 1, 2**64 - 1):
        marks = orjax.simulate(TINY, cells=1, days=5, seed=seed, engine=engine, record=record)["trace_marks"].values
        patterns |= {cell.tobytes() for cell in marks}
    assert len(patterns) == 25


@BOTH
@pytest.mark.parametrize(
    "changes", [{"chromatin.methylation_rate": 1e12}, {"chromatin.cooperativity": 14}, {"lsd1.level": 100}]
)
def test_huge_rates_and_steps_leave_every_site_in_one_state(engine, changes):
    record = orjax.Recording(trace=range(4), every=1, nucleosomes=True)
    result = orjax.simulate(TINY.replace(changes), cells=4, days=3, step=1e6, engine=engine, record=record)
    assert np.isin(result["trace_marks"], [-1, 0, 1]).all()
    assert (result["trace_active_marks"] + result["trace_repressed_marks"] <= 9).all()
    assert np.isfinite(result["trace_lsd1"]).all()


@BOTH
@pytest.mark.parametrize("initial", ["repressed", "active"])
def test_with_all_rates_zero_nothing_changes(engine, initial):
    zeros = {key: 0 for key in TINY if key.endswith(("_rate", "half_saturation"))}
    model = TINY.replace(zeros | {"chromatin.initial": initial, "enhancers.rule": "dynamic"})
    result = orjax.simulate(model, cells=3, engine=engine)
    assert (result["active"] == 12 * (initial == "active")).all()
    assert (result["lsd1"] == 0.5).all()
    np.testing.assert_array_equal(result["t1"], 0 if initial == "active" else np.nan)


@BOTH
def test_recording_ends_on_the_last_day_once(engine):
    result = orjax.simulate(TINY, cells=1, days=0.3, engine=engine, record=orjax.Recording(trace=[0], every=0.1))
    assert result["day"].values.tolist() == [0, 0.1, 0.2, 0.3]
    assert (result["trace_repressed_marks"].sel(day=0) == 9).all()


def test_the_clock_stays_right_over_10000_days():
    # Nothing takes a mark from an active allele, and receptor that never decays counts the hours.
    changes = {
        "chromatin": {"initial": "active", "turnover_rate": 0},
        "enzymes.h3k4_demethylase": 0,
        "enzymes.h3k9_demethylase": 0.17,
    }
    model = TINY.replace(changes | {"lsd1.removes": "neither", "feedback.receptor_decay_rate": 0})
    result = orjax.simulate(model, cells=1, days=10_000, step=0.9, record=orjax.Recording(trace=[0], every=2500))
    np.testing.assert_allclose(result["trace_receptor"][0] / 24, result["day"], rtol=1e-3)


def test_many_parameter_sets_compile_once(monkeypatch):
    orjax.simulate(TINY, cells=1, days=1)
    monkeypatch.setattr(block, "lower", lambda *_: pytest.fail("compiled again"))
    keys = [key for key, spec in orjax.PARAMETERS.items() if spec.kind == "real"]
    assert len(keys) >= 20
    for number, key in enumerate(keys):
        orjax.simulate(
            TINY.replace({key: 0.3, "zone.pseudogenes": number % 5}), cells=2 + number, days=1 + number, seed=number
        )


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


def test_files_are_written_even_if_the_report_is_not_read(tmp_path):
    table = tmp_path / "cells.csv"
    with start("run", *TINY_OPTIONS, "--days", 1, "--cells", 8, "--export", table) as process:
        process.stdout.close()
        err = process.stderr.read()
    assert (process.returncode, "Error" in err) == (0, False), err
    assert len(table.read_text().splitlines()) == 1 + 8


@pytest.mark.skipif(not hasattr(os, "wait4"), reason="needs the peak memory of a child")
def test_memory_stays_flat_as_the_ensemble_grows(tmp_path):
    orjax.simulate(TINY, cells=1, days=1)  # fills the cache, so that neither run compiles
    peaks = []
    for cells in (15_000, 150_000):
        with start(
            "run", *TINY_OPTIONS, "--days", 0.1, "--cells", cells, "--out", tmp_path / f"{cells}.zarr"
        ) as process:
            assert f"{cells:,} cells" in process.stdout.read()
            peaks.append(os.wait4(process.pid, 0)[2].ru_maxrss)
    assert peaks[1] < 1.3 * peaks[0]
