"""The equations within a step. They act on two groups: the awake alleles, and one sleeper of each kind for all the rest."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from orjax.engines.leap import marks, pace, tuning
from orjax.engines.leap.awake import Awake
from orjax.engines.leap.scan import Chemistry
from orjax.engines.leap.state import Cell, Levels, Setting
from orjax.engines.solver import Situation, in_loops, ordered_sum
from orjax.model.constants import HOURS_A_DAY
from orjax.model.equations.evaluate import Alleles, Evaluation
from orjax.model.equations.system import NEVER_NEGATIVE, ROUNDING

AWAKE, ASLEEP = range(2)
_TINY = 1e-20


class Activity(NamedTuple):
    """The timelines of a step: of each awake allele's being active and expressed by the rule, and of the cell's T1."""

    active: Array
    by_rule: Array
    held: Array
    after_t1: Array


class Course(NamedTuple):
    """The variables after a step; the `means` of the enzymes and of the death rate; and a bit for each moment."""

    levels: Levels
    means: Levels
    expressed: Array


class Groups(NamedTuple):
    """`sleepers` counts those of each kind."""

    setting: Setting
    awake: Awake
    sleepers: Array

    def situation(self, activity: Activity, slice_now: Array | int, hours_lived: Array) -> Situation:
        """What the formulas read in one slice of a step."""

        def at_slice(timelines: Array) -> Array:
            return (timelines >> jnp.uint32(slice_now) & 1).astype(jnp.int32).astype(jnp.float32)

        setting = self.setting
        active = at_slice(activity.active)
        awake = {"active": active, "by_rule": at_slice(activity.by_rule), "held": activity.held * active}
        asleep = dict.fromkeys(awake, np.float32(0)) | setting.traits(jnp.arange(setting.shape.kinds)[:, None])
        awake |= setting.traits(self.awake.of(setting.shared.kind))
        groups = [
            Alleles(awake, self.awake.spread, lambda values: self.awake.reduce("sum", values)),
            Alleles(
                asleep, lambda values: values, lambda values: ordered_sum(self.of_sleepers(self.sleepers * values))
            ),
        ]
        moment = {"day": hours_lived / HOURS_A_DAY, "after_t1": at_slice(activity.after_t1)}
        return Situation(setting.shape.system, setting.keys | moment, groups)

    def of_sleepers(self, values: Array) -> Array:
        """0 for a kind of which none sleeps."""
        return jnp.where(self.sleepers > 0, values, 0)

    def largest(self, level: Any) -> Array:
        """For each cell, the largest of its alleles' values, none of which is below 0."""
        if not isinstance(level, list):
            return level
        return jnp.maximum(self.awake.reduce("max", level[AWAKE]), self.of_sleepers(level[ASLEEP]).max(axis=0))

    def beside(self, level: Any, by_cell: Array) -> Any:
        """Values for each cell, laid out as `level` is."""
        return [self.awake.spread(by_cell), by_cell] if isinstance(level, list) else by_cell

    def outputs(self, formulas: Evaluation) -> Levels:
        """The enzymes and the death rate, but for those that are fixed."""
        shape = self.setting.shape
        layouts = [self.awake.cell.shape, self.sleepers.shape]
        found: Levels = {}
        for name in NEVER_NEGATIVE:
            formula = shape.system.values[name]
            if formula.per_allele:
                found[name] = list(map(jnp.broadcast_to, formulas[formula], layouts))
            elif not formula.fixed:
                found[name] = jnp.broadcast_to(formulas[formula], shape.slots)
        return found

    def chemistry(self, enzymes: Levels, group: int, propensity: Array | float) -> Chemistry:
        """The rates of one group of alleles. Those of the sleepers have a row for each kind, or one for all."""
        spread = self.awake.spread if group == AWAKE else lambda values: values[None]
        own = {name: level[group] if isinstance(level, list) else spread(level) for name, level in enzymes.items()}
        return chemistry(self.setting, own, spread, propensity)

    def solve(self, levels: Levels, activity: Activity, start: Array, hours: Array, parts: int) -> Course:
        """A step from the age `start`, in equal `parts`. The activity of each is that at its middle."""
        part_hours = hours / parts
        expressed = self.setting.shape.system.values["expressed"]

        def one_part(course: Course, part: Array | int) -> tuple[Course, None]:
            middle = (2 * part + 1) * marks.SLICES // (2 * parts)
            situation = self.situation(activity, middle, start + (part + 0.5) * part_hours)
            levels, formulas = situation.advance(course.levels, part_hours)
            means = jax.tree.map(lambda mean, now: mean + now / parts, course.means, self.outputs(formulas))
            bit = jnp.asarray(formulas[expressed][AWAKE] > 0, jnp.int32) << part
            return Course(levels, means, course.expressed | bit), None

        outputs = jax.eval_shape(lambda: self.outputs(self.situation(activity, 0, start).formulas(levels)))
        course = Course(levels, jax.tree.map(jnp.zeros_like, outputs), jnp.zeros_like(self.awake.cell))
        return one_part(course, 0)[0] if parts == 1 else lax.scan(one_part, course, jnp.arange(parts))[0]

    def errors(self, rough: Course, finer: Course, cell: Cell) -> tuple[Array, Array]:
        """The error of a step, as a share of a variable's range: over all variables, and over those in loops.

        `rough` and `finer` take it in one part and in two. The error falls with the square of the parts.
        """

        def error(first: Any, second: Any, size: Array) -> Array:
            def share(one: Array, other: Array, size: Array) -> Array:
                return jnp.abs(one - other) / jnp.maximum(jnp.maximum(jnp.abs(one), jnp.abs(other)), size + ROUNDING)

            return (
                self.largest(jax.tree.map(share, first, second, self.beside(first, size))) * 4 / 3 / tuning.MOMENTS**2
            )

        zero = jnp.zeros_like(cell.t1)
        errors = {name: error(rough.levels[name], finer.levels[name], size) for name, size in cell.ranges.items()}
        means = [error(rough.means[name], finer.means[name], zero) for name in rough.means if name not in errors]
        loops = [errors[name] for name in in_loops(self.setting.shape.system)]
        return reduce(jnp.fmax, [*errors.values(), *means], zero), reduce(jnp.fmax, loops, zero)

    def failure(self, levels: Levels) -> Array:
        """The `failure` of a cell whose variables and enzymes have these levels."""
        found = jnp.zeros(self.setting.shape.slots, jnp.int32)
        for code, name in reversed(list(enumerate(self.setting.shape.system.checked_names, 1))):
            lowest = -ROUNDING if name in NEVER_NEGATIVE else -np.inf
            if name in levels:
                is_bad = jax.tree.map(lambda level, lowest=lowest: ~((level > lowest) & (level < np.inf)), levels[name])
                found = jnp.where(self.largest(jax.tree.map(jnp.int32, is_bad)) > 0, code, found)
        return found


def chemistry(setting: Setting, enzymes: Levels, spread: Any, propensity: Array | float) -> Chemistry:
    """A mark is gained at  k × methylase  before cooperativity, and lost at  demethylation × demethylase + turnover.

    The `enzymes` that are not given are fixed. `spread` lays out a cell's value as they are.
    """

    def level(name: str) -> Array:
        fixed = setting.shape.system.values[name]
        return jnp.maximum(enzymes[name] if name in enzymes else spread(setting.fixed(fixed)), 0)

    def key(name: str) -> Array:
        return spread(setting.keys[f"chromatin.{name}"])

    return Chemistry(
        methylation=key("methylation_rate"),
        nucleation=key("nucleation_rate"),
        cooperativity=key("cooperativity"),
        repressing=level("h3k9_methylase"),
        activating=level("h3k4_methylase") * propensity,
        lose_repressed=key("demethylation_rate") * level("h3k9_demethylase") + key("turnover_rate"),
        lose_active=key("demethylation_rate") * level("h3k4_demethylase") + key("turnover_rate"),
    )


def response(setting: Setting, cell: Cell, start: Array) -> Array:
    """How far off the rates of a step of `response_hours` would be, as a length on the clock, if an allele crossed.

    The equations are tried on a pair of alleles, with the first active and without.
    """
    shape = setting.shape
    system = shape.system
    hours = cell.response_hours
    pair = (2, shape.slots)
    levels = {
        name: [jnp.broadcast_to(setting.fixed(system.starts[name]), pair)] if isinstance(level, list) else level
        for name, level in cell.levels.items()
    }

    def rates(turned_on: float) -> Chemistry:
        active = np.array([[turned_on], [0]], np.float32)
        own = {"active": active, "by_rule": active, "held": active * (shape.enhancers or 0)}
        own |= dict.fromkeys(setting.traits(jnp.int32(0)), np.float32(1))
        alleles = Alleles(own, lambda values: values, lambda values: ordered_sum(jnp.broadcast_to(values, pair)))
        moment = {"day": start / HOURS_A_DAY, "after_t1": jnp.where(jnp.isnan(cell.t1), np.float32(turned_on), 1)}
        formulas = Situation(system, setting.keys | moment, [alleles]).advance(levels, hours).formulas
        enzymes = {name: formulas.by_group(system.values[name])[0] for name in cell.owed}
        return chemistry(setting, enzymes, lambda values: values, 1.0)

    on, off = rates(1), rates(0)
    miss = pace.rate_change(on, off) * jnp.maximum(pace.clock_rate(on), pace.clock_rate(off)) * hours
    return jnp.nan_to_num(jnp.atleast_2d(miss).max(axis=0))
