"""Measured expression, by gene."""

import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from orjax.errors import InputError
from orjax.io.genes.formats import read_table
from orjax.io.genes.names import choose_names, drop_summaries, is_summary, read_names, select_rows
from orjax.io.genes.selection import Selection
from orjax.io.notes import Doubt, report
from orjax.io.tables.decimals import check_decimal, read_numbers
from orjax.io.tables.headings import words_of
from orjax.io.tables.rows import clean, quoted, some
from orjax.io.text import PathLike
from orjax.model.genes import label_of
from orjax.model.parameters import check_number
from orjax.model.plain import as_mapping
from orjax.wording import argument


@dataclass(frozen=True)
class Counts:
    """The count of each gene, in the order of the file, and sentences for the user on how they were read."""

    counts: dict[str, float]
    notes: tuple[str, ...]


def read_counts(
    path: PathLike,
    column: str,
    name_column: str | None = None,
    decimal: str | None = None,
    selection: Selection | None = None,
) -> Counts:
    """Read one column of counts. Columns are given by heading or by number from 1; `decimal` is point or comma."""
    check_decimal(decimal)
    table = read_table(path, column, name_column, selection=selection)
    option = argument("name_column")
    counted = table.find(column)
    if selection:
        select_rows(table, selection, None if name_column is None else table.find(name_column))
    named = choose_names(table, {counted}, option) if name_column is None else table.find(name_column)
    if named == counted:
        raise InputError(
            f"{path}: {table.label(named)} cannot hold both names and counts. Change {argument('column')}."
        )
    if table.header and table.heading(counted).casefold() != column.strip().casefold():
        table.notes.append(f"The count comes from {table.label(counted)}.")
    if unused := [table.label(index) for index in range(table.width) if index not in (named, counted)]:
        table.notes.append(f"Not used: {some(unused)}.")
    if {"log", "ln", "vst", "rlog"}.intersection(words_of(table.heading(counted))):
        table.notes.append(Doubt(f"By its heading, {table.label(counted)} holds logarithms. Give the counts instead."))
    drop_summaries(table, named)

    names = read_names(table, named, option)
    counts = []
    total = 0.0
    for row, name, value in zip(table.rows, names, read_numbers(table, counted, decimal), strict=True):
        if value is None or value < 0 or not math.isfinite(total := total + value):
            field = row.fields[counted]
            raise table.error(
                row.line,
                f"the count of {quoted(name)} in {table.label(counted)} is {quoted(field) if field else 'missing'}. "
                "Give a finite number of 0 or more, or remove the row.",
            )
        counts.append(value)
    found = _summed(names, counts, [row.line for row in table.rows], "lines")
    return Counts(found.counts, (*table.notes, *found.notes))


def as_counts(given: Any, highest: float = sys.float_info.max) -> dict[str, float]:
    """A mapping, a Series or a DataFrame of one column, checked and tidied as a file of counts is."""
    if getattr(given, "ndim", None) == 2 and hasattr(given, "columns"):
        if len(given.columns) != 1:
            raise InputError(f"The counts have {len(given.columns)} columns. Give one, indexed by the genes' names.")
        given = given.iloc[:, 0]
    # A Series may repeat a name, which a dictionary made from it would hide.
    entries = list((given if hasattr(given, "items") else as_mapping(given, "Counts", "{'Olfr17': 30}")).items())
    names = [clean(label_of(name) or "") for name, _ in entries]
    if "" in names:
        raise InputError(f"Entry {names.index('') + 1} of the counts has no gene name. Add one, or remove the entry.")
    kept = [place for place, name in enumerate(names) if not is_summary(name)] or range(len(names))
    if len(kept) < len(names):
        report([f"Skipped as a summary, not a gene: {some([*map(quoted, filter(is_summary, names))], 15)}."])
    counts = [check_number(f"The count of {quoted(names[place])}", entries[place][1], 0, highest) for place in kept]
    found = _summed([names[place] for place in kept], counts, [place + 1 for place in kept], "entries")
    report(found.notes)
    return found.counts


def _summed(names: Sequence[str], values: Iterable[float], places: Iterable[int], unit: str) -> Counts:
    counts: dict[str, float] = defaultdict(float)
    places_of = defaultdict(list)
    for name, value, place in zip(names, values, places, strict=True):
        counts[name] += value
        places_of[name].append(place)
    repeated = [f"{quoted(name)} ({unit} {some(found)})" for name, found in places_of.items() if len(found) > 1]
    notes = [Doubt(f"The counts of a repeated gene name were summed: {some(repeated)}.")] if repeated else []
    return Counts(dict(counts), tuple(notes))
