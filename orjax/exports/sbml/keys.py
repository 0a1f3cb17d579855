"""A model's keys as SBML parameters. A key's identifier is the key with underscores for its dots."""

from orjax.exports.sbml.builder import PER_HOUR, PURE_NUMBER, Builder
from orjax.model.constants import HOURS_A_DAY
from orjax.model.equations.system import key_read, key_value, system_of
from orjax.model.model import Model
from orjax.model.parameters import parameter
from orjax.model.timed import phases


def _identifier(key: str) -> str:
    return key.replace(".", "_")


def _unit(key: str) -> str:
    return PER_HOUR if parameter(key).unit == "1/h" else PURE_NUMBER


def _is_ever_set(model: Model, key: str) -> bool:
    return any(phase.values[key] is not None for phase in phases(model))


def pure_number(model: Model, key: str) -> str:
    """A key as the equations read it. They have no units, so a rate is its number an hour."""
    read = key if _is_ever_set(model, key) else key_read(model, key)
    return f"({_identifier(read)} * 1 hour)" if _unit(read) == PER_HOUR else _identifier(read)


def add_keys(builder: Builder, model: Model) -> None:
    """Each parameter, and an event for each day on which some change."""
    first, *later = phases(model)
    usual = [key for key in first.values if parameter(key).kind == "real"]
    usual = [key for key in usual if not key.startswith(("enhancers.", "feedback.before."))]
    keys = list(dict.fromkeys([*usual, *(key for key in system_of(model).keys if _is_ever_set(model, key))]))
    at_start = {key: key_value(first.values, key) for key in keys}
    in_force = at_start
    changing: set[str] = set()
    for number, phase in enumerate(later, start=1):
        numbers = {key: key_value(phase.values, key) for key in keys}
        if changed := [key for key in keys if numbers[key] != in_force[key]]:
            formulas = {_identifier(key): f"{numbers[key]!r} {_unit(key)}" for key in changed}
            builder.event(f"timed_change_{number}", f"time >= {phase.day * HOURS_A_DAY!r} hour", formulas)
        changing.update(changed)
        in_force = numbers
    for key, value in at_start.items():
        builder.parameter(_identifier(key), parameter(key).meaning, value, _unit(key), constant=key not in changing)
