"""Every format of one count matrix gives the same observation, and doubts about it are told."""

import json
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

from orjax.errors import InputError, OrjaxWarning
from orjax.io.genes.read import read_genes
from orjax.io.matrices import hdf5
from orjax.io.matrices import matrix_market as market
from orjax.observation.observation import Observation, read_observation
from orjax.observation.observe import observe
from orjax.plots.observed import observation
from tests.helpers import command, json_of
from tests.observation.matrices import (
    BY_STAGE,
    CELLS,
    COUNTS,
    FRAME,
    GENE_CELLS,
    GENES,
    IDS,
    PER_CELL,
    STAGES,
    cell_ranger,
    folder,
    h5ad,
    h5ad_before_0_7,
    mudata,
    rows_of,
    text,
    workbook,
)


def feature_counts():
    frame = FRAME.T.rename_axis("Geneid")
    for place, (heading, value) in enumerate({"Chr": "chr1;chr1", "Start": 100, "Strand": "+", "Length": 930}.items()):
        frame.insert(place, heading, value)
    return "# Program:featureCounts\n" + frame.to_csv(sep="\t")


FORMS = {
    "folder": folder,
    "old folder": lambda path: folder(path / "mm10", old=True).parent,
    "GEO's names": lambda path: folder(path, prefix="GSM1_") / "GSM1_matrix.mtx.gz",
    "outs": lambda path: [folder(path / "raw_feature_bc_matrix", 9 * COUNTS), folder(path / "filtered")][0].parent,
    "h5": cell_ranger,
    "old h5": lambda path: cell_ranger(path, genomes=["mm10"]),
    "h5ad": h5ad,
    "h5ad by gene": lambda path: h5ad(path, form=sparse.csc_array),
    "dense h5ad by id": lambda path: h5ad(path, form=np.asarray, by_id=True),
    "cells in rows": lambda path: text(path, FRAME.to_csv()),
    "no names of cells": lambda path: text(path, FRAME.iloc[:, 1:].to_csv(index=False)),
    "genes in rows": lambda path: text(path, FRAME.T.to_csv(sep="\t"), "utf-16"),
    "numbered cells": lambda path: text(path, FRAME.reset_index(drop=True).T.to_csv()),
    "no header": lambda path: text(path, FRAME.T.to_csv(header=False)),
    "R": lambda path: text(path, FRAME.T.to_csv(sep=" ", index_label=False, quoting=2)),
    "R, cells in rows": lambda path: text(path, FRAME.to_csv(sep="\t", index_label=False)),
    "ids first": lambda path: text(path, FRAME.T.set_axis([IDS, GENES]).to_csv(index_label=["id", "symbol"])),
    "decimal commas": lambda path: text(path, "UMIs, 2020\r\n\r\n" + (1.0 * FRAME.T).to_csv(sep=";", decimal=",")),
    "names last": lambda path: text(path, FRAME.T.assign(gene=GENES).to_csv(index=False)),
    "totals": lambda path: text(path, FRAME.T.assign(Total=FRAME.sum()).to_csv()),
    "featureCounts": lambda path: text(path, feature_counts()),
    "workbook": lambda path: workbook(path, About=[["Olfr17 is known"]], Counts=rows_of(FRAME.T)),
    "workbook, cells in rows": lambda path: workbook(path, Counts=[["Table S2"], *rows_of(FRAME)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same(tmp_path, form):
    found = observe(FORMS[form](tmp_path / "counts"))
    assert (found.per_cell, found.gene_cells, found.receptors) == (PER_CELL, GENE_CELLS, 3)
    assert found.thresholds[1].per_cell == (1, 0, 3, 1)


@pytest.mark.filterwarnings("ignore::orjax.errors.OrjaxWarning")
@settings(max_examples=15)
@given(arrays(int, COUNTS.shape, elements=st.integers(0, 4)), st.integers(1, 4), st.integers(1, 20))
def test_streaming_in_pieces_equals_counting_by_hand(tmp_path_factory, counts, least, piece):
    base = tmp_path_factory.mktemp("pieces")
    expected = tuple(np.bincount((counts[:, [1, 3, 4]] >= least).sum(axis=1)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hdf5, "_PIECE", piece)
        patch.setattr(market, "_BLOCK", 10 + piece)
        patch.setattr("orjax.io.source._BLOCK", 70)
        for path in (
            folder(base / "a", counts),
            cell_ranger(base / "b", counts),
            h5ad(base / "c", counts, sparse.csc_array),
        ):
            assert observe(path, min_count=least).per_cell == expected


def test_only_the_receptors_are_held(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "_PIECE", 10_000)
    stored = sparse.csr_array(np.full((1000, 1000), 3, np.int32))
    with h5py.File(tmp_path / "wide.h5", "w") as file:
        for name in ("data", "indices", "indptr"):
            file[f"mm10/{name}"] = getattr(stored, name)
        file["mm10/barcodes"] = np.arange(1000).astype("S")
        file["mm10/genes"] = file["mm10/gene_names"] = np.array(["Olfr1", *(f"Gm{n}" for n in range(999))], "S")
    tracemalloc.start()
    found = observe(tmp_path / "wide.h5")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.per_cell == (0, 1000)
    assert peak < stored.data.nbytes / 3


def by_group(found):
    return {name: tally.per_cell for name, tally in found.groups.items()}


def test_groups_from_a_column(tmp_path):
    staged = FRAME.assign(Stage=STAGES)
    tables = [text(tmp_path / "b", staged.to_csv()), text(tmp_path / "c", staged.T.to_csv())]
    for path in (h5ad(tmp_path / "a"), h5ad_before_0_7(tmp_path / "old"), *tables):
        assert by_group(observe(path, groups="stage")) == BY_STAGE
        with pytest.raises(InputError, match="Unknown file or column of groups 'stag'"):
            observe(path, groups="stag")


@pytest.mark.parametrize(
    ("top", "line", "column"),
    [
        ("", "{cell}\t{stage}", None),
        ("TTT-1\tbasal\n", "{cell}\t{stage}", None),
        ("Stage;Barcode\n", "{stage};{bases}", None),
        ('"stage"\n', '"{bases}.1" "{stage}"', None),
        ("Cells of 2020\numis,stage\n", "{cell},900,{stage}", "Stage"),
    ],
)
def test_groups_from_a_file(tmp_path, top, line, column):
    lines = [line.format(cell=cell, bases=cell[:3], stage=stage) for cell, stage in zip(CELLS, STAGES, strict=True)]
    groups = text(tmp_path / "stages", top + "\n".join(reversed(lines)))
    assert by_group(observe(cell_ranger(tmp_path / "m"), groups=groups, group_column=column)) == BY_STAGE


def test_a_cell_without_a_group_counts_in_the_total(tmp_path):
    with pytest.warns(OrjaxWarning, match="4 of 5 cells have no group"):
        found = observe(cell_ranger(tmp_path / "m"), groups=pd.Series({"AAA-1": "a", "AAC-1": None}))
    assert (found.per_cell, by_group(found)) == (PER_CELL, {"a": (0, 1)})


def test_spellings_of_a_group_are_merged_but_codes_are_not(tmp_path):
    groups = dict(zip(CELLS, ["old", "Old.", "a", "A", "old"], strict=True))
    with pytest.warns(OrjaxWarning, match=r"'Old.' as 'old'"):
        assert set(observe(cell_ranger(tmp_path / "m"), groups=groups).groups) == {"old", "a", "A"}


def test_numpy_and_pandas_values_work_as_arguments(tmp_path):
    path = cell_ranger(tmp_path / "m")
    expected = observe(path, exclude=["Olfr17", "Olfr7*"], min_count=3)
    assert observe(path, exclude=np.array(["Olfr17", "Olfr7*"]), min_count=np.int64(3)) == expected
    assert observe(path, exclude=pd.Series([], dtype=str)) == observe(path)
    Observation(np.bincount([1, 1, 2])).save(tmp_path / "counted.json")
    assert read_observation(tmp_path / "counted.json").per_cell == (0, 2, 1)
    table = text(tmp_path / "genes.csv", "gene,b\nOr1,Or2\n")
    assert read_genes(table, columns=pd.Series({"name": "b"})).genes[0].name == "Or2"


def test_choosing_genes(tmp_path):
    path = cell_ranger(tmp_path / "m")
    assert observe(path, exclude="olfr17,Olfr7*").gene_cells == {"Or5b107": 3}
    assert observe(path, genes=["Omp", IDS[2]]).gene_cells == {"Omp": 3, "Orc1": 3}
    table = text(tmp_path / "genes.csv", f"symbol,gene_id,zone\nOr6a2,{IDS[1]}.7,unusual\n")
    assert observe(path, genes=table).gene_cells == {"Olfr17": 3}
    with pytest.warns(OrjaxWarning, match=r"^exclude.*'Olfr71'"):
        assert observe(path, exclude="Olfr71").per_cell == PER_CELL
    guide = cell_ranger(tmp_path / "g", kinds=["Gene Expression", "CRISPR Guide Capture", *["Gene Expression"] * 4])
    assert "Olfr17" not in observe(guide).gene_cells


def test_choosing_a_layer_sheet_or_direction(tmp_path):
    logged = h5ad(tmp_path / "a", np.log1p(COUNTS), layers={"counts": COUNTS})
    with pytest.warns(OrjaxWarning, match=r"not counts.*see layer"):
        observe(logged)
    assert observe(logged, layer="counts").per_cell == PER_CELL
    book = workbook(tmp_path / "b", First=rows_of(FRAME.iloc[:2]), Second=rows_of(FRAME))
    assert (observe(book).per_cell, observe(book, sheet="second").per_cell) == ((0, 2), PER_CELL)
    both = text(tmp_path / "c", "gene,Olfr1,Olfr2\nOlfr7,5,5\n")
    with pytest.raises(InputError, match="genes_in="):
        observe(both)
    assert observe(both, genes_in="rows").per_cell == (0, 2)
    genomes = cell_ranger(tmp_path / "d", genomes=["hg19", "mm10"])
    with pytest.raises(InputError, match=r"hg19 and mm10.*with layer"):
        observe(genomes)
    assert observe(genomes, layer="mm10").per_cell == PER_CELL


@pytest.mark.parametrize(
    ("content", "message", "per_cell"),
    [
        ("gene,a,b\nOlfr1,1,0\n", "No value reaches min_count=3.*min_count=1", (2,)),
        ("gene,a,b\nOlfr1,3.5,0\n", "not whole numbers", (1, 1)),
        ("gene,a,b\nOlfr1,-2,3\n", "negative", (1, 1)),
        ("gene,a,b\nOlfr1,NA,3\n", "1 of the receptors' values are missing", (1, 1)),
        ("gene,a,b\nOlfr1,2,3\nOlfr1,2,3\n", "repeated gene name were summed", (0, 2)),
        ("gene,a,b\nOlfr1,0,3\nOlfr1.1,0,3\n", "may repeat.*Olfr1.1", (1, 0, 1)),
        ("gene,bulk\n" + "".join(f"Olfr{n},9\n" for n in range(60)), "single cells", (*[0] * 60, 1)),
        ("cell,Omp,Olfr1\n,UMIs,\na,1,5\nb,1,5\n", "Skipped line 2", (0, 2)),
        ("gene,a,a\nOlfr1,0,3\n", "share a name", (1, 1)),
        ("cell,Olfr613,Olfr1\n" + "".join(f"c{n},5,0\n" for n in range(9)), 'exclude="Olfr613"$', (0, 9)),
    ],
)
def test_doubts(tmp_path, content, message, per_cell):
    with pytest.warns(OrjaxWarning, match=message):
        assert observe(text(tmp_path / "t", content)).per_cell == per_cell


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows"),
        ("gene,a,b\n", {}, "no rows"),
        ("gene,a,b\nOmp,1,2\n", {}, "no receptor genes.*'Omp'.*with genes"),
        ("gene,a,b\nOlfr1,1,2\nOlfr2,1,2\nOlfr3,1", {}, "line 4.*has 2 fields where the table has 3"),
        ("gene,a,b\nOlfr1,1,2\nOlfr2,1,2\nOlfr3,1,high", {}, "line 4: 'high' is not a count"),
        ("gene;a;b\nOlfr1;1,200;2\n", {}, "line 2.*decimal="),
        ("gene;a;b\nOlfr1;1,5;2.5\n", {}, "line 2.*one mark"),
        ("gene,a\nOlfr1,5\n", {"min_count": 0}, "above 0"),
        ("gene,a\nOlfr1,5\n", {"min_count": "many"}, "not a number"),
        ("gene,a\nOlfr1,5\n", {"sheet": 1}, "sheet does not apply"),
        ("gene,a\nOlfr1,5\n", {"exclude": "Olfr1"}, "leaves no receptor"),
        ("gene,a\nOlfr1,5\n", {"groups": "missing.tsv"}, "does not exist"),
    ],
)
def test_refusals(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        observe(text(tmp_path / "t", content), **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,a\ny,b\n", "No cell of"),
        ("AAA-1\nAAC-1\n", "two columns"),
        ("cell,type,day\nAAA-1,a,3\n", "'type', 'day'.*group_column"),
        ("AAA-1,a\nAAA-1,b\n", "line 2.*Keep one"),
    ],
)
def test_bad_groups(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        observe(cell_ranger(tmp_path / "m"), groups=text(tmp_path / "g", content))


def test_damaged_files(tmp_path):
    path = cell_ranger(tmp_path / "m")
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged"):
        observe(path)
    matrix = folder(tmp_path / "f", old=True) / "matrix.mtx"
    whole = matrix.read_text()
    for content, message in (
        (whole[: whole.rindex("\n", 0, -1)], "entries where its header says"),
        (whole + "7 1 1\n", "no entry"),
        (whole.replace("6 5 ", "6 9 ", 1), "all three files"),
    ):
        matrix.write_text(content)
        with pytest.raises(InputError, match=message):
            observe(matrix.parent)
    matrix.write_text(whole.replace("\n", "\r\n\r\n"))
    assert observe(matrix.parent).per_cell == PER_CELL
    folder(tmp_path / "other" / "sample")
    with pytest.raises(InputError, match="several matrices"):
        observe(tmp_path)
    matrix.with_name("barcodes.tsv").unlink()
    with pytest.raises(InputError, match=r"no barcodes\.tsv"):
        observe(matrix.parent)


def test_errors_and_diversity(tmp_path):
    found = observe(cell_ranger(tmp_path / "m"))
    genes = [1, 1, 3, 2, 0]
    assert (found.mean, found.mean_stderr) == pytest.approx((np.mean(genes), np.std(genes, ddof=1) / 5**0.5))
    assert found.none_one_several()[0] == pytest.approx([0.2, 0.4, 0.4])
    assert found.diversity.effective == pytest.approx((7 / 3) ** (6 / 7) * 7 ** (1 / 7))


def test_the_command_prints_saves_and_draws(tmp_path, capsys):
    path = h5ad(tmp_path / "cells.h5ad")
    saved = tmp_path / "observed.json"
    document = json_of(capsys, "observe", path, "--groups", "stage", "--out", saved)
    assert (document["cells"], document["per_cell"]) == (5, list(PER_CELL))
    assert {name: tuple(group["per_cell"]) for name, group in document["groups"].items()} == BY_STAGE
    assert json.loads(saved.read_text()) == document
    assert read_observation(saved) == observe(path, groups="stage")
    status, out, err = command(capsys, "observe", path, "--plot", tmp_path / "cells.svg")
    assert (status, "Warning" in err, "5 cells and 3 receptor genes" in out) == (0, False, True)
    assert (tmp_path / "cells.svg").stat().st_size > 0
    histogram, *_, groups = observation(read_observation(saved)).axes
    assert [bar.get_height() for bar in histogram.patches] == [0.2, 0.4, 0.2, 0.2]
    assert [label.get_text() for label in groups.get_xticklabels()] == ["basal (1)", "immature (2)", "mature (2)"]


@pytest.mark.parametrize(
    "content",
    [
        "",
        "[]",
        "{}",
        '{"per_cell": [0]}',
        '{"per_cell": [-1, 5]}',
        '{"per_cell": [NaN]}',
        '{"per_cell": [2], "cells": 3}',
    ],
)
def test_a_bad_observation_is_refused(tmp_path, content):
    with pytest.raises(InputError, match=r"orjax\.observe\(matrix\)"):
        read_observation(text(tmp_path / "o.json", content))


def test_the_rna_of_mudata_is_read(tmp_path):
    rna = h5ad(tmp_path / "rna.h5ad", layers={"twice": 2 * COUNTS})
    other = h5ad(tmp_path / "other.h5ad", np.full_like(COUNTS, 9))
    path = mudata(tmp_path / "both.h5mu", activity=other, RNA=rna)
    for column in ("stage", "donor"):
        found = observe(path, groups=column)
        assert {name: group.per_cell for name, group in found.groups.items()} == BY_STAGE
    assert observe(path, layer="activity").per_cell == (0, 0, 0, 5)
    assert observe(path, layer="twice", min_count=6).per_cell == PER_CELL
    assert observe(path, layer="RNA/twice", min_count=6).per_cell == PER_CELL
    with pytest.raises(InputError, match="Say which is the RNA"):
        observe(mudata(tmp_path / "unclear.h5mu", a=other, b=rna))


@pytest.mark.parametrize("size", [512, 2**20])
def test_hdf5_may_start_with_a_block_of_its_writers(size, tmp_path):
    with (
        h5py.File(cell_ranger(tmp_path / "a.h5")) as plain,
        h5py.File(tmp_path / "b", "w", userblock_size=size) as file,
    ):
        plain.copy("matrix", file)
    assert observe(tmp_path / "b").per_cell == PER_CELL


def test_a_gene_without_any_value_was_not_counted(tmp_path):
    with pytest.warns(OrjaxWarning, match="missing"):
        found = observe(text(tmp_path / "t.csv", "gene,a,b\nOr1,9,NA\nOr2,NA,NA\nOr3,0,0\n"))
    assert (found.counted, found.receptors) == (("Or1", "Or3"), 2)
