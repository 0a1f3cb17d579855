"""Solves a system's differential equations in JAX, over a stretch of time in which no allele turns on or off.

Each variable in turn follows its own equation, made linear in itself, with the others at their means over the stretch.
That has a closed form, so a relaxation of any speed is stable and exact. The whole is right to second order.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from orjax.model.equations.evaluate import Alleles, Evaluation
from orjax.model.equations.system import NEVER_NEGATIVE, System
from orjax.model.equations.tree import COMPARISONS, Node, is_linear, names_in, needed_for

# By name, an array with a value for each cell, or a list with an array for each group of alleles.
Levels = dict[str, Any]

_ROUNDING = 4 * float(np.finfo(np.float32).eps)
_SERIES_BELOW = 0.1
_ACCUMULATES_BELOW = 1e-4


class Solution(NamedTuple):
    """The variables at the end of a stretch, and the formulas at their means.

    A variable that only accumulates grows large beside its gains. `rounded_off` is what it has then lost of them.
    """

    levels: Levels
    formulas: Evaluation
    rounded_off: Levels


class Situation(NamedTuple):
    """All that the formulas read, but for the variables. `known` has the keys and the cell's inputs.

    `apply` works out a formula on arrays, number by number.
    """

    system: System
    known: Mapping[str, Any]
    groups: Sequence[Alleles]
    apply: Callable[..., Any]

    def formulas(self, levels: Levels) -> Evaluation:
        own = {name: level for name, level in levels.items() if isinstance(level, list)}
        groups = [
            Alleles(
                known={**group.known, **{name: level[index] for name, level in own.items()}},
                spread=group.spread,
                total=partial(_total_without_slope, group),
            )
            for index, group in enumerate(self.groups)
        ]
        return Evaluation({**self.known, **levels}, groups, jnp, np.float32)

    def beside(self, level: Any, by_cell: Array) -> Any:
        """Values for each cell, laid out as `level` is."""
        return [group.spread(by_cell) for group in self.groups] if isinstance(level, list) else by_cell

    def advance(self, levels: Levels, hours: Array) -> Solution:
        means = dict(levels)
        ends = dict(levels)
        rounded_off = dict(levels)
        for name in order_of_solving(self.system):
            rate = partial(self._rate, name, means)
            change, slope = jax.jvp(rate, (means[name],), (jax.tree.map(jnp.ones_like, means[name]),))
            arguments = levels[name], means[name], change, slope, self.beside(change, hours)
            solved = [self.apply(_relax, *each) for each in zip(*map(jax.tree.leaves, arguments), strict=True)]
            found = map(list, zip(*solved, strict=True)) if isinstance(change, list) else solved[0]
            ends[name], means[name], rounded_off[name] = found
        return Solution(ends, self.formulas(means), rounded_off)

    def _rate(self, name: str, others: Levels, level: Any) -> Any:
        """The change an hour of one variable, as a function of its own level."""
        formula = self.system.rates[name]
        if isinstance(level, list):
            whole = self.formulas(others)
            views = [_OneAllele(whole, index, self.system.values[name], own) for index, own in enumerate(level)]
            rate = [view.by_group(formula)[0] for view in views]
        else:
            rate = self.formulas(others | {name: level})[formula]
        return jax.tree.map(lambda value, like: jnp.broadcast_to(value, like.shape), rate, level)


def _total_without_slope(group: Alleles, values: Array) -> Array:
    """The slope of a variable of the cell leaves out what it does by way of a sum."""
    return group.total(lax.stop_gradient(values))


class _OneAllele(Evaluation):
    """The formulas as each allele of a group finds them, if its `variable` alone takes another level.

    A sum then changes by that allele's own term, so `sum(x) - x` does not change at all.
    """

    def __init__(self, whole: Evaluation, group: int, variable: Node, level: Array) -> None:
        super().__init__({}, [Alleles({}, lambda values: values, lambda values: values)], jnp, np.float32)
        self._before = lambda node: whole.by_group(node)[group]
        self._changed = {variable}
        self._found[variable] = [level]

    def _work_out(self, node: Node) -> Any:
        if self._changed.isdisjoint(node.operands):
            return [self._before(node)] if node.per_allele else self._before(node)
        self._changed.add(node)
        if node.operation == "sum":
            (term,) = node.operands
            return self._before(node) + (self[term][0] - self._before(term))
        return super()._work_out(node)


def exp(power: Any, xp: ModuleType) -> Any:
    """e^power, to 3 parts in ten million, for powers from −87 to 87. On a CPU, XLA's own is not vectorised."""
    binary = xp.clip(power, -87, 87) * (1 / math.log(2))
    # Beside this number, a float has no bits left for a fraction.
    rounder = np.float32(1.5 * 2**23)
    whole = (binary + rounder).view(np.int32) - rounder.view(np.int32)
    rest = (binary - whole.astype(np.float32)) * math.log(2)
    series = 1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24 + rest * (1 / 120 + rest * (1 / 720))))))
    return (series.view(np.int32) + (whole << 23)).view(np.float32)


def _relax(start: Any, guess: Any, change: Any, slope: Any, hours: Any, xp: ModuleType) -> tuple[Any, Any, Any]:
    """The end value and the mean of  y' = change + slope × (y − guess),  and what was rounded off the first."""
    slope = xp.where(abs(slope) < np.inf, slope, 0)
    gained = (change + slope * (start - guess)) * hours
    power = slope * hours
    is_small = abs(power) < _SERIES_BELOW
    inverse = 1 / xp.where(is_small, 1, power)
    series = 1 / 2 + power * (1 / 6 + power * (1 / 24 + power * (1 / 120)))
    at_end = xp.where(is_small, 1 + power * series, (exp(power, xp) - 1) * inverse)
    on_average = xp.where(is_small, series, (at_end - 1) * inverse)

    def moved(share: Any) -> Any:
        level = start + gained * share
        # A level that has decayed must not be rounded to below 0, where a root of it is undefined.
        return xp.where(abs(level) < _ROUNDING * abs(start), 0, level)

    end = moved(at_end)
    return end, moved(on_average), xp.where(abs(power) < _ACCUMULATES_BELOW, gained * at_end - (end - start), 0)


def _variables_read(system: System) -> dict[str, set[str]]:
    return {name: set(names_in([rate], "variable")) for name, rate in system.rates.items()}


def _upstream(system: System) -> dict[str, set[str]]:
    """For each variable, the others on which it depends, however indirectly. One in a loop is among its own."""
    found = {name: read - {name} for name, read in _variables_read(system).items()}
    for between in found:
        for name in found:
            if between in found[name]:
                found[name] = found[name] | found[between]
    return found


@lru_cache(maxsize=64)
def in_loops(system: System) -> list[str]:
    """The variables that act on themselves by way of others."""
    return [name for name, upstream in _upstream(system).items() if name in upstream]


@lru_cache(maxsize=64)
def order_of_solving(system: System) -> list[str]:
    """Each variable after those that it depends on. One whose mean is needed sooner has an earlier turn too."""
    upstream = _upstream(system)
    order = sorted(system.rates, key=lambda name: len(upstream[name] | {name}))
    reads = _variables_read(system)
    early = set()
    for place, name in enumerate(order):
        early |= reads[name] & set(order[place + 1 :])
        own_sums = [node for node in needed_for([system.rates[name]]) if node.operation == "sum"]
        early |= {name} & set(names_in(own_sums, "variable"))
    return [name for name in order if name in early] + order


def ordered_sum(rows: Array) -> Array:
    """The sum along the first axis, in an order that no other axis can change."""
    while len(rows) > 1:
        half = len(rows) // 2
        rows = jnp.concatenate([rows[:half] + rows[half : 2 * half], rows[2 * half :]])
    return rows[0]


@lru_cache(maxsize=64)
def can_change_abruptly(system: System) -> bool:
    """Whether a rate can change in a way that its past does not foretell: with the day, or by comparing a variable."""
    acting = needed_for(system.acting)
    comparisons = [node for node in acting if node.operation in COMPARISONS]
    return "day" in names_in(acting, "input") or bool(names_in(comparisons, "variable"))


@lru_cache(maxsize=64)
def only_relaxes(system: System) -> bool:
    """Whether the variables form a cascade, in which each is linear in itself and nothing goes by the day.

    All change then dies away after the event that caused it, and steps that grow from that event need no check.
    """
    acting = [*system.rates.values(), *(system.values[name] for name in NEVER_NEGATIVE)]
    linear = [is_linear([rate], [system.values[name]], through_sums=False) for name, rate in system.rates.items()]
    return not in_loops(system) and "day" not in names_in(acting, "input") and all(linear)
