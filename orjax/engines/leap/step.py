"""One step of a batch of cells, as a pure function from state to state.

Alleles affect each other only through the feedback and the enhancers, so they need not share a step. The few that
matter now take short ones, and the rest catch up in a single scan.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from orjax.engines.leap import pace, random
from orjax.engines.leap.front import Front, Span, step_front
from orjax.engines.leap.inputs import RATES_LAYOUT, CellInputs, Shape, Shared
from orjax.engines.leap.scan import Alleles, Scanned
from orjax.engines.leap.selection import Selection, front_size, select, with_rows
from orjax.engines.leap.settle import bind_free_enhancers, settle
from orjax.engines.leap.state import (
    Setting,
    State,
    active_alleles,
    allele_numbers,
    chemistry,
    expressed_alleles,
    hours_between,
    scan_alleles,
    total,
    with_flips,
)

# A scan is slow to turn an allele by about this times b_R b_A dt², where b is a mark's rate of loss.
LAG = 0.03
# Where marks are only lost, the Cayley form is fast by this times the same.
DRIFT_LAG = -1 / 12
# At this rarity, alleles have no barrier left to cross, and only drift.
DRIFTING_RARITY = -10.0
# From this rarity to twice as much, one mark ceases to come back at all.
ONE_WAY_RARITY = -22.0


class Outcome(NamedTuple):
    """A step's end. `finished` cells have reached their age. `held_up` ones were stopped short, at a recorded time."""

    state: State
    setting: Setting
    finished: Array
    held_up: Array


class _Keys(NamedTuple):
    selection: random.RngKey
    long: random.RngKey
    short: random.RngKey


def take_step(state: State, shape: Shape, shared: Shared, inputs: CellInputs, hold: Array) -> Outcome:
    """Advance every cell by a long step of its own length, but not past a timed change, its age, or `hold`."""
    setting, phase_end = _phase(state, shape, shared, inputs)
    end = _earlier(phase_end, inputs.age)
    stop = _earlier(end, hold)
    keys = _keys(state, inputs)
    present = shared.present.sum()
    alleles = Alleles(
        state.words, state.counts, shared.propensity[:, None], present, shared.nucleation, setting.rates.marks_needed
    )

    expressed = expressed_alleles(state, setting)
    driving = total(expressed & shared.functional[:, None])
    view = pace.outlook(state, alleles, setting, driving, total(active_alleles(state, setting)))
    selection = select(state, setting, alleles, expressed, view, keys.selection)
    span = _span(state, selection, view, stop)
    front = step_front(state, setting, selection, view, span, driving, keys.short)
    scanned = _scan_the_rest(alleles, setting, view, front, keys.long)
    after = settle(state, _merged(state, setting, selection, front, scanned), setting, selection, front, scanned.active)
    landed = front.totals.hours >= span.left
    after = bind_free_enhancers(after, setting, landed, keys.long)

    time = jnp.where(landed, stop, _later_by(state.time, front.totals.hours))
    long_hours = jnp.where(landed, 0, span.hours * pace.SHORT_STEPS)
    after = after._replace(time=time, steps=state.steps + 1, long_hours=long_hours)
    finished = hours_between(time, inputs.age) <= 0
    return Outcome(after, setting, finished, held_up=landed & (hours_between(hold, end) > 0))


def _phase(state: State, shape: Shape, shared: Shared, inputs: CellInputs) -> tuple[Setting, Array]:
    """The rates that are in force in each cell, and when they next change."""
    phase = jnp.sum(hours_between(state.time, shared.phase_ends[:, :, None]) <= 0, axis=0, dtype=jnp.int32)
    leaves = jnp.take_along_axis(inputs.rates, phase[None, None], axis=0, mode="clip")[0]
    return Setting(shape, shared, jax.tree.unflatten(RATES_LAYOUT, leaves)), shared.phase_ends[:, phase]


def _earlier(first: Array, second: Array) -> Array:
    return jnp.where(hours_between(first, second) >= 0, first, second)


def _later_by(time: Array, hours: Array) -> Array:
    fraction = time[1] + hours
    whole = jnp.floor(fraction)
    return jnp.stack([time[0] + whole, fraction - whole])


def _keys(state: State, inputs: CellInputs) -> _Keys:
    count = pace.SHORT_STEPS + 2
    first, second = random.step_key(inputs.seed, inputs.number, state.steps * count + allele_numbers(count))
    return _Keys(selection=(first[0], second[0]), long=(first[1], second[1]), short=(first[2:], second[2:]))


def _span(state: State, selection: Selection, view: pace.Outlook, stop: Array) -> Span:
    hours = view.long * view.stretch / view.clock
    first_hours = pace.FIRST_SHARE * view.long / view.clock
    hours = jnp.minimum(hours, jnp.where(state.long_hours > 0, pace.GROWTH * state.long_hours, first_hours))
    hours = jnp.minimum(hours, selection.hours_outside)
    length = jnp.maximum(view.long, hours * view.clock)
    left = jnp.maximum(hours_between(state.time, stop), 0)
    return Span(state.time.sum(axis=0), length / pace.SHORT_STEPS, hours / pace.SHORT_STEPS, left)


def _scan_the_rest(alleles: Alleles, setting: Setting, view: pace.Outlook, front: Front, key: random.RngKey) -> Scanned:
    """All alleles take one scan over the front's hours, lengthened by its lag.

    Flips over a barrier rise faster than in proportion to LSD1. So where it wavers, its plain mean would give too few,
    and the scan takes the root of the mean square. Alleles that drift need no more than the mean.
    """
    totals = front.totals
    hours = jnp.maximum(totals.hours, 1e-30)
    has_barrier = jnp.clip(1 - view.first_rarity / DRIFTING_RARITY, 0, 1)
    mean = totals.lsd1 / hours
    lsd1 = mean + has_barrier * (jnp.sqrt(totals.squared_lsd1 / hours) - mean)
    mean_rates = chemistry(setting.rates, totals.after_t1 / hours, lsd1)
    losses = mean_rates.lose_repressed * mean_rates.lose_active * hours**2
    only_loses = jnp.clip(view.first_rarity / ONE_WAY_RARITY - 1, 0, 1)
    lag = (1 - only_loses) * LAG * losses + only_loses * DRIFT_LAG * jnp.minimum(losses, 1)
    return scan_alleles(alleles, mean_rates, totals.hours * (1 + lag), key, setting.shape)


def _merged(state: State, setting: Setting, selection: Selection, front: Front, scanned: Scanned) -> State:
    """The state with the front's marks from its short steps, and the others' from the long scan."""
    alleles = selection.alleles[: front_size(setting.shape)]
    words = tuple(with_rows(word, alleles, rows) for word, rows in zip(scanned.words, front.words, strict=True))
    flipped = with_flips(state.flipped, state.words, scanned, setting)
    if flipped is not None and front.flipped is not None:
        flipped = with_rows(flipped, alleles, front.flipped)
    counts = with_rows(scanned.counts, alleles, front.counts)
    return state._replace(cell=front.cell, words=words, counts=counts, flipped=flipped)
