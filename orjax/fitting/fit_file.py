"""The `[fit]` table of a parameter file: free parameters, and conditions that share them."""

from collections.abc import Mapping
from typing import Any

from orjax.errors import InputError, unknown
from orjax.files.text import PathLike
from orjax.fitting.problem import Condition
from orjax.model.model import flatten
from orjax.model.presets import preset_changes


def _table(content: Any, what: str, keys: tuple[str, ...] = ()) -> Mapping[str, Any]:
    if not isinstance(content, Mapping):
        raise InputError(f"{what} is {content!r}, but must be a table of name = value.")
    for key in content if keys else ():
        if key not in keys:
            raise unknown(f"entry of {what}", key, keys)
    return content


def fit_table(content: Mapping[str, Any], path: PathLike) -> tuple[dict[str, Any], list[Condition]]:
    """The free keys with their bounds (None for the default ones), and the conditions."""
    try:
        table = _table(content.get("fit", {}), "[fit]", ("free", "conditions"))
        free, conditions = table.get("free", []), table.get("conditions", [])
        if not isinstance(conditions, list):
            raise InputError("Begin each condition with [[fit.conditions]], in double brackets.")
        if isinstance(free, list):
            bounds: dict[str, Any] = dict.fromkeys(map(str, free))
        else:
            bounds = {key: None if given == [] else given for key, given in flatten(_table(free, "fit.free"))}
        return bounds, [_condition(entry, number) for number, entry in enumerate(conditions, start=1)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _condition(content: Any, number: int) -> Condition:
    what = f"condition {number}"
    entry = _table(content, what, ("name", "preset", "set", "days", "targets"))
    changes = {
        **preset_changes(entry.get("preset", "wild-type")),
        **dict(flatten(_table(entry.get("set", {}), f"set in {what}"))),
    }
    name = str(entry.get("name", entry.get("preset", what)))
    return Condition(name, _table(entry.get("targets", {}), f"targets in {what}"), changes, entry.get("days"))
