"""Bytes to text: size limits, encodings and line ends."""

import codecs
import os
import re
import warnings
from pathlib import Path

from orjax.errors import InputError, OrjaxWarning

PathLike = str | os.PathLike[str]
MEGABYTE = 1_000_000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"\x1f\x8b": "is compressed with gzip. Unpack it first.",
    b"PK\x03\x04": "is a zip archive or a workbook, not text. Give a plain text file.",
    b"\xd0\xcf\x11\xe0": "is an old (.xls) or password-protected Office file. Save it as plain .xlsx or as text.",
    b"%PDF-": "is a PDF, not text. Give a plain text file.",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def read_text(path: PathLike, max_bytes: int) -> str:
    """The text of a file, with every line end as a newline.

    Warns when the code page had to be guessed and the guess affects anything but `#` comments.
    """
    text, guessed = decode(read_bytes(path, max_bytes), path)
    if guessed:
        for number, line in enumerate(text.split("\n"), 1):
            if not line.partition("#")[0].isascii():
                warnings.warn(code_page_note(path, number, line.strip()[:60]), OrjaxWarning, stacklevel=2)
                break
    return text


def code_page_note(path: PathLike, line: int, sample: str) -> str:
    """What to tell the user when a guessed code page shaped a value."""
    return (
        f"{path} is not UTF-8, so it was read as Windows-1252, which gives {sample!r} on line {line}. "
        "If that is wrong, save the file as UTF-8."
    )


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    """The content of a file or pipe, of which no more than the limit is ever read."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file.")
        if file.stat().st_size <= max_bytes:
            with file.open("rb") as stream:
                data = stream.read(max_bytes + 1)  # A pipe reports no size.
            if len(data) <= max_bytes:
                return data
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} does not exist. Check the spelling and the folder.") from None
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Check its permissions, and close it in other programs."
        ) from None
    raise InputError(
        f"{path} is larger than the limit of {max_bytes / MEGABYTE:g} MB. "
        "Check that it is the right file, or keep only the part that is needed."
    )


def decode(data: bytes, path: PathLike) -> tuple[str, bool]:
    """The text in `data`, and whether its encoding is a guess."""
    for start, cause in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} {cause}")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    guessed = False
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            line = _newlines(data[: error.start].decode(marked, "replace")).count("\n") + 1
            raise InputError(
                f"{path}, line {line}: the file begins as {marked.upper()} but is damaged here, or is not text. "
                "Save it again as UTF-8."
            ) from None
        text, guessed = _legacy(data), True
    # Joining files leaves byte-order marks inside the text, and DOS tools end it with Ctrl-Z.
    text = _newlines(text.replace("\ufeff", "").removesuffix("\x1a"))
    if "\0" in text or len(_CONTROL.findall(text[:4096])) > 100:
        line = text.count("\n", 0, max(text.find("\0"), 0)) + 1
        raise InputError(f"{path}, line {line}: this is binary data, not text. Give a plain text file, best in UTF-8.")
    return text, guessed


def _legacy(data: bytes) -> str:
    """Windows-1252, for the whole file or, if it is mostly UTF-8, for its stray bytes only."""
    text = data.decode("utf-8", "surrogateescape")
    valid = len(data.decode("utf-8", "ignore"))
    stray, accented = len(text) - valid, valid - len(text.encode("ascii", "ignore"))
    if accented < stray:
        return data.decode("cp1252", "replace")
    return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def _newlines(text: str) -> str:
    # CR CR LF is what Python's csv module leaves on Windows when the file was opened in text mode.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits, separators and Latin letters have a zero byte in UTF-16, always on the same side."""
    sample = data[:4096]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > max(len(sample) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
