"""The resumable folder under every kind of store: its settings, its lock, its drafts and its answer to damage.

One file, the record, holds the folder's kind and settings, and changes atomically. Work goes on only under the same
settings and the same method. Any other file that is lost is made again. A folder that is refused is left as it is.
"""

import json
import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from orjax.engines import METHOD_VERSIONS
from orjax.errors import InputError, OrjaxWarning
from orjax.io.output import DRAFT_PREFIX, cannot_write, draft_beside
from orjax.io.sharing import replace_shared
from orjax.results.layout import FORMAT_VERSION
from orjax.results.settings import METHOD, first_difference
from orjax.storage.checksums import Json as Json
from orjax.storage.checksums import read_checked
from orjax.storage.lock import locked
from orjax.wording import call, phrase

ZARR_RECORD = ".zmetadata"
CHECKPOINT = "checkpoint.json"
ANSWERS = "answer.json"


class Kind(NamedTuple):
    """What a folder holds, the `command` and `function` that make it, and the newest `version` of its format."""

    name: str
    command: str
    function: str
    record: str = CHECKPOINT
    version_name: str = "orjax_fit_format"
    version: int = 2

    @property
    def maker(self) -> str:
        return phrase(python=f"orjax.{self.function}", command=f"`orjax {self.command} --out`")


RUN = Kind("run", "run", "simulate", ZARR_RECORD, "orjax_format", FORMAT_VERSION)
SWEEP = Kind("sweep", "sweep", "sweep", ZARR_RECORD, "orjax_sweep", 1)
FIT = Kind("fit", "fit", "fit")
POSTERIOR = Kind("posterior", "infer", "infer")
SENSITIVITY = Kind("sensitivity analysis", "sensitivity", "sensitivity")
GENE_FIT = Kind("fit of genes", "fit-genes", "fit_genes")
# A checkpoint's kind, by the setting `method`. Any other is a method of fitting.
_BY_METHOD = {"infer": POSTERIOR, "sensitivity": SENSITIVITY, "fit-genes": GENE_FIT}


def _records(path: Path) -> Iterator[Callable[[], Json]]:
    """Each place that may hold the record: first its own files, and then those that keep a copy."""
    yield lambda: read_checked(path / ZARR_RECORD)["metadata"]
    yield lambda: read_checked(path / CHECKPOINT)
    copies = (*path.glob(".z[ag]*"), *path.glob("[!.]*/.za*"))
    yield lambda: {file.relative_to(path).as_posix(): read_checked(file) for file in copies}
    yield lambda: read_checked(path / ANSWERS) | {"batches": {}}


class Folder:
    """A folder that is there, as its `record` describes it. It is refused unless it is of the `expected` kind."""

    def __init__(self, path: Path, expected: Kind | None = None) -> None:
        self.path = path
        try:
            self._find_record(expected or RUN)
        except PermissionError:
            raise InputError(f"You may not read {path}. Check its permissions.") from None
        if expected and self.kind != expected:
            raise InputError(
                f"{path} holds a {self.kind.name}, and no stored {expected.name}. Go on with it by {self.kind.maker}, "
                "or choose another name."
            )

    def _find_record(self, likely: Kind) -> None:
        path = self.path
        if not path.exists():
            raise InputError(f"There is no {path}. Check the name, or make it with {likely.maker}.")
        if not path.is_dir():
            raise InputError(
                f"{path} is a file, not an orjax store. Give a folder; if this is an archive of one, unpack it first."
            )
        for read in _records(path):
            try:
                return self._adopt(read())
            except (InputError, PermissionError):
                raise
            except (OSError, ValueError, LookupError, TypeError):
                continue
        if damaged := [name for name in (ZARR_RECORD, CHECKPOINT) if (path / name).exists()]:
            raise InputError(
                f"{path / damaged[0]} is damaged, or not an orjax store's, so the folder's settings are lost. It is "
                "left as it is. Restore that file from a copy, or choose another name."
            )
        raise InputError(
            f"{path} is not an orjax store, or its settings are lost with the file {likely.record}. It is left as it "
            f"is. Give a folder that {likely.maker} made or, to write, a new or empty one."
        )

    def _adopt(self, record: Json) -> None:
        self.record = record
        is_zarr = ".zgroup" in record
        header = record[".zattrs"] if is_zarr else record
        self.kind = FIT if not is_zarr else SWEEP if SWEEP.version_name in header else RUN
        self.version: int = header[self.kind.version_name]
        if self.version > self.kind.version:
            raise InputError(
                f"{self.path} has format {self.version}, and this orjax reads up to {self.kind.version}. Upgrade orjax."
            )
        self.settings: Json = header if is_zarr else record["settings"]
        if not is_zarr:
            self.kind = _BY_METHOD.get(self.settings["method"], FIT)
        self.marked_finished = is_zarr and header["status"] == "finished"
        self._run = header if is_zarr else self.settings["conditions"][0]
        self.has_this_method: bool = self._run[METHOD] == METHOD_VERSIONS[self._run["engine"]]

    def check_settings(self, wanted: Mapping[str, Any]) -> None:
        """Refuse other settings. The engine's method is not among them."""
        if changed := first_difference(self.settings, wanted):
            raise InputError(
                f"{self.path} holds a {self.kind.name} with {changed}. Use the same settings to go on with it, or "
                "another name for a new one."
            )

    def check_cells(self, stored: int, wanted: int) -> None:
        if wanted < stored:
            read = phrase(python=call("load"), command=call("show"))
            raise InputError(
                f"{self.path} holds a {self.kind.name} of {stored:,} cells. Ask for at least as many, or read it with "
                f"{read}."
            )

    def how_to_finish(self) -> str:
        if self.has_this_method:
            return f"Run the {phrase(python='call', command='command')} that made it again, and it will be completed."
        return (
            f"It was made by method {self._run[METHOD]} of the {self._run['engine']} engine, which gives a seed other "
            f"cells than this orjax does. To go on with it, use the orjax that made it "
            f"({json.loads(self._run['versions'])['orjax']}). For a new {self.kind.name}, choose another name."
        )

    def cannot_go_on(self, state: str, has_cells: bool) -> InputError:
        """The refusal to add cells of this method to those of another."""
        use = " To use what it has, give it to `orjax show`, `plot` or `export`, or load it with partial=True."
        return InputError(f"{self.path} {state}, and is left as it is. {self.how_to_finish()}{use * has_cells}")

    def devices_with(self, device: str) -> str:
        """The devices that made its cells, once `device` has added some."""
        if device not in (devices := self.settings["device"].split("; ")):
            message = f"{self.path} was begun on {devices[0]}. Cells from {device} are as valid, but differ."
            warnings.warn(message, OrjaxWarning, stacklevel=2)
            devices.append(device)
        return "; ".join(devices)


def run_settings(conditions: list[Json]) -> Json:
    """What an answer says of how its cells were simulated. The longest of the conditions gives the days."""
    shared = {name: conditions[0][name] for name in ("seed", "engine", "step")}
    return shared | {"days": max(condition["days"] for condition in conditions)}


def warn_of_damage(file: Path) -> None:
    warnings.warn(f"{file} is damaged or missing. What it held is being made again.", OrjaxWarning, stacklevel=3)


def is_free(path: Path) -> bool:
    """Whether there is nothing at `path`, or a folder with only hidden files that are not Zarr's."""
    try:
        return all(entry.name.startswith(".") and not entry.name.startswith(".z") for entry in path.iterdir())
    except OSError:
        return not path.exists()


def existing(path: Path, kind: Kind, settings: Mapping[str, Any]) -> Folder | None:
    """The folder of this very work, or None if it can be begun at `path`. Nothing is touched."""
    if not is_free(path):
        folder = Folder(path, kind)
        folder.check_settings(settings)
        return folder
    if not path.absolute().parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it, or choose another.")
    return None


@contextmanager
def writing(path: Path, kind: Kind, settings: Mapping[str, Any], create: Callable[[Path], None]) -> Iterator[Folder]:
    """The folder of this work, locked. If there is none yet, `create` writes its first files in an empty one."""
    is_new = not path.exists()
    try:
        path.resolve().mkdir(exist_ok=True)
        with locked(path):
            _remove_drafts(path)
            if is_free(path):
                try:
                    fill(path, kind, create)
                finally:
                    if is_new and is_free(path):
                        shutil.rmtree(path, ignore_errors=True)
            folder = Folder(path, kind)
            folder.check_settings(settings)  # another run may have made it before the lock was ours
            yield folder
    except OSError as error:
        raise cannot_write(path, error, " Finished work is kept, and the same command goes on from there.") from None


def fill(path: Path, kind: Kind, create: Callable[[Path], None]) -> None:
    """Put what `create` writes in `path`, unless it fails. The record goes first, so the rest can be made again."""
    with draft_beside(path / kind.record) as draft:
        draft.mkdir()
        create(draft)
        for entry in sorted(draft.iterdir(), key=lambda entry: entry.name != kind.record):
            shutil.rmtree(path / entry.name, ignore_errors=True)
            replace_shared(entry, path / entry.name)


def _remove_drafts(path: Path) -> None:
    """Those that a kill left. Up to release 0.2, their names ended in .partial."""
    for draft in [*path.rglob(f"{DRAFT_PREFIX}*"), *path.glob("*.partial"), *path.glob("*/*.partial")]:
        shutil.rmtree(draft, ignore_errors=True)
        draft.unlink(missing_ok=True)
