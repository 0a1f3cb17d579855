"""What a fit is asked to do: conditions, targets and free parameters, checked."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from orjax.analysis.accuracy import FRACTION_TOLERANCE, RELATIVE_TOLERANCE
from orjax.analysis.statistics import FRACTIONS, statistic_name
from orjax.ensemble.plan import Plan
from orjax.errors import InputError
from orjax.files.models import parse_changes
from orjax.fitting.space import Axis, Floats, axis_for, check_has_effect, values_at
from orjax.model.limits import enzyme_levels
from orjax.model.parameters import check_number

MAX_FREE = 10
# Added before a logarithm is taken, so that a count of 0 has one.
OFFSET = 0.05

Targets = Mapping[str, float | tuple[float, float]]
Free = Mapping[str, Sequence[float] | None] | Iterable[str] | str


@dataclass(frozen=True)
class Condition:
    """Targets for one variant of the model: `changes` made to it, run for `days` (by default, those of the fit).

    A target is a value, or a pair of a value and its standard uncertainty.
    """

    name: str
    targets: Targets
    changes: Mapping[str, Any] = field(default_factory=dict)
    days: float | None = None


@dataclass(frozen=True)
class Target:
    """A residual is a miss in units of the uncertainty or, without one, of the engine's accuracy promise.

    Statistics other than fractions are compared by their logarithms, in which they are nearer to linear.
    """

    condition: int
    statistic: str
    value: float
    uncertainty: float | None
    if_undefined: float

    @property
    def _unit(self) -> float:
        if self.statistic in FRACTIONS:
            return self.uncertainty or FRACTION_TOLERANCE
        return self.uncertainty / (self.value + OFFSET) if self.uncertainty else RELATIVE_TOLERANCE

    def residual(self, found: float) -> tuple[float, float]:
        """The residual at the value `found`, and its derivative by that value."""
        if self.statistic in FRACTIONS:
            return (found - self.value) / self._unit, 1 / self._unit
        shifted = (self.if_undefined if math.isnan(found) else found) + OFFSET
        return math.log(shifted / (self.value + OFFSET)) / self._unit, 1 / (shifted * self._unit)


@dataclass(frozen=True)
class Problem:
    names: tuple[str, ...]
    plans: tuple[Plan, ...]
    targets: tuple[Target, ...]
    axes: tuple[Axis, ...]

    @classmethod
    def checked(cls, base: Plan, free: Free, targets: Targets | Sequence[Condition]) -> "Problem":
        conditions = [Condition("model", targets)] if isinstance(targets, Mapping) else list(targets)
        if not conditions or not all(isinstance(condition, Condition) for condition in conditions):
            raise InputError("Give targets as {statistic: value}, or as a list of Conditions.")
        names = tuple(condition.name for condition in conditions)
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two conditions are named {repeated[0]!r}. Give each a name of its own.")
        axes = _axes(free)
        plans, wanted = [], []
        for index, condition in enumerate(conditions):
            changes = parse_changes(condition.changes, f"Condition {condition.name!r}")
            if clash := [axis.key for axis in axes if axis.key in changes]:
                raise InputError(
                    f"Condition {condition.name!r} sets {clash[0]}, which is free and so shared by all. Do one or the "
                    "other."
                )
            days = base.days if condition.days is None else condition.days
            plans.append(Plan.checked(base.model.replace(changes), days, base.seed, base.engine, base.step))
            if not condition.targets or not isinstance(condition.targets, Mapping):
                raise InputError(
                    "A fit needs at least one target for each condition, such as --target single_functional=0.8."
                )
            wanted += [_target(index, plans[-1], name, given) for name, given in condition.targets.items()]
        problem = cls(names, tuple(plans), tuple(wanted), axes)
        corners = np.array(list(product(*problem.bounds.T)))
        for axis in axes:
            check_has_effect(axis.key, [plan.model for plan in plans])
        for plan in plans:
            try:
                plan.check_feasible(plan.model.check_per_cell(values_at(axes, corners), len(corners)))
            except InputError as error:
                raise InputError(f"The bounds are too wide. Within them: {error}") from None
        return problem

    @property
    def bounds(self) -> Floats:
        """The lower and the upper corner, in coordinates."""
        return np.array([[axis.coordinate(axis.low), axis.coordinate(axis.high)] for axis in self.axes]).T

    @property
    def start(self) -> Floats:
        model = self.plans[0].model
        own = [model[axis.key] for axis in self.axes]
        own = [
            enzyme_levels(model, axis.key.split(".")[-1])[0] if value is None else value
            for axis, value in zip(self.axes, own, strict=True)
        ]
        return np.array(
            [axis.coordinate(np.clip(value, axis.low, axis.high)) for axis, value in zip(self.axes, own, strict=True)]
        )

    def values(self, point: Floats) -> dict[str, float]:
        """The parameters at a point, to six digits, which are all that mean anything."""
        found = values_at(self.axes, point)
        return {axis.key: float(np.clip(float(f"{found[axis.key]:.6g}"), axis.low, axis.high)) for axis in self.axes}

    def plans_at(self, point: Floats) -> list[Plan]:
        return [replace(plan, model=plan.model.replace(self.values(point))) for plan in self.plans]


def _axes(free: Free) -> tuple[Axis, ...]:
    bounds = free if isinstance(free, Mapping) else dict.fromkeys([free] if isinstance(free, str) else free)
    axes = tuple(axis_for(key, given) for key, given in bounds.items())
    if not 0 < len(axes) == len({axis.key for axis in axes}) <= MAX_FREE:
        raise InputError(f"A fit needs from 1 to {MAX_FREE} different free parameters, such as --free lsd1.level.")
    return axes


def _target(condition: int, plan: Plan, name: str, given: Any) -> Target:
    name = statistic_name(name)
    value, uncertainty = given if isinstance(given, list | tuple) and len(given) == 2 else (given, None)
    timed = name.startswith("t1")
    value = check_number(f"The target for {name}", value, 0, 1 if name in FRACTIONS else plan.days if timed else 1e6)
    if uncertainty is not None:
        uncertainty = check_number(f"The uncertainty of {name}", uncertainty, 1e-9, 1e6)
        if name in FRACTIONS and uncertainty > 0.5:
            raise InputError(
                f"The uncertainty of {name} is {uncertainty:g}, but that of a fraction is at most 0.5. For "
                f"{uncertainty:g}%, write {uncertainty / 100:g}."
            )
    return Target(condition, name, value, uncertainty, if_undefined=plan.days if timed else 0.0)
