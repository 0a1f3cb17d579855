"""An answer, such as a Fit, as JSON. It is stored field by field, so a new field needs only a default."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from orjax.model.genes import Repertoire
from orjax.model.model import Model

Answer = TypeVar("Answer")

# Marks a value that JSON has no type for.
_TYPE = "orjax_type"


def encoded(value: object) -> object:
    if isinstance(value, Model):
        return {_TYPE: "model", "value": [value.as_given(), value.genes.to_dict() if value.genes else None]}
    if isinstance(value, pd.DataFrame):
        return {_TYPE: "table", "value": encoded(value.to_dict("tight"))}
    if isinstance(value, np.ndarray):
        return {_TYPE: "array", "value": value.tolist()}
    if isinstance(value, tuple):
        return {_TYPE: "tuple", "value": encoded(list(value))}
    if isinstance(value, Mapping):
        return {name: encoded(each) for name, each in value.items()}
    if isinstance(value, list):
        return [encoded(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def decoded(stored: Any) -> Any:
    if isinstance(stored, list):
        return [decoded(each) for each in stored]
    if not isinstance(stored, dict):
        return stored
    if _TYPE not in stored:
        return {name: decoded(each) for name, each in stored.items()}
    value = decoded(stored["value"])
    if stored[_TYPE] == "model":
        return Model(value[0], Repertoire.from_dict(value[1]) if value[1] else None)
    if stored[_TYPE] == "table":
        return pd.DataFrame.from_dict(value, "tight")
    return np.array(value) if stored[_TYPE] == "array" else tuple(value)


def from_fields(answer_type: type[Answer], stored: Mapping[str, object], known: Mapping[str, object]) -> Answer:
    """A field that was not `stored` takes what is `known` otherwise, or else its default.

    One that the type lacks is a TypeError, since a released answer never loses a field.
    """
    names = {field.name for field in fields(answer_type)}  # type: ignore[arg-type]
    return answer_type(**{name: value for name, value in known.items() if name in names} | dict(stored))
