"""The cells behind a stored sweep, kept so that it can resume and grow. They are blocks in one SQLite file."""

import errno
import io
import os
import sqlite3
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from urllib.parse import quote

import numpy as np

from orjax.engines.job import Arrays
from orjax.storage.folder import warn_of_damage
from orjax.storage.zarr_folder import CODEC

FILE_NAME = "cells.sqlite"


def file_address(path: PurePath) -> str:
    """An absolute path as a URI with no host, which SQLite would refuse. A share's server stays in the path."""
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


@contextmanager
def open_archive(folder: Path) -> Iterator["CellArchive"]:
    """The cells in a sweep's folder. A failure to write them is an OSError, as for any other file."""
    try:
        with closing(CellArchive(folder)) as archive:
            yield archive
    except sqlite3.Error as error:
        raise OSError(errno.ENOSPC if "full" in str(error) else errno.EIO, str(error)) from None


class CellArchive:
    """Each block is consecutive cells of one point, and is stored whole or not at all. The caller holds the lock."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        try:
            self._open()
        except sqlite3.DatabaseError as error:
            if isinstance(error, sqlite3.OperationalError):  # no space or no permission, which is no damage
                raise
            self._database.close()
            warn_of_damage(self._path)
            self._path.unlink()
            self._open()

    def _open(self) -> None:
        # SQLite's own locks fail on some cluster file systems.
        self._database = sqlite3.connect(
            f"{file_address(self._path.absolute())}?nolock=1", uri=True, isolation_level=None
        )
        self._database.execute(
            "CREATE TABLE IF NOT EXISTS blocks (point INTEGER, first INTEGER, cells INTEGER, arrays BLOB, "
            "PRIMARY KEY (point, first))"
        )
        if self._database.execute("PRAGMA quick_check").fetchone() != ("ok",):
            raise sqlite3.DatabaseError

    def close(self) -> None:
        self._database.close()

    def add(self, point: int, first: int, arrays: Arrays) -> None:
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:  # as np.savez does, whose own arguments a user's name may be
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, array, allow_pickle=False)
        row = (point, first, len(arrays["t1"]), CODEC.encode(packed.getvalue()))
        self._database.execute("INSERT OR REPLACE INTO blocks VALUES (?, ?, ?, ?)", row)

    def missing(self, point: int, cells: int) -> list[range]:
        """Which of the first `cells` cells of `point` are not stored. A damaged block is dropped."""
        query = "SELECT first, cells, arrays FROM blocks WHERE point = ? ORDER BY first"
        gaps = []
        covered = 0
        for first, count, packed in self._database.execute(query, (point,)).fetchall():
            if first >= covered and _cells_in(packed) == count:
                gaps.append(range(covered, min(first, cells)))
                covered = first + count
            else:
                warn_of_damage(self._path)
                self._database.execute("DELETE FROM blocks WHERE point = ? AND first = ?", (point, first))
        return [gap for gap in (*gaps, range(covered, cells)) if gap]

    def arrays(self, point: int, cells: int) -> Arrays:
        """The first `cells` cells of `point`, none of which may be missing."""
        rows = self._database.execute("SELECT arrays FROM blocks WHERE point = ? ORDER BY first", (point,))
        blocks = [_unpacked(packed) for (packed,) in rows]
        return {name: np.concatenate([block[name] for block in blocks])[:cells] for name in blocks[0]}


def _unpacked(packed: bytes) -> Arrays:
    with np.load(io.BytesIO(CODEC.decode(packed))) as arrays:
        return dict(arrays)


def _cells_in(packed: bytes) -> int | None:
    """How many cells a block holds, or None if it fails its checksum."""
    try:
        return len(_unpacked(packed)["t1"])
    except (RuntimeError, ValueError, TypeError, MemoryError, EOFError):
        return None
