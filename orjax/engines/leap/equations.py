"""The equations within a step, on two groups: the awake alleles, and one sleeper of each kind for all the rest."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from orjax.engines.leap import marks, pace, tuning
from orjax.engines.leap.awake import Awake
from orjax.engines.leap.scan import Chemistry
from orjax.engines.leap.state import Cell, Setting
from orjax.engines.solver import Levels, Situation, in_loops, ordered_sum
from orjax.model.constants import HOURS_A_DAY
from orjax.model.equations.evaluate import Alleles, Evaluation
from orjax.model.equations.system import NEVER_NEGATIVE, ROUNDING
from orjax.model.parameters import ENZYMES

AWAKE, ASLEEP = range(2)


class Activity(NamedTuple):
    """The timelines of a step: of each awake allele's being active and expressed by the rule, and of the cell's T1."""

    active: Array
    by_rule: Array
    held: Array
    after_t1: Array


class Course(NamedTuple):
    """The variables after a step; the `means` of the enzymes and of the death rate; and the timelines of expression."""

    levels: Levels
    means: Levels
    expressed: Array


class Groups(NamedTuple):
    """`sleepers` counts those of each kind. `own` has each awake allele's keys, traits and fixed enzymes."""

    setting: Setting
    awake: Awake
    sleepers: Array
    own: dict[str, Array]

    @classmethod
    def of(cls, setting: Setting, awake: Awake) -> "Groups":
        shape, shared, _ = setting
        kind = awake.of(shared.kind)
        present = jnp.zeros((shape.kinds, 1)).at[shared.kind].add(shared.present[:, None])
        sleepers = jnp.broadcast_to(present, (shape.kinds, shape.slots)).at[kind, awake.cell].add(-1, mode="drop")
        own = {name: awake.spread(value) for name, value in _fixed(setting).items()}
        own |= {name: awake.of(trait) for name, trait in setting.traits(shared.kind).items()}
        return cls(setting, awake, sleepers, own | {"propensity": awake.of(shared.propensity)})

    def situation(self, activity: Activity, hours_lived: Array, first: Array | int = 0, slices: int = 1) -> Situation:
        """What the formulas read, on average over so many `slices` of a step, from the `first` on."""

        def mean(timelines: Array) -> Array:
            within = timelines >> jnp.uint32(first) & np.uint32(2**slices - 1)
            return (within if slices == 1 else lax.population_count(within)).astype(jnp.int32) * np.float32(1 / slices)

        setting = self.setting
        active = mean(activity.active)
        awake = {"active": active, "by_rule": mean(activity.by_rule), "held": activity.held * active}
        asleep = dict.fromkeys(awake, np.float32(0)) | setting.traits(jnp.arange(setting.shape.kinds)[:, None])
        awake |= self.own
        groups = [
            Alleles(awake, self.awake.spread, lambda values: self.awake.reduce("sum", values)),
            Alleles(
                asleep,
                lambda values: values,
                lambda values: ordered_sum(self._where_any_sleeps(self.sleepers * values)),
            ),
        ]
        moment = {"day": hours_lived / HOURS_A_DAY, "after_t1": mean(activity.after_t1)}
        return Situation(setting.shape.system, setting.keys | moment, groups, self.awake.each)

    def _where_any_sleeps(self, values: Array) -> Array:
        return jnp.where(self.sleepers > 0, values, 0)

    def largest(self, level: Any) -> Array:
        """For each cell, the largest of its alleles' values, none of which is below 0."""
        if not isinstance(level, list):
            return level
        return jnp.maximum(self.awake.reduce("max", level[AWAKE]), self._where_any_sleeps(level[ASLEEP]).max(axis=0))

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

    @property
    def written_fixed(self) -> Levels:
        """The values of the user's lines that read only numbers and keys."""
        system = self.setting.shape.system
        formulas = {line.name: system.values[line.name] for line in system.lines if line.number}
        return {name: self.setting.fixed(formula) for name, formula in formulas.items() if formula.fixed}

    def awake_rates(self, enzymes: Levels) -> Chemistry:
        own = {
            name: level[AWAKE] if isinstance(level, list) else self.awake.spread(level)
            for name, level in enzymes.items()
        }
        return _chemistry(self.own | own)

    def sleeping_rates(self, enzymes: Levels) -> Chemistry:
        """They have a row for each kind, or one for all, and leave out the alleles' propensities."""
        own = {name: of_sleepers(level) for name, level in enzymes.items()}
        return jax.tree.map(jnp.atleast_2d, _chemistry(_fixed(self.setting) | own))

    def solve(self, levels: Levels, activity: Activity, start: Array, hours: Array, parts: int) -> Course:
        """A step from the age `start`, in equal `parts`.

        The activity in a part is its mean, which misses no brief dip. If the equations cannot take a mean, it is that
        at the part's middle.
        """
        part_hours = hours / parts
        system = self.setting.shape.system
        length = marks.SLICES // parts
        # In fewer parts, the step is a forecast in which no activity changes.
        averaged = length if system.is_linear_in_activity and parts == tuning.MOMENTS else 1

        def one_part(levels: Levels, part: Array | int) -> tuple[Levels, tuple[Levels, Array | None, Levels]]:
            first = part * length + length // 2 - averaged // 2
            situation = self.situation(activity, start + (part + 0.5) * part_hours, first, averaged)
            levels, formulas, rounded_off = situation.advance(levels, part_hours)
            slices = np.uint32(2**length - 1) << jnp.uint32(part * length)
            timeline = (
                None
                if system.expresses_by_rule
                else marks.always(formulas[system.values["expressed"]][AWAKE] > 0) & slices
            )
            return lax.optimization_barrier((levels, (self.outputs(formulas), timeline, rounded_off)))

        if parts == 1:
            levels, (totals, expressed, _) = one_part(levels, 0)
        else:
            levels, by_part = lax.scan(one_part, levels, jnp.arange(parts))
            totals, expressed, rounded_off = lax.optimization_barrier(jax.tree.map(ordered_sum, by_part))
            levels = jax.tree.map(jnp.add, levels, rounded_off)
        expressed = activity.by_rule if expressed is None else jnp.broadcast_to(expressed, activity.by_rule.shape)
        return Course(levels, jax.tree.map(lambda total: total / parts, totals), expressed)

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


def of_sleepers(level: Any) -> Array:
    return level[ASLEEP] if isinstance(level, list) else level


def _fixed(setting: Setting) -> dict[str, Array]:
    """Each cell's keys, and those of its enzymes that follow from them."""
    formulas = {name: setting.shape.system.values[name] for name in ENZYMES}
    return setting.keys | {name: setting.fixed(formula) for name, formula in formulas.items() if formula.fixed}


def _chemistry(values: dict[str, Array]) -> Chemistry:
    """A mark is gained at  k × methylase  before cooperativity, and lost at  demethylation × demethylase + turnover."""
    level = {name: jnp.maximum(values[name], 0) for name in ENZYMES}
    demethylation, turnover = values["chromatin.demethylation_rate"], values["chromatin.turnover_rate"]
    return Chemistry(
        methylation=values["chromatin.methylation_rate"],
        nucleation=values["chromatin.nucleation_rate"],
        cooperativity=values["chromatin.cooperativity"],
        repressing=level["h3k9_methylase"],
        activating=level["h3k4_methylase"] * values.get("propensity", 1),
        lose_repressed=demethylation * level["h3k9_demethylase"] + turnover,
        lose_active=demethylation * level["h3k4_demethylase"] + turnover,
    )


def response_hours(groups: Groups, cell: Cell, start: Array) -> Array:
    """The step within which a crossing would change the rates little, as a correction to the cell's last.

    The equations are tried on a pair of alleles, with the first active and without.
    """
    setting = groups.setting
    shape = setting.shape
    system = shape.system
    hours = cell.response_hours
    pair = (2, shape.slots)
    levels = {
        name: [jnp.broadcast_to(setting.fixed(system.starts[name]), pair)] if isinstance(level, list) else level
        for name, level in cell.levels.items()
    }

    def rates(turned_on: float) -> Chemistry:
        active = turned_on * np.array([[1], [0]], np.float32)
        own: Levels = {"active": active, "by_rule": active, "held": active * (shape.enhancers or 0)}
        own |= dict.fromkeys(setting.traits(jnp.int32(0)), np.float32(1))
        alleles = Alleles(own, lambda values: values, lambda values: ordered_sum(jnp.broadcast_to(values, pair)))
        moment = {"day": start / HOURS_A_DAY, "after_t1": jnp.where(jnp.isnan(cell.t1), np.float32(turned_on), 1)}
        formulas = (
            Situation(system, setting.keys | moment, [alleles], groups.awake.each).advance(levels, hours).formulas
        )
        enzymes = {name: formulas.by_group(system.values[name])[0] for name in cell.owed}
        return _chemistry(_fixed(setting) | enzymes)

    on, off = rates(1), rates(0)
    miss = groups.awake.each(pace.rate_change, on, off) * jnp.maximum(pace.clock_rate(on), pace.clock_rate(off)) * hours
    hours = pace.adjusted(hours, jnp.nan_to_num(jnp.atleast_2d(miss).max(axis=0)) / tuning.RESPONSE)
    return jnp.clip(hours, tuning.SHORTEST_HOURS, tuning.THRESHOLD_HOURS)
