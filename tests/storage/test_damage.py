"""Any one file or folder of any kind of store may be missing, empty, cut short or altered."""

import json
import re
import shutil
from functools import partial
from itertools import cycle

import pandas as pd
import pytest
import xarray as xr

import orjax
from orjax.execution.local import LocalWorkers
from orjax.storage.folder import CHECKPOINT
from tests.helpers import TINY
from tests.storage.test_store import RECORD, contents

RUN = {"days": 3, "engine": "exact"}
PROBLEM = (TINY, {"lsd1.level": (0.3, 1)}, {"mean_active": (0.5, 0.1)})
simulate = partial(orjax.simulate, TINY, record=orjax.Recording(snapshots=[1], trace=RECORD.trace), **RUN)
sweep = partial(orjax.sweep, TINY, {"lsd1.level": [0.4, 0.6]}, **RUN)
CHECKPOINTS = {
    "fit": partial(orjax.fit, *PROBLEM, cells=100, **RUN),
    "posterior": partial(orjax.infer, *PROBLEM, cells=50, rounds=1, **RUN),
    "sensitivity": partial(orjax.sensitivity, *PROBLEM[:2], ["mean_active"], cells=50, **RUN),
}
DAMAGE = ("missing", "empty", "cut short")
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:.* is damaged or missing:orjax.OrjaxWarning")


def spoil(path, how):
    if path.is_dir():
        entries = sorted(path.iterdir())
        for entry in entries[len(entries) // 2 if how == "cut short" else 0 :]:
            entry.unlink()
        if how == "missing":
            path.rmdir()
    elif how == "missing":
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 if how == "cut short" else 0])


def damaged_copy(store, entry, how):
    print(entry, how)  # shown if the test fails
    copy = store.with_name("copy")
    shutil.rmtree(copy, ignore_errors=True)
    spoil(shutil.copytree(store, copy) / entry, how)
    return copy


def every_damage(store):
    """Every file and folder. The parts of the arrays, which are many and alike, take the kinds of damage in turn."""
    for number, path in enumerate(sorted(store.rglob("*"))):
        is_of_an_array = path.is_dir() or path.parent != store
        for how in [DAMAGE[number % 3]] if is_of_an_array else DAMAGE:
            yield path.relative_to(store), how


def assert_same(found, expected):
    if isinstance(expected, xr.Dataset):
        xr.testing.assert_identical(found, expected)
        return
    for name in {"fitted", "stderr", "notes", "cells_used", "path", "draws", "check", "indices"} & set(vars(expected)):
        if isinstance(value := getattr(expected, name), pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(found, name), value, check_exact=True)
        else:
            assert getattr(found, name) == value


def assert_right_or_refused(store, expected):
    before = contents(store)
    try:
        found = orjax.load(store)
    except orjax.InputError:
        pass
    else:
        assert_same(found, expected)
    assert contents(store) == before


def assert_mended(make, store, damage):
    """By the same call, or one time in five by a call for more cells."""
    expected = make(cells=6, out=store).load()
    calls = [(8, make(cells=8)), *[(6, expected)] * 4]
    for (entry, how), (cells, wanted) in zip(damage(store), cycle(calls)):
        copy = damaged_copy(store, entry, how)
        assert_right_or_refused(copy, expected)
        assert_same(make(cells=cells, out=copy), wanted)
        assert_same(orjax.load(copy), wanted)
        for name, content in json.loads((copy / ".zmetadata").read_text())["metadata"].items():
            assert json.loads((copy / name).read_text()) == content  # other programs read these


def test_a_run_that_has_lost_a_part_is_mended(tmp_path):
    damage = [(".zattrs", "cut short"), ("active", "missing"), ("finished", "missing")]
    assert_mended(simulate, tmp_path / "store", lambda _: damage)


@slow
@pytest.mark.parametrize("make", [simulate, sweep], ids=["run", "sweep"])
def test_every_part_of_a_store_can_be_mended(make, tmp_path):
    assert_mended(make, tmp_path / "store", every_damage)


@slow
@pytest.mark.parametrize("finished", [True, False], ids=["finished", "unfinished"])
@pytest.mark.parametrize("kind", CHECKPOINTS)
def test_every_part_of_a_checkpoint_is_made_again_unless_it_holds_the_only_settings(kind, finished, tmp_path):
    store = tmp_path / "store"
    expected = CHECKPOINTS[kind](out=store)
    if not finished:
        (store / "answer.json").unlink()
    for entry, how in every_damage(store):
        copy = damaged_copy(store, entry, how)
        assert_right_or_refused(copy, expected)
        before = contents(copy)
        # A fit that has lost its one file is an empty folder, and starts anew.
        if not finished and entry.name == CHECKPOINT and any(copy.glob("[!.]*")):
            with pytest.raises(orjax.InputError, match="settings are lost"):
                CHECKPOINTS[kind](out=copy)
            assert contents(copy) == before
        else:
            assert_same(CHECKPOINTS[kind](out=copy), expected)
            assert_same(orjax.load(copy), expected)


def altered(text, how):
    """Still JSON, but with another digit in the last long number, or with another name for the seed."""
    if how == "name":
        return text.replace('"seed"', '"sead"')
    at = list(re.finditer(r"(?<=\d\.)\d", text))[-1].start()
    return text[:at] + str((int(text[at]) + 1) % 10) + text[at + 1 :]


@slow
@pytest.mark.parametrize("kind", CHECKPOINTS)
def test_an_altered_answer_is_seen_and_worked_out_again_from_the_stored_cells(kind, tmp_path, monkeypatch):
    expected = CHECKPOINTS[kind](out=tmp_path)
    monkeypatch.setattr(LocalWorkers, "run", lambda *_: pytest.fail("cells were simulated"))
    file = tmp_path / "answer.json"
    for how in ("digit", "name"):
        file.write_text(altered(file.read_text(), how))
        with pytest.raises(orjax.InputError, match=r"answer\.json is damaged"):
            orjax.load(tmp_path)
        with pytest.warns(orjax.OrjaxWarning, match=r"answer\.json is damaged"):
            assert_same(CHECKPOINTS[kind](out=tmp_path), expected)
        assert_same(orjax.load(tmp_path), expected)
    file.write_text(json.dumps(json.loads(file.read_text()), indent=1), newline="\r\n")
    assert_same(orjax.load(tmp_path), expected)
    file.unlink()
    (tmp_path / CHECKPOINT).write_text(altered((tmp_path / CHECKPOINT).read_text(), "digit"))
    with pytest.raises(orjax.InputError, match=r"checkpoint\.json is damaged"):
        CHECKPOINTS[kind](out=tmp_path)


@pytest.mark.parametrize("make", [simulate, sweep], ids=["run", "sweep"])
def test_a_stores_altered_settings_are_taken_from_their_copy(make, tmp_path):
    expected = make(cells=6, out=tmp_path).load()
    record = tmp_path / ".zmetadata"
    sound = record.read_text()
    record.write_text(sound.replace('"seed": 0', '"seed": 8'))
    assert record.read_text() != sound
    assert_same(orjax.load(tmp_path), expected)
    assert_same(make(cells=6, out=tmp_path), expected)
    assert json.loads(record.read_text())["metadata"] == json.loads(sound)["metadata"]


@pytest.mark.parametrize("make", [simulate, sweep], ids=["run", "sweep"])
def test_a_store_whose_settings_are_lost_is_refused_and_left_as_it_is(make, tmp_path):
    make(cells=6, out=tmp_path)
    for name in (".zmetadata", ".zattrs"):
        spoil(tmp_path / name, "cut short")
    before = contents(tmp_path)
    for attempt in (partial(orjax.load, tmp_path), partial(make, cells=8, out=tmp_path)):
        with pytest.raises(orjax.InputError, match="settings are lost"):
            attempt()
    assert contents(tmp_path) == before
