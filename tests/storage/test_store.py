import errno
import fcntl
import os
import resource
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import orjax
from orjax.results import layout as result
from orjax.results import plan
from orjax.results.settings import first_difference, settings
from orjax.storage import store_arrays, store_writer, zarr_folder
from orjax.storage.folder import Folder
from orjax.storage.pieces import Pieces
from orjax.storage.store import Store
from tests.helpers import TINY, TINY_OPTIONS, json_of, start, wait_until

SETTINGS = {"cells": 100, "days": 10, "engine": "exact"}
RECORD = orjax.Recording(snapshots=[5], trace=[1], every=2, nucleosomes=True)
LONG_RUN = ("run", *TINY_OPTIONS, "--days", 8, "--cells", 6000, "--threads", 1)


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


def make_chunks_small(patch):
    patch.setitem(plan.MAX_JOB_CELLS, "cpu", 12)
    patch.setattr(result, "MAX_CELLS_A_CHUNK", 32)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "run.zarr"
    with pytest.MonkeyPatch.context() as patch:
        make_chunks_small(patch)
        orjax.simulate(TINY, out=path, record=RECORD, **SETTINGS)
    return path


@pytest.fixture
def store(original, tmp_path, monkeypatch):
    make_chunks_small(monkeypatch)
    return shutil.copytree(original, tmp_path / "run.zarr")


@pytest.fixture(scope="module")
def unbroken():
    return orjax.simulate(TINY, cells=6000, days=8)


def test_a_store_holds_the_result_for_orjax_and_for_plain_xarray(store):
    expected = orjax.simulate(TINY, record=RECORD, **SETTINGS)
    xr.testing.assert_identical(orjax.load(store), expected)
    plain = xr.open_zarr(store)
    assert plain.attrs["status"] == "finished"
    xr.testing.assert_equal(plain.drop_vars("finished").load(), expected)


def test_more_cells_extend_a_store(store):
    extended = orjax.simulate(TINY, record=RECORD, out=store, **SETTINGS | {"cells": 150})
    xr.testing.assert_identical(extended, orjax.simulate(TINY, record=RECORD, **SETTINGS | {"cells": 150}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": TINY.replace({"lsd1.level": 0.6})}, "lsd1.level = 0.5, not 0.6"),
        ({"days": 11}, "days"),
        ({"seed": 1}, "seed"),
        ({"engine": "leap"}, "engine"),
        ({"model": TINY.replace({"6:lsd1.level": 0.6})}, "6:lsd1.level = unset, not 0.6"),
        ({"ages": "uniform"}, "ages = unset, not uniform"),
        ({"record": None}, "snapshots"),
        ({"cells": 50}, "100 cells"),
    ],
)
def test_other_settings_are_refused_and_touch_nothing(store, changes, message):
    before = contents(store)
    with pytest.raises(orjax.InputError, match=message):
        orjax.simulate(**{"model": TINY, "record": RECORD, "out": store} | SETTINGS | changes)
    assert contents(store) == before


def test_settings_are_compared_by_value():
    def of(changes=None, **given):
        model = TINY.replace({"enhancers.interaction": 0} | (changes or {}))
        return settings(plan.Plan.checked(model, **{"days": 10, "seed": 0, "engine": "leap", "step": None} | given))

    minus_zero = {"enhancers.interaction": -0.0}
    assert of()["parameters"] != of(minus_zero)["parameters"]
    assert first_difference(of(), of(minus_zero)) is None
    assert first_difference(of(), of(minus_zero, seed=1)) == "seed = 0, not 1"
    assert first_difference(of(), of(minus_zero, step=0.1)) == "step = 0.25, not 0.1"
    assert first_difference(of(seed=2**64 - 1), of(seed=2**64 - 2))
    assert first_difference(of(ages=[1, 2]), of(ages="1.0,2")) is None
    assert first_difference(of(ages=[1] * 99), of(ages=[2] * 99)) == "other ages"
    assert first_difference(of({"6:lsd1.level": 1}), of()) == "6:lsd1.level = 1.0, not unset"

    older = of()
    older["parameters"] = older["parameters"].replace('"lsd1.decay_rate": 0.5, ', "")
    older["recording"] = "{}"
    del older["ages"]
    assert "lsd1.decay_rate" not in older["parameters"]
    assert first_difference(older, of()) is None
    assert first_difference(older, of(seed=1)) == "seed = 0, not 1"
    assert first_difference(older, of({"lsd1.decay_rate": 1})) == "lsd1.decay_rate = 0.5, not 1.0"


def test_a_finished_store_answers_without_a_write(store):
    stamps = {path: path.stat().st_mtime_ns for path in store.rglob("*")}
    again = orjax.simulate(TINY, out=store, record=RECORD, **SETTINGS)
    xr.testing.assert_identical(again, orjax.load(store))
    assert stamps == {path: path.stat().st_mtime_ns for path in store.rglob("*")}


@pytest.mark.parametrize("writes", [1, 9, 20, 33])
def test_a_run_cut_short_at_any_write_keeps_only_true_cells(store, writes, monkeypatch):
    larger = SETTINGS | {"cells": 130}
    expected = orjax.simulate(TINY, record=RECORD, **larger)
    replace = zarr_folder.replace_file
    left = [None] * writes

    def until_the_disk_is_full(path, content):
        if not left:
            raise OSError(errno.ENOSPC, "No space left on device")
        left.pop()
        replace(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(zarr_folder, "replace_file", until_the_disk_is_full)
        with pytest.raises(orjax.OrjaxError, match="free some space"):
            orjax.simulate(TINY, out=store, record=RECORD, **larger)
    kept = orjax.load(store, partial=True)
    assert kept.sizes["cell"] >= 100
    xr.testing.assert_equal(kept, expected.sel(cell=kept["cell"]))
    xr.testing.assert_identical(orjax.simulate(TINY, out=store, record=RECORD, **larger), expected)


def test_each_piece_is_saved_long_before_its_chunk_is_full(tmp_path, monkeypatch):
    monkeypatch.setitem(plan.MAX_JOB_CELLS, "cpu", 10)
    monkeypatch.setattr(store_writer, "SECONDS_BETWEEN_SAVES", 0)
    path = tmp_path / "run.zarr"
    unsaved = []

    def look(done, total):
        unsaved.append(done - Store(Folder(path)).inspect().finished.sum())

    orjax.simulate(TINY, out=path, progress=look, placement=orjax.Placement(threads=1), **SETTINGS)
    assert 0 < max(unsaved) <= 10


@pytest.mark.parametrize(("seconds_a_cell", "size"), [(1e-4, 512), (0.125, 16), (60, 1)])
def test_pieces_take_seconds_however_slow_the_cells_turn_out(seconds_a_cell, size):
    finished = np.arange(5000) < 100
    done = []
    pieces = Pieces(512, workers=4, clock=lambda: len(done) * seconds_a_cell / 4)
    sizes = []
    for piece in pieces.missing(finished):
        done += piece.tolist()
        sizes.append(len(piece))
        pieces.time(len(done))
    assert done == list(range(100, 5000))
    assert set(sizes[1:-1]) == {size}


def test_a_million_cells_take_few_files(tmp_path):
    genes = orjax.Repertoire(orjax.Gene(f"g{number}") for number in range(1400))
    record = orjax.Recording(snapshots=range(10), retention=True, trace=range(1000), every=50)
    large = plan.Plan.checked(TINY.with_genes(genes), 100, 0, "exact", None, record, "uniform")
    traces = result.Layout(large, traces=True)
    traced = traces.dataset(np.arange(1000), traces.allocate(1000))
    store_arrays.create(tmp_path, large, 1_000_000, "cpu", traced)
    store = Store(Folder(tmp_path))
    to_come = sum(len(store._chunks(name)) for name in (*store.by_cell, "finished"))
    assert len(list(store.path.rglob("*"))) + to_come <= 1000


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_store_needs_no_locks_links_or_plain_name(number, tmp_path, monkeypatch):
    def unsupported(*_, **__):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(os, "link", unsupported)
    monkeypatch.chdir(tmp_path)
    path = Path("x::y.zarr")
    markers = []

    def look(done, total):
        if not markers:
            with pytest.raises(orjax.InputError, match="Another run is writing") as refusal:
                orjax.simulate(TINY, out=path, **SETTINGS)
            markers.append(Path(str(refusal.value).partition("delete ")[2].partition(" and run")[0]))

    xr.testing.assert_identical(
        orjax.simulate(TINY, out=path, progress=look, **SETTINGS), orjax.simulate(TINY, **SETTINGS)
    )
    (marker,) = markers
    marker.write_text("4242\nanother-host\n")
    with pytest.raises(orjax.InputError, match=f"delete .*{marker.name} and run"):
        orjax.simulate(TINY, out=path, **SETTINGS | {"cells": 101})
    marker.unlink()
    assert orjax.simulate(TINY, out=path, **SETTINGS | {"cells": 101}).sizes["cell"] == 101


def test_a_folder_that_is_no_store_is_left_alone(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(orjax.InputError, match="not an orjax store"):
        orjax.simulate(TINY, out=tmp_path, **SETTINGS)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.txt"]


def test_a_packed_store_is_refused_with_the_remedy_and_left_alone(store):
    archive = Path(shutil.make_archive(store, "zip", store))
    before = archive.read_bytes()
    with pytest.raises(orjax.InputError, match="unpack it first"):
        orjax.load(archive)
    with pytest.raises(orjax.InputError, match="is a file"):
        orjax.simulate(TINY, out=archive, record=RECORD, **SETTINGS)
    assert archive.read_bytes() == before


def with_a_flipped_bit(data):
    return data[:-5] + bytes([data[-5] ^ 1]) + data[-4:]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("t1/1", with_a_flipped_bit),
        ("t1/1", None),
        ("finished/0", with_a_flipped_bit),
        ("finished/0", None),
        ("expression_bits/3.0", lambda data: b""),
        ("cell/0", lambda data: b""),
        ("trace_marks/0.0.0.0", None),
    ],
)
def test_a_damaged_chunk_is_named_and_redone(store, name, damage):
    expected = orjax.load(store).load()
    file = store / name
    if damage:
        file.write_bytes(damage(file.read_bytes()))
    else:
        file.unlink()
    with pytest.raises(orjax.InputError, match=f"{name} is damaged"):
        orjax.load(store)
    with pytest.warns(orjax.OrjaxWarning, match=name):
        xr.testing.assert_identical(orjax.simulate(TINY, out=store, record=RECORD, **SETTINGS), expected)


@pytest.mark.parametrize(("blow", "status"), [("SIGINT", 130), ("SIGTERM", -15), ("SIGKILL", -9), ("full disk", 2)])
@pytest.mark.slow
def test_a_broken_run_resumes_to_the_unbroken_result(blow, status, tmp_path, unbroken, capsys):
    if blow == "full disk" and not hasattr(resource, "prlimit"):
        pytest.skip("needs a limit on the files of another process")
    store = tmp_path / "run.zarr"
    with start(*LONG_RUN, "--out", store) as process:
        wait_until(lambda: any(store.glob("finished/[0-9]")))
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(orjax.InputError, match="Another run is writing"):
            orjax.simulate(TINY, cells=6000, days=8, out=store)
        if blow == "full disk":
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (3000, 3000))
        else:
            process.send_signal(getattr(signal, blow))
        process.send_signal(signal.SIGCONT)
        _, err = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in err) == (status, False), err

    plain = xr.open_zarr(store)
    assert plain.attrs["status"] == "unfinished"
    assert plain["switches"].isnull().any()
    with pytest.raises(orjax.InputError, match="is unfinished"):
        orjax.load(store)
    partial = orjax.load(store, partial=True).load()
    xr.testing.assert_equal(partial, unbroken.sel(cell=partial["cell"]))
    shown = json_of(capsys, "show", store)
    assert (shown["finished"], shown["cells"]) == (False, partial.sizes["cell"])

    with pytest.raises(orjax.InputError, match="cells are missing"):
        orjax.export(plain, tmp_path / "cells.csv")

    counts = []
    resumed = orjax.simulate(TINY, cells=6000, days=8, out=store, progress=lambda done, total: counts.append(done))
    xr.testing.assert_identical(resumed, unbroken)
    assert counts[0] == partial.sizes["cell"]


@pytest.mark.filterwarnings("ignore:.*Zarr (V3|format 3)")
def test_a_loaded_result_can_be_saved_again(store, tmp_path):
    loaded = orjax.load(store)
    loaded.to_zarr(tmp_path / "again.zarr")
    loaded.to_netcdf(tmp_path / "again.nc")
    orjax.export(loaded, tmp_path / "exported.nc")
    for again in (
        xr.open_zarr(tmp_path / "again.zarr").load(),
        *(xr.load_dataset(file) for file in tmp_path.glob("*.nc")),
    ):
        xr.testing.assert_equal(again, loaded)
        pd.testing.assert_frame_equal(orjax.summarize(again), orjax.summarize(loaded))
    orjax.export(loaded, tmp_path / "cells.csv")
    table = pd.read_csv(tmp_path / "cells.csv")
    np.testing.assert_allclose(table["t1"], loaded["t1"], rtol=1e-6)
    np.testing.assert_array_equal(table["snapshot_active_day_5"], loaded["snapshot_active"][:, 0])
