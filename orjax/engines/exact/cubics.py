"""Cubics in the share of a window that has passed, from 0 to 1. Their coefficients begin with the constant."""

from orjax.engines.exact.cell import Floats
from orjax.engines.exact.kernels import inlined


@inlined
def cubic_at(cubic: Floats, share: float) -> float:
    return cubic[0] + share * (cubic[1] + share * (cubic[2] + share * cubic[3]))


@inlined
def cubic_slope(cubic: Floats, share: float) -> float:
    return cubic[1] + share * (2 * cubic[2] + share * 3 * cubic[3])


@inlined
def cubic_bounds(cubic: Floats, first: float, last: float) -> tuple[float, float]:
    """Between two shares, a cubic lies within the hull of its four Bézier points."""
    start = cubic_at(cubic, first)
    end = cubic_at(cubic, last)
    early = start + cubic_slope(cubic, first) * (last - first) / 3
    late = end - cubic_slope(cubic, last) * (last - first) / 3
    return min(start, early, late, end), max(start, early, late, end)


@inlined
def fit_cubic(cubic: Floats, start: float, early: float, late: float, end: float) -> None:
    """Draw the cubic through its values at 0, 1/3, 2/3 and 1."""
    early -= start
    late -= start
    end -= start
    cubic[0] = start
    cubic[1] = 9 * early - 4.5 * late + end
    cubic[2] = -22.5 * early + 18 * late - 4.5 * end
    cubic[3] = 13.5 * (early - late) + 4.5 * end
