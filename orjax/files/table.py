"""The one table reader: any file to a rectangle of text cells that remember their lines."""

from collections.abc import Iterable
from dataclasses import dataclass

from orjax.errors import InputError, unknown
from orjax.files import headings
from orjax.files.cells import MAX_BYTES, Row, error_at, quoted, some
from orjax.files.delimited import split_rows
from orjax.files.header import find_header, usual_width
from orjax.files.headings import key
from orjax.files.numerals import is_number
from orjax.files.text import PathLike, decode, read_bytes
from orjax.files.workbook import is_workbook, sheet_rows


@dataclass(frozen=True)
class Table:
    """Rows of equal width. `header` is empty if the file has none; whoever interprets the cells adds to `notes`."""

    path: PathLike
    header: list[str]
    rows: list[Row]
    delimiter: str | None
    guessed_encoding: bool
    notes: list[str]

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.rows[0].cells)

    def column(self, index: int) -> list[str]:
        """The cells of one column."""
        return [row.cells[index] for row in self.rows]

    def heading(self, index: int) -> str:
        """The name of a column, which may be empty."""
        return self.header[index] if self.header else ""

    def label(self, index: int) -> str:
        """A column as messages refer to it."""
        return f"column {index + 1}" + (f" ({quoted(self.heading(index))})" if self.heading(index) else "")

    def error(self, line: int, message: str) -> InputError:
        """The error for one line."""
        return error_at(self.path, line, message)

    def headed(self, keys: Iterable[str]) -> list[int]:
        """The columns whose headings have these keys, in the order of the keys."""
        own = [key(heading) for heading in self.header]
        return [index for wanted in keys for index, found in enumerate(own) if found == wanted]

    def find(self, wanted: str) -> int:
        """The column that the user means by a heading, in any case, or by a number from 1."""
        wanted = wanted.strip()
        for reduce in (str, str.casefold, key):
            matches = [i for i, heading in enumerate(self.header) if reduce(heading) == reduce(wanted) != ""]
            if len(matches) > 1:
                numbers = some([index + 1 for index in matches])
                raise InputError(f"{self.path}: columns {numbers} are all named {quoted(wanted)}. Give the number.")
            if matches:
                return matches[0]
            if wanted.isdecimal() and len(wanted) < 10 and 1 <= int(wanted) <= self.width:
                return int(wanted) - 1
        by_number = f"a number from 1 to {self.width}"
        if not self.header:
            raise InputError(f"{self.path} has no header and no column {quoted(wanted)}. Give {by_number}.")
        names = [heading for heading in self.header if heading]
        listed = some([quoted(name) for name in names], 30)
        raise unknown("column", wanted, names, f"{self.path} has {listed}. Give one of them, or {by_number}.")


def read_table(path: PathLike, expected: Iterable[str] = ()) -> Table:
    """Read delimited text or a workbook. `expected` are the columns that the user named, which mark the header."""
    known = {key(name) for name in expected if not is_number(name.strip())}.union(*headings.USUAL.values()) - {""}
    data = read_bytes(path, MAX_BYTES)
    if is_workbook(data):
        (rows, notes), delimiter, guessed = sheet_rows(data, path), None, False
    else:
        text, guessed = decode(data, path)
        if text.lstrip()[:1] in ("<", "{"):
            raise InputError(f"{path} looks like a web page, XML or JSON. Save the table itself as CSV or .xlsx.")
        (rows, delimiter), notes = split_rows(text, path, known), []

    header, body = find_header(rows, known) if any(not row.comment for row in rows) else (None, [])
    repeats = [row.line for row in body if header and row.cells == header.cells]
    if header and repeats:
        body = [row for row in body if row.cells != header.cells]
        notes.append(f"The header is repeated, and was skipped, on line {some(repeats)}.")
    if not body:
        raise InputError(f"{path} has no rows of data. Give a table with one row for each gene.")
    notes += _layout_notes(rows, header, body, known)
    names = _aligned(path, header, body) if header else []
    return Table(path, names, _rectangle(path, names, body), delimiter, guessed, notes)


def _layout_notes(rows: list[Row], header: Row | None, body: list[Row], known: set[str]) -> list[str]:
    """Account for every line that could have been data and was not read as such."""
    notes = []
    top = (header or body[0]).line
    titles = [f"line {row.line} ({_start(row)})" for row in rows if row.line < top and not row.comment]
    if titles:
        notes.append(f"Skipped as a title: {some(titles)}.")
    if header is None:
        notes.append(f"No header was found, so line {top} ({_start(body[0])}) is the first row of data.")
    elif not any(key(cell) in known for cell in header.cells):
        notes.append(f"Line {top} ({_start(header)}) was taken as the header.")
    if comments := [row.line for row in rows if row.comment and (row.line > top or (row.line < top and not header))]:
        notes.append(f"Skipped as a comment: line {some(comments)}.")
    if tall := [row.line for row in body if any("\n" in cell for cell in row.cells)]:
        notes.append(f"A value runs over several lines from line {some(tall)}. If that is not meant, check the quotes.")
    return notes


def _start(row: Row) -> str:
    return quoted(", ".join(filter(None, row.cells)))


def _aligned(path: PathLike, header: Row, body: list[Row]) -> list[str]:
    """The headings, with one added in front where R wrote none for its row names."""
    width = len(header.cells)
    longer = [row for row in body if len(row.cells) == width + 1]
    if 2 * len(longer) <= len(body) or not header.cells[-1] or not any(row.cells[-1] for row in longer):
        return header.cells
    # Unquoted decimal commas also add one field to each row; shifting would then put numbers under `gene`.
    for index in (i for i, cell in enumerate(header.cells) if key(cell) in headings.SYMBOLS):
        if all(is_number(row.cells[index + 1]) for row in longer):
            raise _ragged(path, longer[0], width)
    return ["", *header.cells]


def _rectangle(path: PathLike, names: list[str], body: list[Row]) -> list[Row]:
    width = len(names) or usual_width(body)
    # Delimiters at the end of a line add no column, so a row may leave them out.
    needed = width
    while (
        needed > 1 and not any(names[needed - 1 : needed]) and not any(any(r.cells[needed - 1 : needed]) for r in body)
    ):
        needed -= 1
    for row in body:
        if len(row.cells) < needed or any(row.cells[width:]):
            raise _ragged(path, row, needed)
    del names[needed:]
    return [Row(row.line, row.cells[:needed]) for row in body]


def _ragged(path: PathLike, row: Row, width: int) -> InputError:
    remedy = (
        "Put quotes around values that hold the separator, such as numbers with commas."
        if len(row.cells) > width
        else "Complete the row, or start the line with # if it is a remark."
    )
    fields = f"{len(row.cells)} field{'s' * (len(row.cells) > 1)}"
    return error_at(path, row.line, f"{_start(row)} has {fields} where the table has {width}. {remedy}")
