"""Relative changes. The key `KEY*` holds a factor for KEY, and `DAY:KEY*` one that applies from that day on."""

import math
from collections.abc import Mapping
from typing import Any

from orjax.errors import InputError
from orjax.model.parameters import parameter
from orjax.model.timed import changes_by_day


def factors_in(values: Mapping[str, Any]) -> dict[str, float]:
    return {key: value for key, value in values.items() if parameter(key).is_factor}


def without_factors(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if not parameter(key).is_factor}


def product(value: Any, factor: float) -> Any:
    """A single number is rounded, so that 0.7 times 0.1 is the 0.07 that a user would have typed."""
    return float(f"{value * factor:.15g}") if isinstance(value, int | float) else value * factor


def multiplied_out(given: Mapping[str, Any]) -> dict[str, Any]:
    """The values that the factors among `given` make of the others, which may be arrays or JAX tracers.

    At every moment, a key has the value that it would otherwise have, times each of its factors whose day has come.

    >>> multiplied_out({"lsd1.level": 1.0, "9:lsd1.level": 2.0, "6:lsd1.level*": 0.5})
    {'lsd1.level': 1.0, '9:lsd1.level': 1.0, '6:lsd1.level': 0.5}
    """
    factors = {parameter(key): factor for key, factor in factors_in(given).items()}
    unscaled = without_factors(given)
    values = dict(unscaled)
    for key in dict.fromkeys(spec.plain_key for spec in factors):
        # None stands for birth, which is before even a change on day 0.
        own_factors = {spec.day: factor for spec, factor in factors.items() if spec.plain_key == key}
        own_values = {day: changes[key] for day, changes in changes_by_day(unscaled).items() if key in changes}
        value = unscaled[key]
        so_far: list[float] = []
        for day in (None, *sorted({*own_values, *filter(None, own_factors)})):
            value = value if day is None else own_values.get(day, value)
            so_far += [own_factors[day]] if day in own_factors else []
            if so_far:
                timed_key = key if day is None else parameter(f"{day}:{key}").key
                values[timed_key] = _checked_product(timed_key, value, math.prod(so_far))
    return values


def _checked_product(key: str, value: Any, factor: float) -> Any:
    if value is None:
        raise InputError(f"{key} is unset, so it cannot be multiplied. Give it a value too.")
    scaled = product(value, factor)
    try:
        return parameter(key).parse(scaled) if isinstance(scaled, float) else scaled
    except InputError as error:
        raise InputError(f"After a relative change by {factor:g}: {error}") from None
