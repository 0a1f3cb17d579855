"""Writing files that are whole or absent, and text that stays text."""

import csv
import errno
import itertools
import math
import numbers
import os
import secrets
import shutil
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from orjax.errors import InputError
from orjax.io.sharing import replace_shared
from orjax.io.tables.rows import guard
from orjax.io.text import PathLike

DRAFT_PREFIX = ".orjax-"

_REMEDIES = {
    errno.ENOSPC: "free some space",
    errno.EDQUOT: "make room in your quota",
    errno.EFBIG: "raise the limit on a file's size",
    errno.EACCES: "check the permissions, and close the file in other programs",
    errno.EPERM: "check the permissions",
    errno.EROFS: "use a disk that can be written",
}

# Controls, invisible formatting such as right-to-left overrides, lone surrogates, and line and paragraph breaks.
_INVISIBLE = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})


def write_csv(path: PathLike, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Stream rows to a UTF-8 file. None and NaN are empty, and text that looks like a formula gets an apostrophe."""
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> str:
    if isinstance(value, numbers.Real):  # NumPy registers its scalars as such.
        return "" if math.isnan(value) else str(value)
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        return _cell(value.item())
    return "" if value is None else guard(str(value))


@contextmanager
def draft_beside(path: Path) -> Iterator[Path]:
    """An unused name beside `path`, with the same suffix. Whatever is left under it is removed afterwards."""
    draft = path.with_name(f"{DRAFT_PREFIX}{secrets.token_hex(6)}{path.suffix}")
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    with draft_beside(path) as draft:
        yield draft
        with draft.open("r+b") as file:  # a power cut must not cost the old file, and a full disk may show only now
            os.fsync(file.fileno())
        replace_shared(draft, path)


def replace_file(path: Path, content: bytes) -> None:
    """Write a file of a store, whole or not at all."""
    with _replacing(path) as draft:
        draft.write_bytes(content)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield an unused path beside `path`, which replaces `path` if the block succeeds. A failure is told in words."""
    check_writable(path)
    try:
        with _replacing(Path(os.path.realpath(path))) as draft:  # through a link rather than over it
            yield draft
    except OSError as error:
        raise cannot_write(path, error) from error


def check_writable(path: PathLike) -> None:
    """Refuse a path that cannot be written, before any time is spent on what should go there."""
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is a device or a pipe. Give the name of an ordinary file.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Create it, or choose another.")
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write {path}: the folder {target.parent} is read-only. Choose another.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"Cannot write {path}: the file is read-only. Choose another name.")
    except OSError as error:
        raise cannot_write(path, error) from error


def check_distinct(files: Mapping[str, PathLike | None]) -> None:
    """Refuse one file in two roles, since writing the later would destroy the earlier. `files` is by role."""
    given = [(role, path) for role, path in files.items() if path is not None]
    for (first_role, first), (role, path) in itertools.combinations(given, 2):
        if _is_same(first, path):
            raise InputError(f"{role} {path} is the same file as {first_role}, and would replace it. Choose another.")


def _is_same(first: PathLike, second: PathLike) -> bool:
    try:
        return Path(first).samefile(second)
    except OSError:  # one of them is still to be made
        return os.path.realpath(first) == os.path.realpath(second)


def cannot_write(path: PathLike, error: OSError, more: str = "") -> InputError:
    remedy = _REMEDIES.get(error.errno or 0, "check the name and the disk, and close the file in other programs")
    return InputError(f"Cannot write {path}: {error.strerror or error}. Please {remedy}.{more}")


def printable(text: str) -> str:
    r"""Text for one line of a terminal, with control characters spelled out: an escape becomes `\x1b`."""
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) in _INVISIBLE else char for char in text)
