"""Tables and summaries that must lose no allele and no cell."""

import pandas as pd
import pytest

import orjax
from orjax import Gene, Repertoire
from tests.helpers import FROZEN, TINY


def test_both_alleles_of_a_heterozygous_gene_count():
    genes = Repertoire([Gene("X", copies=1, propensity=2), Gene("X", copies=1, functional=False), Gene("Y")])
    model = TINY.replace(FROZEN | {"enhancers.rule": "none"}).with_genes(genes)
    result = orjax.simulate(model, cells=3, days=1, engine="exact")
    found = orjax.expression(result, by="gene").loc["X"].to_dict()
    assert found == {"zone": "all", "functional": True, "propensity": 1.5, "copies": 2, "cells": 3, "alleles": 6}
    alleles = orjax.expression(result).query("gene == 'X'")
    assert dict(zip(alleles["functional"], alleles["propensity"], strict=True)) == {True: 2, False: 1}


@pytest.mark.parametrize("drop", [True, False])
def test_cells_chosen_with_where_are_summarized_described_and_exported(drop, tmp_path):
    model = TINY.with_genes(Repertoire([Gene(f"Or{n}", zone="ab"[n % 2]) for n in range(8)]))
    record = orjax.Recording(snapshots=[2], trace=[0], retention=True)
    result = orjax.simulate(model, cells=40, days=8, ages="uniform", engine="exact", record=record)
    chosen = result.active > 0
    assert 0 < chosen.sum() < 40
    for split in ({}, {"by_zone": True}, {"by_age": 2}, {"by_snapshot": True}):
        expected = orjax.summarize(result.isel(cell=chosen), **split)
        pd.testing.assert_frame_equal(orjax.summarize(result.where(chosen, drop=drop), **split), expected)
    both = {"where.csv": result.where(chosen, drop=drop), "isel.csv": result.isel(cell=chosen)}
    for name, cells in both.items():
        orjax.export(cells, tmp_path / name)
    assert (tmp_path / "where.csv").read_text() == (tmp_path / "isel.csv").read_text()
    assert repr(orjax.describe(both["where.csv"])) == repr(orjax.describe(both["isel.csv"]))
