"""Models from parameter files and gene tables, and back."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from orjax.errors import InputError, OrjaxWarning
from orjax.files import counts, gene_table
from orjax.files.output import atomic_path
from orjax.files.text import PathLike
from orjax.files.toml import read_toml
from orjax.model.genes import Repertoire
from orjax.model.model import ZONE_KEYS, Model, flatten
from orjax.model.parameters import parameter
from orjax.model.presets import preset_changes


def parse_changes(changes: Mapping[str, Any], source: object = None) -> dict[str, Any]:
    """`changes` under their dotted keys, each checked by itself. An error names the `source`."""
    try:
        return {parameter(key).key: parameter(key).parse(value) for key, value in flatten(changes)}
    except InputError as error:
        raise (InputError(f"{source}: {error}") if source else error) from None


def file_changes(content: Mapping[str, Any], path: PathLike, preset: str | None) -> dict[str, Any]:
    """What a parameter file changes in the wild type. `preset` replaces the file's own."""
    rest = dict(content)
    own_preset = rest.pop("preset", "wild-type")
    rest.pop("fit", None)  # a fit file is a parameter file too
    return {**preset_changes(preset or own_preset), **parse_changes(rest, path)}


def read_model(path: PathLike, preset: str | None = None) -> Model:
    """The model in a TOML file. The file overrides its own `preset = "NAME"`, or the `preset` given here."""
    return Model(file_changes(read_toml(path), path, preset))


def write_model(model: Model, path: PathLike) -> None:
    """Write every parameter to a TOML file that `read_model` and `orjax run` accept. A gene table is not included."""
    tables: dict[str, Any] = {}
    for key, value in model.items():
        if value is not None and not (model.genes and key in ZONE_KEYS):
            *sections, name = key.split(".")
            table = tables
            for section in sections:
                table = table.setdefault(section, {})
            table[name] = value
    with atomic_path(path) as draft:
        draft.write_text(tomli_w.dumps(tables), encoding="utf-8")


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, OrjaxWarning, stacklevel=3)


def read_genes(
    path: PathLike,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    shares: Mapping[str, float] | None = None,
    ranking_seed: int = 0,
) -> Repertoire:
    """The repertoire in a gene table, for `Model.with_genes`. Every choice made in reading it is an OrjaxWarning.

    `columns` maps a role (name, status, zone, energy) to a heading, a number from 1, or "none". `decimal` is "point"
    or "comma", for a table that leaves it in doubt. `shares` gives each zone's share of the cells.
    """
    table = gene_table.read_gene_table(path, columns, decimal)
    repertoire = Repertoire(table.genes, shares, ranking_seed)
    _warn(table.notes)
    return repertoire


def read_counts(
    path: PathLike, column: str, *, name_column: str | None = None, decimal: str | None = None
) -> dict[str, float]:
    """Each gene's count in one column of a table. A repeated name is summed, with an OrjaxWarning."""
    table = counts.read_counts(path, column, name_column, decimal)
    _warn(table.notes)
    return table.counts
