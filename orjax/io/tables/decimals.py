"""Which mark is the decimal one. It is settled for many values at once: a column, or a whole matrix."""

import math
from typing import NamedTuple

from orjax.errors import unknown
from orjax.io.tables.numerals import STYLES, readings
from orjax.io.tables.rows import is_missing, quoted
from orjax.io.tables.table import Table
from orjax.wording import argument


class _Example(NamedTuple):
    line: int
    field: str


def check_decimal(decimal: str | None) -> None:
    """Refuse a value of `decimal` that is not a style."""
    if decimal is not None and decimal not in STYLES:
        raise unknown("decimal mark", decimal, STYLES)


class DecimalMark:
    """Reads values with both marks, and says in the end which one they have.

    `given` is the user's word on it, and `limit` is the largest size that a value may have.
    """

    def __init__(self, table: Table, given: str | None, limit: float = math.inf) -> None:
        self._limit = limit
        self._table = table
        self._given = given
        self._proofs: dict[str, _Example] = {}
        self._doubt: _Example | None = None

    def read(self, line: int, field: str) -> dict[str, float]:
        """The value with each mark that can read it."""
        values = readings(field)
        if len(values) == 1:
            self._proofs.setdefault(next(iter(values)), _Example(line, field))
        elif len(set(values.values())) == 2 and (not self._doubt or ("," in field and "," not in self._doubt.field)):
            self._doubt = _Example(line, field)
        return values

    def settle(self, has_option: bool = True) -> str:
        """The style of all that was read. Where the user has no option to give it, a point is a decimal point."""
        table = self._table
        style = self._given or next(iter(self._proofs), None)
        for line, field in (example for other, example in self._proofs.items() if other != style):
            if self._given:
                problem = f"is not a number with a decimal {style}. Correct it, or change {argument('decimal')}."
            else:
                first = next(iter(self._proofs.values()))
                problem = f"has another decimal mark than {quoted(first.field)} on line {first.line}. Use one mark."
            raise table.error(line, f"{quoted(field)} {problem}")
        if style or not self._doubt:
            return style or "point"

        line, field = self._doubt
        values = readings(field)
        styles = _styles_of_columns(table)
        possible = [style for style, value in values.items() if abs(value) <= self._limit]
        if len(styles) == 1:
            style = styles.pop()
            reason = "as elsewhere in the table"
        elif not styles and "," not in field and (table.delimiter == "," or not has_option):
            style = "point"
            reason = "as is usual"
        elif len(possible) == 1:
            style = possible[0]
            reason = f"since it can be at most {self._limit:g}"
        else:
            options = f"Say which is meant with {argument('decimal', 'point')} or {argument('decimal', 'comma')}."
            raise table.error(
                line,
                f"{quoted(field)} is {values['point']:g} with a decimal point and {values['comma']:g} with a decimal "
                f"comma, and the table does not settle it. {options if has_option else 'Write it without a comma.'}",
            )
        override = f" {argument('decimal')} overrides this." if has_option else ""
        reading = f"was read as {values[style]:g}, with a decimal {style} {reason}"
        table.notes.append(f"{quoted(field)} on line {line} {reading}.{override}")
        return style


def read_numbers(table: Table, column: int, decimal: str | None, limit: float = math.inf) -> list[float | None]:
    """The value in each row of a column, or None where the field is no number. A `limit` can settle the mark."""
    mark = DecimalMark(table, decimal, limit)
    options = [mark.read(row.line, row.fields[column]) for row in table.rows]
    style = mark.settle()
    return [values.get(style) for values in options]


def _styles_of_columns(table: Table) -> set[str]:
    """The styles that are proved by columns which hold nothing but numbers."""
    styles: set[str] = set()
    for column in zip(*(row.fields for row in table.rows[:1000]), strict=True):
        options = [readings(field) for field in column if not is_missing(field)]
        if all(options):
            styles.update(*(values for values in options if len(values) == 1))
    return styles
