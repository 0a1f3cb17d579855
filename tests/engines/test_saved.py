"""A CPU's compiled program, on disk."""

import os
from dataclasses import replace

import jax
import numpy as np
import pytest

import orjax
from orjax.engines.jax_settings import standard_settings
from orjax.engines.leap import compiled
from orjax.engines.leap.cpu import ffi, saved
from tests.engines.batches import job_of
from tests.helpers import TINY, TINY_CHANGES, python

DEVICE = jax.local_devices()[0]


def shape_of(model):
    return compiled.shape_for(job_of(model), "cpu", np.inf)


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """The file of TINY's program, in a cache of its own."""
    orjax.simulate(TINY, cells=1, days=1)
    original = saved._path(shape_of(TINY), DEVICE)
    path = tmp_path / original.name
    path.write_bytes(original.read_bytes())
    monkeypatch.setattr(saved, "_path", lambda *_: path)
    return path


@pytest.mark.slow
def test_a_new_process_gives_the_same_cells_without_compiling(copy):
    code = f"""
import orjax
from orjax.engines.leap import compiled
del compiled.lower
orjax.cache_compilations()
print(orjax.simulate(orjax.Model({TINY_CHANGES}), cells=50, days=10).t1.fillna(0).values.tolist())
"""
    printed = python(code, env=os.environ | {"ORJAX_CACHE_DIR": str(copy.parent)})
    assert printed.strip() == str(orjax.simulate(TINY, cells=50, days=10).t1.fillna(0).values.tolist())


def test_a_damaged_program_is_not_loaded(copy):
    whole = copy.read_bytes()
    assert saved.load(shape_of(TINY), DEVICE) is not None
    changed = [whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :] for place in (0, len(whole) // 2)]
    for damaged in (b"", whole[:10], whole[:-1], bytes(len(whole)), *changed):
        copy.write_bytes(damaged)
        assert saved.load(shape_of(TINY), DEVICE) is None
    copy.unlink()
    assert saved.load(shape_of(TINY), DEVICE) is None


@pytest.mark.slow
def test_a_damaged_program_is_compiled_and_kept_anew(copy, monkeypatch):
    before = orjax.simulate(TINY, cells=50, days=10)
    copy.write_bytes(copy.read_bytes()[:1000])
    monkeypatch.setattr(compiled, "_programs", lambda *_: [])
    assert orjax.simulate(TINY, cells=50, days=10).equals(before)
    assert saved.load(shape_of(TINY), DEVICE) is not None
    assert list(copy.parent.iterdir()) == [copy]


def test_a_program_that_cannot_be_kept_is_no_error(tmp_path, monkeypatch):
    shape = shape_of(TINY)
    with standard_settings():
        program = compiled.program_for(job_of(TINY), shape, DEVICE)
    monkeypatch.setattr(saved, "_path", lambda *_: tmp_path / "removed" / "leap-0")
    saved.save(shape, DEVICE, *program, "advance")
    assert list(tmp_path.iterdir()) == []


def test_other_equations_code_or_processors_have_other_files(monkeypatch):
    usual = shape_of(TINY)
    models = [
        {"equations": "x = 1"},
        {"equations": "x = 2"},
        {"feedback.kind": "none"},
        {"chromatin.initial": "active"},
    ]
    shapes = [usual, replace(usual, awake=32), *(shape_of(TINY.replace(changes)) for changes in models)]
    paths = [saved._path(shape, DEVICE) for shape in shapes]
    assert saved._path(shape_of(TINY.replace({"lsd1.level": 2})), DEVICE) == paths[0]
    for module, name in ((ffi, "this_processor"), (saved, "_source_digest")):
        monkeypatch.setattr(module, name, lambda: "another")
        paths.append(saved._path(usual, DEVICE))
    assert len(set(paths)) == len(paths)
