"""Gene fits and an observation that commit 8e2fab2 wrote. Only the figures were taken out of the folders."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import orjax
from orjax.calibration.genes.measured import counts_of_genes, with_counted_genes
from tests.calibration.test_fit_genes import QUICK
from tests.helpers import command, json_of

ARCHIVE = Path(__file__).parents[1] / "data" / "release-0.3-genes.zip"


@pytest.fixture(autouse=True)
def unpacked(tmp_path, monkeypatch):
    shutil.unpack_archive(ARCHIVE, tmp_path)
    monkeypatch.chdir(tmp_path)


def test_a_finished_fit_opens_whole_and_answers_its_own_command(capsys):
    table = pd.read_csv("finished/genes.csv", index_col="gene")
    found = orjax.load("finished")
    assert found.reached
    pd.testing.assert_frame_equal(found.genes[["propensity", "stderr"]], table[["propensity", "stderr"]])
    assert found.model == orjax.read_model("finished/fitted.toml")
    assert found.model.genes == orjax.read_genes("finished/genes.csv", ranking_seed=7)
    words = ["fit-genes", "counts.csv", "--column", "n", *QUICK, "--ranking-seed", 7, "--out", "finished"]
    assert json_of(capsys, *words)["propensity"] == json_of(capsys, "show", "finished")["propensity"]
    assert orjax.read_genes("finished/genes.csv") == found.model.genes


def test_a_fit_that_was_checked_against_other_shares_is_no_longer_reached():
    assert '"reached": true' in Path("sparse/answer.json").read_text()
    found = orjax.load("sparse")
    assert found.model == orjax.read_model("sparse/fitted.toml")
    # Each of 12 zeros was taken for 5, beside 100 in the data: 60 of 160.
    assert not found.reached
    assert re.search("moved 3[78]%", found.notes[0])


def test_an_unfinished_fit_is_left_as_it_is(capsys):
    before = {file: file.read_bytes() for file in Path("unfinished").iterdir()}
    status, _, err = command(capsys, "fit-genes", "counts.csv", "--column", "n", *QUICK, "--out", "unfinished")
    assert (status, "another version of" in err) == (2, True), err
    assert before == {file: file.read_bytes() for file in Path("unfinished").iterdir()}


def test_an_observation_says_that_it_does_not_know_which_genes_were_counted():
    seen = orjax.read_observation("observed.json")
    assert (seen.per_cell, seen.receptors, seen.counted) == ((1, 3), 3, None)
    genes = orjax.Repertoire(map(orjax.Gene, ["Or1", "Or2", "Or3"]))
    with pytest.warns(orjax.OrjaxWarning, match="does not say which genes were counted.*'Or3'"):
        assert counts_of_genes(genes, seen, False) == {"Or1": 2, "Or2": 1, "Or3": 0}
    with pytest.warns(orjax.OrjaxWarning, match="does not say which genes were counted"):
        assert len(with_counted_genes(orjax.preset(), seen, False).genes.genes) == 2
