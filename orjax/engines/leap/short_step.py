"""A short step: the awake alleles' marks, the enhancers, the equations and the cell's choice."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from orjax.engines.cost import MIN_STEP_HOURS
from orjax.engines.leap import marks, pace, random, rivals, switching, tuning
from orjax.engines.leap.cpu import kernel
from orjax.engines.leap.equations import ASLEEP, AWAKE, Activity, Groups, response
from orjax.engines.leap.inputs import MARKS_NEEDED, Shape
from orjax.engines.leap.scan import Chemistry, Scanned, Strands, scan
from orjax.engines.leap.state import AlleleState, Cell, Levels
from orjax.engines.solver import can_change_abruptly

_TINY = 1e-20


class Exposure(NamedTuple):
    """What the sleepers have met: the integral of their clock, and those of its products with itself and each rate."""

    clock: Array
    squared_clock: Array
    rates: Chemistry


class Progress(NamedTuple):
    """A long step, `hours` after its start. `alleles` are the awake ones, and `by_rule` their timelines as they stand."""

    hours: Array
    cell: Cell
    alleles: AlleleState
    by_rule: Array
    exposure: Exposure


class Plan(NamedTuple):
    """What is the same in all short steps of a long one. It begins at the age `start`, and may last for `room`."""

    groups: Groups
    start: Array
    room: Array
    first_rates: Chemistry
    key: random.RngKey


def scan_with(shape: Shape, strands: Strands, rates: Chemistry, hours: Array, key: random.RngKey) -> Scanned:
    return (kernel.scan if shape.kernel else scan)(strands, rates, hours, key)


def unchanged(groups: Groups, cell: Cell, alleles: AlleleState, by_rule: Array) -> Activity:
    """The activity of a step in which nothing turns on or off."""
    is_active = marks.count(alleles.counts) >= groups.awake.spread(groups.setting.keys[MARKS_NEEDED])
    held = jnp.zeros_like(alleles.transcript) if alleles.held is None else alleles.held
    return Activity(marks.always(is_active), by_rule, held, marks.always(~jnp.isnan(cell.t1)))


def short_step(plan: Plan, before: Progress, turn: Array) -> Progress:
    groups = plan.groups
    setting, awake, _ = groups
    shape, shared, _ = setting
    cell, alleles = before.cell, before.alleles
    start = plan.start + before.hours
    standing = unchanged(groups, cell, alleles, before.by_rule)
    allowed = _allowed_hours(plan, before, groups.outputs(groups.situation(standing, 0, start).formulas(cell.levels)))
    hours = lax.optimization_barrier(jnp.clip(plan.room - before.hours, 0, allowed))

    # The scan needs its rates ahead of time, so activity is taken to stay as it is.
    rough, forecast = (groups.solve(cell.levels, standing, start, hours, parts) for parts in (1, 2))
    used = {name: _repaying(groups, forecast.means[name], owed, hours) for name, owed in cell.owed.items()}
    rates = groups.chemistry(used, AWAKE, awake.of(shared.propensity))
    own_hours = jnp.where(awake.is_used, awake.spread(hours), 0)
    scanned, flipped = _scan(plan, alleles, rates, own_hours, turn)

    earlier_active, any_active = awake.accumulate("union", scanned.active)
    if alleles.held is None:
        held, jumps = None, 0
        by_rule = scanned.active & ~jnp.where(shared.ranked, earlier_active, 0)
    else:
        clock = pace.clock_rate(groups.chemistry(used, ASLEEP, 1.0)).max(axis=0)
        held, by_rule, jumps = rivals.contest(
            setting, awake, alleles.held, scanned, rates, clock, hours, plan.key, turn
        )
    first_active = marks.first_slice(any_active)
    t1 = jnp.where(any_active > 0, jnp.fmin(cell.t1, start + hours * first_active / marks.SLICES), cell.t1)
    mean_held = standing.held if held is None else (standing.held + held) / 2
    activity = Activity(scanned.active, by_rule, mean_held, standing.after_t1 | any_active | -any_active)

    course = groups.solve(cell.levels, activity, start, hours, tuning.MOMENTS)
    transcript, choice = switching.follow(
        awake, cell.choice, alleles.transcript, shared.functional, scanned.active, course.expressed, hours
    )
    owed = {name: _owing(groups, owed, course.means[name], used[name], hours) for name, owed in cell.owed.items()}
    after = cell._replace(t1=t1, choice=choice, levels=course.levels, owed=owed, jumps=cell.jumps + jumps)
    if shape.system.has_death:
        death_rate = course.means.get("death_rate", None)
        death_rate = setting.fixed(shape.system.values["death_rate"]) if death_rate is None else death_rate
        after = after._replace(life=cell.life - jnp.maximum(death_rate, 0) * hours)
    after = after._replace(failure=jnp.where(hours > 0, groups.failure(course.levels | course.means), cell.failure))
    after = _with_next_limits(plan, after, cell, groups.errors(rough, forecast, cell), start, hours, allowed)

    return Progress(
        hours=jnp.where(hours < allowed, plan.room, before.hours + hours),
        cell=after,
        alleles=AlleleState(scanned.words, scanned.counts, transcript, flipped, held),
        by_rule=marks.always(marks.at_end(by_rule)),
        exposure=_exposed(before.exposure, groups.chemistry(course.means, ASLEEP, 1.0), hours),
    )


def _allowed_hours(plan: Plan, before: Progress, enzymes: Levels) -> Array:
    """The least that any allele allows, or 0 if the long step is to end here."""
    groups = plan.groups
    setting, awake, _ = groups
    shape, shared, keys = setting
    cell, alleles = before.cell, before.alleles
    limits = pace.Pace(shape.sites, shared.present.sum(), shared.scale, plan.start)
    own_limits = limits._replace(age=awake.spread(plan.start))
    rates = groups.chemistry(enzymes, AWAKE, awake.of(shared.propensity))
    needed = awake.spread(keys[MARKS_NEEDED])

    def at_threshold(counts: Array, rates: Chemistry, has_touched: Array) -> Array:
        hours = jnp.minimum(own_limits.for_flicker(rates, needed, has_touched), awake.spread(cell.response_hours))
        return jnp.where(pace.is_near(counts, needed, shape.sites), hours, jnp.inf)

    own = own_limits.for_awake(rates, alleles.counts)
    own = jnp.minimum(own, at_threshold(alleles.counts, rates, alleles.flipped | shape.starts_active))
    if shape.starts_active:
        silencing = at_threshold(marks.mirrored(alleles.counts), rates.mirrored(), alleles.flipped)
        own = jnp.where(alleles.flipped, own, jnp.minimum(own, silencing))
    is_changing = switching.is_changing(alleles.transcript)
    own = jnp.where(is_changing, jnp.minimum(own, tuning.THRESHOLD_HOURS * shared.scale), own)
    hours = jnp.minimum(cell.next_hours, 1 / awake.reduce("max", 1 / own))

    sleeping_rates = groups.chemistry(enzymes, ASLEEP, 1.0)
    readiest = sleeping_rates._replace(activating=sleeping_rates.activating * shared.propensity.max())
    hours = jnp.minimum(hours, limits.for_sleepers(readiest).min(axis=0))
    if "death_rate" in enzymes:
        hours = jnp.fmin(hours, jnp.maximum(cell.life / enzymes["death_rate"], tuning.FIRST_HOURS * shared.scale))
    has_drifted = pace.rate_change(plan.first_rates, sleeping_rates).max(axis=0) > tuning.RATE_CHANGE * shared.scale
    return jnp.where(
        cell.has_ended | has_drifted, 0, jnp.fmax(hours, MIN_STEP_HOURS * shared.scale / tuning.SHORT_STEPS)
    )


def _repaying(groups: Groups, expected: Levels, owed: Levels, hours: Array) -> Levels:
    """A crossing changes the enzymes within its own step, too late for the scan. So the next steps make up for it."""

    def level(expected: Array, owed: Array, hours: Array) -> Array:
        wanted = expected + owed / jnp.maximum(hours, _TINY)
        return jnp.clip(wanted, expected / tuning.REPAYING, expected * tuning.REPAYING)

    return jax.tree.map(level, expected, owed, groups.beside(owed, hours))


def _owing(groups: Groups, owed: Levels, true: Levels, used: Levels, hours: Array) -> Levels:
    return jax.tree.map(lambda owed, a, b, hours: owed + (a - b) * hours, owed, true, used, groups.beside(owed, hours))


def _scan(plan: Plan, alleles: AlleleState, rates: Chemistry, hours: Array, turn: Array) -> tuple[Scanned, Array]:
    """The awake alleles after a scan, and which of them have now flipped."""
    (shape, shared, keys), awake, _ = plan.groups
    needed = awake.spread(keys[MARKS_NEEDED]).astype(jnp.int32)
    first_draw = random.counter(((turn + 1) * shape.alleles + awake.allele) * shape.sites)
    key = awake.spread(plan.key[0]) + first_draw, awake.spread(plan.key[1])
    words, own_needed, rates, hours, key = jax.tree.map(lambda x: x[None], (alleles.words, needed, rates, hours, key))
    scanned = scan_with(shape, Strands(words, 1, shared.nucleation, own_needed), rates, hours, key)
    scanned = jax.tree.map(lambda rows: rows[0], scanned)
    reached = scanned.active
    if shape.starts_active:
        old, new = (marks.bits_of(words, marks.REPRESSED) for words in (alleles.words, scanned.words))
        reached = marks.timeline(old, new, shape.sites, needed)
    return scanned, alleles.flipped | (reached > 0)


def _with_next_limits(
    plan: Plan, after: Cell, cell: Cell, errors: tuple[Array, Array], start: Array, hours: Array, allowed: Array
) -> Cell:
    """The cell with what this step has shown about the next: its growth, the equations' error and the response."""
    setting = plan.groups.setting
    scale = setting.shared.scale
    shortest = tuning.SHORTEST_HOURS * scale
    longest = tuning.THRESHOLD_HOURS * scale
    excess = jnp.maximum(errors[0] / tuning.EQUATION_ERROR, errors[1] / tuning.LOOP_ERROR) / scale**3
    next_hours = jnp.minimum(allowed * tuning.GROWTH, jnp.maximum(pace.adjusted(hours, excess), shortest))
    if can_change_abruptly(setting.shape.system):
        next_hours = jnp.minimum(next_hours, longest)
    miss = response(setting, after._replace(response_hours=cell.response_hours / scale), start) / tuning.RESPONSE
    response_hours = jnp.clip(pace.adjusted(cell.response_hours, miss), shortest, longest)
    is_moving = hours > 0
    return after._replace(
        next_hours=jnp.where(is_moving, next_hours, cell.next_hours),
        response_hours=jnp.where(is_moving, response_hours, cell.response_hours),
        loop_error=cell.loop_error + errors[1],
        coarse_steps=cell.coarse_steps + ((hours <= shortest) & (errors[0] > tuning.NEGLIGIBLE)),
    )


def _exposed(exposure: Exposure, rates: Chemistry, hours: Array) -> Exposure:
    clock = pace.clock_rate(rates)
    weight = clock * hours
    totals = jax.tree.map(lambda total, rate: total + weight * rate, exposure.rates, rates)
    return Exposure(exposure.clock + weight, exposure.squared_clock + weight * clock, totals)
