"""The folder of a fit, a posterior or a sensitivity analysis: what its cells have given so far, and its answers.

A search is a deterministic function of its samples of cells, so it resumes by being run again with these in place of
simulation. Once it ends, its answer is stored, and neither the search nor the engine is needed to give that again.
"""

import io
import json
import os
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from orjax.engines.job import Arrays
from orjax.errors import InputError, OrjaxError
from orjax.io.output import replace_file
from orjax.storage.answers import Answer, decoded, encoded, from_fields
from orjax.storage.checksums import checksum, read_checked, with_checksum
from orjax.storage.folder import (
    ANSWERS,
    CHECKPOINT,
    FIT,
    POSTERIOR,
    Folder,
    Json,
    Kind,
    existing,
    run_settings,
    warn_of_damage,
    writing,
)

OLDER_ENGINE = (
    "This answer comes from a checkpoint that another version of the engine made. To work it out anew, give another "
    "folder."
)
_OTHER_USES = {
    FIT: " If it has a fitted.toml, that has its best point so far. Narrow the new fit's bounds around it.",
    POSTERIOR: " If it was finished with fewer rounds, ask for those to get that answer.",
}


class Checkpoint:
    """Kept in the folder `out`, or nowhere if that is None.

    Args:
        out: The folder.
        kind: What it holds.
        settings: All that decides which cells are run. A folder refuses other settings.
        variant: What else decides the answer, such as the number of rounds. A folder holds an answer for each.
        search_version: Raised whenever a change leaves the search unable to go on from the stored samples.
    """

    def __init__(
        self, out: str | os.PathLike[str] | None, kind: Kind, settings: Json, variant: Json, search_version: int
    ) -> None:
        self.path = None if out is None else Path(out)
        self.kind = kind
        self.settings = settings
        self.variant = json.loads(json.dumps(variant))
        self.search_version = search_version
        self._samples: Json = {}

    def stored_answer(
        self, answer_type: type[Answer], replay: Callable[[Json, Path], Json | None] | None = None
    ) -> Answer | None:
        """The answer that the folder holds, or None if the work can start or go on. Any other folder is refused.

        `replay` gives the fields of the answer to a checkpoint of format 1, which holds none. They are then stored.
        """
        if not self.path or not (folder := existing(self.path, self.kind, self.settings)):
            return None
        state = f"holds an unfinished {self.kind.name}"
        try:
            if found := _answer_in(folder, answer_type, self.variant):
                if not found.is_last:  # so that `load` gives what was last asked for, as the folder's other files do
                    self._amend(found.fields)
                return found.answer
        except DamagedAnswer:
            state = f"has a damaged {ANSWERS}, of a {self.kind.name}"
            if folder.version == 1 or self._can_resume(folder):
                warn_of_damage(folder.path / ANSWERS)
        if replay and folder.version == 1 and (fields := replay(folder.record, self.path)):
            self._amend(fields)
            return as_answer(answer_type, fields, folder)
        self._check_resumable(folder, state)
        return None

    def _can_resume(self, folder: Folder) -> bool:
        same_search = folder.record.get("search_version", 1) == self.search_version
        has_work = folder.record.get("batches") or (folder.path / ANSWERS).exists()
        return not has_work or (folder.has_this_method and same_search)

    def _check_resumable(self, folder: Folder, state: str) -> None:
        if not self._can_resume(folder):
            changed = "the search" if folder.has_this_method else "the engine"
            raise InputError(
                f"{folder.path} {state} that another version of {changed} began, and two versions must not be mixed. "
                "It is left as it is. Finish it with the orjax that began it, or give another folder."
                f"{_OTHER_USES.get(self.kind, '')}"
            )

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Lock the folder for as long as cells are added to it."""
        if not self.path:
            yield
            return
        with writing(self.path, self.kind, self.settings, self._save) as folder:
            self._check_resumable(folder, f"holds a {self.kind.name}")
            self._samples = folder.record.get("batches", {})
            self._save(self.path)
            yield

    def remembered(self, name: str, compute: Callable[[], Any]) -> Any:
        """What `compute` gives, which JSON must be able to hold."""
        if name not in self._samples:
            self._samples[name] = compute()
            if self.path:
                self._save(self.path)
        return self._samples[name]

    def remembered_arrays(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        """What `compute` gives, kept in a file of its own."""
        if not self.path:
            return compute()
        file = self.path / f"{name}.npz"
        if name in self._samples:
            with suppress(OSError, ValueError, EOFError, RuntimeError, BadZipFile, zlib.error):
                content = file.read_bytes()
                # Earlier releases noted only the file's name, and have just the checks of the zip format.
                if self._samples[name] in (checksum(content), file.name):
                    return dict(np.load(io.BytesIO(content)))
            warn_of_damage(file)
        arrays = compute()
        packed = io.BytesIO()
        np.savez_compressed(packed, allow_pickle=False, **arrays)
        replace_file(file, packed.getvalue())
        self._samples[name] = checksum(packed.getvalue())
        self._save(self.path)
        return arrays

    def finish(self, answer: Answer) -> Answer:
        """Store the answer, which is a dataclass, while the folder is open."""
        if self.path:
            self._store(Folder(self.path), vars(answer))
        return answer

    def amend(self, answer: Answer) -> Answer:
        """Store an answer in place of the finished one, as after a further check. The folder must not be open."""
        self._amend(vars(answer))
        return answer

    def _amend(self, fields: Mapping[str, object]) -> None:
        if self.path:
            # A folder that is read-only or in use answers all the same.
            with suppress(OrjaxError), writing(self.path, self.kind, self.settings, self._save) as folder:
                self._store(folder, fields)

    def _header(self, settings: Json, search_version: int) -> Json:
        return {self.kind.version_name: self.kind.version, "search_version": search_version, "settings": settings}

    def _save(self, path: Path) -> None:
        _write(path / CHECKPOINT, self._header(self.settings, self.search_version) | {"batches": self._samples})

    def _store(self, folder: Folder, fields: Mapping[str, object]) -> None:
        others: list[Json] = []
        with suppress(DamagedAnswer):
            others = [each for each in _entries(folder) if each["variant"] != self.variant]
        answers = [*others, {"variant": self.variant, "answer": encoded(fields)}]
        header = self._header(folder.settings, folder.record.get("search_version", 1))
        _write(folder.path / ANSWERS, header | {"answers": answers})


def _write(file: Path, record: Json) -> None:
    replace_file(file, json.dumps(with_checksum(record)).encode())


class DamagedAnswer(InputError):
    """A folder's answers cannot be trusted. Its stored cells give them again."""


@contextmanager
def _noticing_damage(folder: Folder) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        raise DamagedAnswer(
            f"{folder.path / ANSWERS} is damaged. Restore it from a copy, or repeat {folder.kind.maker} with the "
            "settings that made it, which works the answer out again from the stored cells."
        ) from None


def _entries(folder: Folder) -> list[Json]:
    """A `variant` and its `answer` in each, with the one that was last asked for at the end."""
    if not (file := folder.path / ANSWERS).exists():
        return []
    with _noticing_damage(folder):
        return [{name: each[name] for name in ("variant", "answer")} for each in read_checked(file)["answers"]]


class _Stored(NamedTuple):
    answer: Any
    fields: Json
    is_last: bool


def _answer_in(folder: Folder, answer_type: type, variant: Json | None) -> _Stored | None:
    entries = _entries(folder)
    if not (own := [each for each in entries if variant in (None, each["variant"])]):
        return None
    with _noticing_damage(folder):
        fields = decoded(own[-1]["answer"])
        answer: object = as_answer(answer_type, fields, folder)
        # An earlier release's file has no checksum. A name that is damaged there shows when the answer is printed.
        repr(answer)
    return _Stored(answer, fields, own[-1] is entries[-1])


def latest_answer(folder: Folder, answer_type: type[Answer]) -> Answer | None:
    """The answer that was last asked for, if the folder has any."""
    found = _answer_in(folder, answer_type, None)
    return found.answer if found else None


def as_answer(answer_type: type[Answer], fields: Json, folder: Folder) -> Answer:
    """What an earlier release did not store of the run's settings is taken from the folder's."""
    notes = fields["notes"]
    if not folder.has_this_method and OLDER_ENGINE not in notes:
        notes = (*notes, OLDER_ENGINE)
    known = run_settings(folder.settings["conditions"]) | {"method": folder.settings["method"]}
    return from_fields(answer_type, fields | {"notes": notes}, known)
