"""One experiment: a variant of the model, and what was measured in it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from orjax.errors import InputError, OrjaxWarning
from orjax.io.models import parse_changes
from orjax.model.model import flatten, parse_entries, refuse_mistyped_constants
from orjax.model.names import presets_in
from orjax.model.plain import as_mapping
from orjax.model.presets import PRESETS
from orjax.results.ages import AgesLike
from orjax.results.plan import Plan
from orjax.wording import phrase

Targets = Mapping[str, float | tuple[float, float]]

# The name of the condition that is the model as given.
UNCHANGED = "model"


@dataclass(frozen=True)
class Condition:
    """One variant of the model, and what was measured in it. All conditions of a fit share its free keys.

    Args:
        name: Its name in tables and plots.
        targets: For each statistic, a value, or a pair of a value and its standard uncertainty.
        changes: The keys that differ from the model's. A timed change is written "DAY:KEY".
        days: The days that its cells live. None takes those of the fit.
        ages: Its cells' ages, as `simulate` takes them. None takes those of the fit.
        observed: For `infer` only: the receptor genes per cell that sequencing found. It is what `observe` returns,
            one of its groups, the file that it saved, or a list whose entry k counts the cells with k genes.
        scale: A factor for each key that is changed relative to the model's, as in a knockdown. The key may be free,
            and "DAY:KEY" scales it from that day on.

    Example:
        >>> Condition("knockdown", {"t1_mean": (9.0, 0.5)}, changes={"6:lsd1.level": 0.3}, days=20).name
        'knockdown'
    """

    name: str
    targets: Targets = field(default_factory=dict)
    changes: Mapping[str, Any] = field(default_factory=dict)
    days: float | None = None
    ages: AgesLike = None
    observed: object = None
    scale: Mapping[str, float] = field(default_factory=dict)


def as_conditions(targets: Targets | Sequence[Condition] | None) -> list[Condition]:
    """What a user gave as `targets`, as conditions with different names."""
    if targets is None:
        return []
    if hasattr(targets, "items"):
        return [Condition(UNCHANGED, targets)]  # type: ignore[arg-type]
    conditions = list(targets) if hasattr(targets, "__iter__") else [targets]
    if not all(isinstance(condition, Condition) for condition in conditions):
        raise InputError("Give targets as {statistic: value}, or as a list of Conditions.")
    return conditions  # type: ignore[return-value]


def plan_for(condition: Condition, base: Plan, free: Sequence[str]) -> Plan:
    """The run of a condition. `free` names the keys that all conditions share."""
    source = f"Condition {condition.name!r}"
    changes = parse_changes(as_mapping(condition.changes, "Changes", "{'lsd1.level': 0.8}"), source)
    if clash := [key for key in free if key in changes]:
        raise InputError(
            f"{source} sets {clash[0]}, which is free and so shared by all. To multiply it in this condition, use "
            f"{_scale_example(clash[0])} instead. Or do not free it."
        )
    scale = flatten(as_mapping(condition.scale, "The factors of scale", "{'lsd1.level': 0.5}"))
    factors = parse_changes({f"{key}*": factor for key, factor in scale}, source)
    refuse_mistyped_constants({**base.model, **changes}, changes)
    for preset in presets_in(base.model.changes()):
        warn_if_overridden(preset, changes, source)
    return Plan.checked(
        base.model.replace(parse_entries([*changes.items(), *factors.items()])),
        base.days if condition.days is None else condition.days,
        base.seed,
        base.engine,
        base.step,
        ages=base.ages if condition.ages is None else condition.ages,
    )


def _scale_example(key: str) -> str:
    return phrase(python=f'scale={{"{key}": 0.5}}', command=f'scale = {{ "{key}" = 0.5 }}')


def warn_if_overridden(preset: str, changes: Mapping[str, Any], source: str) -> None:
    """Warn of each change of a preset that the checked `changes` undo."""
    for key, value in PRESETS[preset].items():
        if changes.get(key, value) != value:
            message = f"{source} sets {key} = {changes[key]}, which overrides {value} from the preset {preset}."
            warnings.warn(message, OrjaxWarning, stacklevel=2)
