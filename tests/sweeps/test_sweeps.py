"""Sweeps: what a point is, how it is labelled, and the store that resumes."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import orjax
from orjax.engines import METHOD_VERSIONS
from orjax.results.plan import Plan
from orjax.storage.lock import locked
from tests.helpers import TINY, TINY_OPTIONS, command, json_of, start, wait_until

RELEASED_TABLE = Path(__file__).parents[1] / "data" / "release_sweep.zarr"
VARY = {"chromatin.turnover_rate": [0.02, 0.002], "preset": ["wild-type", "g9a-ko"]}
RUN = {"cells": 20, "days": 4, "engine": "exact"}
# The small zone alone, so that no --set overrides a preset's LSD1.
QUICK = (*TINY_OPTIONS[:8], "--cells", 20, "--days", 2, "--engine", "exact")


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(Plan, "job_cells", lambda *_: 8)


@pytest.fixture
def cells_run(monkeypatch):
    """The numbers of the cells that are handed to an engine from now on."""
    found = []
    jobs = Plan.jobs

    def counted(plan, cells, *rest, **named):
        found.extend(cells.tolist())
        return jobs(plan, cells, *rest, **named)

    monkeypatch.setattr(Plan, "jobs", counted)
    return found


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def test_a_varied_preset_adds_to_the_given_one_and_is_labelled_so(capsys, tmp_path):
    line = ("sweep", *QUICK, "--preset", "lsd1-reduced", "--vary", "preset=wild-type,g9a-ko")
    status, out, err = command(capsys, *line, "--out", tmp_path / "a.csv", "--plot", tmp_path / "a.svg")
    assert (status, err) == (0, "")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row["preset"] for row in rows] == ["wild-type", "g9a-ko"]
    assert [row["label"] for row in rows] == ["lsd1-reduced", "lsd1-reduced + g9a-ko"]
    assert rows[0]["base_model"].startswith("lsd1-reduced (lsd1.level = 0.7)")
    for text in (out, (tmp_path / "a.svg").read_text()):
        assert "lsd1-reduced + g9a-ko" in text
        assert "Base model: lsd1-reduced" in text
        assert "wild-type" not in text


@pytest.mark.parametrize("clash", [("--set", "lsd1.level=1.2"), ("--vary", "lsd1.level=1.2")])
def test_each_point_is_the_run_with_the_same_options_and_a_clash_is_told(clash, capsys):
    _, out, err = command(capsys, "sweep", *QUICK, *clash, "--vary", "preset=wild-type,lsd1-reduced", "--json")
    assert "overrides 0.7 from the preset lsd1-reduced" in err
    point = json.loads(out)["points"][1]
    run = json_of(capsys, "run", *QUICK, "--preset", "lsd1-reduced", "--set", "lsd1.level=1.2")
    assert (point["parameters"], point["statistics"]) == (run["parameters"], run["statistics"])
    assert point["label"] == "lsd1-reduced (lsd1.level overridden)"


def test_a_changed_base_is_not_called_the_wild_type():
    assert orjax.sweep(TINY, VARY, **RUN).label.values.tolist() == ["wild-type, modified", "g9a-ko"]


def test_a_base_that_stands_only_with_the_varied_values_is_swept(capsys):
    line = ("sweep", *QUICK, "--set", "enhancers.rule=dynamic", "--set", "enhancers.capacity=2")
    found = json_of(capsys, *line, "--vary", "enhancers.needed=1,2")
    assert [point["parameters"]["enhancers.needed"] for point in found["points"]] == [1, 2]


def test_python_applies_a_varied_preset_on_top_of_its_model():
    with pytest.warns(orjax.OrjaxWarning, match="overrides 0.5 from the model"):
        grid = orjax.sweep(TINY, {"preset": ["lsd1-reduced"]}, **RUN)
    alone = orjax.summarize(orjax.simulate(TINY.replace({"lsd1.level": 0.7}), **RUN))
    assert grid.t1_mean.item() == alone.at["t1_mean", "value"]


def test_a_key_that_does_nothing_at_any_point_gets_a_warning(capsys):
    line = ("sweep", *QUICK, "--vary", "enhancers.needed=2,8")
    assert "enhancers.needed has no effect" in command(capsys, *line)[2]
    assert command(capsys, *line, "--vary", "enhancers.rule=rank,dynamic")[2] == ""


def test_a_time_from_few_cells_shows_their_share(capsys, tmp_path):
    line = ("sweep", *QUICK, "--vary", "lsd1.level=0.5")
    without_t1 = json_of(capsys, "run", *QUICK, "--set", "lsd1.level=0.5", "--cells", 100)["cells_without_t1"]
    assert 5 < without_t1 < 100
    _, out, _ = command(capsys, *line, "--cells", 100, "--out", tmp_path / "a.csv", "--plot", tmp_path / "a.svg")
    assert out.rstrip().endswith(f" {100 - without_t1}%")
    assert f"{100 - without_t1}%" in (tmp_path / "a.svg").read_text()
    assert pd.read_csv(tmp_path / "a.csv")["t1_share"][0] == pytest.approx(1 - without_t1 / 100)


def test_axes_may_come_from_numpy_pandas_and_xarray():
    plain = orjax.sweep(TINY, {"lsd1.level": [0.5, 1.0], "enhancers.rule": ["none", "rank"]}, **RUN)
    frame = pd.DataFrame({"lsd1.level": np.float32([0.5, 1]), "enhancers.rule": ["none", "rank"]})
    for vary in (frame, {key: plain[key] for key in plain.dims}):
        xr.testing.assert_identical(orjax.sweep(TINY, vary, **RUN | {"cells": np.int64(20)}), plain)


@pytest.mark.usefixtures("small_blocks")
def test_a_stored_sweep_is_the_unbroken_one_and_extends_with_only_the_new_cells(tmp_path, cells_run):
    path = tmp_path / "x::y.zarr"
    settings = RUN | {"retention": True, "ages": "uniform"}
    orjax.sweep(TINY, VARY, out=path, **settings | {"cells": 13})
    cells_run.clear()
    extended = orjax.sweep(TINY, VARY, out=path, **settings)
    again = orjax.sweep(TINY, VARY, out=path, **settings)
    assert sorted(cells_run) == sorted([*range(13, 20)] * 4)
    unbroken = orjax.sweep(TINY, VARY, **settings)
    for found in (extended, again, orjax.load(path)):
        xr.testing.assert_identical(found, unbroken)
    with xr.open_zarr(path.rename(tmp_path / "plain.zarr")) as opened:
        xr.testing.assert_equal(opened.drop_vars("cells_done").load(), unbroken)


def finished_points(path):
    try:
        return int((orjax.load(path, partial=True).none_active.notnull()).sum())
    except orjax.InputError:
        return 0


@pytest.mark.slow
def test_a_kill_loses_no_finished_point(tmp_path, capsys, cells_run):
    path = tmp_path / "grid.zarr"
    levels = ",".join(f"{level:.2f}" for level in np.linspace(0.3, 1, 15))
    line = ("sweep", *QUICK, "--cells", 100, "--days", 10, "--threads", 1, "--vary", f"lsd1.level={levels}")
    with start(*line, "--out", path) as process:
        wait_until(lambda: finished_points(path) or process.poll() is not None)
        process.kill()
    kept = finished_points(path)
    assert 0 < kept < 15
    with pytest.raises(orjax.InputError, match=f"has {kept} of 15 points"):
        orjax.load(path)
    resumed = json_of(capsys, *line, "--out", path)
    assert len(cells_run) <= 100 * (15 - kept)
    assert resumed == json_of(capsys, *line)


@pytest.mark.usefixtures("small_blocks")
def test_an_interrupted_extension_keeps_the_earlier_answers(tmp_path):
    path = tmp_path / "grid.zarr"
    earlier = orjax.sweep(TINY, VARY, out=path, **RUN)

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        orjax.sweep(TINY, VARY, out=path, progress=interrupt, **RUN | {"cells": 40})
    partial = orjax.load(path, partial=True)
    assert (partial.cells_done == 20).all()
    xr.testing.assert_equal(partial.drop_vars("cells_done"), earlier)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"seed": 1}, "seed = 0, not 1"),
        ({"cells": 10}, "at least as many"),
        ({"ages": "uniform"}, "ages"),
        ({"retention": True}, "retention"),
        ({"vary": dict(reversed(VARY.items()))}, "axes"),
        ({"model": TINY.at(1, {"lsd1.level": 0.1})}, "1:lsd1.level"),
    ],
)
def test_another_sweep_is_refused_and_the_store_untouched(other, message, tmp_path):
    arguments = RUN | {"model": TINY, "vary": VARY, "out": tmp_path / "grid.zarr"}
    orjax.sweep(**arguments)
    before = contents(tmp_path)
    with pytest.raises(orjax.InputError, match=message):
        orjax.sweep(**arguments | other)
    assert contents(tmp_path) == before


def test_a_store_has_one_writer_one_method_and_one_kind(tmp_path, monkeypatch):
    path = tmp_path / "grid.zarr"
    first = orjax.sweep(TINY, VARY, out=path, **RUN)
    with locked(path), pytest.raises(orjax.InputError, match="Another run is writing"):
        orjax.sweep(TINY, VARY, out=path, **RUN | {"cells": 30})
    orjax.simulate(TINY, out=tmp_path / "run.zarr", **RUN)
    with pytest.raises(orjax.InputError, match="no stored sweep"):
        orjax.sweep(TINY, VARY, out=tmp_path / "run.zarr", **RUN)
    monkeypatch.setitem(METHOD_VERSIONS, "exact", 99)
    xr.testing.assert_identical(orjax.sweep(TINY, VARY, out=path, **RUN), first)
    with pytest.raises(orjax.InputError, match="method"):
        orjax.sweep(TINY, VARY, out=path, **RUN | {"cells": 30})


def spoil_a_block(path):
    with closing(sqlite3.connect(path / "cells.sqlite")) as database, database:
        database.execute("UPDATE blocks SET arrays = substr(arrays, 1, 99) WHERE point = 1 AND first = 8")


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    ("spoil", "redone"),
    [
        (lambda path: (path / "t1_mean" / "0.0").write_bytes(b"cut"), 0),
        (lambda path: (path / "mean_active" / "0.0").unlink(), 0),
        (lambda path: (path / "cells.sqlite").write_bytes(b"no database" * 999), 80),
        (spoil_a_block, 8),
    ],
)
@pytest.mark.slow
def test_damage_is_named_and_mended(spoil, redone, tmp_path, cells_run):
    path = tmp_path / "grid.zarr"
    orjax.sweep(TINY, VARY, out=path, **RUN)
    spoil(path)
    if not redone:
        with pytest.raises(orjax.InputError, match="is damaged"):
            orjax.load(path)
    cells_run.clear()
    with pytest.warns(orjax.OrjaxWarning, match="is damaged"):
        orjax.sweep(TINY, VARY, out=path, **RUN | {"cells": 21})
    assert len(cells_run) == redone + 4
    xr.testing.assert_identical(orjax.load(path), orjax.sweep(TINY, VARY, **RUN | {"cells": 21}))


def test_the_releases_table_opens_whole_and_is_kept_when_its_name_becomes_a_store(tmp_path):
    path = Path(shutil.copy(RELEASED_TABLE, tmp_path / "old.zarr"))
    written = pd.read_csv(path)
    pd.testing.assert_frame_equal(orjax.load(path).to_dataframe().reset_index(), written)
    with pytest.warns(orjax.OrjaxWarning, match="old.zarr.csv"):
        orjax.sweep(TINY, VARY, out=path, **RUN)
    assert (tmp_path / "old.zarr.csv").read_bytes() == RELEASED_TABLE.read_bytes()
    assert path.is_dir()
