"""The consequences of what the alleles outside the front did during a long step.

The short steps took those alleles to stand still. Where one crossed the threshold, T1, the feedback and the transcripts
are put right afterwards. Only the LSD1 that the other alleles saw meanwhile cannot be, so that is counted.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from orjax.engines.leap import enhancers, feedback, marks, random, switching
from orjax.engines.leap.front import Front, first_activation
from orjax.engines.leap.selection import Selection, front_size, rows_of, with_rows
from orjax.engines.leap.state import (
    Setting,
    State,
    active_alleles,
    allele_numbers,
    binding_energy,
    chemistry,
    first_allele,
)

# A step is a surprise if a crossing outside the front should have changed the marks lost per site by this much.
SURPRISING_LOSS = 0.05
# The middle of each quarter of a step.
_SAMPLED_SLICES = (4, 12, 20, 28)


def settle(
    before: State, after: State, setting: Setting, selection: Selection, front: Front, timelines: Array
) -> State:
    """`after` has the marks at the step's end, and the cell as the short steps left it.

    `timelines` are those of the long scan.
    """
    shape, _, rates = setting
    hours = front.totals.hours
    start_hours = before.time.sum(axis=0)
    # The front's own crossings have been dealt with, so it counts as it ended.
    in_front = selection.alleles[: front_size(shape)]
    ends_active = jnp.where(marks.count(front.counts) >= rates.marks_needed, marks.ALL_BITS, 0)
    found = with_rows(timelines, in_front, ends_active)
    was_active = with_rows(active_alleles(before, setting), in_front, ends_active > 0)
    t1 = first_activation(after.cell.t1, marks.union(jnp.where(was_active, 0, found)), start_hours, hours)

    (expected, *quarters), missed = _expression(was_active, found, setting, front)
    levels, lsd1_change = _mended_feedback(before.cell.levels, front, missed, setting)

    transcripts = switching.relax(before.transcripts, quarters, hours)[-1]
    # A selected allele keeps what the short steps found, and gains only what they could not know.
    start, assumed, sampled = (rows_of(each, selection.alleles) for each in (before.transcripts, expected, transcripts))
    change = sampled - switching.relax(start, [assumed], hours)[-1]
    transcripts = with_rows(transcripts, selection.alleles, jnp.clip(front.transcripts + change, 0, 1))
    choice = _choice(after.cell.choice, transcripts, found, setting)

    share_missed = jnp.nan_to_num(jnp.fmin(after.cell.t1, start_hours + hours) - t1) / jnp.maximum(hours, 1e-30)
    surprises = after.cell.surprises + (_loss_error(setting, share_missed, lsd1_change) * hours > SURPRISING_LOSS)
    cell = after.cell._replace(t1=t1, levels=levels, choice=choice, surprises=surprises)
    after = after._replace(cell=cell, transcripts=transcripts)
    if before.held is None or front.held is None:
        return after
    held = with_rows(before.held, selection.alleles, front.held)
    return after._replace(held=jnp.where((found == marks.ALL_BITS) & active_alleles(after, setting), held, 0))


def _expression(was_active: Array, timelines: Array, setting: Setting, front: Front) -> tuple[list[Array], list[Array]]:
    """What was taken to be expressed and what was in each quarter, and how many more alleles drove the feedback then.

    Enhancers that are all free go to the first allele that turns on. Their other moves wait for the next step.
    """
    shared = setting.shared
    numbers = allele_numbers(setting.shape.alleles)
    functional = shared.functional[:, None]
    follows_activity = True if front.held is None else front.held.sum(axis=0) == 0
    expression = []
    driving = []
    samples = [was_active, *(timelines >> index & 1 > 0 for index in _SAMPLED_SLICES)]
    for active, share in zip(samples, [was_active.astype(jnp.float32), *marks.quarters(timelines)], strict=True):
        first = jnp.where(follows_activity, first_allele(active), len(numbers))
        expressed = (numbers == first).astype(jnp.float32)
        (drivers,) = rows_of(functional, first[None]).astype(jnp.float32)
        if front.held is None:
            expressed = jnp.where(shared.ranked, expressed, share)
            drivers = jnp.where(shared.ranked, drivers, jnp.where(functional, share, 0).sum(axis=0))
        expression.append(expressed)
        driving.append(drivers)
    return expression, [each - driving[0] for each in driving[1:]]


def _choice(choice: switching.Choice, transcripts: Array, activity: Array, setting: Setting) -> switching.Choice:
    """Only the chosen allele and the highest of all can take part in a switch."""
    highest, _ = switching.highest(transcripts, allele_numbers(len(transcripts)))
    pair = jnp.stack([choice.allele & switching.LAST_ALLELE, highest])
    functional = rows_of(setting.shared.functional[:, None], pair)
    ends_active = jnp.where(marks.at_end(rows_of(activity, pair)), marks.ALL_BITS, 0)
    levels = rows_of(transcripts, pair)
    candidates = switching.Candidates(pair, functional, ends_active, ends_active)
    return switching.choose(choice, candidates, levels, [levels])


def _mended_feedback(
    start: feedback.Levels, front: Front, missed: list[Array], setting: Setting
) -> tuple[feedback.Levels, Array]:
    """The levels with `missed` more drivers in each quarter, and how much the mean of LSD1 changes.

    The step is run twice more from its `start`, with them and without, and the difference is added.
    """
    hours = front.totals.hours
    mean = front.totals.driving / jnp.maximum(hours, 1e-30)
    driving = [jnp.stack([mean, jnp.maximum(mean + more, 0)]) for more in missed]
    both, mean_lsd1 = feedback.advance(start, driving, setting.rates.feedback, hours)
    added = jax.tree.map(lambda level, pair: jnp.maximum(level + (pair[1] - pair[0]), 0), front.cell.levels, both)
    # LSD1 falls by a factor, and must stay above 0.
    factor = (both.lsd1[1] + feedback.TINY) / (both.lsd1[0] + feedback.TINY)
    highest = jnp.maximum(start.lsd1, setting.rates.feedback.lsd1_level)
    return added._replace(lsd1=jnp.minimum(front.cell.levels.lsd1 * factor, highest)), mean_lsd1[1] - mean_lsd1[0]


def _loss_error(setting: Setting, share_after_t1: Array, lsd1: Array) -> Array:
    """How much the rates of loss change with so much more time after T1, and so much more LSD1."""
    zero = jnp.zeros_like(lsd1)
    without, changed = chemistry(setting.rates, zero, zero), chemistry(setting.rates, share_after_t1, lsd1)
    repressed = jnp.abs(changed.lose_repressed - without.lose_repressed)
    return jnp.maximum(repressed, jnp.abs(changed.lose_active - without.lose_active))


def bind_free_enhancers(state: State, setting: Setting, landed: Array, key: random.RngKey) -> State:
    """Enhancers that the long scan set free bind as the next step begins. In a cell that is looked at, they do now."""
    if state.held is None:
        return state
    shape = setting.shape
    count = shape.enhancers or 0
    active = active_alleles(state, setting)
    zero = jnp.zeros(shape.slots, jnp.float32)
    competitors = enhancers.Competitors(
        timelines=jnp.where(active, marks.ALL_BITS, 0),
        energy=binding_energy(setting),
        stand_ins=np.zeros(shape.alleles, bool),
        unlisted=zero,
        slowing=zero,
        small_slowing=zero + 1,
        open=landed & (state.held.sum(axis=0) < count) & active.any(axis=0),
    )
    outcome = enhancers.compete(state.held, competitors, setting.rates.enhancers, count, zero, key, shape.gpu)
    return state._replace(held=outcome.held)
