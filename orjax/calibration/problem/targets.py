"""Measured statistics, and how closely they are to be met."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orjax.errors import InputError
from orjax.model.parameters import MAX_CONSTANT, check_number
from orjax.model.plain import as_mapping, is_missing
from orjax.results.plan import Plan
from orjax.statistics.catalogue import Statistic, statistic, statistic_name

# How closely a target without an uncertainty is to be met.
FRACTION_TOLERANCE = 0.02
RELATIVE_TOLERANCE = 0.05
DAYS_TOLERANCE = 0.25
# For a count of nearly 0, of which a share would be nothing.
COUNT_TOLERANCE = 0.0025


@dataclass(frozen=True)
class Target:
    """A measured statistic. `if_undefined` is in the settings of stored folders, by which they are recognised."""

    condition: int
    statistic: str
    value: float
    uncertainty: float | None
    if_undefined: float
    declared: Statistic

    def settings(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "declared"}

    @property
    def close_enough(self) -> float:
        """The miss that counts as none, however many cells show it."""
        if self.uncertainty:
            return 0.0
        if self.declared.kind == "fraction":
            return FRACTION_TOLERANCE
        if self.declared.signed:  # in the user's own unit, so nothing says what is nearly 0
            return RELATIVE_TOLERANCE * abs(self.value) or COUNT_TOLERANCE
        return max(RELATIVE_TOLERANCE * self.value, DAYS_TOLERANCE if _is_time(self.declared) else COUNT_TOLERANCE)


def _is_time(declared: Statistic) -> bool:
    return declared.unit == "days"


def checked_targets(condition: int, plan: Plan, given: Any) -> list[Target]:
    """The targets in a mapping, a Series, or a table such as `summarize` gives."""
    if {"value", "stderr"} <= set(getattr(given, "columns", ())):
        given = dict(zip(given.index, given[["value", "stderr"]].to_numpy(), strict=True))
    entries = as_mapping(given, "Targets", "{'t1_mean': (8, 0.5)}")
    targets = [_target(condition, plan, statistic_name(name, plan.model), each) for name, each in entries.items()]
    names = [target.statistic for target in targets]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"There are two targets for {repeated[0]} in one condition. Keep one.")
    return targets


def _target(condition: int, plan: Plan, name: str, given: Any) -> Target:
    if getattr(given, "ndim", 0) == 1:
        given = np.asarray(given).tolist()
    value, uncertainty = given if isinstance(given, list | tuple) and len(given) == 2 else (given, None)
    declared = statistic(name, plan.model)
    largest = MAX_CONSTANT if declared.signed else 1e6
    highest = 1 if declared.kind == "fraction" else plan.days if _is_time(declared) else largest
    value = check_number(f"The target for {name}", value, -highest if declared.signed else 0, highest)
    if_undefined = plan.days if _is_time(declared) else 0.0
    if is_missing(uncertainty):
        return Target(condition, name, value, None, if_undefined, declared)
    uncertainty = check_number(f"The uncertainty of {name}", uncertainty, 1e-9, largest)
    if declared.kind == "fraction" and uncertainty > 0.5:
        raise InputError(
            f"The uncertainty of {name} is {uncertainty:g}, but that of a fraction is at most 0.5. For "
            f"{uncertainty:g}%, write {uncertainty / 100:g}."
        )
    return Target(condition, name, value, uncertainty, if_undefined, declared)
