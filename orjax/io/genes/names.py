"""The column of gene names, which gene tables and counts both have."""

import re

from orjax.errors import InputError
from orjax.io.genes.own import is_own
from orjax.io.genes.selection import Selection, notes_on_lookalikes
from orjax.io.genes.status import is_pseudogene, is_status, is_yes_or_no
from orjax.io.genes.symbols import is_receptor
from orjax.io.notes import Doubt
from orjax.io.tables.headings import IDS, NAMES, SYMBOLS
from orjax.io.tables.numerals import is_number
from orjax.io.tables.rows import StoredDate, quoted, some
from orjax.io.tables.table import Table
from orjax.io.text import code_page_note
from orjax.wording import argument

# Stricter than for other fields, because `nan` and `na` are the symbols of real genes.
_NO_NAME = re.compile(r"|NA|NaN|#?N/A|#[A-Z/0]+[!?]|[-.?]")
_ACCESSION = re.compile(r"ENS[A-Z]*\d{6}|MGI:|HGNC:|[NX][MR]_\d|FBgn\d|(chr|CHR|Chr)\w{1,2}$")
_SUMMARY = re.compile(
    r"""(grand[ ])?(totals?|sum)([ _.](counts?|reads|UMIs?))?:?
    | X?__[a-z_]+                                                                 # HTSeq, and as R renames them
    | no_feature | ambiguous | too_low_aQual | not_aligned | alignment_not_unique  # HTSeq before 0.5.4
    | _(ambiguous(_readpair_position)? | empty | lowaqual | notaligned)            # DEXSeq
    | N_(unmapped | multimapping | noFeature | ambiguous)                          # STAR
    | Assigned | Unassigned_\w+                                                    # featureCounts
    | \*                                                                           # samtools idxstats
    """,
    re.IGNORECASE | re.VERBOSE,
)


def choose_names(table: Table, taken: set[int], option: str) -> int:
    """The column of names among those not `taken`, with a note on the choice. `option` is how to choose another."""
    symbols = [index for index in table.headed(SYMBOLS) if index not in taken]
    symbols.sort(key=lambda index: any(map(_NO_NAME.fullmatch, table.column(index))))
    candidates = symbols + [index for index in table.headed(IDS) if index not in taken]
    # HGNC and NCBI call a gene's description its name.
    candidates.sort(key=lambda index: _is_prose(table.column(index)))
    candidates = [index for index in candidates if not any(map(is_pseudogene, set(table.column(index))))]
    if candidates:
        note_choice(table, "name", candidates, option)
        return candidates[0]
    guesses = [index for index in range(table.width) if index not in taken and _could_be_names(table.column(index))]
    if not guesses:
        raise InputError(f"{table.path} has no column that looks like gene names. Choose one with {option}.")
    receptors = [index for index in guesses if any(map(is_receptor, table.column(index)[:200]))]
    symbols = [index for index in guesses if not _is_prose(table.column(index)) and not _is_id(table, index)]
    guesses = receptors or symbols or guesses
    note = f"Judging by its values, {table.label(guesses[0])} is the name; {option} chooses another."
    table.notes.append(Doubt(note) if len(guesses) > 1 else note)
    return guesses[0]


def _is_prose(fields: list[str]) -> bool:
    return 2 * sum(" " in field for field in fields) >= len(fields)


def _is_id(table: Table, column: int) -> bool:
    return _ACCESSION.match(table.rows[0].fields[column]) is not None


def select_rows(table: Table, selection: Selection, chosen: int | None) -> None:
    """Keep the rows with a selected gene under a heading of symbols or ids, or in the `chosen` column."""
    columns = table.headed(NAMES) or list(range(table.width))
    if chosen is not None:
        columns = [chosen, *table.headed(NAMES)]
    kept = []
    for row in table.rows:
        given = [row.fields[index] for index in columns]
        if any(map(selection.matches, given)):
            kept.append(row)
        else:
            table.passed_over += filter(selection.nearly_matches, given)
    table.rows[:] = kept
    table.notes += notes_on_lookalikes(table.passed_over)
    asked = some([quoted(word) for word in selection.words])
    if not table.rows:
        raise InputError(
            f"{table.path} has no gene that {argument('select')} {asked} takes. See how the file names its genes, "
            "and give those names, a pattern such as 'Olfr*', or a file that lists them."
        )
    table.notes.append(f"Only the {len(table.rows):,} rows that match {asked} were read.")
    names = {row.fields[index] for row in table.rows for index in columns}
    if absent := [quoted(word) for word in selection.unmatched(names)]:
        table.notes.append(Doubt(f"Selected, but not in {table.path}: {some(absent)}."))


def is_summary(name: str) -> bool:
    """Whether this names a sum, or a tally of reads that a counting tool could give to no gene."""
    return _SUMMARY.fullmatch(name) is not None


def note_choice(table: Table, role: str, candidates: list[int], option: str) -> None:
    """Report that the first of the candidates was taken for a role."""
    if is_own(table) and len(candidates) == 1:
        return
    others = some([table.label(index) for index in candidates[1:]])
    rivals = f", not from {others}; {option} chooses another" if others else ""
    what = "number of copies" if role == "copies" else role
    table.notes.append(f"The {what} comes from {table.label(candidates[0])}{rivals}.")


def drop_summaries(table: Table, column: int) -> None:
    """Remove rows such as `Total`, which would otherwise pass for a gene."""
    found = [f"{quoted(row.fields[column])} (line {row.line})" for row in table.rows if is_summary(row.fields[column])]
    if 0 < len(found) < len(table.rows):
        table.rows[:] = [row for row in table.rows if not is_summary(row.fields[column])]
        table.notes.append(f"Skipped as a summary, not a gene: {some(found, 15)}.")


def read_names(table: Table, column: int, option: str) -> list[str]:
    """The name in each row."""
    for row in table.rows:
        name = row.fields[column]
        if _NO_NAME.fullmatch(name):
            raise table.error(
                row.line,
                f"{table.label(column)} has no gene name. Add one, remove the row, or choose a column with {option}.",
            )
        if isinstance(name, StoredDate):
            raise table.error(row.line, f"the gene name has become the date {name}. Type it again, as text.")
        if "\n" in name:
            raise table.error(row.line, f"the gene name {quoted(name)} runs over several lines. Check the quotes.")
    prose = [f"{quoted(row.fields[column])} (line {row.line})" for row in table.rows if " " in row.fields[column]]
    if 0 < 2 * len(prose) < len(table.rows):
        table.notes.append(Doubt(f"Read as a gene, though it may be a remark: {some(prose)}. Start remarks with #."))
    note_code_page(table, column)
    return [str(name) for name in table.column(column)]


def note_code_page(table: Table, column: int) -> None:
    """Report a guessed encoding if it shaped the text of this column."""
    row = next((row for row in table.rows if not row.fields[column].isascii()), None)
    if table.source.guessed_encoding and row:
        table.notes.append(Doubt(code_page_note(table.path, row.line, row.fields[column])))


def _could_be_names(fields: list[str]) -> bool:
    words = [
        field for field in fields[:200] if field and not (is_number(field) or is_status(field) or is_yes_or_no(field))
    ]
    return not any(map(is_pseudogene, fields[:200])) and 2 * len(set(words)) >= len(fields[:200])
