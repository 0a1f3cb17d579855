"""A short step: the awake alleles' marks, the enhancers, the equations and the cell's choice."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from orjax.engines.cost import MIN_STEP_HOURS
from orjax.engines.leap import marks, pace, random, rivals, switching, tuning
from orjax.engines.leap.awake import Awake
from orjax.engines.leap.cpu import kernel
from orjax.engines.leap.equations import Activity, Course, Groups, of_sleepers
from orjax.engines.leap.inputs import MARKS_NEEDED, Shape
from orjax.engines.leap.scan import Chemistry, Scanned, Strands, scan
from orjax.engines.leap.state import AlleleState, Cell, Setting
from orjax.engines.solver import Levels, can_change_abruptly
from orjax.model import defaults

_TINY = 1e-20


class Exposure(NamedTuple):
    """What the sleepers have met: the integrals of their clock, and of its products with itself and each enzyme."""

    clock: Array
    squared_clock: Array
    enzymes: Levels


class Progress(NamedTuple):
    """A long step, `hours` after its start. `alleles` are the awake ones.

    `by_rule` and `outranked` are their present timelines: of being expressed by the rule, and of being kept from it.
    """

    hours: Array
    cell: Cell
    alleles: AlleleState
    by_rule: Array
    outranked: Array
    exposure: Exposure


class Plan(NamedTuple):
    """What is the same in all short steps of a long one. It begins at the age `start`, and may last for `room`.

    Each awake allele has an `own_key`, and in `own_hours` its cell's `response_hours` and `allele_hours`.
    """

    groups: Groups
    start: Array
    room: Array
    first_rates: Chemistry
    key: random.RngKey
    allele_hours: Array
    own_key: random.RngKey
    own_hours: tuple[Array, Array]


def scan_with(shape: Shape, strands: Strands, rates: Chemistry, hours: Array, key: random.RngKey) -> Scanned:
    return (kernel.scan if shape.kernel else scan)(strands, rates, hours, key)


def unchanged(groups: Groups, cell: Cell, alleles: AlleleState, by_rule: Array) -> Activity:
    """The activity of a step in which nothing turns on or off."""
    is_active = marks.count(alleles.counts) >= groups.own[MARKS_NEEDED]
    held = jnp.zeros_like(alleles.transcript) if alleles.held is None else alleles.held
    return Activity(marks.always(is_active), by_rule, held, marks.always(~jnp.isnan(cell.t1)))


def by_rank(setting: Setting, awake: Awake, active: Array) -> tuple[Array, Array]:
    """When each allele is outranked, which only the rule `rank` knows, and when each cell has any active allele."""
    earlier_is_active, any_active = awake.accumulate("union", active)
    return jnp.where(setting.shared.ranked, earlier_is_active, 0), any_active


def short_step(plan: Plan, before: Progress, turn: Array) -> Progress:
    """Short step number `turn`. A cell dies once the integral of its death rate has used up its `life`."""
    groups = plan.groups
    setting, awake, *_ = groups
    shared = setting.shared
    cell, alleles = before.cell, before.alleles
    start = plan.start + before.hours
    standing = unchanged(groups, cell, alleles, before.by_rule)
    allowed = _allowed_hours(plan, before, groups.outputs(groups.situation(standing, start).formulas(cell.levels)))
    hours = lax.optimization_barrier(jnp.clip(plan.room - before.hours, 0, allowed))

    # The scan needs its rates ahead of time, so activity is taken to stay as it is.
    forecast = groups.solve(cell.levels, standing, start, hours, parts=1)
    used = {name: _repaying(groups, forecast.means[name], owed, hours) for name, owed in cell.owed.items()}
    rates = groups.awake_rates(used)
    own_hours = jnp.where(awake.is_used, awake.spread(hours), 0)
    scanned, flipped = _scan(plan, alleles, rates, own_hours, turn)

    outranked, any_active = by_rank(setting, awake, scanned.active)
    by_rule = scanned.active & ~outranked
    held, jumps = None, None
    if alleles.held is not None and cell.jumps is not None:
        clock = pace.clock_rate(groups.sleeping_rates(used)).max(axis=0)
        held, by_rule, jumps = rivals.contest(
            setting, awake, alleles.held, scanned, rates, clock, hours, plan.key, turn
        )
        jumps += cell.jumps
    first_active = marks.first_slice(any_active)
    t1 = jnp.where(any_active > 0, jnp.fmin(cell.t1, start + hours * first_active / marks.SLICES), cell.t1)
    mean_held = standing.held if held is None else (standing.held + held) / 2
    activity = Activity(scanned.active, by_rule, mean_held, standing.after_t1 | any_active | -any_active)

    course = groups.solve(cell.levels, activity, start, hours, tuning.MOMENTS)
    transcript, choice = switching.follow(
        awake, cell.choice, alleles.transcript, shared.functional, scanned.active, course.expressed, hours
    )
    owed = {name: _owing(groups, owed, course.means[name], used[name], hours) for name, owed in cell.owed.items()}
    after = cell._replace(t1=t1, choice=choice, levels=course.levels, owed=owed, jumps=jumps)
    values = course.levels | groups.written_fixed | course.means
    if cell.life is not None:
        after = after._replace(life=cell.life - jnp.maximum(values["death_rate"], 0) * hours)
    after = after._replace(failure=jnp.where(hours > 0, groups.failure(values), cell.failure))
    after = _failing_if_too_fast(groups, after, course.means)
    after = _with_next_limit(groups, after, cell, standing, forecast, start, hours, allowed)

    return Progress(
        hours=jnp.where(hours < allowed, plan.room, before.hours + hours),
        cell=after,
        alleles=AlleleState(scanned.words, scanned.counts, transcript, flipped, held),
        by_rule=marks.always(marks.at_end(by_rule)),
        outranked=marks.always(marks.at_end(outranked)),
        exposure=_exposed(groups, before.exposure, course.means, hours),
    )


def _allowed_hours(plan: Plan, before: Progress, enzymes: Levels) -> Array:
    """The least that any allele allows, or 0 if the long step is to end here."""
    groups = plan.groups
    setting, awake, *_ = groups
    shape, shared, _ = setting
    cell, alleles = before.cell, before.alleles
    hidden = before.outranked.view(jnp.int32) & (not shape.system.reads_active)
    own = alleles.counts, alleles.transcript, alleles.flipped, hidden, *plan.own_hours
    allele = pace.Allele(groups.awake_rates(enzymes), groups.own[MARKS_NEEDED], *own)
    for_awake = awake.least(awake.each(partial(pace.for_awake, shape.sites, shape.starts_active), allele))

    rates = groups.sleeping_rates(enzymes)
    readiest = rates._replace(activating=rates.activating * shared.propensity.max())
    longest = shared.longest_scan / shared.scale
    for_sleepers = awake.each(partial(pace.for_sleepers, shape.sites), readiest, plan.allele_hours, longest).min(axis=0)
    hours = jnp.minimum(cell.next_hours, jnp.minimum(for_awake, for_sleepers) * shared.scale)
    if cell.life is not None:
        hours_to_live = cell.life / (groups.written_fixed | enzymes)["death_rate"]
        hours = jnp.fmin(hours, jnp.maximum(hours_to_live, tuning.FIRST_HOURS * shared.scale))
    has_drifted = awake.each(pace.rate_change, plan.first_rates, rates).max(axis=0) > tuning.RATE_CHANGE * shared.scale
    # A cell whose rates are not numbers takes a step too, in which it fails.
    return jnp.where(cell.has_ended | has_drifted, 0, jnp.where(hours > 0, hours, MIN_STEP_HOURS))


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
    (shape, shared, _), _, _, own = plan.groups
    needed = own[MARKS_NEEDED].astype(jnp.int32)
    key = plan.own_key[0] + random.counter((turn + 1) * shape.alleles * shape.sites), plan.own_key[1]
    words, own_needed, rates, hours, key = jax.tree.map(lambda x: x[None], (alleles.words, needed, rates, hours, key))
    scanned = scan_with(shape, Strands(words, 1, shared.nucleation, own_needed), rates, hours, key)
    scanned = jax.tree.map(lambda rows: rows[0], scanned)
    reached = scanned.active
    if shape.starts_active:
        old, new = (marks.bits_of(words, marks.REPRESSED) for words in (alleles.words, scanned.words))
        reached = marks.timeline(old, new, shape.sites, needed)
    return scanned, alleles.flipped | (reached > 0)


def _failing_if_too_fast(groups: Groups, cell: Cell, enzymes: Levels) -> Cell:
    """A demethylase that runs away would need ever shorter steps. At the limit on those, it counts as infinite."""
    shape, shared, keys = groups.setting
    failure = cell.failure
    for name in ("h3k4_demethylase", "h3k9_demethylase"):
        if name in enzymes:
            loss = groups.largest(enzymes[name]) * keys["chromatin.demethylation_rate"]
            is_too_fast = (failure == 0) & (loss * MIN_STEP_HOURS > shared.scale * defaults.STEP)
            failure = jnp.where(is_too_fast, shape.system.checked_names.index(name) + 1, failure)
    return cell._replace(failure=failure)


def _with_next_limit(
    groups: Groups,
    after: Cell,
    before: Cell,
    standing: Activity,
    rough: Course,
    start: Array,
    hours: Array,
    allowed: Array,
) -> Cell:
    """The cell with the most that its next step may take: a little more than this one, if the equations allow."""
    shape, shared, _ = groups.setting
    next_hours = allowed * tuning.GROWTH
    if can_change_abruptly(shape.system):
        next_hours = jnp.minimum(next_hours, tuning.THRESHOLD_HOURS * shared.scale)
    if after.loop_error is not None:  # the equations do more than relax
        error, loop_error = groups.errors(rough, groups.solve(before.levels, standing, start, hours, parts=2), before)
        excess = jnp.maximum(error / tuning.EQUATION_ERROR, loop_error / tuning.LOOP_ERROR) / shared.scale**3
        shortest = tuning.SHORTEST_HOURS * shared.scale
        next_hours = jnp.minimum(next_hours, jnp.maximum(pace.adjusted(hours, excess), shortest))
        is_coarse = (hours <= shortest) & (error > tuning.NEGLIGIBLE)
        after = after._replace(loop_error=after.loop_error + loop_error, coarse_steps=after.coarse_steps + is_coarse)
    return after._replace(next_hours=jnp.where(hours > 0, next_hours, before.next_hours))


def _exposed(groups: Groups, exposure: Exposure, enzymes: Levels, hours: Array) -> Exposure:
    clock = pace.clock_rate(groups.sleeping_rates(enzymes))
    weight = clock * hours
    totals = {name: total + weight * of_sleepers(enzymes[name]) for name, total in exposure.enzymes.items()}
    return Exposure(exposure.clock + weight, exposure.squared_clock + weight * clock, totals)
