"""One long step of a batch of cells, as a pure function from state to state.

Alleles affect each other only through the equations and the enhancers, so they need not share a step. Those that are
deep in the repressed state sleep, and catch up in a single scan. All others are awake, and take short steps.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from orjax.engines.leap import marks, pace, random, tuning
from orjax.engines.leap.awake import listed
from orjax.engines.leap.equations import Groups, response_hours
from orjax.engines.leap.inputs import MARKS_NEEDED, NEVER_DAYS, CellInputs, Shape, Shared, clock
from orjax.engines.leap.scan import Scanned, Strands
from orjax.engines.leap.short_step import Exposure, Plan, Progress, by_rank, scan_with, short_step, unchanged
from orjax.engines.leap.state import (
    AlleleState,
    Cell,
    Setting,
    State,
    expressed_alleles,
    hours_between,
    setting_of,
)
from orjax.model import defaults
from orjax.model.constants import HOURS_A_DAY

_TINY = 1e-30


class Outcome(NamedTuple):
    """A step's end, which counts only for the cells that `moved`.

    `finished` ones have reached their age, or ended early. `held_up` ones were stopped short, at a recorded time.
    """

    state: State
    setting: Setting
    moved: Array
    finished: Array
    held_up: Array
    next_first: Array


def take_step(
    state: State, shape: Shape, shared: Shared, inputs: CellInputs, hold: Array, is_due: Array, first_slot: Array
) -> Outcome:
    """Advance each cell that `is_due` by a long step, but not past a timed change, its age, or `hold`."""
    setting, phase_end = _phase(state, shape, shared, inputs)
    end = _earlier(phase_end, inputs.age)
    stop = _earlier(end, hold)
    awake, has_room, next_first = listed(
        _is_awake(state, setting) & shared.present[:, None] & is_due, first_slot, shape
    )
    moves = is_due & has_room
    groups = Groups.of(setting, awake)

    room = jnp.where(moves, jnp.maximum(hours_between(state.time, stop), 0), 0)
    plan, start = _begin(state, groups, room, random.step_key(inputs.seed, inputs.number, state.steps))
    progress = lax.fori_loop(0, tuning.SHORT_STEPS, lambda turn, so_far: short_step(plan, so_far, turn), start)
    slept = _scan_sleepers(state, groups, progress.exposure, plan.key)
    cell, alleles = _merged(state, groups, progress, slept)

    landed = moves & (progress.hours >= room) & ~cell.has_ended
    cell = cell._replace(next_hours=jnp.where(landed, tuning.FIRST_HOURS * shared.scale, cell.next_hours))
    time = jnp.where(landed, stop, _later_by(state.time, progress.hours))
    after = State(time, state.steps + 1, cell, alleles)
    finished = moves & ((hours_between(time, inputs.age) <= 0) | cell.has_ended)
    return Outcome(after, setting, moves, finished, landed & (hours_between(hold, end) > 0), next_first)


def _phase(state: State, shape: Shape, shared: Shared, inputs: CellInputs) -> tuple[Setting, Array]:
    """The keys that are in force in each cell, and when they, or a comparison with the day, next change."""
    phase = jnp.sum(hours_between(state.time, shared.phase_ends[:, :, None]) <= 0, axis=0, dtype=jnp.int32)
    setting = setting_of(shape, shared, jnp.take_along_axis(inputs.keys, phase[None, None], axis=0, mode="clip")[0])
    end = shared.phase_ends[:, phase]
    for formula in shape.system.deadlines:
        deadline = clock(jnp.clip(setting.fixed(formula), 0, NEVER_DAYS), jnp)
        end = jnp.where(hours_between(state.time, deadline) > 0, _earlier(end, deadline), end)
    return setting, end


def _earlier(first: Array, second: Array) -> Array:
    return jnp.where(hours_between(first, second) >= 0, first, second)


def _later_by(time: Array, hours: Array) -> Array:
    fraction = time[1] + hours
    whole = jnp.floor(fraction)
    return jnp.stack([time[0] + whole, fraction - whole])


def _is_awake(state: State, setting: Setting) -> Array:
    """An allele sleeps if it is far from the threshold, and like any other sleeper of its kind to the equations."""
    shape, shared, keys = setting
    alleles = state.alleles
    needed = keys[MARKS_NEEDED]
    found = marks.count(alleles.counts) >= tuning.WAKING_SHARE * needed
    found |= pace.is_near(alleles.counts, needed, shape.sites)
    found |= alleles.transcript > tuning.NEGLIGIBLE
    if not shape.system.expresses_by_rule:
        found |= expressed_alleles(state, setting)
    if shape.starts_active:
        found |= alleles.flipped == 0
    for name, level in state.cell.levels.items():
        if isinstance(level, list):
            own, sleepers = level
            found |= ~(jnp.abs(own - sleepers[shared.kind]) <= tuning.EQUATION_ERROR * state.cell.ranges[name])
    return found


def _each_allele(change: Any, cell: Cell) -> Cell:
    """The cell with `change` made to each level that has a value for each allele."""

    def changed(levels: dict[str, Any]) -> dict[str, Any]:
        return {name: [change(*each), each[1]] if isinstance(each, list) else each for name, each in levels.items()}

    return cell._replace(levels=changed(cell.levels), owed=changed(cell.owed))


def _begin(state: State, groups: Groups, room: Array, key: random.RngKey) -> tuple[Plan, Progress]:
    setting, awake, _, own = groups
    age = state.time.sum(axis=0)
    alleles = jax.tree.map(awake.of, state.alleles)
    is_active = marks.count(alleles.counts) >= own[MARKS_NEEDED]
    outranked, _ = by_rank(setting, awake, marks.always(is_active))
    if alleles.held is None:
        by_rule = marks.always(is_active) & ~outranked
    else:
        by_rule = marks.always(alleles.held >= own["enhancers.needed"])
    cell = _each_allele(lambda own, _: awake.of(own), state.cell)
    cell = cell._replace(response_hours=response_hours(groups, cell, age))
    if not setting.shape.starts_active:
        # An allele that turned on in its sleep has been expressed too late.
        overslept = is_active & (alleles.flipped == 0)
        cell = cell._replace(coarse_steps=cell.coarse_steps + awake.reduce("union", overslept.astype(jnp.int32)))
    formulas = groups.situation(unchanged(groups, cell, alleles, by_rule), age).formulas(cell.levels)
    enzymes = {name: level for name, level in groups.outputs(formulas).items() if name in cell.owed}
    rates = groups.sleeping_rates(enzymes)
    nothing = jnp.zeros_like(pace.clock_rate(rates) * rates.repressing * rates.activating)
    exposure = Exposure(nothing, nothing, dict.fromkeys(enzymes, nothing))
    own_key = awake.spread(key[0]) + random.counter(awake.allele * setting.shape.sites), awake.spread(key[1])
    allele_hours = setting.shared.present.sum() * jnp.maximum(age, defaults.DAYS * HOURS_A_DAY)
    own_hours = awake.spread(cell.response_hours), awake.spread(allele_hours)
    plan = Plan(groups, age, room, rates, key, allele_hours, own_key, own_hours)
    return plan, Progress(jnp.zeros_like(age), cell, alleles, by_rule, outranked, exposure)


def _scan_sleepers(state: State, groups: Groups, exposure: Exposure, key: random.RngKey) -> Scanned:
    """All alleles take one scan of the same length on the clock as the short steps, plus its lag.

    Alleles change most while the clock is fast, so the rates are averaged over the clock, and not over time.
    """
    shape, shared, _ = groups.setting
    rates = groups.sleeping_rates(
        jax.tree.map(lambda total: total / jnp.maximum(exposure.clock, _TINY), exposure.enzymes)
    )
    hours = exposure.clock**2 / jnp.maximum(exposure.squared_clock, _TINY)
    hours *= 1 + tuning.LAG * rates.lose_repressed * rates.lose_active * hours**2
    if len(hours) > 1:
        rates, hours = jax.tree.map(lambda rows: rows[shared.kind] if len(rows) > 1 else rows, (rates, hours))
    rates = rates._replace(activating=rates.activating * shared.propensity[:, None])
    out_of_reach = jnp.full((1, shape.slots), 2 * shape.sites + 1)
    strands = Strands(state.alleles.words, shared.present.sum(), shared.nucleation, out_of_reach)
    return scan_with(shape, strands, rates, hours, (key[0][None], key[1][None]))


def _merged(state: State, groups: Groups, progress: Progress, slept: Scanned) -> tuple[Cell, AlleleState]:
    """The awake alleles as the short steps left them, among the others as the long scan did."""
    (shape, shared, _), awake, *_ = groups
    nothing = jnp.zeros_like(state.alleles.transcript)
    held = None if shape.enhancers is None else nothing
    sleepers = AlleleState(slept.words, slept.counts, nothing, state.alleles.flipped, held)
    cell = _each_allele(lambda own, by_kind: awake.put(own, by_kind[shared.kind]), progress.cell)
    sizes = {
        name: groups.largest(jax.tree.map(jnp.abs, level))
        for name, level in progress.cell.levels.items()
        if name in cell.ranges
    }
    cell = cell._replace(ranges=jax.tree.map(jnp.fmax, cell.ranges, sizes))
    return cell, jax.tree.map(awake.put, progress.alleles, sleepers)
