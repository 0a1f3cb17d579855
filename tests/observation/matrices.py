"""One small count matrix, and writers of its formats."""

import gzip
import warnings

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
from scipy import sparse
from scipy.io import mmwrite

GENES = ["Omp", "Olfr17", "Orc1", "Or5b107", "Olfr718-ps1", "Olfm1"]
IDS = [f"ENSMUSG{number:011}" for number in range(len(GENES))]
CELLS = [f"{bases}-1" for bases in ("AAA", "AAC", "AAG", "AAT", "ACA")]
STAGES = ["mature", "mature", "immature", "immature", "basal"]
COUNTS = np.array(
    [[90, 40, 3, 0, 1, 7], [80, 0, 0, 3, 2, 9], [9, 5, 4, 4, 6, 0], [0, 3, 0, 9, 0, 5], [0, 0, 8, 0, 0, 0]]
)
PER_CELL = (1, 2, 1, 1)
GENE_CELLS = {"Olfr17": 3, "Or5b107": 3, "Olfr718-ps1": 1}
BY_STAGE = {"basal": (1,), "immature": (0, 0, 1, 1), "mature": (0, 2)}
FRAME = pd.DataFrame(COUNTS, CELLS, GENES)


def folder(path, counts=COUNTS, prefix="", old=False):
    path.mkdir(parents=True)
    mmwrite(path / f"{prefix}matrix.mtx", sparse.coo_array(counts.T))
    kind = "" if old else "\tGene Expression"
    features = "".join(f"{identity}\t{gene}{kind}\n" for identity, gene in zip(IDS, GENES, strict=True))
    (path / f"{prefix}{'genes' if old else 'features'}.tsv").write_text(features)
    (path / f"{prefix}barcodes.tsv").write_text("\n".join(CELLS))
    for file in [] if old else list(path.iterdir()):
        file.with_name(f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    return path


def cell_ranger(path, counts=COUNTS, genomes=(), kinds=("Gene Expression",) * 6):
    stored = sparse.csr_array(counts)
    old = {"gene_names": GENES, "genes": IDS}
    new = {"features/name": GENES, "features/id": IDS, "features/feature_type": kinds}
    with h5py.File(path, "w") as file:
        for group in genomes or ["matrix"]:
            for name in ("data", "indices", "indptr"):
                file[f"{group}/{name}"] = getattr(stored, name)
            for name, words in {"barcodes": CELLS, **(old if genomes else new)}.items():
                file[f"{group}/{name}"] = np.array(words, "S")
    return path


def h5ad(path, counts=COUNTS, form=sparse.csr_array, by_id=False, **more):
    def index(words):
        return pd.Index(words, dtype=object)

    obs = pd.DataFrame({"stage": pd.Categorical(STAGES, index(sorted(set(STAGES))))}, index(CELLS))
    var = pd.DataFrame(
        {"feature_name": pd.Series(GENES, index(IDS), object)} if by_id else {}, index(IDS if by_id else GENES)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        anndata.settings.allow_write_nullable_strings = True
        anndata.AnnData(form(counts), obs, var, **more).write_h5ad(path)
    return path


def h5ad_before_0_7(path):
    stored = sparse.csr_array(COUNTS)
    with h5py.File(path, "w") as file:
        for name in ("data", "indices", "indptr"):
            file[f"X/{name}"] = getattr(stored, name)
        file["X"].attrs["h5sparse_format"] = "csr"
        file["obs"] = np.array(list(zip(CELLS, [2, 2, 1, 1, 0], strict=True)), [("index", "S9"), ("stage", "i1")])
        file["uns/stage_categories"] = np.array(sorted(set(STAGES)), "S")
        file["var"] = np.array([(gene,) for gene in GENES], [("index", "S20")])
    return path


def text(path, content, encoding="utf-8"):
    path.write_bytes(content.encode(encoding))
    return path


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def rows_of(frame):
    return [
        [None, *frame.columns],
        *([name, *row] for name, row in zip(frame.index, frame.values.tolist(), strict=True)),
    ]


def mudata(path, **modalities):
    """Each modality is an .h5ad file. As in MuData's own files, HDF5 starts after a block of text."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, source in modalities.items():
            with h5py.File(source) as modality:
                modality.copy("/", file, f"mod/{name}")
        file["obs/_index"] = np.array(CELLS[::-1], "S")
        file["obs/donor"] = np.array(STAGES[::-1], "S")
        file.create_group("var")
    with path.open("r+b") as stream:
        stream.write(b"MuData (format-version=0.1.0)")
    return path
