"""What a fit, a posterior or a study of sensitivity is asked about: conditions, targets and free keys, checked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from orjax.calibration.problem.condition import Condition, Targets, as_conditions, plan_for
from orjax.calibration.problem.space import Axis, Floats, axis_in, is_constant, values_at
from orjax.calibration.problem.targets import Target, checked_targets
from orjax.errors import InputError
from orjax.model.effects import warn_of_idle_keys, why_no_effect
from orjax.model.limits import enzyme_levels
from orjax.model.model import Model
from orjax.model.parameters import parameter
from orjax.model.plain import is_missing
from orjax.model.relative import without_factors
from orjax.model.timed import phases
from orjax.results.plan import Plan
from orjax.results.settings import settings_with_factors
from orjax.statistics.catalogue import names_in_every_run
from orjax.wording import argument, call, entry

MAX_FREE = 10

Free = Mapping[str, Sequence[float] | None] | Iterable[str] | str


def bounds_by_key(free: Free) -> dict[str, Any]:
    """What a user gave as `free`, as each key's bounds, or None for its default ones."""
    if hasattr(free, "items") and not all(isinstance(value, str) for _, value in free.items()):
        bounds = {key: None if is_missing(value) else value for key, value in free.items()}
    elif isinstance(free, Mapping):
        bounds = dict(free)
    elif isinstance(free, Iterable):
        bounds = dict.fromkeys([free] if isinstance(free, str) else map(str, free))
    else:
        bounds = {}
    if not 0 < len(bounds) <= MAX_FREE:
        raise InputError(
            f"Give from 1 to {MAX_FREE} different free parameters, such as {argument('free', 'lsd1.level')}."
        )
    return bounds


@dataclass(frozen=True)
class Problem:
    """`names` and `plans` have an entry for each condition."""

    names: tuple[str, ...]
    plans: tuple[Plan, ...]
    targets: tuple[Target, ...]
    axes: tuple[Axis, ...]

    @classmethod
    def of(cls, base: Plan, bounds: Mapping[str, Any], conditions: Sequence[Condition]) -> "Problem":
        """The problem, if every point within the `bounds` can be simulated in every condition."""
        names = tuple(str(condition.name) for condition in conditions)
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two conditions are named {repeated[0]!r}. Give each a name of its own.")
        axes = tuple(axis_in(base.model, key, given) for key, given in bounds.items())
        keys = [axis.key for axis in axes]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"{repeated[0]} is among the free parameters twice. Give it once.")
        plans = tuple(plan_for(condition, base, keys) for condition in conditions)
        targets = [
            target
            for index, condition in enumerate(conditions)
            for target in checked_targets(index, plans[index], condition.targets)
        ]
        problem = cls(names, plans, tuple(targets), axes)
        problem._check_bounds()
        return problem

    @classmethod
    def checked(cls, base: Plan, free: Free, targets: Targets | Sequence[Condition]) -> "Problem":
        """The problem of a fit, in which every condition has a target and every free key an effect."""
        conditions = as_conditions(targets)
        if any(condition.observed is not None for condition in conditions):
            raise InputError(f"A fit takes only targets. For observed genes per cell, use {call('infer')}.")
        problem = cls.of(base, bounds_by_key(free), conditions)
        if not conditions or len({target.condition for target in problem.targets}) < len(conditions):
            example = entry("targets", "single_functional", 0.8)
            raise InputError(f"A fit needs at least one target for each condition, such as {example}.")
        problem.refuse_idle_keys()
        return problem

    @property
    def keys(self) -> list[str]:
        return [axis.key for axis in self.axes]

    @property
    def statistics(self) -> list[str]:
        """The statistics that any of the conditions has, the built-in ones first."""
        return list(dict.fromkeys(name for plan in self.plans for name in names_in_every_run(plan.model)))

    def _check_bounds(self) -> None:
        corners = np.array(list(product(*self.bounds.T)))
        for plan in self.plans:
            try:
                plan.check_feasible(plan.model.check_per_cell(values_at(self.axes, corners), len(corners)))
            except InputError as error:
                raise InputError(f"The bounds are too wide. Within them: {error}") from None

    def refuse_idle_keys(self) -> None:
        """Refuse a free key that can change nothing in any condition, and warn of any other such key."""
        for key in self.keys:
            reasons = [why_no_effect(key, plan.model, days=plan.days, varied=self.keys) for plan in self.plans]
            if all(reasons):
                raise InputError(f"{key} cannot be fitted: {reasons[0]}")
        self.warn_of_idle_keys()

    def warn_of_idle_keys(self) -> None:
        warn_of_idle_keys([plan.model for plan in self.plans], max(plan.days for plan in self.plans), self.keys)

    def fixed_part(self, model: Model) -> Model:
        """`model` without its own values of the free keys, so that its name shows only what was in force.

        A constant stays, since the equations need it.
        """
        free = [key for key in self.keys if not is_constant(key)]
        try:
            return Model({key: value for key, value in model.as_given().items() if key not in free}, model.genes)
        except InputError:  # the other keys cannot stand beside the wild type's value
            return model

    def settings(self) -> dict[str, Any]:
        """What a checkpoint must share with this problem."""
        return {
            "conditions": [settings_with_factors(plan) for plan in self.plans],
            "targets": [target.settings() for target in self.targets],
            "free parameters or bounds": [asdict(axis) for axis in self.axes],
        }

    @property
    def bounds(self) -> Floats:
        """The lower and the upper corner, in coordinates."""
        return np.array([[axis.coordinate(axis.low), axis.coordinate(axis.high)] for axis in self.axes]).T

    @property
    def start(self) -> Floats:
        """The first condition's own values, brought within the bounds."""
        model = self.plans[0].model
        return np.array([axis.coordinate(np.clip(_value(model, axis.key), axis.low, axis.high)) for axis in self.axes])

    def values(self, point: Floats) -> dict[str, float]:
        """The parameters at a point, to six digits, which are all that mean anything."""
        found = values_at(self.axes, point)
        return {axis.key: float(np.clip(float(f"{found[axis.key]:.6g}"), axis.low, axis.high)) for axis in self.axes}

    def plans_at(self, point: Floats) -> list[Plan]:
        return [replace(plan, model=plan.model.replace(self.values(point))) for plan in self.plans]


def _value(model: Model, key: str) -> float:
    """The value of a key before any relative change, or of what stands in for it while it is unset."""
    unscaled = without_factors(model.as_given())
    if unscaled.get(key) is not None:
        return unscaled[key]
    spec = parameter(key)
    in_force = [phase.values for phase in phases(unscaled) if phase.day <= (spec.day or 0)][-1]
    value = in_force[spec.plain_key]
    return enzyme_levels(in_force, key.rpartition(".")[2])[0] if value is None else value
