"""The column of gene names, which gene tables and counts both have."""

import re

from orjax.errors import InputError
from orjax.files.cells import StoredDate, quoted, some
from orjax.files.headings import IDS, SYMBOLS
from orjax.files.numerals import is_number
from orjax.files.status import is_status, is_yes_or_no
from orjax.files.table import Table
from orjax.files.text import code_page_note

# Stricter than for other cells, because `nan` and `na` are the symbols of real genes.
_NO_NAME = re.compile(r"|NA|NaN|#?N/A|#[A-Z/0]+[!?]|[-.?]")
_ACCESSION = re.compile(r"ENS[A-Z]*\d{6}|MGI:|HGNC:|[NX][MR]_\d|FBgn\d|(chr|CHR|Chr)\w{1,2}$")
# Sums below a table, and the rows that HTSeq and STAR add to their counts.
_SUMMARY = re.compile(r"(grand )?(totals?|sum):?|__[a-z_]+|N_(unmapped|multimapping|noFeature|ambiguous)", re.I)


def choose_names(table: Table, taken: set[int], option: str) -> int:
    """The column of names among those not `taken`, with a note on the choice. `option` is how to choose another."""
    symbols = [index for index in table.headed(SYMBOLS) if index not in taken]
    symbols.sort(key=lambda index: any(map(_NO_NAME.fullmatch, table.column(index))))
    candidates = symbols + [index for index in table.headed(IDS) if index not in taken]
    if candidates:
        note_choice(table, "name", candidates, option)
        return candidates[0]
    guesses = [index for index in range(table.width) if index not in taken and _could_be_names(table.column(index))]
    if not guesses:
        raise InputError(f"{table.path} has no column that looks like gene names. Choose one with {option}.")
    guess = min(guesses, key=lambda index: bool(_ACCESSION.match(table.rows[0].cells[index])))
    note_guess(table, "name", guess, option)
    return guess


def note_choice(table: Table, role: str, candidates: list[int], option: str) -> None:
    """Report that the first of the candidates was taken for a role."""
    others = some([table.label(index) for index in candidates[1:]])
    rivals = f", not from {others}; {option} chooses another" if others else ""
    table.notes.append(f"The {role} comes from {table.label(candidates[0])}{rivals}.")


def note_guess(table: Table, role: str, column: int, option: str) -> None:
    """Report that a column was taken for a role because of what it holds."""
    table.notes.append(f"Judging by its values, {table.label(column)} is the {role}; {option} chooses another.")


def drop_summaries(table: Table, column: int) -> None:
    """Remove rows such as `Total`, which would otherwise pass for a gene."""
    found = [
        f"{quoted(row.cells[column])} (line {row.line})" for row in table.rows if _SUMMARY.fullmatch(row.cells[column])
    ]
    if 0 < len(found) < len(table.rows):
        table.rows[:] = [row for row in table.rows if not _SUMMARY.fullmatch(row.cells[column])]
        table.notes.append(f"Skipped as a summary, not a gene: {some(found)}.")


def read_names(table: Table, column: int, option: str) -> list[str]:
    """The name in each row."""
    for row in table.rows:
        name = row.cells[column]
        if _NO_NAME.fullmatch(name):
            raise table.error(
                row.line,
                f"{table.label(column)} has no gene name. Add one, remove the row, or choose a column with {option}.",
            )
        if isinstance(name, StoredDate):
            raise table.error(row.line, f"the gene name has become the date {name}. Type it again, as text.")
        if "\n" in name:
            raise table.error(row.line, f"the gene name {quoted(name)} runs over several lines. Check the quotes.")
    prose = [f"{quoted(row.cells[column])} (line {row.line})" for row in table.rows if " " in row.cells[column]]
    if 0 < 2 * len(prose) < len(table.rows):
        table.notes.append(f"Read as a gene, though it may be a remark: {some(prose)}. Start remarks with #.")
    note_code_page(table, column)
    return [str(name) for name in table.column(column)]


def note_code_page(table: Table, column: int) -> None:
    """Report a guessed encoding if it shaped the text of this column."""
    row = next((row for row in table.rows if not row.cells[column].isascii()), None)
    if table.guessed_encoding and row:
        table.notes.append(code_page_note(table.path, row.line, row.cells[column]))


def _could_be_names(cells: list[str]) -> bool:
    words = [cell for cell in cells[:200] if cell and not (is_number(cell) or is_status(cell) or is_yes_or_no(cell))]
    return 2 * len(set(words)) >= len(cells[:200])
