"""A seed's cells under each version of a method, and the exact engine's cache of compiled code."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import orjax
from orjax.engines import METHOD_VERSIONS
from orjax.engines.exact import kernels
from tests.helpers import TINY, python

# The first allele that each of 24 cells expresses. When these change, raise METHOD_VERSIONS and add the new ones.
EXPRESSED = {
    ("leap", 4, "rank"): [8, 6, 10, 4, 8, 6, -1, 9, 6, 11, 10, 0, 6, 7, 0, 8, 2, 5, 7, 8, -1, 1, 0, 2],
    ("leap", 4, "dynamic"): [8, 6, 10, 4, 8, 6, -1, 11, 6, 11, 10, 0, 6, 11, 0, 11, 8, 5, 6, 8, -1, 1, 0, 2],
    ("leap", 6, "rank"): [6, 1, 6, 10, -1, 1, 9, 0, -1, 5, 10, 9, 5, 5, 9, -1, 6, 7, 1, 11, 1, 5, 2, 6],
    ("leap", 6, "dynamic"): [6, 1, 6, 10, -1, 1, 9, 0, -1, 5, 10, 9, 5, 5, 9, -1, 6, 7, 6, 11, 1, 5, 2, 6],
    ("exact", 1, "rank"): [2, 4, 2, 3, 5, 2, 0, 4, 4, 4, 10, 4, 8, 3, 4, -1, 10, -1, -1, 8, 10, 8, 4, 0],
    ("exact", 1, "dynamic"): [2, 0, -1, 6, 2, 10, 8, 4, 9, 9, 2, 6, 1, -1, 0, 5, 3, 2, 11, 2, 6, 4, 10, 5],
    ("exact", 2, "rank"): [2, 4, 2, 3, 5, 2, 0, 5, 6, 4, 10, 4, 8, 3, 4, 5, 10, -1, -1, 8, 10, 8, 4, 0],
    ("exact", 2, "dynamic"): [2, 0, -1, 6, 2, 10, 8, 4, 9, 9, 2, 6, 1, -1, 0, 5, 3, 2, 11, 2, 6, 4, 10, 5],
}
# Another kind of processor rounds differently, which changes a cell now and then.
MOST_CHANGED = 3


@pytest.mark.parametrize("engine", ["leap", "exact"])
@pytest.mark.parametrize("rule", ["rank", "dynamic"])
def test_other_cells_for_a_seed_need_another_method_version(engine, rule):
    def changed(**settings):
        model = TINY.replace({"enhancers.rule": rule, "lsd1.level": settings.pop("level", 0.5)})
        found = orjax.simulate(model, cells=24, days=20, engine=engine, **settings)["expressed_allele"].values
        return np.sum(found != EXPRESSED[engine, METHOD_VERSIONS[engine], rule])

    assert changed() <= MOST_CHANGED < changed(**({"step": 0.24} if engine == "leap" else {"level": 0.51}))


@pytest.mark.parametrize("file", ["model/constants.py", "engines/exact/cell.py"])
def test_a_changed_constant_in_another_file_gets_a_cache_of_its_own(file, tmp_path, monkeypatch):
    package = Path(shutil.copytree(Path(orjax.__file__).parent, tmp_path / "orjax", ignore=lambda *_: ["__pycache__"]))
    monkeypatch.setattr(kernels.constants, "__file__", str(package / "model/constants.py"))
    original = kernels.source_digest()
    monkeypatch.setattr(kernels, "__file__", str(package / "engines/exact/kernels.py"))
    assert kernels.source_digest() == original
    (package / file).write_text((package / file).read_text(encoding="utf-8") + "R = 2\n", encoding="utf-8")
    assert kernels.source_digest() != original


def test_compiled_code_is_kept_under_the_digest_of_its_source():
    orjax.simulate(TINY, cells=1, days=1, engine="exact")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or os.environ["ORJAX_CACHE_DIR"])
    assert list((folder / f"exact-{kernels.source_digest()}").rglob("life.live-*.nbi"))


def test_the_exact_engine_runs_where_nothing_can_be_written(tmp_path):
    # No folder can be made below a file, even by the superuser.
    (tmp_path / "file").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "ORJAX_CACHE_DIR", "NUMBA_CACHE_DIR"), str(tmp_path / "file/x"))
    code = """
from orjax.engines.exact import life, switching
print(type(life.live._cache).__name__, switching._falls_below(1.0, 0.5) > 0)
"""
    assert python(code, env=os.environ | nowhere).split() == ["NullCache", "True"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", ["emptied", "cut short", "a byte changed"])
def test_a_damaged_cache_of_the_exact_engine_is_compiled_again(suffix, damage, tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "_cache_folder", lambda: str(tmp_path))

    def twice(number):
        return 2 * number

    def answer_and_cache_hits():
        compiled = kernels.kernel(twice)
        return compiled(21), len(compiled.stats.cache_hits)

    assert [answer_and_cache_hits() for _ in range(2)] == [(42, 0), (42, 1)]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    content = bytearray(file.read_bytes())
    if damage == "a byte changed":
        content[len(content) // 2 if suffix == "nbc" else -1] ^= 0xFF
    else:
        del content[0 if damage == "emptied" else len(content) // 2 :]
    file.write_bytes(content)
    assert [answer_and_cache_hits() for _ in range(2)] == [(42, 0), (42, 1)]
