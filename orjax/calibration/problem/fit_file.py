"""The `[fit]` table of a parameter file: free parameters, and conditions that share them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orjax.calibration.problem.condition import Condition, warn_if_overridden
from orjax.calibration.problem.observed import is_tally, read_observed
from orjax.errors import InputError, unknown
from orjax.io.models import timed_entries
from orjax.io.text import PathLike
from orjax.model.model import flatten, parse_entries
from orjax.model.presets import preset_changes, preset_name

_CONDITION_ENTRIES = ("name", "preset", "set", "scale", "at", "days", "ages", "targets", "observed", "group")


def _table(content: object, what: str, keys: tuple[str, ...] = ()) -> Mapping[str, Any]:
    if not isinstance(content, Mapping):
        raise InputError(f"{what} is {content!r}, but must be a table of name = value.")
    for key in content if keys else ():
        if key not in keys:
            raise unknown(f"entry of {what}", key, keys)
    return content


def fit_table(content: Mapping[str, Any], path: PathLike) -> tuple[dict[str, Any], list[Condition]]:
    """The free keys with their bounds (None for the default ones), and the conditions."""
    try:
        table = _table(content.get("fit", {}), "[fit]", ("free", "conditions", "priors", "ordered"))
        free = table.get("free", [])
        conditions = table.get("conditions", [])
        if not isinstance(conditions, list):
            raise InputError("Begin each condition with [[fit.conditions]], in double brackets.")
        if isinstance(free, list):
            bounds: dict[str, Any] = dict.fromkeys(map(str, free))
        else:
            bounds = {key: None if given == [] else given for key, given in flatten(_table(free, "fit.free"))}
        return bounds, [
            _condition(entry, number, Path(path).parent) for number, entry in enumerate(conditions, start=1)
        ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def priors_and_order(content: Mapping[str, Any], path: PathLike) -> tuple[dict[str, Any], bool]:
    """What only a posterior takes: the priors, and whether the conditions are in order of age."""
    table = _table(content.get("fit", {}), f"{path}: [fit]")
    if not isinstance(ordered := table.get("ordered", False), bool):
        raise InputError(f"{path}: fit.ordered is {ordered!r}. Write ordered = true, with the youngest group first.")
    return dict(flatten(_table(table.get("priors", {}), f"{path}: fit.priors"))), ordered


def _condition(content: object, number: int, folder: Path) -> Condition:
    """Files that a condition names are looked for from the `folder` of the parameter file."""
    what = f"condition {number}"
    entry = _table(content, what, _CONDITION_ENTRIES)
    name = str(entry.get("name", entry.get("group", entry.get("preset", what))))
    preset = preset_name(entry.get("preset", "wild-type"))
    plain = flatten(_table(entry.get("set", {}), f"set in {what}"))
    changes = parse_entries([*plain, *timed_entries(entry.get("at", []))])
    warn_if_overridden(preset, changes, f"Condition {name!r}")
    if "group" in entry and "observed" not in entry:
        raise InputError(f'{what} names a group, but no file. Add observed = "FILE", from `orjax observe --out`.')
    observed = entry.get("observed")
    ages = entry.get("ages")
    return Condition(
        name,
        targets=_table(entry.get("targets", {}), f"targets in {what}"),
        changes={**preset_changes(preset), **changes},
        days=entry.get("days"),
        ages=folder / ages if isinstance(ages, str) and (folder / ages).is_file() else ages,
        observed=None if observed is None else read_observed(_beside(folder, observed), entry.get("group")),
        scale=_table(entry.get("scale", {}), f"scale in {what}"),
    )


def _beside(folder: Path, observed: object) -> object:
    return folder / observed if isinstance(observed, str) and not is_tally(observed) else observed
