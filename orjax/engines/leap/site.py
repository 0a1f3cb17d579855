"""One nucleosome over one step, while its neighbours stand still.

A site is the chain R <-> E <-> A with generator Q. Its propagator here is the Cayley form of exp(Q dt),

    P = (1 - Q dt/2)^-1 (1 + Q dt/2).

Both keep detailed balance at any step, and they agree to second order. In a scan, a site sees its neighbours half
a step out of date on average, which slows collective change; with the Cayley form that delay cancels, and with the
exponential it does not (docs/method.md). It also needs no eigenvalues, so unequal and zero rates are no special case.
"""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from orjax.engines.leap.marks import ACTIVE, EITHER, EMPTY, REPRESSED, Lanes


class SiteStep(NamedTuple):
    """What one step makes of the rates, for the two marks.

    `touch` is the chance that a mark is drawn anew. `gain` times a marking rate is that mark's weight against E.
    """

    touch_repressed: Lanes
    touch_active: Lanes
    gain_repressed: Lanes
    gain_active: Lanes


def site_step(lose_repressed: Lanes, lose_active: Lanes, hours: Lanes, xp: ModuleType = jnp) -> SiteStep:
    """The coefficients for a step of `hours`, at these rates of loss."""
    # Past b dt = 2 every mark is drawn anew, and a longer step can do no more.
    half = hours / xp.maximum(xp.maximum(lose_repressed, lose_active) * hours, 2)
    gain_repressed = half / (1 + lose_repressed * half)
    gain_active = half / (1 + lose_active * half)
    return SiteStep(2 * lose_repressed * gain_repressed, 2 * lose_active * gain_active, gain_repressed, gain_active)


def draw(
    mark: Lanes, to_repressed: Lanes, to_active: Lanes, step: SiteStep, uniform: Lanes, xp: ModuleType = jnp
) -> Lanes:
    """The site's next mark, drawn from its row of  (1 − Q dt/2)⁻¹ (1 + Q dt/2).

    `to_repressed` and `to_active` are the marking rates, each times its gain.
    """
    marking = to_repressed + to_active
    # Where marking is so fast that P(E -> E) would be negative, flows to and from E are both scaled down to make it 0.
    excess = xp.maximum(marking, 1)
    point = uniform * (marking + excess)

    empty = mark == EMPTY
    repressed = mark == REPRESSED
    touch = xp.where(repressed, step.touch_repressed, step.touch_active)
    flip = touch * xp.where(repressed, to_active, to_repressed) * (2 - 1 / excess)
    # An empty site moves first to R and second to A. A mark moves first to the other mark, and second to E.
    takes_first = point < xp.where(empty, 2 * to_repressed, flip)
    takes_either = point < xp.where(empty, 2 * marking, flip + touch)
    first = xp.where(empty, REPRESSED, mark ^ EITHER)
    second = xp.where(empty, ACTIVE, EMPTY)
    return xp.where(takes_first, first, xp.where(takes_either, second, mark))


def exp2(power: Lanes, xp: ModuleType = jnp) -> Lanes:
    """2^power for |power| < 126, to 1 part in 9,000. It skips the range checks that XLA's must make.

    A float's bits are nearly its logarithm. A cubic in the fraction gives the difference.
    """
    rest = power - xp.floor(power)
    corrected = power + rest * (-0.30457565 + rest * (0.22630768 + rest * 0.07826797))
    return (corrected * 2.0**23 + 127 * 2.0**23).astype(np.int32).view(np.float32)


def log2(value: Lanes) -> Lanes:
    """The logarithm of a positive number to the base 2, to 1 part in 100,000, by the series of artanh."""
    exponent = (value * 2**0.5).view(np.int32) >> 23
    mantissa = (value.view(np.int32) - (exponent - 127 << 23)).view(np.float32)
    ratio = (mantissa - 1) / (mantissa + 1)
    squared = ratio * ratio
    return (exponent - 127).astype(np.float32) + ratio * (2.88539008 + squared * (0.96179669 + squared * 0.59))
