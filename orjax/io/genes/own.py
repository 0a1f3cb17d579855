"""The columns that orjax adds to a gene table that it writes."""

from collections.abc import Sequence

from orjax.errors import InputError
from orjax.io.notes import Doubt
from orjax.io.tables.decimals import read_numbers
from orjax.io.tables.headings import simplified
from orjax.io.tables.rows import is_missing, quoted
from orjax.io.tables.table import Table
from orjax.model.parameters import check_number

RANKING_SEED = "ranking_seed"
ZONE_SHARE = "zone_share"
FIT_COLUMNS = ("stderr", "count", "fit")
UNFINISHED = "unfinished"
_ALWAYS_WRITTEN = ("gene", "status", "propensity", "copies", "fit")


def _column(table: Table, heading: str) -> int | None:
    return next(iter(table.headed([simplified(heading)])), None)


def is_own(table: Table) -> bool:
    """Whether orjax wrote the table. Its zones are then labels as they stand, and its columns need no remark."""
    return all(_column(table, heading) is not None for heading in _ALWAYS_WRITTEN)


def own_columns(table: Table) -> list[int]:
    """The columns that have no role, and yet are known. Any table may state its ranking and its zones' shares."""
    return table.headed(map(simplified, (RANKING_SEED, ZONE_SHARE, *(FIT_COLUMNS if is_own(table) else ()))))


def is_unfinished(table: Table) -> bool:
    column = _column(table, "fit")
    return column is not None and UNFINISHED in table.column(column)


def note_unfinished(table: Table) -> None:
    if is_unfinished(table):
        note = f"{table.path} comes from a fit that was interrupted, so its propensities are unchecked. Finish the fit."
        table.notes.append(Doubt(note))


def ranking_seed(table: Table) -> int | None:
    """The seed that the table states. A row that was added by hand may leave it out."""
    column = _column(table, RANKING_SEED)
    if column is None:
        return None
    seed = None
    for row in table.rows:
        field = row.fields[column]
        if is_missing(field):
            continue
        digits = field.removesuffix(".0")  # pandas adds this to a column that has a gap
        try:
            # Not a float, to which a spreadsheet rounds a long seed.
            stated = check_number("seed", digits if digits.isdecimal() else None, 0, 2**64 - 1, whole=True)
        except InputError:
            message = f"the ranking seed is {quoted(field)}. Write all the digits of a whole number below 2^64."
            raise table.error(row.line, message) from None
        if seed not in (None, stated):
            raise table.error(row.line, f"the ranking seed is {stated}, but {seed} above. Give all rows the same.")
        seed = stated
    return seed


def zone_shares(table: Table, zones: Sequence[str | None], decimal: str | None) -> dict[str, float]:
    """The shares that the table states. `zones` has the zone of each row."""
    column = _column(table, ZONE_SHARE)
    if column is None:
        return {}
    shares: dict[str, float] = {}
    for row, zone, share in zip(table.rows, zones, read_numbers(table, column, decimal), strict=True):
        if zone is None or is_missing(row.fields[column]):
            continue
        if share is None or shares.setdefault(zone, share) != share:
            problem = f"the share of zone {quoted(zone)} is {quoted(row.fields[column])}"
            raise table.error(row.line, f"{problem}. Give the same number in all the rows of a zone.")
    return shares
