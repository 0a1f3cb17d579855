"""Fits and posteriors store their answers. What damage does to them is in test_damage.py."""

import pandas as pd
import pytest

import orjax
from orjax.calibration.problem import batches
from orjax.engines import METHOD_VERSIONS
from orjax.storage.checkpoint import OLDER_ENGINE
from tests.helpers import TINY, TINY_OPTIONS, command, json_of
from tests.storage.test_store import contents


def fit(**given):
    return orjax.fit(
        TINY, {"lsd1.level": (0.3, 1)}, {"mean_active": (0.5, 0.1)}, cells=100, days=3, engine="exact", **given
    )


def test_a_finished_fit_answers_under_another_engine_and_another_search(tmp_path, monkeypatch):
    first = fit(out=tmp_path)
    before = contents(tmp_path)
    monkeypatch.setitem(METHOD_VERSIONS, "exact", 99)
    monkeypatch.setattr("orjax.calibration.search.fit.SEARCH_VERSION", 99)
    monkeypatch.setattr("orjax.calibration.search.fit.open_batches", lambda *_: pytest.fail("it searched again"))
    for again in (fit(out=tmp_path), orjax.load(tmp_path)):
        assert again.notes == (*first.notes, OLDER_ENGINE)
        for name in ("fitted", "stderr", "reached", "alternatives", "model", "cells_used"):
            assert getattr(again, name) == getattr(first, name)
        for name in ("targets", "path"):
            pd.testing.assert_frame_equal(getattr(again, name), getattr(first, name), check_exact=True)
    assert contents(tmp_path) == before


def test_a_folder_takes_one_fit_at_a_time(tmp_path):
    def start_another(done, total):
        if done:
            with pytest.raises(orjax.InputError, match="Another run is writing"):
                fit(out=tmp_path)
            raise KeyboardInterrupt

    assert fit(out=tmp_path, progress=start_another).interrupted


@pytest.mark.slow
def test_a_finished_posterior_is_kept_when_more_rounds_are_interrupted(tmp_path, tmp_path_factory, capsys, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    plot = tmp_path_factory.mktemp("plot") / "corner.png"
    line = ("infer", *TINY_OPTIONS, "--free", "lsd1.level=0.3:1", "--target", "mean_active=0.5+-0.02", "--days", 3)
    line += ("--cells", 50, "--engine", "exact", "--out", tmp_path, "--plot", plot)
    finished = json_of(capsys, *line, "--rounds", 1)
    (tmp_path / "posterior.nc").unlink()
    before = contents(tmp_path)
    plot.write_text("finished")
    monkeypatch.setattr(batches, "fulfil", interrupt)
    status, _, err = command(capsys, *line, "--rounds", 4)
    assert (status, "keeps the finished posterior" in err) == (130, True)
    assert contents(tmp_path) == before
    assert plot.read_text() == "finished"
    assert orjax.load(tmp_path).draws.to_dict("list") == finished["draws"]
    assert json_of(capsys, *line, "--rounds", 1) == finished
