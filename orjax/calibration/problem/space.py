"""Free parameters: their bounds, and the scaled space in which a fit moves."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orjax.errors import InputError
from orjax.model.model import Model, check_constant
from orjax.model.parameters import CONSTANTS, parameter
from orjax.model.spec import Parameter, SearchRange, check_number
from orjax.wording import call, phrase

Floats = NDArray[np.float64]

# A key with no search range of its own is a weak lever. It ranges over this factor either side of the wild type.
WEAK = 4.0


@dataclass(frozen=True)
class Axis:
    """One free parameter. Its coordinate is its logarithm where it is positive, or else its value, over `scale`."""

    key: str
    low: float
    high: float
    logarithmic: bool
    scale: float

    def coordinate(self, value: Any) -> Any:
        return (np.log(value) if self.logarithmic else value) / self.scale

    def value(self, coordinate: Any) -> Any:
        scaled = coordinate * self.scale
        return np.exp(scaled) if self.logarithmic else scaled

    def slope(self, coordinate: float) -> float:
        """The derivative of the value by the coordinate."""
        return self.scale * (float(self.value(coordinate)) if self.logarithmic else 1.0)


def axis_for(key: str, bounds: Sequence[float] | None = None) -> Axis:
    spec = parameter(key)
    if spec.is_factor:
        raise InputError(f"{spec.key} is a factor, which cannot be fitted. Free {spec.key.removesuffix('*')} itself.")
    if spec.kind != "real":
        raise InputError(f"{spec.key} is not continuous, so it cannot be fitted. Use {call('sweep')} to vary it.")
    search = _search_range(spec)
    low, high = (search.low, search.high) if bounds is None else checked_bounds(spec, bounds)
    logarithmic = (spec.low >= 0 or is_constant(key)) and low > 0
    return Axis(spec.key, low, high, logarithmic, scale_of(spec, logarithmic))


def is_constant(key: str) -> bool:
    """Whether `key` is a constant of the user's equations, of whose usual size nothing is known."""
    return parameter(key).plain_key.startswith(CONSTANTS)


def axis_in(model: Model, key: str, bounds: Sequence[float] | None) -> Axis:
    """A free key of `model`. A constant's default bounds lie either side of its value there."""
    name = parameter(key).plain_key
    check_constant(model, name)
    if bounds is None and is_constant(key):
        if not model[name]:
            example = phrase(python=f'free={{"{key}": (0, 1)}}', command=f"--free {key}=0:1")
            raise InputError(f"{name} is 0, which says nothing of its range. Give its bounds, as in {example}.")
        bounds = sorted((model[name] / WEAK, model[name] * WEAK))
    return axis_for(key, bounds)


def scale_of(spec: Parameter, logarithmic: bool) -> float:
    """How far a key's value, or its logarithm, moves for a step of 1 in its coordinate."""
    scale = 1.0 if is_constant(spec.key) else _search_range(spec).scale
    return scale if logarithmic or spec.low < 0 else scale * _typical(spec)


def _typical(spec: Parameter) -> float:
    return float(parameter(spec.plain_key.replace("feedback.before", "enzymes")).default or 1)


def _search_range(spec: Parameter) -> SearchRange:
    ends = (_typical(spec) / WEAK, _typical(spec) * WEAK)
    return spec.search or SearchRange(min(ends), max(ends), scale=WEAK)


def checked_bounds(spec: Parameter, bounds: Any) -> tuple[float, float]:
    if isinstance(bounds, str) or not isinstance(bounds, Iterable) or len(bounds := list(bounds)) != 2:
        raise InputError(f"The bounds of {spec.key} are {bounds!r}. Give two numbers, the lower and the upper.")
    low, high = (check_number(spec.key, bound, spec.low, spec.high) for bound in bounds)
    if not low < high:
        raise InputError(
            f"The bounds of {spec.key} are {low:g} and {high:g}. Put the lower first, and make them differ."
        )
    return low, high


def values_at(axes: Sequence[Axis], points: Floats) -> dict[str, Floats]:
    """Each key's value at a point, or its values at rows of points."""
    return {
        axis.key: np.clip(axis.value(points[..., index]), parameter(axis.key).low, parameter(axis.key).high)
        for index, axis in enumerate(axes)
    }
