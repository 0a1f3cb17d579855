"""An .xlsx workbook to rows."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterable

from orjax.errors import InputError
from orjax.files.cells import Row, StoredDate, StoredNumber, check_size, clean, is_comment, quoted, some
from orjax.files.headings import NAMES, key
from orjax.files.text import MEGABYTE, PathLike

MAX_UNPACKED_BYTES = 50 * MEGABYTE
_LAST_ROW_IN_EXCEL = 1_048_576


def is_workbook(data: bytes) -> bool:
    """Whether the content is a zip archive, as every .xlsx is. The file's suffix is not trusted."""
    return data.startswith(b"PK\x03\x04")


def sheet_rows(data: bytes, path: PathLike) -> tuple[list[Row], list[str]]:
    """The rows of the first visible sheet with a column of gene names (else with any content), and notes."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            _check_archive(data, path)
            return _best_sheet(data, path)
    except InputError:
        raise
    except Exception as error:  # A damaged archive surfaces as almost any exception of zipfile, zlib or openpyxl.
        raise InputError(f"{path} is a damaged workbook. Save it again as .xlsx, or as CSV.") from error


def _check_archive(data: bytes, path: PathLike) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    # The stated sizes can be trusted, since zipfile yields no more than they say.
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // MEGABYTE} MB. "
            "Save only the sheet that is needed, as .xlsx or CSV."
        )
    if not any(member.filename.endswith("workbook.xml") for member in members):
        raise InputError(f"{path} is a zip archive but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")


def _best_sheet(data: bytes, path: PathLike) -> tuple[list[Row], list[str]]:
    import openpyxl  # Slow to import, and most tables are text.

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    try:
        title, best = "", list[Row]()
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # Some programs state too few rows.
            rows = _rows(sheet.iter_rows(values_only=True), path)
            named = any(key(cell) in NAMES for row in rows[:30] for cell in row.cells)
            if named or not best:
                title, best = sheet.title, rows
            if named:
                break
        others = [quoted(name) for name in book.sheetnames if name != title]
    finally:
        book.close()
    return best, [f"Sheet {quoted(title)} was read, not {some(others)}."] if others else []


def _rows(values: Iterable[tuple[object, ...]], path: PathLike) -> list[Row]:
    rows: list[Row] = []
    seen = width = 0
    for line, row in enumerate(values, 1):
        cells = [_text(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            first = row[0] if isinstance(row[0], str) else ""
            rows.append(Row(line, cells, is_comment(first)))
        seen, width = seen + len(row), max(width, len(cells))
        check_size(path, len(rows) if line <= _LAST_ROW_IN_EXCEL else line, max(seen, width * len(rows)))
    # A sheet does not store the empty cells at the end of a row.
    for kept in rows:
        kept.cells.extend([""] * (width - len(kept.cells)))
    return rows


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    if isinstance(value, datetime.date | datetime.time):
        return StoredDate(value)
    return clean(str(value))
