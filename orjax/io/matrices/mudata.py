"""MuData, as .h5mu or as Zarr. It holds an AnnData for each modality, such as RNA and ATAC."""

from dataclasses import replace

from orjax.errors import InputError
from orjax.io.matrices.h5ad import has_wanted_genes, labels_by_cell, read_anndata
from orjax.io.matrices.hdf5 import Group, is_array
from orjax.io.matrices.matrix import Matrix, Query
from orjax.io.tables.headings import simplified
from orjax.io.tables.rows import quoted, some
from orjax.io.text import PathLike
from orjax.wording import argument

_RNA = frozenset({"rna", "gex", "geneexpression", "scrna", "rnaseq", "scrnaseq", "mrna", "transcriptome"})


def modalities_in(file: Group) -> list[str]:
    if "mod" not in file or is_array(file["mod"]):
        return []
    return sorted(name for name in file["mod"] if not is_array(file["mod"][name]) and "var" in file["mod"][name])


def read_mudata(file: Group, path: PathLike, query: Query) -> Matrix:
    """The wanted genes of the RNA. `query.layer` may name a layer of it, a modality, or both as MODALITY/LAYER."""
    modalities = modalities_in(file)
    name, _, layer = (query.layer or "").partition("/")
    if name in modalities:
        query = replace(query, layer=layer or None)
    else:
        name = _rna(file, path, query, modalities)
    modality = file["mod"][name]
    shared = None
    if query.label_column is not None and labels_by_cell(modality, query.label_column) is None:
        shared = labels_by_cell(file, query.label_column)
    matrix = read_anndata(modality, path, query if shared is None else replace(query, label_column=None))
    labels = matrix.labels if shared is None else [shared.get(cell, "") for cell in matrix.cells]
    return replace(matrix, labels=labels, notes=[f"The counts come from the modality {quoted(name)}.", *matrix.notes])


def _rna(file: Group, path: PathLike, query: Query, modalities: list[str]) -> str:
    """Its name comes first, since gene activities from ATAC have the receptors' names too."""
    candidates = [name for name in modalities if simplified(name) in _RNA]
    candidates = candidates or [name for name in modalities if has_wanted_genes(file["mod"][name], query)] or modalities
    if len(candidates) > 1:
        raise InputError(
            f"{path} has the modalities {some([quoted(name) for name in modalities], 10)}. "
            f"Say which is the RNA with {argument('layer')}."
        )
    return candidates[0]
