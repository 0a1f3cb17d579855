"""Models from parameter files and gene tables, and back."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import tomli_w

from orjax.errors import InputError, OrjaxWarning, unknown
from orjax.io.output import atomic_path, printable
from orjax.io.text import MEGABYTE, PathLike
from orjax.io.toml import MAX_BYTES, read_toml
from orjax.model.genes import GENE_DEFAULTS, TRAITS, Gene, Repertoire
from orjax.model.model import ZONE_KEYS, Model, flatten, parse_entries
from orjax.model.names import model_name
from orjax.model.parameters import CONSTANTS, EQUATIONS, PARAMETERS
from orjax.model.presets import as_model, preset_name
from orjax.model.recipe import Layer, Recipe
from orjax.model.timed import changes_by_day
from orjax.model.words import describe_value
from orjax.wording import phrase

# The entries of a parameter file that are not parameters. A fit file is a parameter file too.
_SECTIONS = ("preset", "at", "genes", "fit")
_GENE_FIELDS = tuple(GENE_DEFAULTS)


def parse_changes(changes: Mapping[str, Any], source: object) -> dict[str, Any]:
    """`changes` under their dotted keys, each checked by itself. An error names the `source`."""
    try:
        return parse_entries(flatten(changes))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def table_entries(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The keys of a file's table. Those under `scale` are relative changes."""
    for key, value in flatten(table):
        if key == "scale":
            raise InputError(f"scale is {value!r}. Give each key its factor, as in scale = {{ lsd1.level = 0.5 }}.")
        yield (f"{key.removeprefix('scale.')}*" if key.startswith("scale.") else key), value


def timed_entries(tables: object) -> Iterator[tuple[str, Any]]:
    """The `DAY:KEY` entries of `[[at]]` tables, each of which has a `day` and the keys that change on it."""
    for table in tables if isinstance(tables, list) else [tables]:
        if not isinstance(table, Mapping) or "day" not in table or len(table) < 2:
            raise InputError(
                "Write a timed change as the line [[at]], then its day, as in day = 6, then the keys that change, "
                "as in lsd1.level = 0.3."
            )
        yield from ((f"{table['day']}:{key}", value) for key, value in table_entries(table) if key != "day")


def _refuse_unknown(entries: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for name in entries:
        if name not in known:
            raise unknown("entry of [genes]", name, known)


def _repertoire(content: Any) -> Repertoire:
    rows = content.get("table") if isinstance(content, Mapping) else None
    if not isinstance(rows, list) or not all(isinstance(row, Mapping) and "name" in row for row in rows):
        remedy = phrase(
            python="as orjax.write_model writes them. For a table, use orjax.read_genes.",
            command="as `orjax run --toml` writes them. For a table, use --genes.",
        )
        raise InputError(f"[genes] must list its genes {remedy}")
    _refuse_unknown(content, ("table", "shares", "ranking_seed"))
    for row in rows:
        _refuse_unknown(row, _GENE_FIELDS)
    return Repertoire((Gene(**row) for row in rows), content.get("shares"), content.get("ranking_seed", 0))


def _refuse_misplaced(key: str) -> None:
    """TOML puts whatever follows a heading into that table, which surprises those who add lines at a file's end."""
    if key.lower().endswith(f".{EQUATIONS}") or f".{CONSTANTS}" in key.lower():
        raise InputError(
            f"What stands below [{key.partition('.')[0]}] belongs to that table, and {key} is no parameter. Move the "
            "equations and their constants to the top of the file."
        )


def file_recipe(content: Mapping[str, Any], path: PathLike, preset: str | None = None) -> Recipe:
    """The recipe in the `content` of a parameter file, with a `preset` given beside it."""
    try:
        entries = list(table_entries({key: value for key, value in content.items() if key not in _SECTIONS}))
        for key, _ in entries:
            _refuse_misplaced(key)
        changes = parse_entries([*entries, *timed_entries(content.get("at", []))])
        own_preset = preset_name(content["preset"]) if "preset" in content else None
        genes = _repertoire(content["genes"]) if "genes" in content else None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not changes and not any(content.get(section) for section in _SECTIONS):
        warnings.warn(f"{path} is empty: it sets no parameter. Was it saved?", OrjaxWarning, stacklevel=3)
    return Recipe(preset=preset, file_preset=own_preset, file=Layer(str(path), changes), genes=genes)


def read_model(path: PathLike, preset: str | None = None, *, genes: Repertoire | None = None) -> Model:
    """Read the model in a TOML file.

    Args:
        path: A parameter file, written by hand or by `write_model`.
        preset: A preset to apply, in place of any that the file names. The file's keys override it, with a warning,
            unless they have the wild type's value.
        genes: A repertoire to use in place of any that the file lists. Equations that name a gene need one.

    Returns:
        The model, with the file's timed changes, genes and equations.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_model(Model({"lsd1.level": 0.8}), f"{folder}/model.toml")
        ...     read_model(f"{folder}/model.toml", "g9a-ko")
        Model({'enzymes.h3k9_methylase': 0.9, 'lsd1.level': 0.8})
    """
    recipe = file_recipe(read_toml(path), path, preset)
    return replace(recipe, genes=genes or recipe.genes).model()


def _nested(values: Mapping[str, Any]) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for key, value in values.items():
        *sections, name = key.split(".")
        table = tables
        for section in sections:
            table = table.setdefault(section, {})
        table[name] = value
    return tables


def _timed_tables(model: Model) -> Iterator[str]:
    for day, changes in changes_by_day(model).items():
        values = {key: describe_value(value) if value is None else value for key, value in changes.items()}
        yield "[[at]]\n" + tomli_w.dumps({"day": day, **values})


def _gene_table(repertoire: Repertoire) -> dict[str, Any]:
    unused = TRAITS.keys() - repertoire.traits_in_use()
    rows = [
        {name: value for name, value in asdict(gene).items() if value is not None and name not in unused}
        for gene in repertoire.genes
    ]
    # TOML's integers end at 2^63, and a seed at 2^64.
    seed = repertoire.ranking_seed if repertoire.ranking_seed < 2**63 else str(repertoire.ranking_seed)
    return {"genes": {"ranking_seed": seed, "table": rows, "shares": dict(repertoire.shares)}}


def _escaped(text: str) -> str:
    """TOML with the odd spaces in its names spelled out, since the reader makes plain spaces of them."""
    return "".join(char if char.isascii() or char.isprintable() else f"\\U{ord(char):08X}" for char in text)


def _equations(text: str) -> str:
    """The lines just as they were typed, unless they hold what TOML can only spell out."""
    if "'''" in text or not re.sub("[\n\t]", "", text).isprintable():
        return _escaped(tomli_w.dumps({EQUATIONS: text}, multiline_strings=True))
    return f"{EQUATIONS} = '''\n{text}'''\n"


def write_model(model: Model | str, path: PathLike) -> None:
    """Write every parameter, equation, timed change and gene to a TOML file that `read_model` and `orjax run` accept.

    Args:
        model: A model, or the name of a preset. A relative change is written as its product.
        path: The file to write. It is replaced whole, or not at all.

    Example:
        >>> import tempfile
        >>> model = Model().at(6, {"lsd1.level": 0.3})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_model(model, f"{folder}/model.toml")
        ...     read_model(f"{folder}/model.toml") == model
        True
    """
    model = as_model(model)
    from_table = ZONE_KEYS if model.genes else ()
    values = {key: model[key] for key in PARAMETERS if model[key] is not None and key not in from_table}
    constants = {key: value for key, value in model.items() if key.startswith(CONSTANTS)}
    parts = [f"# {printable(model_name(model))}\n"]
    parts += [_equations(model[EQUATIONS])] if EQUATIONS in model else []
    parts += [tomli_w.dumps(_nested(constants | values)), *_timed_tables(model)]
    if model.genes:
        parts.append(_escaped(tomli_w.dumps(_gene_table(model.genes))))
    content = "\n".join(parts).encode("utf-8")
    if len(content) > MAX_BYTES:
        raise InputError(
            f"The genes would make {path} larger than the limit of {MAX_BYTES // MEGABYTE} MB. Write "
            "model.with_genes(None), and keep the gene table beside it."
        )
    with atomic_path(path) as draft:
        draft.write_bytes(content)
