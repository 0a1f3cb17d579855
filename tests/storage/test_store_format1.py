"""Stores that release 0.1.0 wrote. Those of format1_runs.zip are of TINY for 10 days, in chunks of 32 cells."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import orjax
from tests.helpers import TINY, TINY_OPTIONS, command, json_of
from tests.storage.test_store import contents

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def runs(tmp_path):
    shutil.unpack_archive(DATA / "format1_runs.zip", tmp_path)
    return tmp_path


def test_it_opens_whole_and_gives_the_newer_statistics(tmp_path):
    shutil.unpack_archive(DATA / "format1.zarr.zip", tmp_path)
    result = orjax.load(tmp_path)
    expected = json.loads((DATA / "format1.json").read_text())
    sums = {name: float(variable.sum()) for name, variable in result.data_vars.items()}
    assert sums == pytest.approx(expected["sums"])
    assert orjax.expression(result, by="gene")["cells"].to_dict() == expected["expression"]
    newer = {"none_expressed": 6 / 40, "multi_expressed": 0, "mean_expressed": 34 / 40}
    assert orjax.summarize(result)["value"].to_dict() == pytest.approx(expected["statistics"] | newer)
    some = result.isel(cell=[35, 3])
    np.testing.assert_array_equal(np.unpackbits(some["expression_bits"].values, axis=1).sum(axis=1), some["expressed"])


def test_a_finished_run_of_an_earlier_method_answers_its_own_command(runs, capsys):
    store = runs / "finished_leap.zarr"
    before = contents(store)
    answer = json_of(capsys, "run", *TINY_OPTIONS, "--cells", 40, "--days", 10, "--out", store)
    assert answer == json_of(capsys, "show", store)
    assert answer["statistics"]["t1_mean"]["value"] == pytest.approx(np.nanmean(xr.open_zarr(store)["t1"].values))
    with pytest.raises(orjax.InputError, match="seed = 0, not 1"):
        orjax.simulate(TINY, cells=40, days=10, seed=1, out=store)
    assert contents(store) == before


@pytest.mark.parametrize(
    ("name", "cells"), [("unfinished_leap.zarr", 600), ("unfinished_exact.zarr", 100), ("finished_leap.zarr", 41)]
)
def test_an_earlier_method_gets_no_new_cells_and_the_message_says_what_to_do(runs, name, cells, capsys):
    before = contents(runs / name)
    run = ("--cells", cells, "--days", 10, "--engine", "exact" if "exact" in name else "leap")
    status, _, err = command(capsys, "run", *TINY_OPTIONS, *run, "--out", runs / name)
    assert status == 2
    assert "orjax show" in err
    assert "the orjax that made it (0.1.0)" in err
    assert 0 < json_of(capsys, "show", runs / name)["cells"] < cells
    assert contents(runs / name) == before
