"""Which alleles a step follows closely.

The *front* is the few alleles whose crossing of the threshold could matter soonest. They take the short steps. The
*bystanders* keep their marks meanwhile, but can be expressed, chosen or given enhancers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from orjax.engines.leap import feedback, forecast, marks, pace, random, switching
from orjax.engines.leap.inputs import Shape
from orjax.engines.leap.scan import Alleles
from orjax.engines.leap.state import Setting, State, active_alleles, allele_numbers, binding_energy, first_allele, total
from orjax.engines.leap.switching import ALLELE_BITS, LAST_ALLELE
from orjax.model.constants import DROPPED_BELOW

FRONT_A_GROUP = 4
# The most slack for a crossing that matters only while one more rival is off.
SECOND_PLACE = 3.3
# The log odds of being above the threshold, for each standard deviation of headroom.
ODDS_A_DEVIATION = 1.6
# The slack of a crossing that changes nothing but the count of active alleles.
MAX_SLACK = 1000.0
# Which of several alleles succeeds the choice turns on their briefest dips, so those need steps shorter than usual.
SUCCESSOR_SLACK = 0.4
# The chosen allele's long dips decide on switches. So at the threshold it keeps its place ahead of any successor.
CHOSEN_SHARE = 0.1
# An allele behind this many active rivals is hardly ever expressed.
MAX_RIVALS = 3
# A crossing that changes LSD1 by this factor has no slack.
FULL_EFFECT = 3.0

_LEVELS_AN_OCTAVE = 64
_SHORTEST_HOURS = 2.0**-20
_LAST_LEVEL = 2**16
_NOBODY = np.int32(2**31 - 1)


class Relevance(NamedTuple):
    """A crossing can matter only after `wait` hours, when other alleles have moved. A lesser one has `slack`."""

    wait: Array
    slack: Array

    def hours(self, arrival: Array, shortest: Array) -> Array:
        """The longest step that an allele allows."""
        return jnp.maximum(arrival + self.wait, shortest) * self.slack


class _Rows(NamedTuple):
    """Some alleles, and what their relevance depends on."""

    numbers: Array
    functional: Array
    arrival: Array
    held: Array | None


class Selection(NamedTuple):
    """A row for each selected allele, the front first. An unused row has an allele past the last.

    `hours_outside` is the longest step that the alleles outside the front allow. `driving_outside` counts the
    expressed functional alleles, and `active_outside` the active ones, that are not selected.
    """

    alleles: Array
    functional: Array
    energy: Array
    front_relevance: Relevance
    bystander_active: Array
    bystander_arrival: Array
    hours_outside: Array
    driving_outside: Array
    active_outside: Array


def front_size(shape: Shape) -> int:
    return FRONT_A_GROUP * shape.groups


def bystander_count(shape: Shape) -> int:
    """Room for the chosen allele, its likeliest successor, and every allele that can hold an enhancer."""
    return min(2 + (shape.enhancers or 0), shape.alleles - front_size(shape))


def rows_of(values: Array, alleles: Array) -> Array:
    """Each cell's values at its own alleles, and 0 in unused rows. A single column serves all cells."""
    found = jnp.take_along_axis(values, alleles, axis=0, mode="clip")
    return jnp.where(alleles < len(values), found, jnp.zeros((), values.dtype))


def with_rows(values: Array, alleles: Array, rows: ArrayLike) -> Array:
    """`values` with `rows` written back to each cell's own alleles."""
    return values.at[alleles, np.arange(values.shape[1])].set(rows, mode="drop")


def select(
    state: State, setting: Setting, alleles: Alleles, expressed: Array, view: pace.Outlook, key: random.RngKey
) -> Selection:
    """The front is the alleles that allow the shortest steps, in each group."""
    shape, shared, rates = setting
    present = shared.present[:, None]
    functional = shared.functional[:, None]
    arrival = view.arrival(alleles, view.chemistry, shared.step)
    active = active_alleles(state, setting)
    every = _Rows(allele_numbers(shape.alleles), functional, arrival, state.held)
    if state.held is None:
        relevance_of = _by_rule(state, setting, view, every, active)
    else:
        relevance_of = _by_enhancers(state, setting, every)

    # Of those that allow the same step, the nearest goes first.
    shortest = view.crowded * jnp.where(every.numbers == state.cell.choice.allele, CHOSEN_SHARE, 1)
    distance = jnp.abs(marks.count(state.counts) - (rates.marks_needed - 0.5))
    hours = relevance_of(every).hours(arrival, shortest * (1 + distance * (1 / shape.sites)))
    # A stretched scan would leave a mixed allele behind, however far it is from the threshold.
    unstretched = jnp.where(view.stretch > 1, view.long / view.clock, jnp.inf)
    hours = jnp.where(forecast.is_mixed(alleles), jnp.minimum(hours, unstretched), hours)
    keys = _keys(_level(hours), present)
    lowest = _lowest(keys.reshape(-1, shape.groups, shape.slots), FRONT_A_GROUP + 1, shape.gpu)
    front = (lowest[:-1] & LAST_ALLELE).reshape(-1, shape.slots)

    waiting = with_rows(_bystander_keys(state, setting, active, key), front, _NOBODY)
    bystanders = _lowest(waiting, bystander_count(shape), shape.gpu) & LAST_ALLELE
    selected = jnp.concatenate([front, bystanders])
    is_functional = rows_of(functional, selected)
    is_active = marks.count(rows_of(state.counts, selected)) >= rates.marks_needed
    held = None if state.held is None else rows_of(state.held, front)
    return Selection(
        alleles=selected,
        functional=is_functional,
        energy=rows_of(binding_energy(setting), selected),
        front_relevance=relevance_of(_Rows(front, is_functional[: len(front)], rows_of(arrival, front), held)),
        bystander_active=is_active[len(front) :],
        bystander_arrival=rows_of(arrival, bystanders),
        hours_outside=_hours(jnp.min(lowest[-1], axis=0) >> ALLELE_BITS),
        driving_outside=total(expressed & functional) - total(rows_of(expressed, selected) & is_functional),
        active_outside=total(active) - total(is_active),
    )


def _relevance(state: State, is_leading: Array, wait: Array, slack: Array) -> Relevance:
    """Any allele may give T1, and one that the cell lives by always matters. It goes before its equals."""
    is_full = is_leading | jnp.isnan(state.cell.t1)
    return Relevance(jnp.where(is_full, 0, wait), jnp.where(is_full, 1, slack + 0.05))


def _by_rule(
    state: State, setting: Setting, view: pace.Outlook, every: _Rows, active: Array
) -> Callable[[_Rows], Relevance]:
    """Under `rank`, an allele must wait for every active one with a lower number to dip.

    Under `none`, a functional allele matters as far as it would move LSD1, and any may be needed to succeed the choice.
    """
    ranked = setting.shared.ranked
    rivals = [first_allele(active)]
    while len(rivals) < MAX_RIVALS:
        rivals.append(first_allele(active & (every.numbers > rivals[-1])))
    # One over the share of its time that a rival spends below the threshold.
    second_place = jnp.minimum(1 + jnp.exp(ODDS_A_DEVIATION * view.headroom), SECOND_PLACE)
    leader = jnp.where(ranked, rivals[0], state.cell.choice.allele & LAST_ALLELE)
    (leader_arrival,) = rows_of(every.arrival, leader[None])

    fewer = jnp.maximum(total(active & every.functional) - 1, 0)
    before, after = (feedback.settled_lsd1(driving, setting.rates.feedback) for driving in (fewer, fewer + 1))
    effect = jnp.log((before + feedback.TINY) / (after + feedback.TINY)) / math.log(FULL_EFFECT)
    driver_slack = 1 / jnp.clip(effect, 1 / MAX_SLACK, 1)
    (choice_is_active,) = rows_of(active, leader[None])
    choice_stays = jnp.where(choice_is_active, leader_arrival, 0)
    switch_wait = switching.hours_to_a_switch(state.cell.choice, state.transcripts, choice_stays)

    def relevance(rows: _Rows) -> Relevance:
        behind = [rows.numbers > rival for rival in rivals]
        rank_slack = math.prod(jnp.where(is_behind, second_place, 1) for is_behind in behind)
        as_driver = (rows.arrival + 1) * driver_slack
        drives = rows.functional & (as_driver < (rows.arrival + 1 + switch_wait) * SUCCESSOR_SLACK)
        wait = jnp.where(ranked, jnp.where(behind[0], leader_arrival, 0), jnp.where(drives, 0, switch_wait))
        slack = jnp.where(ranked, rank_slack, jnp.where(drives, driver_slack, SUCCESSOR_SLACK))
        return _relevance(state, rows.numbers == leader, wait, slack)

    return relevance


def _by_enhancers(state: State, setting: Setting, every: _Rows) -> Callable[[_Rows], Relevance]:
    """Enhancers that sit still, with none to spare, move only when a holder dips.

    Those on the move answer to the number of active alleles, however large, so no crossing has slack.
    """
    assert every.held is not None
    needed = setting.rates.enhancers.needed
    holder_arrival = jnp.min(jnp.where(every.held > 0, every.arrival, jnp.inf), axis=0)
    are_free = every.held.sum(axis=0) < (setting.shape.enhancers or 0)
    wait = jnp.where(are_free | switching.is_restless(state.transcripts), 0, holder_arrival)

    def relevance(rows: _Rows) -> Relevance:
        assert rows.held is not None
        return _relevance(state, rows.held >= needed, jnp.where(rows.held > 0, 0, wait), jnp.ones_like(wait))

    return relevance


def _bystander_keys(state: State, setting: Setting, active: Array, key: random.RngKey) -> Array:
    """The chosen allele and holders of enhancers come first. Other active alleles follow, in the rule's order."""
    numbers = allele_numbers(len(active))
    needed = numbers == state.cell.choice.allele
    if state.held is None:
        place = jnp.where(setting.shared.ranked, 0, 1 - state.transcripts)
    else:
        needed |= state.held > 0
        # Where there is no room for all, a random sample stands for the rest.
        place = jnp.where(state.transcripts > DROPPED_BELOW, 0, random.uniform(key, random.counter(numbers)))
    level = jnp.where(needed, 0, 1 + place * (_LAST_LEVEL - 1)).astype(jnp.int32)
    return _keys(level, needed | active)


def _level(hours: Array) -> Array:
    """Hours as a small integer that rises with them: the leading bits of the float."""
    return jnp.maximum(hours, _SHORTEST_HOURS).view(jnp.int32) >> 23 - int(math.log2(_LEVELS_AN_OCTAVE))


def _hours(level: Array) -> Array:
    highest = _level(jnp.float32(1e30))
    return (jnp.minimum(level, highest) << 23 - int(math.log2(_LEVELS_AN_OCTAVE))).view(jnp.float32)


def _keys(level: Array, eligible: Array) -> Array:
    """Level and allele in one integer, so that a plain minimum finds both."""
    return jnp.where(eligible, level << ALLELE_BITS | allele_numbers(len(level)), _NOBODY)


def _lowest(keys: Array, count: int, gpu: bool) -> Array:
    """The `count` lowest keys along the first axis, in order. A few rounds of minimum are far cheaper than a sort."""

    def next_lowest(last: Array, _: None) -> tuple[Array, Array]:
        found = jnp.min(jnp.where(keys > last, keys, _NOBODY), axis=0)
        return found, found

    return lax.scan(next_lowest, jnp.full(keys.shape[1:], -1, jnp.int32), length=count, unroll=gpu)[1]
