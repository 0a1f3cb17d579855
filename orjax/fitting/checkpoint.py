"""A fit's checkpoint: the summary of every batch so far.

A fit is a deterministic function of its batches, so it resumes by being run again with these in place of simulation.
No optimiser's state needs to be saved.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from orjax.ensemble.result import first_difference
from orjax.errors import InputError
from orjax.files.output import atomic_path

FORMAT_VERSION = 1
FILE_NAME = "checkpoint.json"


def _difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    # The conditions come first, since a target's description depends on their days.
    for earlier, condition in zip(stored.get("conditions", []), wanted["conditions"], strict=False):
        if changed := first_difference(earlier, condition):
            return changed
    for name in ("conditions", "targets", "free parameters or bounds"):
        if stored.get(name) != wanted[name]:
            return f"other {name}"
    return first_difference(stored, wanted)


class Checkpoint:
    """Kept in `folder`, or nowhere if that is None. `settings` are all that decides the course of the fit."""

    def __init__(self, folder: Path | None, settings: dict[str, Any]) -> None:
        self.path = None if folder is None else folder / FILE_NAME
        self.content: dict[str, Any] = json.loads(
            json.dumps({"orjax_fit_format": FORMAT_VERSION, "settings": settings, "batches": {}})
        )
        if folder is None or self.path is None:
            return
        try:
            if self.path.exists():
                self.content["batches"] = self._read(self.path)
            elif folder.is_dir() and any(not entry.name.startswith(".") for entry in folder.iterdir()):
                raise InputError(f"{folder} holds other files, and no fit. Give a new or empty folder.")
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot use {folder} as a fit's folder: {error.strerror}. Choose another.") from None
        self._save()

    def _read(self, path: Path) -> dict[str, Any]:
        try:
            stored = json.loads(path.read_bytes())
            version, settings, batches = stored["orjax_fit_format"], dict(stored["settings"]), dict(stored["batches"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path} is damaged, or not an orjax checkpoint. Remove its folder, or give another."
            ) from None
        if version != FORMAT_VERSION:
            raise InputError(f"{path} has format {version}, and this orjax reads {FORMAT_VERSION}. Upgrade orjax.")
        if changed := _difference(settings, self.content["settings"]):
            raise InputError(
                f"{path.parent} holds a fit with {changed}. Use the same settings to resume it, or another folder."
            )
        return batches

    def remembered(self, key: str, compute: Callable[[], Any]) -> Any:
        batches = self.content["batches"]
        if key not in batches:
            batches[key] = compute()
            self._save()
        return batches[key]

    def _save(self) -> None:
        if self.path is not None:
            with atomic_path(self.path) as draft:
                draft.write_text(json.dumps(self.content), encoding="utf-8")
