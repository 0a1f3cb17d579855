"""The settings that decide a result, and the one comparison of them that stores, sweeps and checkpoints share."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from orjax.engines import ENGINES, METHOD_VERSIONS
from orjax.model.genes import Repertoire
from orjax.model.parameters import EQUATIONS, PARAMETERS
from orjax.results.plan import Plan
from orjax.results.recording import Recording

METHOD = "method_version"
MAX_QUOTE_LENGTH = 60

# NetCDF attributes hold only numbers and text, so these settings are JSON.
_NESTED = ("parameters", "genes", "recording", "ages", "axes", "preset_changes")


def settings(plan: Plan) -> dict[str, Any]:
    """The attributes that decide a result."""
    genes = plan.model.genes
    return {
        "parameters": json.dumps(dict(plan.model)),
        "genes": json.dumps(genes.to_dict() if genes else None),
        "days": plan.days,
        "seed": plan.seed,
        "engine": plan.engine,
        "step": plan.step if ENGINES[plan.engine].takes_steps else 0.0,
        "recording": json.dumps(asdict(plan.record)),
        "ages": json.dumps(plan.ages.setting() if plan.ages else None),
        METHOD: METHOD_VERSIONS[plan.engine],
    }


def settings_with_factors(plan: Plan) -> dict[str, Any]:
    """Those of a sweep or a fit. They give keys new values, so a relative change is kept as its factor."""
    return settings(plan) | {"parameters": json.dumps(plan.model.as_given())}


def first_difference(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> str | None:
    """In words, the first of the `wanted` settings that has another value in `stored`, or None if there is none.

    Values are compared, never their text. What `stored` lacks did not exist when it was written, and so stood at its
    default: a new parameter's default must be the behaviour from before it was added.
    """
    for name in wanted:
        earlier = _value(stored, name)
        now = _value(wanted, name)
        if name == "conditions" and len(earlier) == len(now):
            if changed := next(filter(None, map(first_difference, earlier, now)), None):
                return changed
        elif earlier != now and name != METHOD:  # finished work answers a request, whatever method made it
            return _in_words(name, earlier, now)
    return None


def _value(source: Mapping[str, Any], name: str) -> Any:
    value = source.get(name)
    if name in _NESTED and isinstance(value, str):
        value = json.loads(value)
    if name == "parameters":
        value = {key: spec.default for key, spec in PARAMETERS.items()} | (value or {})
    if name == "genes" and value:
        value = Repertoire.from_dict(value).to_dict()
    if name == "recording":
        value = asdict(Recording()) | (value or {})
    if name == "axes" and isinstance(value, dict):
        value = list(value.items())  # their order is the order of the dimensions
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def _in_words(name: str, earlier: Any, now: Any) -> str:
    if name == "genes":
        return "another gene table, other shares of the zones or another ranking seed"
    if name == EQUATIONS:
        return "other equations" if earlier and now else "equations of its own" if earlier else "the built-in equations"
    if name in ("parameters", "recording"):
        keys = [key for key in earlier | now if key not in earlier or key not in now or earlier[key] != now[key]]
        return "; ".join(_in_words(key, earlier.get(key), now.get(key)) for key in keys)
    if max(len(str(earlier)), len(str(now))) > MAX_QUOTE_LENGTH:
        return f"other {name}"
    return f"{name} = {_shown(earlier)}, not {_shown(now)}"


def _shown(value: Any) -> str:
    return "unset" if value is None else str(value)
