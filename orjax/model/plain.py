"""NumPy, pandas and xarray values as plain Python ones."""

from collections.abc import Mapping
from typing import Any

from orjax.errors import InputError


def plain(value: object) -> Any:
    """The Python scalar that `value` holds, or `value` itself."""
    return value.item() if getattr(value, "ndim", None) == 0 and hasattr(value, "item") else value


def is_missing(value: object) -> bool:
    """Whether `value` is None, or what NumPy and pandas put in an empty field."""
    return value is None or type(value).__name__ == "NAType" or (isinstance(value, float) and value != value)


def as_mapping(given: object, what: str, example: str) -> Mapping[Any, Any]:
    """A dictionary, a pandas Series or the columns of a DataFrame as a mapping. None is an empty one."""
    if isinstance(given, Mapping):
        return given
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise InputError(f"{what} map keys to values, as in {example}, but got {given!r}.")
    mapping: dict[Any, Any] = {}
    for key, value in given.items():
        if key in mapping:
            raise InputError(f"{what} name {key!r} twice. Give it once.")
        mapping[key] = value
    return mapping
