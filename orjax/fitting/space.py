"""Free parameters: their bounds, and the scaled space in which a fit moves."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orjax.errors import InputError
from orjax.model.limits import is_lsd1
from orjax.model.model import Model
from orjax.model.parameters import PARAMETERS, parameter

Floats = NDArray[np.float64]

# Not a denormal, which the thread of a JAX callback would take for 0.
SMALLEST_POSITIVE = 1e-300

# Default bounds, and a scale such that 0.05 of it has about the effect of 5% more LSD1. Other keys are weak levers:
# they range from a quarter to four times the wild type, on the scale WEAK.
WEAK = 4.0
_RANGES = {
    "lsd1.level": (0.3, 2.0, 1.0),
    "chromatin.methylation_rate": (0.0125, 0.05, 1.0),
    "chromatin.demethylation_rate": (0.06, 0.25, 1.0),
    "chromatin.cooperativity": (0.5, 0.8, 0.3),
    "chromatin.active_threshold": (0.55, 0.95, 1.0),
    "enzymes.h3k4_methylase": (0.6, 1.6, 0.5),
    "enzymes.h3k9_methylase": (0.6, 1.6, 0.5),
    "enzymes.h3k4_demethylase": (0.025, 2.0, 1.0),
    "enzymes.h3k9_demethylase": (0.025, 2.0, 1.0),
    "enhancers.interaction": (-1.0, 0.0, 1.0),
}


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
    if spec.kind != "real":
        raise InputError(f"{spec.key} is not continuous, so it cannot be fitted. Use `orjax sweep` to vary it.")
    like = spec.key.replace("feedback.before", "enzymes")
    typical = float(PARAMETERS[like].default or 1)
    low, high, scale = _RANGES.get(like, (*sorted([typical / 4, typical * 4]), WEAK))
    if bounds is not None:
        if isinstance(bounds, str) or not isinstance(bounds, Iterable) or len(bounds := list(bounds)) != 2:
            raise InputError(f"The bounds of {spec.key} are {bounds!r}. Give two numbers, the lower and the upper.")
        low, high = (spec.parse("nan" if bound is None else bound) for bound in bounds)
        if not low < high:
            raise InputError(
                f"The bounds of {spec.key} are {low:g} and {high:g}. Put the lower first, and make them differ."
            )
    logarithmic = spec.low >= 0 and low > 0
    return Axis(spec.key, low, high, logarithmic, scale if logarithmic or spec.low < 0 else scale * typical)


def axis_at(key: str, value: float) -> Axis:
    """An axis without bounds, for perturbing one value."""
    spec = parameter(key)
    return axis_for(key, (max(spec.low, SMALLEST_POSITIVE) if value > 0 and spec.low >= 0 else spec.low, spec.high))


def perturb(axes: Sequence[Axis], centre: Floats, spread: float, cells: int, random: np.random.Generator) -> Floats:
    """A point for each cell, drawn around `centre` in mirrored pairs. They may pass the bounds, but stay valid."""
    half = random.standard_normal((-(-cells // 2), len(axes)))
    points = centre + spread * np.stack([half, -half], axis=1).reshape(-1, len(axes))[:cells]
    with np.errstate(divide="ignore"):
        limits = [[axis.coordinate(getattr(PARAMETERS[axis.key], end)) for axis in axes] for end in ("low", "high")]
    return np.clip(points, limits[0], limits[1])


def values_at(axes: Sequence[Axis], points: Floats) -> dict[str, Any]:
    """Each key's value at a point, or its values at rows of points."""
    return {
        axis.key: np.clip(axis.value(points[..., index]), PARAMETERS[axis.key].low, PARAMETERS[axis.key].high)
        for index, axis in enumerate(axes)
    }


def check_has_effect(key: str, models: Sequence[Model]) -> None:
    """Refuse a key that can change nothing in any of `models`."""
    reasons = [_why_inert(key, model) for model in models]
    if all(reasons):
        raise InputError(f"{key} cannot be fitted: {reasons[0]}")


def _why_inert(key: str, model: Model) -> str | None:
    section, name = key.split(".")[0], key.split(".")[-1]
    kind, rule = model["feedback.kind"], model["enhancers.rule"]
    if key == "enhancers.affinity":
        return "it cancels out of every rate. Only differences count, so free enhancers.affinity_spread instead."
    if section == "enhancers" and rule != "dynamic":
        return f"it does nothing under enhancers.rule = {rule}. Use --set enhancers.rule=dynamic."
    if key == "enhancers.affinity_spread" and model.genes and model.genes.genes[0].energy is not None:
        return "the gene table gives the energies. Leave out its energy column."
    if key.startswith("feedback.before"):
        return None if kind == "sudden" else "it acts only under feedback.kind = sudden. Set that."
    if key == "lsd1.level":
        return "LSD1 removes no mark here. Change lsd1.removes." if model["lsd1.removes"] == "neither" else None
    if section in ("lsd1", "feedback") and kind != "adcy3":
        return f"it does nothing under feedback.kind = {kind}. Use adcy3."
    if section == "enzymes" and is_lsd1(model, name) and kind != "sudden":
        return "LSD1 stands for this demethylase. Free lsd1.level instead, or change lsd1.removes."
    return None
