"""What a posterior is asked for: a problem, the histograms that sequencing gave, and all free keys with their prior."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orjax.calibration.emulation.ages import (
    AGE,
    FreeAge,
    age_key,
    at_its_oldest,
    free_ages,
    in_order,
    mean_age,
    with_mean_ages,
)
from orjax.calibration.emulation.likelihood import Data, View
from orjax.calibration.emulation.limits import MAX_OBSERVED_CELLS
from orjax.calibration.emulation.priors import JointPrior
from orjax.calibration.emulation.readouts import in_plan, readout_for
from orjax.calibration.emulation.sequencing import SEQUENCING_KEYS, GenesPerCell, Sequencing, in_classes
from orjax.calibration.emulation.training import Output
from orjax.calibration.problem.condition import UNCHANGED, Condition, plan_for
from orjax.calibration.problem.observed import Histogram, opened, read_observed
from orjax.calibration.problem.problem import Problem, bounds_by_key
from orjax.calibration.problem.space import Floats, checked_bounds
from orjax.errors import InputError, unknown
from orjax.model.defaults import MAX_DAYS
from orjax.model.parameters import CONSTANTS, PARAMETERS, parameter
from orjax.model.plain import as_mapping
from orjax.model.spec import check_number
from orjax.results.plan import Cells, Plan
from orjax.wording import argument, phrase

# A range of ages is this many evenly spaced ones. A prime keeps them out of step with the zones.
AGES_IN_A_RANGE = 61

Groups = Mapping[str, float | Sequence[float] | None] | Iterable[str] | str


def is_model_key(key: object) -> bool:
    """Whether a free key is the model's, and no age or key of sequencing."""
    return not age_key(key) and str(key).strip().lower() not in SEQUENCING_KEYS


def _spelled(key: object) -> str:
    if not is_model_key(key):
        return age_key(key) or str(key).strip().lower()
    name = str(key).strip().lower()
    if ":" not in name and name not in PARAMETERS and not name.startswith(CONSTANTS):
        listing = phrase(python="orjax.PARAMETERS", command="`orjax parameters`")
        own = [AGE, *SEQUENCING_KEYS]
        raise unknown("parameter", key, [*PARAMETERS, *own], f"Give {', '.join(own)}, or one that {listing} lists.")
    return parameter(str(key)).key


def by_key(entries: Mapping[str, Any], what: str) -> dict[str, Any]:
    """The entries under their keys' one spelling."""
    keys = [_spelled(key) for key in entries]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"{repeated[0]} is among the {what} twice. Give it once.")
    return dict(zip(keys, entries.values(), strict=True))


def _observed() -> str:
    return phrase(python="observed=, from orjax.observe", command="--observed FILE, from `orjax observe --out`")


def _target(name: str, value: float, error: float | str) -> str:
    return phrase(python=f'targets={{"{name}": ({value:g}, {error})}}', command=f"--target {name}={value:g}+-{error}")


def with_observed(conditions: list[Condition], observed: object, groups: Groups | None) -> list[Condition]:
    """The conditions, with one for each of the observation's chosen `groups`, or with all its cells in the model's."""
    if observed is None:
        if groups is not None:
            raise InputError(f"Groups are groups of observed cells. Add {_observed()}.")
        return conditions
    observed = opened(observed)
    if groups is not None:
        ages = groups if hasattr(groups, "items") else dict.fromkeys([groups] if isinstance(groups, str) else groups)
        return [*conditions, *(_group(str(name), age, read_observed(observed, name)) for name, age in ages.items())]
    if conditions and conditions[0].name == UNCHANGED and conditions[0].observed is None:
        return [replace(conditions[0], observed=observed), *conditions[1:]]
    return [*conditions, Condition("all cells", observed=observed)]


def _group(name: str, age: object, histogram: Histogram) -> Condition:
    if age is None:
        return Condition(name, observed=histogram)
    given = list(age) if isinstance(age, Iterable) and not isinstance(age, str) else [age]
    days = [check_number(f"The age of group {name!r}", each, 0, MAX_DAYS) for each in given]
    if len(days) not in (1, 2) or days[0] > days[-1] or not days[-1]:
        raise InputError(f"The age of group {name!r} is {age!r}. Give a day after 0, or a first and a last day.")
    middles = (np.arange(AGES_IN_A_RANGE) + 0.5) / AGES_IN_A_RANGE
    ages = np.unique(days[0] + middles * (days[-1] - days[0]))
    return Condition(name, days=days[-1], ages=ages, observed=histogram)


@dataclass(frozen=True)
class Study:
    """`histograms` has, by the number of each observed condition, its cells in classes of genes per cell.

    `sequencing` has the bounds of each of its keys, which are equal unless it is free. The `prior` has all free keys,
    in the order of a point's coordinates: the problem's, then the `ages`, then those of sequencing.
    """

    problem: Problem
    histograms: dict[int, np.ndarray]
    ages: list[FreeAge]
    sequencing: dict[str, tuple[float, float]]
    prior: JointPrior

    @classmethod
    def checked(
        cls,
        base: Plan,
        bounds: Mapping[str, Any],
        conditions: list[Condition],
        sequencing: Sequencing,
        priors: Mapping[str, str] | None,
        ordered: bool,
    ) -> "Study":
        ages, conditions = _with_free_ages(base, bounds, conditions, ordered)
        problem = Problem.of(base, {key: given for key, given in bounds.items() if is_model_key(key)}, conditions)
        histograms = {
            index: in_classes(read_observed(condition.observed))
            for index, condition in enumerate(conditions)
            if condition.observed is not None
        }
        _check_data(problem, histograms)
        noise = {key: _sequencing_bounds(key, value, bounds) for key, value in sequencing._asdict().items()}
        for key, ends in noise.items():
            if not histograms and ends != (SEQUENCING_KEYS[key].default,) * 2:
                raise InputError(
                    f"{key} acts only on observed genes per cell, since a target counts alleles as they are. Add "
                    f"{_observed()}, or leave {key} out."
                )
        problem.refuse_idle_keys()
        free = {axis.key: (axis.low, axis.high) for axis in problem.axes}
        free |= {age.key: (age.low, age.high) for age in ages}
        free = bounds_by_key(free | {key: (low, high) for key, (low, high) in noise.items() if low < high})
        age_keys = tuple(age.key for age in ages)
        rising = age_keys if ordered and len(ages) > 1 else ()
        return cls(problem, histograms, ages, noise, JointPrior.of(free, _priors(priors, free, age_keys), rising))

    def plans_at(self, cells: Cells, points: Floats) -> list[Plan]:
        """The plans that give each of the `cells` the ages at its point."""
        plans = list(self.problem.plans)
        values = self.prior.values(points)
        for age in self.ages:
            plans[age.condition] = with_mean_ages(plans[age.condition], age, cells, values[age.key])
        return plans

    def sequencing_at(self, points: Floats) -> Sequencing:
        values = self.prior.values(points)
        return Sequencing(*(values.get(key, low) for key, (low, _) in self.sequencing.items()))

    @property
    def outputs(self) -> list[Output]:
        """What the emulator must learn, in the order of the data."""
        plans = self.problem.plans
        return [
            *(
                Output(each.condition, readout_for(each.statistic, plans[each.condition]))
                for each in self.problem.targets
            ),
            *(
                Output(condition, in_plan(GenesPerCell.of(plans[condition]), plans[condition]))
                for condition in self.histograms
            ),
        ]

    @property
    def views(self) -> tuple[View, ...]:
        shared = tuple(range(len(self.problem.axes)))
        with_age = {age.condition: (*shared, column) for column, age in enumerate(self.ages, len(shared))}
        outputs: dict[tuple[int, ...], list[int]] = {}
        for index, output in enumerate(self.outputs):
            outputs.setdefault(with_age.get(output.condition, shared), []).append(index)
        return tuple(View(columns, tuple(own)) for columns, own in outputs.items())

    @property
    def data(self) -> Data:
        lows, highs = np.array(list(self.sequencing.values()), np.float32).T
        is_column = np.array([[key == free for free in self.prior.priors] for key in self.sequencing])
        return Data(
            values=np.array([target.value for target in self.problem.targets], np.float32),
            errors=np.array([target.uncertainty for target in self.problem.targets], np.float32),
            histograms=tuple(counts.astype(np.float32) for counts in self.histograms.values()),
            sequencing_lows=lows,
            sequencing_slopes=(highs - lows)[:, None] * is_column,
        )

    def settings(self) -> dict[str, Any]:
        """What a checkpoint must share with this study, beside its problem. What release 0.2 lacked may be None."""
        return {
            "observed cells": [[condition, counts.tolist()] for condition, counts in self.histograms.items()],
            **{key: ends if any(ends) else None for key, ends in self.sequencing.items()},
            "free ages": [list(age) for age in self.ages] or None,
            "ages in order": self.prior.ordered or None,
            "priors": self.prior.texts or None,
        }


def _with_free_ages(
    base: Plan, bounds: Mapping[str, Any], conditions: list[Condition], ordered: bool
) -> tuple[list[FreeAge], list[Condition]]:
    """The free ages, and the conditions with those at their upper bounds."""
    names = [str(condition.name) for condition in conditions]
    ages = free_ages({key: given for key, given in bounds.items() if age_key(key)}, names)
    if ordered:
        free = {age.condition for age in ages}
        set_ages = {
            index: mean_age(plan_for(condition, base, []))
            for index, condition in enumerate(conditions)
            if index not in free and condition.observed is not None
        }
        ages = in_order(ages, set_ages, names)
    conditions = list(conditions)
    for age in ages:
        condition = conditions[age.condition]
        conditions[age.condition] = at_its_oldest(condition, plan_for(condition, base, []), age)
    return ages, conditions


def _check_data(problem: Problem, histograms: Mapping[int, np.ndarray]) -> None:
    with_data = {*histograms, *(target.condition for target in problem.targets)}
    if not problem.plans or len(with_data) < len(problem.plans):
        raise InputError(
            f"A posterior needs data for each condition: a target such as {_target('single_functional', 0.8, 0.01)}"
            f", or {_observed()}."
        )
    if (most := max((counts.sum() for counts in histograms.values()), default=0)) > MAX_OBSERVED_CELLS:
        raise InputError(
            f"A histogram has {most:,} cells; the limit is {MAX_OBSERVED_CELLS:,}. Check that it counts cells, and not "
            "reads. If it does, use a random part of them."
        )
    if bare := [target for target in problem.targets if target.uncertainty is None]:
        raise InputError(
            f"The target for {bare[0].statistic} has no error, and a posterior depends on it. Write it as "
            f"{_target(bare[0].statistic, bare[0].value, 'ERROR')}."
        )


def _sequencing_bounds(key: str, given: object, bounds: Mapping[str, Any]) -> tuple[float, float]:
    spec = SEQUENCING_KEYS[key]
    value = spec.parse(given)
    if key not in bounds:
        if key == "detection" and not value:
            raise InputError("detection is 0, so no gene could be seen. Give a chance above 0 and at most 1.")
        return value, value
    if value != spec.default:
        raise InputError(f"{key} is both set and free. Do one or the other.")
    assert spec.search
    return (spec.search.low, spec.search.high) if bounds[key] is None else checked_bounds(spec, bounds[key])


def _priors(given: Mapping[str, str] | None, free: Mapping[str, Any], age_keys: tuple[str, ...]) -> dict[str, object]:
    """The prior of a plain `age` is that of each free age that has none of its own."""
    priors = by_key(as_mapping(given, "Priors", "{'lsd1.level': 'normal:1,0.2'}"), "priors")
    if age_keys and AGE in priors:
        priors = dict.fromkeys(age_keys, priors.pop(AGE)) | priors
    if idle := [key for key in priors if key not in free]:
        raise InputError(
            f"{idle[0]} has a prior, but the free keys are {', '.join(free)}. Add {argument('free', idle[0])}, or "
            "leave its prior out."
        )
    return priors
