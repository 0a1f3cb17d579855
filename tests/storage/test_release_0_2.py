"""Folders that release 0.2 wrote, of TINY for 10 days. Its answers are beside them, in answers.json."""

import ast
from pathlib import Path

import numpy as np
import optax
import pandas as pd
import pytest
import zarr

import orjax
from orjax.calibration import legacy
from orjax.engines import METHOD_VERSIONS
from orjax.storage.checkpoint import OLDER_ENGINE
from tests.helpers import TINY, command, json_of
from tests.storage.test_store import contents

ARCHIVE = Path(__file__).parents[1] / "data" / "release-0.2.zip"
BOUNDS = {"lsd1.level": (0.15, 1.5)}
TWO_CONDITIONS = {
    "free": BOUNDS | {"enzymes.h3k9_methylase": (0.8, 1.3)},
    "targets": [
        orjax.Condition("early", {"mean_active": (0.6, 0.05)}, days=5),
        orjax.Condition("late", {"t1_mean": 4}),
    ],
    "cells": 151,
    "seed": 3,
}
FITS = {
    "fit-python-gradient": TWO_CONDITIONS,
    "fit-python-cma": TWO_CONDITIONS | {"method": "cma"},
    "fit-python-adam": {"free": BOUNDS, "targets": {"mean_active": 0.9}, "cells": 200, "optimizer": optax.adam(0.05)},
}
UNFINISHED = {
    "run": lambda **given: orjax.simulate(TINY, days=10, **given),
    "sweep": lambda **given: orjax.sweep(TINY, {"lsd1.level": [0.4, 0.6]}, days=10, **given),
    "fit": lambda **given: orjax.fit(TINY, BOUNDS, {"mean_active": 0.9}, days=10, **given),
    "posterior": lambda **given: orjax.infer(TINY, BOUNDS, {"single_active": (0.45, 0.02)}, days=10, **given),
}
slow = pytest.mark.slow


def assert_holds(now, then, rel=1e-6):
    """All of the earlier answer is in this one, which may have more entries."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds(now[name], value, rel)
    elif isinstance(then, list):
        now = [each for each in now if not isinstance(each, str) or each != OLDER_ENGINE]
        for pair in zip(now, then, strict=True):
            assert_holds(*pair, rel)
    else:
        assert now == (pytest.approx(then, rel=rel, nan_ok=True) if isinstance(then, float) else then)


def columns(table):
    return table.reset_index().to_dict("list")


@pytest.mark.parametrize(
    "name",
    ["run", "sweep.zarr", *(pytest.param(name, marks=slow) for name in ("fit-gradient", "fit-cma", "posterior"))],
)
def test_a_finished_folder_answers_its_own_command(name, then, no_cells, capsys):
    before = contents(Path(name))
    assert_holds(json_of(capsys, *then[name]["command"]), then[name]["answer"])
    after = contents(Path(name))
    assert all(after[file] == content for file, content in before.items() if file.suffix not in (".toml", ".nc"))


@slow
def test_a_finished_sensitivity_analysis_answers_its_own_command(then, no_cells, capsys):
    # Its networks are trained again, and another processor rounds otherwise.
    assert_holds(json_of(capsys, *then["sensitivity"]["command"]), then["sensitivity"]["answer"], rel=0.02)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_made_from_python_gives_its_answer_and_then_stores_it(name, then, no_cells, monkeypatch):
    found = orjax.fit(TINY, days=10, out=name, **FITS[name])
    tables = {"targets": columns(found.targets), "path": columns(found.path)}
    statistics = {condition: columns(table) for condition, table in found.statistics.items()}
    assert_holds(vars(found) | tables | {"statistics": statistics}, then[name])
    assert found.notes[-1] == OLDER_ENGINE

    monkeypatch.setattr(legacy, "_Fit", lambda *_: pytest.fail("it was replayed again"))
    for again in (orjax.fit(TINY, days=10, out=name, **FITS[name]), orjax.load(name)):
        assert (again.fitted, again.stderr, again.notes) == (found.fitted, found.stderr, found.notes)
        assert again.model == found.model
        pd.testing.assert_frame_equal(again.targets, found.targets, check_exact=True)


@slow
def test_a_posterior_made_from_python_gives_its_answer(then, no_cells):
    targets = {"t1_median": (4, 0.4), "mean_active": (1, 0.1), "effective_alleles": (7, 2)}
    free = BOUNDS | {"detection": (0.3, 1)}
    found = orjax.infer(TINY, free, targets, observed=[50, 45, 5], cells=100, days=10, seed=2, out="posterior-python")
    expected = then["posterior-python"]
    assert (found.compatible, found.rounds, found.cells_used) == (True, expected["rounds"], expected["cells_used"])
    assert_holds(
        columns(found.check.drop(columns="z")), {name: expected["check"][name] for name in ("value", "stderr")}
    )
    # Another processor may give other draws. Those of 4 chains are worth at least 400 independent ones.
    stderr = np.array(expected["summary"]["sd"]) / 400**0.5
    assert np.all(np.abs(found.summary["mean"] - expected["summary"]["mean"]) < 4 * stderr)


@pytest.mark.parametrize(
    "name", ["fit-gradient", *(pytest.param(name, marks=slow) for name in ("posterior", "sensitivity"))]
)
def test_a_finished_folder_opens_without_its_command(name, then, no_cells):
    before = contents(Path(name))
    found = orjax.load(name)
    assert_holds(vars(found), {field: then[name]["answer"][field] for field in ("cells_used", "notes")})
    assert contents(Path(name)) == before


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("run-unfinished-leap", 600),
        ("sweep-unfinished-leap", 300),
        ("fit-unfinished-leap", 100),
        ("run-unfinished-exact", 100),
        ("sweep-unfinished-exact", 50),
        ("fit-unfinished-exact", 100),
        ("posterior-unfinished", 100),
    ],
)
def test_unfinished_work_of_another_method_is_left_whole_with_the_way_to_go_on(name, cells, then, no_cells):
    before = contents(Path(name))
    engine = "exact" if name.endswith("exact") else "leap"
    with pytest.raises(orjax.InputError, match=r"left as it is.* the orjax that (made|began) it"):
        UNFINISHED[name.partition("-")[0]](cells=cells, engine=engine, out=name)
    with pytest.raises(orjax.InputError, match="unfinished"):
        orjax.load(name)
    assert contents(Path(name)) == before


@pytest.mark.parametrize("engine", ["leap", "exact"])
def test_unfinished_cells_and_points_open_as_they_were_stored(engine, then, no_cells, capsys):
    run, sweep = Path(f"run-unfinished-{engine}"), Path(f"sweep-unfinished-{engine}")
    before = contents(run), contents(sweep)
    done = zarr.open_array(run / "finished", mode="r")[:] == 1
    assert 0 < done.sum() < len(done)
    np.testing.assert_array_equal(orjax.load(run, partial=True)["t1"], zarr.open_array(run / "t1", mode="r")[:][done])
    assert json_of(capsys, "show", run)["cells"] == done.sum()
    points = zarr.open_array(sweep / "mean_active", mode="r")[:]
    np.testing.assert_array_equal(orjax.load(sweep, partial=True)["mean_active"], points)
    assert (contents(run), contents(sweep)) == before


def test_an_unfinished_fit_of_the_earlier_search_is_left_whole_with_the_way_to_go_on(then, no_cells, monkeypatch):
    monkeypatch.setitem(METHOD_VERSIONS, "exact", 1)  # so that only the search differs
    folder = Path("fit-unfinished-exact")
    before = contents(folder)
    with pytest.raises(orjax.InputError, match=r"another version of the search.*left as it is.*fitted\.toml"):
        UNFINISHED["fit"](cells=100, engine="exact", out=folder)
    assert contents(folder) == before


def test_more_rounds_of_another_method_are_refused(then, no_cells, capsys, monkeypatch):
    monkeypatch.setattr(legacy, "_sampled", lambda *_: (None, None, 2.0))  # its emulator's error asks for more rounds
    before = contents(Path("posterior"))
    words = ["4" if word == "2" else word for word in then["posterior"]["command"]]
    status, _, err = command(capsys, *words)
    assert (status, "fewer rounds" in err) == (2, True)
    assert contents(Path("posterior")) == before


def test_the_old_replay_stands_on_the_model_alone():
    imports = [node.module for node in ast.walk(ast.parse(Path(legacy.__file__).read_text())) if hasattr(node, "level")]
    assert {module.split(".")[1] for module in imports if module.startswith("orjax")} == {"model"}
