"""The short steps: the front's marks, what the selected alleles express, the feedback and the cell's choice."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from orjax.engines.leap import enhancers, feedback, marks, pace, random, switching
from orjax.engines.leap.cpu.fusion import fused
from orjax.engines.leap.dips import hidden_dips
from orjax.engines.leap.inputs import RATES_LAYOUT, Shape
from orjax.engines.leap.rows import MAX_UNROLLED
from orjax.engines.leap.scan import Alleles, Chemistry, Scanned
from orjax.engines.leap.selection import Selection, bystander_count, front_size, rows_of
from orjax.engines.leap.state import Cell, Setting, State, chemistry, has_t1, scan_alleles, total, with_flips

Result = TypeVar("Result")

# Jumps come in bursts, so this share of their pace is remembered over a quiet short step.
PACE_KEPT = 0.9
# A long step was planned for its cell's clock. It ends early if that comes to run this many times as fast.
MAX_CLOCK_RISE = 3.0
# To make up for earlier steps, a rate may change by this factor.
MAX_REPAYING = 4.0


class Span(NamedTuple):
    """The room for the short steps: each may take `share` of the chromatin's clock, `hours` at most, and all `left`."""

    start_hours: Array
    share: Array
    hours: Array
    left: Array


class Totals(NamedTuple):
    """Integrals over the short steps so far: of 1, of having a T1, of n, of LSD1 and of its square."""

    hours: Array
    after_t1: Array
    driving: Array
    lsd1: Array
    squared_lsd1: Array


class Front(NamedTuple):
    """The selected alleles during a step."""

    cell: Cell
    words: marks.Words
    counts: Array
    transcripts: Array
    held: Array | None
    flipped: Array | None
    driving: Array
    interrupted: Array
    totals: Totals


class _Plan(NamedTuple):
    """What is the same in all short steps of a long one. `energy_range` spans the binding energies of all alleles."""

    selection: Selection
    view: pace.Outlook
    span: Span
    propensity: Array
    energy_range: Array


def step_front(
    state: State,
    setting: Setting,
    selection: Selection,
    view: pace.Outlook,
    span: Span,
    driving: Array,
    keys: random.RngKey,
) -> Front:
    """The selected alleles after their short steps, one for each of `keys`."""
    shape, shared, rates = setting
    front = selection.alleles[: front_size(shape)]
    zero = jnp.zeros_like(span.left)
    start = Front(
        cell=state.cell,
        words=tuple(rows_of(word, front) for word in state.words),
        counts=rows_of(state.counts, front),
        transcripts=rows_of(state.transcripts, selection.alleles),
        held=None if state.held is None else rows_of(state.held, selection.alleles),
        flipped=None if state.flipped is None else rows_of(state.flipped, front),
        driving=driving,
        interrupted=zero > 0,
        totals=Totals(zero, zero, zero, zero, zero),
    )
    energy_range = jnp.ptp(shared.energy) + jnp.ptp(shared.spacing) * rates.enhancers.spread
    plan = _Plan(selection, view, span, rows_of(shared.propensity[:, None], front), energy_range)

    def short_step(front: Front, key: random.RngKey) -> tuple[Front, None]:
        hours, rates_now = _by_cell(_before_scan, setting, front, plan)
        scanned = scan_alleles(_alleles(setting, front, plan), rates_now, hours, key, shape)
        after = _by_cell(_after_scan, setting, front, plan, scanned, rates_now, hours, key)
        return after._replace(flipped=with_flips(front.flipped, front.words, scanned, setting)), None

    return lax.scan(short_step, start, keys, unroll=_is_fused(shape))[0]


def _is_fused(shape: Shape) -> bool:
    """A fused kernel has instructions for each row, so many rows are left to XLA."""
    return shape.kernel and front_size(shape) + bystander_count(shape) <= MAX_UNROLLED


def _by_cell(function: Callable[..., Result], setting: Setting, *arguments: Any) -> Result:
    """`function(setting, *arguments)`, which is one kernel on a CPU."""
    if not _is_fused(setting.shape):
        return function(setting, *arguments)

    def with_rates(rows: Array, *own: Any) -> Result:
        rates = jax.tree.unflatten(RATES_LAYOUT, [rows[index] for index in range(len(rows))])
        return function(setting._replace(rates=rates), *own)

    # As one array, since XLA would compile a kernel to hand over each rate.
    return fused(with_rates, jnp.stack(jax.tree.leaves(setting.rates)), *arguments)


def _alleles(setting: Setting, front: Front, plan: _Plan) -> Alleles:
    rows = len(front.counts)
    return Alleles(
        front.words, front.counts, plan.propensity, rows, setting.shared.nucleation, setting.rates.marks_needed
    )


def _before_scan(setting: Setting, front: Front, plan: _Plan) -> tuple[Array, Chemistry]:
    """The step's hours, and the rates during them."""
    hours = _short_hours(setting, front, plan)
    # The scan needs LSD1 ahead of time. It lags expression by hours, so expression is taken to stay as it is.
    _, expected_lsd1 = feedback.advance(front.cell.levels, [front.driving] * 2, setting.rates.feedback, hours)
    expected = chemistry(setting.rates, has_t1(front.cell), expected_lsd1)

    def repaying(rate: Array, excess: Array) -> Array:
        """A crossing changes the rates within its own step, too late for the scan. So the next steps make up for it."""
        return jnp.clip(rate - excess / jnp.maximum(hours, feedback.TINY), rate / MAX_REPAYING, rate * MAX_REPAYING)

    return hours, jax.tree.map(repaying, expected, front.cell.excess)


def _after_scan(
    setting: Setting,
    front: Front,
    plan: _Plan,
    scanned: Scanned,
    rates_now: Chemistry,
    hours: Array,
    key: random.RngKey,
) -> Front:
    selection, span = plan.selection, plan.span
    rates = setting.rates
    cell = front.cell
    activity = jnp.concatenate([scanned.active, jnp.where(selection.bystander_active, marks.ALL_BITS, 0)])
    anyone_active = marks.union(scanned.active)
    t1 = first_activation(cell.t1, anyone_active, span.start_hours + front.totals.hours, hours)
    share_after_t1 = jnp.maximum(has_t1(cell), 1 - marks.first_slice(anyone_active).astype(jnp.float32) / marks.SLICES)
    if front.held is None:
        expressed = _express_by_rule(activity, setting, selection)
    else:
        hidden = hidden_dips(scanned, activity, plan.propensity, rates_now, setting, hours, key)
        front, expressed = _express_by_enhancers(setting, front, plan, activity & ~hidden, hours, key)
    expression = marks.quarters(expressed)
    driving = [_driving(share, selection) for share in expression]
    levels, lsd1 = feedback.advance(cell.levels, driving, rates.feedback, hours)
    transcripts = switching.relax(front.transcripts, expression, hours)
    candidates = switching.Candidates(selection.alleles, selection.functional, activity, expressed)
    choice = switching.choose(cell.choice, candidates, front.transcripts, transcripts)

    true_rates = chemistry(rates, share_after_t1, lsd1)
    excess = jax.tree.map(lambda old, used, true: old + (used - true) * hours, cell.excess, rates_now, true_rates)
    before = front.totals
    totals = Totals(
        hours=jnp.where(hours >= span.left - before.hours, span.left, before.hours + hours),
        after_t1=before.after_t1 + hours * share_after_t1,
        driving=before.driving + hours * sum(driving) / len(driving),
        lsd1=before.lsd1 + hours * lsd1,
        squared_lsd1=before.squared_lsd1 + hours * lsd1**2,
    )
    return front._replace(
        cell=front.cell._replace(t1=t1, levels=levels, choice=choice, excess=excess),
        words=scanned.words,
        counts=scanned.counts,
        transcripts=transcripts[-1],
        driving=_driving(marks.at_end(expressed).astype(jnp.float32), selection),
        totals=totals,
    )


def _short_hours(setting: Setting, front: Front, plan: _Plan) -> Array:
    """A share of the long step, and less if an allele could arrive sooner, or while enhancers are on the move."""
    selection, view, span, *_ = plan
    rates_now = pace.expected_chemistry(front.cell, setting.rates, front.driving)
    clock = pace.clock_rate(rates_now)
    hours = jnp.minimum(span.hours, span.share / clock)
    is_active = marks.count(front.counts) >= setting.rates.marks_needed
    rows = slice(len(is_active))
    is_fading = switching.is_fading(front.cell.choice, selection.alleles[rows], front.transcripts[rows]) & ~is_active
    fine = jnp.where(is_fading, jnp.minimum(view.fine, pace.hours_for_a_long_dip(view, rates_now, setting)), view.fine)
    if front.held is not None:
        restless = switching.is_restless(front.transcripts) & (front.cell.jump_pace > 0)
        hours = jnp.minimum(hours, pace.hours_for_enhancers(front.cell, setting, restless))
        contested = total(is_active) + total(selection.bystander_active) > 1
        fine = jnp.where(contested, jnp.minimum(fine, pace.hours_for_dips(rates_now, setting)), fine)
    arrival = view.arrival(_alleles(setting, front, plan), rates_now, setting.shared.step)
    hours = jnp.minimum(hours, jnp.min(selection.front_relevance.hours(arrival, fine), axis=0))
    ends = front.interrupted | (clock > MAX_CLOCK_RISE * view.clock)
    return jnp.where(ends, 0, jnp.minimum(hours, span.left - front.totals.hours))


def first_activation(t1: Array, timeline: Array, start_hours: Array, hours: Array) -> Array:
    """T1, given that some allele was active during this `timeline` of a step."""
    first = marks.first_slice(timeline)
    when = start_hours + hours * first.astype(jnp.float32) / marks.SLICES
    return jnp.where(first < marks.SLICES, jnp.fmin(t1, when), t1)


def _express_by_rule(activity: Array, setting: Setting, selection: Selection) -> Array:
    """When each allele is expressed: while it is active and, under `rank`, no allele with a lower number is."""
    outranks = setting.shared.ranked & (selection.alleles[:, None] < selection.alleles)
    return activity & ~marks.union(jnp.where(outranks, activity[:, None], 0))


def _express_by_enhancers(
    setting: Setting, front: Front, plan: _Plan, activity: Array, hours: Array, key: random.RngKey
) -> tuple[Front, Array]:
    """The enhancers after a short step, and when each allele had enough of them."""
    shape, shared, rates = setting
    selection = plan.selection
    assert front.held is not None
    count = shape.enhancers or 0
    is_bystander = np.arange(len(activity)) >= front_size(shape)
    active = total(activity > 0) + selection.active_outside
    crowding = active, plan.energy_range, rates.enhancers, count
    step = pace.step_for_slowing(plan.view, setting)
    slowings = *enhancers.slowings(*crowding, step), enhancers.stray_slowing(*crowding, shared.step)
    competitors = enhancers.Competitors(activity, selection.energy, is_bystander, selection.active_outside, *slowings)
    outcome = enhancers.compete(front.held, competitors, rates.enhancers, count, hours, key, shape.gpu)

    # A bystander that has come to be expressed, and could dip, belongs in the front. So the long step ends here.
    promoted = (outcome.held >= rates.enhancers.needed) & (front.held < rates.enhancers.needed)
    unsteady = selection.bystander_arrival < plan.span.hours * pace.SHORT_STEPS
    interrupted = front.interrupted | jnp.any(promoted[front_size(shape) :] & unsteady, axis=0)
    cell = front.cell
    pace_now = outcome.jumps / hours * marks.SLICES / jnp.maximum(outcome.now, 1e-9)
    jump_pace = jnp.maximum((cell.jump_pace + pace_now) / 2, PACE_KEPT * cell.jump_pace)
    cell = cell._replace(jumps=cell.jumps + outcome.jumps, jump_pace=jnp.where(hours > 0, jump_pace, cell.jump_pace))
    return front._replace(cell=cell, held=outcome.held, interrupted=interrupted), outcome.expressed


def _driving(expression: Array, selection: Selection) -> Array:
    """n, the expressed functional alleles."""
    return jnp.sum(jnp.where(selection.functional, expression, 0), axis=0) + selection.driving_outside
