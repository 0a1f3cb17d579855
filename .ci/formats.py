"""The example's genes and cells in every format that orjax reads. The tour checks that each gives the same answer."""

import bz2
import gzip
import lzma
import shutil
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import zarr
from scipy import sparse
from scipy.io import mmwrite

import orjax

GENE_FILES = {
    "genes.bed": "1\t1\t9\tOr1\n1\t11\t19\tOr2\n",
    "genes.gff3": "".join(f"1\tx\tgene\t1\t9\t.\t+\t.\tID=g{n};Name=Or{n}\n" for n in (1, 2)),
    "genes.gtf": "".join(f'1\tx\tgene\t1\t9\t.\t+\t.\tgene_id "g{n}"; gene_name "Or{n}";\n' for n in (1, 2)),
    "genes.tsv": "gene\tstatus\nOr1\tintact\nOr2\tintact\n",
}


def write_gene_tables() -> list[str]:
    for name, text in GENE_FILES.items():
        Path(name).write_text(text)
    for ending, packer in {"gz": gzip, "bz2": bz2, "xz": lzma}.items():
        Path(f"genes.{ending}").write_bytes(packer.compress(GENE_FILES["genes.tsv"].encode()))
    pd.read_csv("genes.tsv", sep="\t").to_excel("genes.xlsx", index=False)
    return [*GENE_FILES, "genes.gz", "genes.bz2", "genes.xz", "genes.xlsx"]


def write_cell_ranger(counts: pd.DataFrame) -> list[str]:
    for folder, matrix in {"sparse": sparse.coo_array(counts.values), "array": counts.values}.items():
        Path(folder).mkdir()
        mmwrite(f"{folder}/matrix.mtx", matrix)
        Path(folder, "features.tsv").write_text("".join(f"id{n}\t{gene}\n" for n, gene in enumerate(counts.index)))
        Path(folder, "barcodes.tsv").write_text("\n".join(counts.columns))
    by_cell = sparse.csc_array(counts.values)
    with h5py.File("counts.h5", "w") as file:
        for name in ("data", "indices", "indptr"):
            file[f"matrix/{name}"] = getattr(by_cell, name)
        file["matrix/barcodes"] = np.array(counts.columns, "S")
        file["matrix/features/name"] = np.array(counts.index, "S")
    return ["sparse", "array", "counts.h5"]


def write_anndata(counts: pd.DataFrame) -> list[str]:
    obs, var = (pd.DataFrame(index=pd.Index(list(names), dtype=object)) for names in (counts.columns, counts.index))
    anndata.settings.allow_write_nullable_strings = True
    cells = anndata.AnnData(sparse.csr_array(counts.values.T), obs, var)
    cells.write_h5ad("counts.h5ad")
    cells.write_zarr("counts.zarr")
    with h5py.File("counts.h5ad") as rna, h5py.File("counts.h5mu", "w", userblock_size=512) as file:
        rna.copy("/", file, "mod/rna")
    version = zarr.open_group("counts.zarr", mode="r").metadata.zarr_format
    zarr.open_group("mudata.zarr", mode="w", zarr_format=version).create_group("mod")
    shutil.copytree("counts.zarr", "mudata.zarr/mod/rna")
    return ["counts.h5ad", "counts.zarr", "counts.h5mu", "mudata.zarr"]


def write_tables(counts: pd.DataFrame) -> list[str]:
    counts.to_excel("cells.xlsx")
    counts.rename_axis(columns="cell").stack().rename("count").to_csv("long.csv")
    return ["cells.xlsx", "long.csv"]


def misread() -> list[str]:
    """Write the files beside the example's cells.csv, and name those that give another answer."""
    counts = pd.read_csv("cells.csv", comment="#", index_col="gene")
    matrices = [*write_cell_ranger(counts), *write_anndata(counts), *write_tables(counts)]
    expected = orjax.observe("cells.csv", exclude="Olfr613").gene_cells
    wrong = [name for name in matrices if orjax.observe(name, exclude="Olfr613").gene_cells != expected]
    genes = orjax.Repertoire([orjax.Gene("Or1"), orjax.Gene("Or2")])
    return wrong + [name for name in write_gene_tables() if orjax.read_genes(name) != genes]
