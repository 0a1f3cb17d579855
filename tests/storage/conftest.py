import json
import shutil

import pytest

from orjax.execution.local import LocalWorkers


@pytest.fixture
def then(request, tmp_path, monkeypatch):
    """The answers of the release whose `ARCHIVE` the test's module names. Its folders are in the working directory."""
    shutil.unpack_archive(request.module.ARCHIVE, tmp_path)
    monkeypatch.chdir(tmp_path)
    return json.loads((tmp_path / "answers.json").read_text())


@pytest.fixture
def no_cells(monkeypatch):
    monkeypatch.setattr(LocalWorkers, "run", lambda *_: pytest.fail("cells were simulated"))
