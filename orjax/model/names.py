"""A model's name in words, for summaries, tables and plots."""

from collections.abc import Collection, Mapping
from typing import Any

from orjax.model.equations.system import system_of
from orjax.model.model import ZONE_KEYS, Model, changes_in
from orjax.model.parameters import CONSTANTS, PARAMETERS, parameter
from orjax.model.presets import PRESETS
from orjax.model.relative import factors_in, without_factors
from orjax.model.timed import changes_by_day
from orjax.model.words import describe_changes

MAX_NAMES_OF_EQUATIONS = 4


def presets_in(changes: Mapping[str, Any]) -> list[str]:
    """The fewest presets whose changes are all among `changes`, the largest first."""
    rest = dict(changes)
    found = []
    for name in sorted(PRESETS, key=lambda name: -len(PRESETS[name])):
        if PRESETS[name] and PRESETS[name].items() <= rest.items():
            found.append(name)
            rest = {key: value for key, value in rest.items() if key not in PRESETS[name]}
    return found


def _own_equations(model: Model, free: Collection[str]) -> str:
    names = list(dict.fromkeys(line.name for line in system_of(model).lines if line.number))
    shown = ", ".join(names[:MAX_NAMES_OF_EQUATIONS])
    more = f" and {len(names) - MAX_NAMES_OF_EQUATIONS} more" if len(names) > MAX_NAMES_OF_EQUATIONS else ""
    unscaled = without_factors(model.as_given())
    constants = {key: value for key, value in unscaled.items() if key.startswith(CONSTANTS) and key not in free}
    words = f"its own equations for {shown}{more}" if names else ""
    return ", with ".join(filter(None, [words, describe_changes(constants) if constants else ""]))


def _factor_in_words(key: str, factor: float) -> str:
    spec = parameter(key)
    when = "" if spec.day is None else f"from day {spec.day:g}, "
    return f"{when}{spec.plain_key} times {factor:g}"


def model_name(model: Model, free: Collection[str] = ()) -> str:
    """What sets `model` apart from the wild type. The name follows from the values, however they were given.

    A constant that is `free` is left out, since its value in `model` was not the one that ran.

    >>> model_name(Model({"enzymes.h3k9_methylase": 0.9, "6:lsd1.level": 0.3}))
    'g9a-ko (enzymes.h3k9_methylase = 0.9); from day 6, lsd1.level = 0.3'
    """
    from_table = ZONE_KEYS if model.genes else ()
    unscaled = changes_in(without_factors(model.as_given()))
    changes = {key: value for key, value in unscaled.items() if key in PARAMETERS and key not in from_table}
    presets = presets_in(changes)
    rest = {key: value for key, value in changes.items() if not any(key in PRESETS[name] for name in presets)}
    parts = [" + ".join(f"{name} ({describe_changes(PRESETS[name])})" for name in presets)] if presets else []
    own = _own_equations(model, free)
    if rest or not (presets or own):
        parts.append(describe_changes(rest))
    parts += [own] if own else []
    parts += [f"from day {day:g}, {describe_changes(timed)}" for day, timed in changes_by_day(unscaled).items()]
    parts += [_factor_in_words(key, factor) for key, factor in factors_in(model.as_given()).items()]
    if model.genes:
        zones = len(model.genes.shares)
        table = f"{len(model.genes.genes):,} genes from a table" + (f", in {zones} zones" if zones > 1 else "")
        traits = " and ".join(model.genes.traits_in_use())
        parts.append(table + (f", with their own {traits}" if traits else ""))
    return "; ".join(parts)
