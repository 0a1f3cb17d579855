"""Measured diversity beside a run's, and how it and an observation print themselves."""

import pytest

import orjax
from orjax.observation.diversity import same_genes
from tests.helpers import command
from tests.observation.matrices import h5ad


def test_genes_are_matched_by_symbol_unless_that_is_ambiguous():
    measured = ["mm10___Olfr1", "OLFR2", "Olfr3", "Olfr3.1", "Olfr4_ENSG01", "Olfr4_ENSG02"]
    pairs = same_genes(measured, ["Olfr1", "Olfr2", "Olfr3", "Olfr4"])
    assert pairs == {"mm10___Olfr1": "Olfr1", "OLFR2": "Olfr2", "Olfr3": "Olfr3"}


@pytest.mark.slow
def test_a_run_is_compared_over_the_shared_genes():
    model = orjax.preset().with_genes(orjax.Repertoire([orjax.Gene(f"Or{n}") for n in range(3)]))
    result = orjax.simulate(model.replace({"lsd1.level": 2}), cells=40, days=20)
    found = orjax.compare_diversity({"mm10___Or0": 1, "or1": 3, "Or9": 5}, result)
    alleles = orjax.expression(result, by="gene")["alleles"]
    assert (found.measured.genes, found.measured_shared.gini) == (3, 0.25)
    assert found.simulated.gini == orjax.diversity(alleles[["Or0", "Or1"]]).gini
    assert "measured, shared  2" in repr(found)
    with pytest.raises(orjax.InputError, match="No measured gene"):
        orjax.compare_diversity({"Or9": 5}, result)


def test_an_observation_prints_what_the_command_shows(tmp_path, capsys):
    path = h5ad(tmp_path / "cells.h5ad")
    found = orjax.observe(path, groups="stage")
    shown = command(capsys, "observe", path, "--groups", "stage")[1]
    assert repr(found).replace("min_count", "--min-count").split() == shown.split()
    assert found._repr_html_().count("<table>") == 3
    assert repr(found.groups["mature"]).startswith("2 cells.")
    assert repr(orjax.Observation((1, 2))).startswith("3 cells.")


def test_a_listed_gene_is_missing_only_if_all_its_names_are(tmp_path):
    (tmp_path / "counts.csv").write_text("gene_id,count\nAAEL01,30\nAAEL02,10\nAAEL04,900\n")
    (tmp_path / "list.csv").write_text("id,name\nAAEL01,Or1\nAAEL02,Or2\nAAEL03,Or3\n")
    with pytest.warns(orjax.OrjaxWarning, match="counts.csv: 'Or3'.$"):
        found = orjax.read_counts(tmp_path / "counts.csv", "count", select=tmp_path / "list.csv")
    assert found == {"AAEL01": 30, "AAEL02": 10}
