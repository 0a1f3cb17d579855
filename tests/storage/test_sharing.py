"""What Windows and its shares do, acted out here."""

import sqlite3
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest
import xarray as xr

import orjax
from orjax.io import sharing
from orjax.io.output import write_csv
from orjax.sweeps.cells import file_address
from tests.helpers import TINY


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(sharing, "PAUSES", (0, 0, 0))


def refuse_at_first(monkeypatch, method, folder, times):
    """Each call within `folder` is refused so many times, as if another program had the file. Gives the refusals."""
    real, refusals = getattr(Path, method), []

    def busy(path, *more):
        if folder in path.parents:
            refusals.append(path)
            if refusals.count(path) % (times + 1):
                raise PermissionError(13, "The file is being used by another process")
        return real(path, *more)

    monkeypatch.setattr(Path, method, busy)
    return refusals


@pytest.mark.parametrize(
    ("path", "address"),
    [(r"\\server\my share\a#b", "file:////server/my%20share/a%23b"), (r"C:\work\50%", "file:///C:/work/50%25")],
)
def test_sqlite_is_given_no_host(path, address):
    assert file_address(PureWindowsPath(path)) == address


def test_sqlite_opens_a_path_that_begins_as_a_share_does(tmp_path):
    with closing(sqlite3.connect(file_address(Path(f"/{tmp_path}") / "é?#%"), uri=True)) as database:
        database.execute("CREATE TABLE cells (number)")
    assert (tmp_path / "é?#%").exists()


def test_a_run_and_its_viewer_wait_for_each_other(tmp_path, monkeypatch):
    settings = {"cells": 4, "days": 1, "engine": "exact"}
    expected = orjax.simulate(TINY, **settings)
    replaced = refuse_at_first(monkeypatch, "replace", tmp_path, 2)
    orjax.simulate(TINY, out=tmp_path / "run", **settings)
    read = refuse_at_first(monkeypatch, "read_bytes", tmp_path, 1)
    monkeypatch.setattr(sharing, "READS_MAY_WAIT", True)
    xr.testing.assert_equal(orjax.load(tmp_path / "run"), expected)
    assert min(len(replaced), len(read)) > 10


def test_a_file_that_stays_open_is_an_error_in_words(tmp_path, monkeypatch):
    refuse_at_first(monkeypatch, "replace", tmp_path, 100)
    with pytest.raises(orjax.InputError, match="close the file in other programs"):
        write_csv(tmp_path / "table.csv", ["a"], [])
