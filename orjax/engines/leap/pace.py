"""How long steps are. Every length here is proportional to the user's `step`.

Two principles set them. The rarer flips are, the more of the chromatin's clock a scan may cover. And no allele takes a
step in which it could cross the threshold and matter, unless that step is as short as the feedback needs.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from orjax.engines.cost import SLOWEST_CLOCK
from orjax.engines.leap import feedback, forecast, marks
from orjax.engines.leap.inputs import Rates, Shape
from orjax.engines.leap.scan import Alleles, Chemistry
from orjax.engines.leap.state import Cell, Setting, State, chemistry, has_t1
from orjax.model import defaults

SHORT_STEPS = 6
# The long step on the chromatin's clock, per unit of `step`: where alleles drift, where a cell has a flip in each unit
# of the clock, and where flips are rare.
MIN_LONG_STEP = 1.5
LONG_STEP = 3.0
MAX_LONG_STEP = 5.0
# Between those, it goes as the rate of flips to this power.
FLIPS_POWER = -0.2
MAX_LONG_UNITS = 1.5
USUAL_SITES = 41
USUAL_ALLELES = 100
# A cell is frozen if it expects fewer flips than this for each active allele, in as long again as it has lived.
FROZEN_FLIPS = 0.003
# A young cell looks this many units of the clock ahead.
MIN_HORIZON = 30.0
# A lesser stretch is not worth the places in the front that mixed alleles then take.
MIN_STRETCH = 1.25
MAX_STRETCH = 10.0
# After LSD1 has fallen, half-marked alleles settle within hours, so the long step grows only by this factor at a time.
GROWTH = 3.0
# At birth and after a timed change the marks are far from balance, so the long step starts at this share.
FIRST_SHARE = 0.25

# The step at the threshold, in hours per unit of `step`. It follows the feedback, which answers within hours.
FINE_HOURS = 6.6
# The long step shrinks to this share of that, if more alleles are at the threshold than the front can hold.
CROWDED_SHARE = 0.5
USUAL_GAIN = 8 / (6 * 0.8)
MAX_FEEDBACK_SPEED = 16.0
# Once feedback has slowed the chromatin, a late answer costs less. That step then grows, up to this many times.
MAX_EASING = 2.5
# Sudden feedback acts at once, so T1 is approached in steps of this share of that.
SUDDEN_SHARE = 0.15
# Where an allele only touches the threshold, it may lose this many marks in a step, per unit of `step`.
LOSSES_A_TOUCH = 2.8
# With more headroom than this, touches come so often that a missed one costs little. A limit then eases by a factor
# of e for each so much more.
RARE_TOUCHES = -2.2
EASING_HEADROOM = 1.2
AMPLE_HEADROOM = 0.65
# A step that is long beside the refilling of a site draws out an allele's dips. Where those are common, a step may hold
# this many refills, per unit of `step`.
REFILLS_A_STEP = 4.0
COMMON_DIPS = 1.5
NO_DIPS = 7.0
# In a long dip of the chosen allele, it may hold this many. Where dips are common, long ones are too, and that limit
# eases by a factor of e for each so much less headroom.
REFILLS_IN_A_LONG_DIP = 2.0
LONG_DIP_EASING = 0.7
# However fast sites refill, a step is no shorter than this on the clock, per unit of `step`.
MIN_FLICKER_STEP = 0.004
# While enhancers change what is expressed, each quarter of a short step is one fine step.
RESTLESS_STEPS = 2.4
# A short step holds about this many jumps, times the root of the jumps an hour.
JUMPS_A_STEP = 8.0
MAX_JUMPS_A_STEP = 64.0
# The dips an hour that slowed hops outpace. Where an allele has more, they are slowed so much less.
OUTPACED_DIPS = 0.04
# Where dips move enhancers, an allele may lose this share of its spare sites in a step, per unit of `step`.
SPARE_SITES_LOST = 1.6


class Outlook(NamedTuple):
    """What sets a cell's steps, as a long step begins.

    `rarity` is minus the log of the flips in a unit of the `clock`. `first_rarity` is no more than it would be with all
    alleles repressed: those that drift still do so once they are half turned. `fine` is the short step at the
    threshold, in hours, and `crowded` the long one. `deviations` is how far an allele's flicker is taken to reach.
    `long` is the long step on the clock, which may be `stretch` times as long if no allele outside the front is mixed.
    """

    chemistry: Chemistry
    clock: Array
    rarity: Array
    first_rarity: Array
    fine: Array
    crowded: Array
    deviations: Array
    headroom: Array
    long: Array
    stretch: Array

    def arrival(self, alleles: Alleles, rates_now: Chemistry, step: Array) -> Array:
        """The hours that each allele allows a step, before it could cross."""
        dips = jnp.clip((NO_DIPS - self.headroom) / 2, 0, 1)
        return forecast.arrival(alleles, rates_now, self.deviations, dips) * (step / defaults.STEP)


def expected_chemistry(cell: Cell, rates: Rates, driving: Array) -> Chemistry:
    """The rates at LSD1 as it is or, if that is higher, where it is heading."""
    return chemistry(rates, has_t1(cell), jnp.maximum(cell.levels.lsd1, feedback.settled_lsd1(driving, rates.feedback)))


def clock_rate(rates_now: Chemistry) -> Array:
    """The chromatin's clock: the larger rate of losing a mark."""
    return jnp.maximum(jnp.maximum(rates_now.lose_repressed, rates_now.lose_active), SLOWEST_CLOCK)


def outlook(state: State, alleles: Alleles, setting: Setting, driving: Array, active: Array) -> Outlook:
    """`driving` and `active` are counts of alleles."""
    shape, shared, rates = setting
    cell = state.cell
    rates_now = expected_chemistry(cell, rates, driving)
    flips = jnp.sum(jnp.where(shared.present[:, None], forecast.flips(alleles, rates_now), 0), axis=0)
    # A small zone has fewer flips, but each is no better served by a long step.
    rarity = -jnp.log(flips * jnp.maximum(USUAL_ALLELES / alleles.present, 1))
    repressed = alleles._replace(counts=jnp.int32(marks.REPRESSED), propensity=jnp.float32(1))
    first_rarity = jnp.minimum(rarity, -jnp.log(USUAL_ALLELES * forecast.flips(repressed, rates_now)))

    clock = clock_rate(rates_now)
    unchecked = clock_rate(chemistry(rates, has_t1(cell), rates.feedback.lsd1_level))
    fine = feedback_hours(setting) * jnp.clip(jnp.sqrt(unchecked / clock), 1, MAX_EASING)
    headroom = jnp.minimum(forecast.headroom(rates_now, shape.sites, rates.marks_needed), 10)
    flickering = _hours_for_flicker(cell, rates_now, headroom, setting)
    fine *= jnp.where(shared.sudden & jnp.isnan(cell.t1), SUDDEN_SHARE, 1)
    # Alleles that drift arrive closest together.
    crowded = CROWDED_SHARE * fine * jnp.sqrt(_per_step(rarity) / MAX_LONG_STEP)
    # T1 is the very first touch, however unlikely each one is.
    further = jnp.clip(AMPLE_HEADROOM - headroom, 0, 1) * (1 - has_t1(cell))
    fine, crowded = jnp.minimum(fine, flickering), jnp.minimum(crowded, flickering)
    deviations = forecast.DEVIATIONS * (1 + further)
    stretch = _stretch(rarity, state.time.sum(axis=0) * clock, active)
    long = _long_step(rarity, setting)
    return Outlook(rates_now, clock, rarity, first_rarity, fine, crowded, deviations, headroom, long, stretch)


def _hours_for_flicker(cell: Cell, rates_now: Chemistry, headroom: Array, setting: Setting) -> Array:
    """The step at the threshold, where alleles rest so near it that they cross it all the time."""
    shape, shared, rates = setting

    def easing(start: float) -> Array:
        return jnp.exp(jnp.maximum(headroom - start, 0) / EASING_HEADROOM)

    touching = LOSSES_A_TOUCH / (rates.marks_needed * rates_now.lose_active) * easing(RARE_TOUCHES)
    dipping = REFILLS_A_STEP / forecast.refilling(rates_now, shape.sites, rates.marks_needed) * easing(COMMON_DIPS)
    hours = jnp.where(jnp.isnan(cell.t1), touching, dipping)
    return _flicker_step(hours, rates_now, shared.step)


def _flicker_step(hours: Array, rates_now: Chemistry, step: Array) -> Array:
    """`hours` are per unit of `step`, and vanish where sites refill at once."""
    return step * jnp.maximum(hours, MIN_FLICKER_STEP / clock_rate(rates_now))


def feedback_hours(setting: Setting) -> Array:
    """The step in which the feedback cannot get far. LSD1 begins to fall after  (6 KA / kA dL1)^⅓  hours."""
    rates = setting.rates.feedback
    gain = rates.adcy3_synthesis * rates.lsd1_adcy3_decay / (6 * rates.half_saturation + feedback.TINY)
    onset = jnp.cbrt(gain / USUAL_GAIN)
    speed = jnp.maximum(jnp.minimum(rates.receptor_decay, rates.adcy3_decay), onset)
    return FINE_HOURS * setting.shared.step / jnp.clip(speed, 1, MAX_FEEDBACK_SPEED)


def _shortness(shape: Shape) -> float:
    """On a short allele the threshold is only a few marks from rest, so steps are shorter too."""
    return math.sqrt(min(1.0, shape.sites / USUAL_SITES))


def _per_step(rarity: Array) -> Array:
    return jnp.clip(LONG_STEP * jnp.exp(-FLIPS_POWER * rarity), MIN_LONG_STEP, MAX_LONG_STEP)


def _long_step(rarity: Array, setting: Setting) -> Array:
    step = setting.shared.step
    # Past 2 units a scan does no more, so only a step that orjax warns of may come near that.
    longest = MAX_LONG_UNITS * jnp.maximum(step / defaults.COARSEST_STEP, 1)
    # A long scan's errors cancel over many alleles, but not over those that a small zone leaves outside its front.
    share_of_usual = jnp.minimum(setting.shared.present.sum() / USUAL_ALLELES, 1)
    per_step = jnp.minimum(_per_step(rarity), LONG_STEP + (MAX_LONG_STEP - LONG_STEP) * share_of_usual**2)
    return jnp.minimum(per_step * step, longest) * _shortness(setting.shape)


def _stretch(rarity: Array, units_lived: Array, active: Array) -> Array:
    """A stretched scan misses flips, but a frozen cell has none."""
    flips = jnp.exp(-rarity) * jnp.maximum(units_lived, MIN_HORIZON)
    allowed = FROZEN_FLIPS * jnp.maximum(active, 1)
    stretch = 1 / jnp.clip(1 - allowed / flips, 1 / MAX_STRETCH, 1)
    return jnp.where(stretch < MIN_STRETCH, 1, stretch)


def hours_for_dips(rates_now: Chemistry, setting: Setting) -> Array:
    """The step at the threshold, where the briefest dip hands the enhancers to a rival."""
    needed = setting.rates.marks_needed
    spare = jnp.maximum(setting.shape.sites - needed, 1)
    return SPARE_SITES_LOST * setting.shared.step * spare / (needed * rates_now.lose_active)


def hours_for_a_long_dip(view: Outlook, rates_now: Chemistry, setting: Setting) -> Array:
    """The step of a chosen allele that has been below the threshold for an hour or more.

    A scan makes dips fewer and longer. That changes little, unless only the rarest are long enough to end the choice.
    """
    refilling = forecast.refilling(rates_now, setting.shape.sites, setting.rates.marks_needed)
    easing = jnp.exp(jnp.maximum(COMMON_DIPS - view.headroom, 0) / LONG_DIP_EASING)
    return _flicker_step(REFILLS_IN_A_LONG_DIP * easing / refilling, rates_now, setting.shared.step)


def step_for_slowing(view: Outlook, setting: Setting) -> Array:
    """What sets how far the enhancers' hops are slowed. They must outpace the dips that upset their balance."""
    needed = setting.rates.marks_needed
    spread = jnp.sqrt(jnp.maximum(needed * (1 - needed / setting.shape.sites), 1))
    at_threshold = jnp.exp(-(jnp.maximum(view.headroom, 0) ** 2) / 2) / (math.sqrt(2 * math.pi) * spread)
    dips_an_hour = needed * view.chemistry.lose_active * at_threshold
    return setting.shared.step / jnp.maximum(dips_an_hour / OUTPACED_DIPS, 1)


def hours_for_enhancers(cell: Cell, setting: Setting, restless: Array) -> Array:
    """The longest short step that the enhancers allow.

    A batch waits for the cell with the most jumps, so a busy cell takes more steps, and only somewhat fuller ones.
    """
    hours = jnp.minimum(JUMPS_A_STEP * lax.rsqrt(cell.jump_pace), MAX_JUMPS_A_STEP / cell.jump_pace)
    return jnp.where(restless, jnp.minimum(hours, RESTLESS_STEPS * feedback_hours(setting)), hours)
