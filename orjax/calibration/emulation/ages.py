"""Free ages. One is the mean age of a condition's cells, whose own ages are scaled together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from orjax.calibration.problem.batches import FIRST_SEARCH_CELL
from orjax.calibration.problem.condition import Condition
from orjax.calibration.problem.space import Floats, checked_bounds
from orjax.errors import InputError, unknown
from orjax.model.defaults import MAX_DAYS
from orjax.model.spec import Parameter
from orjax.results.ages import Ages
from orjax.results.plan import Cells, Plan
from orjax.wording import argument

AGE = "age"
DEFAULT_BOUNDS = (1.0, 30.0)


class FreeAge(NamedTuple):
    key: str
    condition: int
    low: float
    high: float


def age_key(key: object) -> str | None:
    """`age` or `age.GROUP` in its one spelling, or None for any other key."""
    word, dot, group = str(key).strip().partition(".")
    return AGE + dot + group if word.lower() == AGE else None


def mean_age(plan: Plan) -> float:
    ages = plan.ages
    if ages is None:
        return plan.days
    if ages.listed:
        return float(np.mean(ages.listed))
    if ages.mean is None:
        return plan.days / 2
    below_the_end = -math.expm1(-plan.days / ages.mean)
    return ages.mean - plan.days * (1 - below_the_end) / below_the_end


def free_ages(bounds: Mapping[str, Any], names: Sequence[str]) -> list[FreeAge]:
    """In the order of the conditions. A plain `age` frees that of each one that has no `age.GROUP`."""
    for key in bounds:
        if key != AGE and (name := key.removeprefix(f"{AGE}.")) not in names:
            raise unknown("group", name, names, f"{key} must name a group that is in use: {', '.join(names)}.")
    found = []
    for condition, name in enumerate(names):
        own = f"{AGE}.{name}"
        if own in bounds or AGE in bounds:
            key = own if own in bounds or len(names) > 1 else AGE
            given = bounds.get(own, bounds.get(AGE))
            spec = Parameter(key, None, "days", "mean age", high=MAX_DAYS)
            found.append(FreeAge(key, condition, *(DEFAULT_BOUNDS if given is None else checked_bounds(spec, given))))
    return found


def in_order(ages: list[FreeAge], set_ages: Mapping[int, float], names: Sequence[str]) -> list[FreeAge]:
    """The free ages, with their bounds cut at the `set_ages` of the groups before and after them."""
    if not ages or len(ages) + len(set_ages) < 2:
        raise InputError(
            f"{argument('ordered')} needs two or more groups, and a free age among them. Add "
            f"{argument('free', AGE)}, or leave it out."
        )
    ranges = {condition: (age, age) for condition, age in set_ages.items()}
    ranges |= {age.condition: (age.low, age.high) for age in ages}
    for first, (low, _) in ranges.items():
        for second, (_, high) in ranges.items():
            both_set = first in set_ages and second in set_ages
            if first < second and (low > high if both_set else low >= high):
                raise InputError(
                    f"The groups are in order of age, but {names[first]!r} is at least {low:g} days old and "
                    f"{names[second]!r} at most {high:g}. Give the youngest group first, or change their ages."
                )
    return [
        age._replace(
            low=max([age.low, *(day for condition, day in set_ages.items() if condition < age.condition)]),
            high=min([age.high, *(day for condition, day in set_ages.items() if condition > age.condition)]),
        )
        for age in ages
    ]


def at_its_oldest(condition: Condition, plan: Plan, age: FreeAge) -> Condition:
    """The condition whose `plan` this is, with its cells' ages scaled to the upper bound."""
    if not mean_age(plan):
        raise InputError(f"{age.key} cannot be free, since all its cells are 0 days old. Give them other ages.")
    factor = age.high / mean_age(plan)
    ages = plan.ages
    if ages is None:
        return replace(condition, days=age.high)
    scaled = Ages(ages.kind, ages.mean and factor * ages.mean, tuple(factor * each for each in ages.listed))
    days = max(scaled.listed, default=factor * plan.days)
    if days > MAX_DAYS:
        raise InputError(
            f"At {age.key} = {age.high:g}, the oldest cells would be {days:,.0f} days old; the limit is {MAX_DAYS:,}. "
            "Lower that bound, or narrow the spread of the ages."
        )
    return replace(condition, days=math.ceil(days) if scaled.listed else days, ages=scaled)


@dataclass(frozen=True)
class _AgeOfEachCell(Ages):
    """`listed` has an age for each cell of a sample, whose numbers run on from `first`."""

    first: int = 0

    def of_cells(self, cells: Cells, seed: int, days: float, zones: int = 1) -> Floats:
        return self._array[(cells - self.first) % FIRST_SEARCH_CELL]


def with_mean_ages(plan: Plan, age: FreeAge, cells: Cells, means: Floats) -> Plan:
    """The plan in which each of the `cells` is from a group with its own mean age. `plan` is at the upper bound."""
    oldest = plan.ages_of(cells) if plan.ages else plan.days
    scaled = oldest * np.minimum(means / age.high, 1)
    return replace(plan, ages=_AgeOfEachCell("list", listed=tuple(scaled.tolist()), first=int(cells[0])))
