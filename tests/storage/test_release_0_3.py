"""Folders that release 0.3 wrote, without their pictures. What it answered is beside them, in answers.json."""

from pathlib import Path

import pytest
import xarray as xr

import orjax
from orjax.storage.checkpoint import OLDER_ENGINE
from tests.helpers import TINY, command, json_of
from tests.storage.test_release_0_2 import assert_holds
from tests.storage.test_store import contents

ARCHIVE = Path(__file__).parents[1] / "data" / "release-0.3-answers.zip"


@pytest.mark.parametrize("name", ["fit", "posterior-1", "sensitivity"])
def test_a_finished_folder_opens_and_answers_its_own_command(name, then, no_cells, capsys):
    folder = Path(name.partition("-")[0])
    before = contents(folder)
    for words in (["show", folder], then[name]["command"]):
        found = json_of(capsys, *words)
        assert_holds(found, then[name]["answer"], rel=1e-12)
        assert found["notes"].count(OLDER_ENGINE) == 1
    assert "5 days, seed 0, leap engine, step 0.25" in repr(orjax.load(folder))
    after = contents(folder)
    assert all(after[file] == content for file, content in before.items() if file.suffix != ".toml")


@pytest.mark.slow
def test_show_and_the_saved_draws_are_those_of_the_rounds_last_asked_for(then, no_cells, capsys):
    for name in ("posterior-2", "posterior-1", "posterior-2"):
        assert_holds(json_of(capsys, *then[name]["command"]), then[name]["answer"], rel=1e-12)
        shown = json_of(capsys, "show", "posterior")
        assert_holds(shown, then[name]["answer"], rel=1e-12)
        with xr.open_dataset("posterior/posterior.nc", group="posterior", engine="h5netcdf") as saved:
            assert saved["lsd1.level"].values.ravel().tolist() == shown["draws"]["lsd1.level"]


@pytest.mark.parametrize("key", ["answers", "variant", "fitted", "notes", "check_cells", "stderr", "uncertainty"])
def test_a_damaged_name_is_seen_without_a_checksum_and_the_folder_is_kept(key, then, no_cells, capsys):
    file = Path("fit/answer.json")
    head, _, answers = file.read_text().partition('"answers"')
    file.write_text(head + f'"answers"{answers}'.replace(f'"{key}"', f'"{key}x"'))
    before = contents(Path("fit"))
    for words in (["show", "fit"], then["fit"]["command"]):
        status, _, err = command(capsys, *words)
        assert (status, "damaged" in err) == (2, True), err
    assert contents(Path("fit")) == before


def test_a_finished_fit_takes_the_check_on_the_exact_engine_and_keeps_it(then, capsys):
    checked = json_of(capsys, *then["fit"]["command"], "--check-exact")
    assert (checked["fitted"], checked["exact_cells"]) == (then["fit"]["answer"]["fitted"], 100)
    assert json_of(capsys, "show", "fit") == checked


def test_an_unfinished_fit_is_left_whole_with_the_way_to_go_on(then, no_cells):
    folder = Path("fit-unfinished")
    before = contents(folder)
    problem = ({"lsd1.level": (0.3, 1)}, {"mean_active": (0.5, 0.1)})
    with pytest.raises(orjax.InputError, match=r"another version of the engine.*left as it is.*orjax that began it"):
        orjax.fit(TINY, *problem, cells=100, days=3, engine="exact", out=folder)
    with pytest.raises(orjax.InputError, match="unfinished"):
        orjax.load(folder)
    assert contents(folder) == before
