"""A receptor repertoire from a user's table."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from orjax.errors import InputError
from orjax.io.genes import own
from orjax.io.genes.columns import MAX_ENERGY, assign_roles, checked_roles, option
from orjax.io.genes.formats import read_table
from orjax.io.genes.names import drop_summaries, note_code_page, read_names, select_rows
from orjax.io.genes.selection import Selection, select_hint
from orjax.io.genes.status import has_lost_function, is_functional, is_other_biotype, is_yes_or_no, meaning_of_yes
from orjax.io.genes.symbols import is_receptor
from orjax.io.notes import Doubt
from orjax.io.tables.decimals import check_decimal, read_numbers
from orjax.io.tables.headings import simplified, words_of
from orjax.io.tables.numerals import is_number
from orjax.io.tables.rows import is_missing, quoted, some
from orjax.io.tables.table import Table
from orjax.io.text import PathLike
from orjax.model.genes import GENE_DEFAULTS, MAX_ZONES, TRAITS, WHOLE_EPITHELIUM, Gene, Repertoire, is_heterozygous
from orjax.model.parameters import MAX_ALLELES
from orjax.model.plain import as_mapping
from orjax.wording import argument

_NO_ZONE = frozenset({"low expression", "unusual", "unknown", "unassigned", "undetermined", "nd", "n.d", "n.a"})
_KT_IN = {"kcal": 0.6163, "kj": 2.5787}  # per mole, at 37 °C
_ENERGY_UNIT = re.compile(r"kcal|kj|(?<![a-z])(cal|j|joules?|m?ev|pn)(?![a-z])")
_PERCENT = re.compile(r"%|per ?cent|(?<![a-z])pct(?![a-z])", re.IGNORECASE)
_OTHER_SCALE = re.compile(r"‰|per ?mille|[x×*/] ?10", re.IGNORECASE)


@dataclass(frozen=True)
class GeneTable:
    """The genes in file order, the names left out for having no usable zone, and sentences for the user.

    `shares` and `ranking_seed` are None unless the table states them.
    """

    genes: tuple[Gene, ...]
    unplaced: tuple[str, ...]
    notes: tuple[str, ...]
    shares: Mapping[str, float] | None = None
    ranking_seed: int | None = None

    def repertoire(self, shares: Mapping[str, float] | None = None, ranking_seed: int | None = None) -> Repertoire:
        """What is given here replaces what the table states."""
        shares = as_mapping(shares, "Shares", "{'1': 0.4, '2': 0.6}") or self.shares
        return Repertoire(self.genes, shares, (self.ranking_seed or 0) if ranking_seed is None else ranking_seed)


def read_gene_table(
    path: PathLike,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    selection: Selection | None = None,
) -> GeneTable:
    """Read a table with one row for each gene.

    `columns` maps a role to a heading, a number from 1, or `none` to ignore the role.
    `decimal` is point or comma, for tables that leave it in doubt.
    """
    check_decimal(decimal)
    chosen = checked_roles(columns or {})
    table = read_table(path, *chosen.values(), selection=selection)
    if selection:
        select_rows(table, selection, table.find(name) if (name := chosen.get("name")) else None)
    roles = assign_roles(table, chosen)
    drop_summaries(table, roles["name"])
    if selection and "status" in roles:
        _drop_other_biotypes(table, roles)
    if "zone" not in roles:
        _check_fits_a_zone(table, roles["name"], selection)

    names = read_names(table, roles["name"], option("name"))
    if not selection and not own.is_own(table):
        _note_other_genes(table, names)
    traits: dict[str, Sequence[Any]] = {"name": names}
    if "status" in roles:
        traits["functional"] = _with_transcripts(table, names, _statuses(table, roles, chosen))
    traits |= {role: read(table, roles[role], decimal, names) for role, read in _TRAIT_READERS.items() if role in roles}
    rows = zip(*traits.values(), strict=True)
    genes = _distinct(table, [Gene(**dict(zip(traits, values, strict=True))) for values in rows])
    own.note_unfinished(table)
    seed = own.ranking_seed(table)
    if "energy" not in roles and seed is None:
        source = argument("ranking_seed")
        table.notes.append(f"No column gives energies, so the enhancers' ranking is drawn at random, from {source}.")
    # Shares of zones mean nothing once the user has switched the zones off.
    zones = traits.get("zone", [None if "zone" in chosen else WHOLE_EPITHELIUM] * len(names))
    shares = own.zone_shares(table, zones, decimal) or None
    if "zone" not in roles:
        return GeneTable(tuple(genes), (), tuple(table.notes), shares, seed)

    unplaced = tuple(gene.name for gene in genes if gene.zone is None)
    if unplaced:
        _report_unplaced(table, roles, unplaced, len(genes))
    placed = tuple(gene for gene in genes if gene.zone is not None)
    return GeneTable(placed, unplaced, tuple(table.notes), shares, seed)


def _check_fits_a_zone(table: Table, column: int, selection: Selection | None) -> None:
    genes = len(set(table.column(column)))
    if 2 * genes > MAX_ALLELES:
        remedy = "Select fewer" if selection else f"{select_hint()} Or keep fewer"
        raise InputError(
            f"{table.path} has {genes:,} genes, past the limit of {MAX_ALLELES // 2:,} in a zone. "
            f"{remedy}, or split them into zones."
        )


def _drop_other_biotypes(table: Table, roles: Mapping[str, int]) -> None:
    """A few genes with a receptor's name are annotated as something else, and nobody can edit a genome's file."""
    name = roles["name"]
    status = roles["status"]
    others = [row for row in table.rows if is_other_biotype(row.fields[status])]
    if 0 < len(others) < len(table.rows):
        table.rows[:] = [row for row in table.rows if not is_other_biotype(row.fields[status])]
        listed = some([f"{quoted(row.fields[name])} ({row.fields[status]})" for row in others])
        table.notes.append(Doubt(f"Left out as neither a coding gene nor a pseudogene: {listed}."))


def _note_other_genes(table: Table, names: list[str]) -> None:
    others = [quoted(name) for name in names if not is_receptor(name)]
    if len(names) < 2 * len(others) < 2 * len(names):
        table.notes.append(Doubt(f"Most genes have no olfactory receptor's symbol: {some(others)}. {select_hint()}"))


def _statuses(table: Table, roles: Mapping[str, int], chosen: Mapping[str, str | None]) -> list[bool]:
    column = roles["status"]
    yes = False if chosen.get("pseudogene") else meaning_of_yes(table.heading(column))
    if yes is None and any(map(is_yes_or_no, table.column(column))):
        note = (
            f"Yes, true and 1 in {table.label(column)} were read as functional. "
            f"If they mark pseudogenes, say so with {option('pseudogene', column)}."
        )
        table.notes.append(note if chosen.get("status") else Doubt(note))
    statuses = []
    for row in table.rows:
        field = row.fields[column]
        status = is_functional(field, yes is not False)
        if status is None:
            problem = f"{quoted(field)}, which is unknown" if field else "missing"
            hint = f" {select_hint()}" if is_other_biotype(field) else ""
            raise table.error(
                row.line,
                f"the status in {table.label(column)} is {problem}. "
                "Write functional, pseudogene, a biotype of either, yes or no; or remove the row; "
                f"or ignore the column with {option('status', 'none')}.{hint}",
            )
        statuses.append(status)
    return statuses


def _with_transcripts(table: Table, names: list[str], statuses: list[bool]) -> list[bool]:
    """BioMart has a row for each transcript, and only their types show a gene that is broken in the reference."""
    biotypes = defaultdict(set)
    for column in table.headed(["transcripttype", "transcriptbiotype"]):
        for name, biotype in zip(names, table.column(column), strict=True):
            biotypes[name].add(biotype)
    broken = dict.fromkeys(name for name, found in biotypes.items() if has_lost_function(found))
    if broken:
        table.notes.append(f"Pseudogenes, since their transcripts are protein_coding_LoF: {some(list(broken))}.")
    return [status and name not in broken for name, status in zip(names, statuses, strict=True)]


def _zones(table: Table, column: int, decimal: str | None, _names: list[str]) -> list[str | None]:
    if own.is_own(table):
        return [None if is_missing(field) else str(field) for field in table.column(column)]
    labels = [" ".join(field.split()).rstrip(".") for field in table.column(column)]
    usable = [label for label in labels if not is_missing(label) and label.casefold().replace("_", " ") not in _NO_ZONE]
    if 2 * sum(map(is_number, usable)) >= len(usable):
        numbers = read_numbers(table, column, decimal, MAX_ZONES - 1)
        indices = [x if x is not None and math.isfinite(x) else None for x in numbers]
        if any(index % 1 for index in indices if index is not None):
            table.notes.append(f"The index in {table.label(column)} was rounded to the nearest whole zone.")
        # Not round(), which sends halves to the even neighbour.
        return [None if index is None else str(math.floor(index + 0.5)) for index in indices]
    note_code_page(table, column)
    first_spelling = {label.casefold(): label for label in reversed(usable)}
    return [first_spelling.get(label.casefold()) for label in labels]


def _divisor(table: Table, column: int, takes_percent: bool = False) -> int:
    """100 if the heading says percent. Headings are matched by their letters alone, so any other scale is refused."""
    heading = table.heading(column)
    in_percent = _PERCENT.search(heading) is not None
    if (in_percent and not takes_percent) or _OTHER_SCALE.search(heading) or {"log", "ln"} & {*words_of(heading)}:
        raise InputError(
            f"{table.path}: by its heading, {table.label(column)} is on a scale that orjax does not convert. "
            "Give the plain values, under a plain heading."
        )
    if in_percent:
        table.notes.append(f"The values in {table.label(column)} are percentages, so 100 was read as 1.")
    return 100 if in_percent else 1


def _kt_in_unit(table: Table, column: int) -> float:
    """One kT in the unit of the column's heading."""
    unit = _ENERGY_UNIT.search(table.heading(column).casefold())
    if unit is None:
        return 1.0
    if unit[0] not in _KT_IN:
        raise InputError(
            f"{table.path}: the unit of {table.label(column)} is not one that orjax converts. "
            "Give the energies in kT, kcal/mol or kJ/mol."
        )
    table.notes.append(f"The energies in {table.label(column)} were converted to kT at 37 °C.")
    return _KT_IN[unit[0]]


def _energies(table: Table, column: int, decimal: str | None, names: list[str]) -> list[float]:
    kt = _kt_in_unit(table, column) * _divisor(table, column)
    numbers = read_numbers(table, column, decimal, MAX_ENERGY * kt)
    energies = []
    for row, name, energy in zip(table.rows, names, numbers, strict=True):
        if energy is None or abs(energy / kt) > MAX_ENERGY:
            field = row.fields[column]
            raise table.error(
                row.line,
                f"the energy of {quoted(name)} in {table.label(column)} is {quoted(field) if field else 'missing'}. "
                f"Give a number in kT from {-MAX_ENERGY:g} to {MAX_ENERGY:g}, "
                f"or ignore the column with {option('energy', 'none')}.",
            )
        energies.append(energy / kt)
    return energies


def _trait_values(trait: str, table: Table, column: int, decimal: str | None, names: list[str]) -> list[float]:
    highest, whole = TRAITS[trait]
    divisor = _divisor(table, column, takes_percent=not whole)
    highest *= divisor
    values = []
    for row, name, value in zip(table.rows, names, read_numbers(table, column, decimal, highest), strict=True):
        if value is None or not 0 <= value <= highest or (whole and value % 1):
            field = row.fields[column]
            raise table.error(
                row.line,
                f"the {'number of ' if whole else ''}{trait} of {quoted(name)} in {table.label(column)} is "
                f"{quoted(field) if field else 'missing'}. Give a {'whole ' if whole else ''}number from 0 to "
                f"{highest:g}, where an ordinary gene has {GENE_DEFAULTS[trait] * divisor:g}, "
                f"or ignore the column with {option(trait, 'none')}.",
            )
        values.append(value / divisor)
    return values


# Each is a role of a column, and a field of `Gene`.
_TRAIT_READERS: dict[str, Callable[[Table, int, str | None, list[str]], Sequence[Any]]] = {
    "zone": _zones,
    "energy": _energies,
    **{trait: partial(_trait_values, trait) for trait in TRAITS},
}


def _distinct(table: Table, genes: list[Gene]) -> list[Gene]:
    """One gene for each name, or the alleles of a heterozygous one. Exports repeat a gene for each transcript."""
    by_name = defaultdict(list)
    for gene in genes:
        by_name[gene.name].append(gene)
    heterozygous = dict.fromkeys(name for name, namesakes in by_name.items() if is_heterozygous(namesakes))
    if heterozygous:
        table.notes.append(f"Read as heterozygous, with a row for each allele: {some([*map(quoted, heterozygous)])}.")
    first: dict[str, tuple[int, Gene]] = {}
    distinct = []
    repeats = []
    for row, gene in zip(table.rows, genes, strict=True):
        if gene.name in heterozygous or gene.name not in first:
            first[gene.name] = row.line, gene
            distinct.append(gene)
            continue
        line, earlier = first[gene.name]
        if earlier != gene:
            raise table.error(
                row.line,
                f"{quoted(gene.name)} is also on line {line}, with other values. "
                f"Remove or rename one, or take the names from a column of ids with {option('name')}. "
                "If they are the alleles of one gene, give each 1 in a column of copies, and the same zone.",
            )
        repeats.append(f"{quoted(gene.name)} (lines {line} and {row.line})")
    if repeats:
        note = f"A repeated name counts as one gene: {some(repeats)}. Rename the rows if they are different genes."
        table.notes.append(
            note if any("transcript" in simplified(heading) for heading in table.header) else Doubt(note)
        )
    return distinct


def _report_unplaced(table: Table, roles: Mapping[str, int], unplaced: tuple[str, ...], total: int) -> None:
    field_of = dict(zip(table.column(roles["name"]), table.column(roles["zone"]), strict=True))
    reasons = Counter(quoted(field_of[name]) if field_of[name] else "empty" for name in unplaced)
    why = some([f"{count:,} {reason}" for reason, count in reasons.most_common()])
    if len(unplaced) == total:
        raise InputError(
            f"{table.path}: no gene has a usable zone in {table.label(roles['zone'])} ({why}). "
            f"Fill the column, or ignore it with {option('zone', 'none')}."
        )
    table.notes.append(
        Doubt(
            f"Left out for having no usable zone ({why}): {len(unplaced):,} of {total:,} genes, "
            f"namely {some([quoted(name) for name in unplaced])}."
        )
    )
