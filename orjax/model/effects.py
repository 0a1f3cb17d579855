"""Which keys can have no effect in a model, and why. The tree of the equations decides it for the keys they read."""

import difflib
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from orjax.errors import InputError, OrjaxWarning
from orjax.model.equations.reach import Reach, reach_of
from orjax.model.equations.system import key_read, system_of
from orjax.model.model import ZONE_KEYS, Model
from orjax.model.parameters import CONSTANTS, ENZYMES, EQUATIONS, Parameter, parameter
from orjax.model.timed import phases
from orjax.wording import phrase

# These keys act only through the equations. The engines themselves read the others.
_FOR_EQUATIONS = ("enzymes.", "lsd1.", "feedback.", CONSTANTS)


@dataclass(frozen=True)
class _Setting:
    """A model's values, the key in question, and the keys whose values are not the only ones that will run."""

    values: Mapping[str, Any]
    asked: Parameter
    varied: list[Parameter]
    raised: frozenset[str] = frozenset()

    def changed(self, key: str, value: str) -> "_Setting":
        return replace(self, values={**self.values, key: value})

    def is_constant(self, key: str) -> bool:
        return not any(spec.day and spec.plain_key == key for spec in (*map(parameter, self.values), *self.varied))

    @cached_property
    def in_phases(self) -> list[dict[str, Any]]:
        return [phase.values for phase in phases(self.values)]

    @cached_property
    def zero_keys(self) -> list[str]:
        free = {spec.plain_key for spec in (self.asked, *self.varied)} | self.raised
        return [key for key in self.in_phases[0] if key not in free and all(each[key] == 0 for each in self.in_phases)]

    @cached_property
    def reach(self) -> Reach:
        idle = "chromatin.demethylation_rate" in self.zero_keys
        enzymes = [name for name in ENZYMES if not (idle and name.endswith("_demethylase"))]
        return reach_of(system_of(self.values), [*enzymes, "expressed", "death_rate"], self.zero_keys)

    @cached_property
    def readings(self) -> set[tuple[str, str]]:
        """Each key that can act, with the key whose number it gives. A change after birth comes too late for some."""
        keys = self.reach.keys if self.asked.day else self.reach.keys | self.reach.at_birth
        return {(key, key_read(values, key)) for key in keys for values in self.in_phases}

    @property
    def is_read(self) -> bool:
        return any(self.asked.plain_key in reading for reading in self.readings)

    @property
    def built_in_lines(self) -> list[str]:
        """Those that can act."""
        return [line.text for line in system_of(self.values).lines if not line.number and line.name in self.reach.names]


def why_no_effect(key: str, model: Model, *, days: float | None = None, varied: Collection[str] = ()) -> str | None:
    """Why no value of `key` can change a cell's fate in `model`, with the remedy; or None if one can.

    `days` is the length of the run. `varied` names the keys that are fitted or differ from cell to cell: their values
    in `model` say nothing. A key that a line of the user's reads counts as having an effect.

    >>> why_no_effect("enhancers.needed", Model())
    'it does nothing under enhancers.rule = rank. Set enhancers.rule to dynamic.'
    """
    spec = parameter(key)
    if spec.day is not None and days is not None and spec.day >= days:
        where = "at" if spec.day == days else "past"
        return f"day {spec.day:g} is {where} the end of the run, day {days:g}. Run more days, or change it earlier."
    if spec.day is None and f"0:{spec.key}" in model:
        return "a timed change replaces it on day 0. Leave out one of the two."
    setting = _Setting(model, spec, [parameter(each) for each in varied])
    if setting.is_read:
        return _lsd1_at_rest(setting)
    if spec.plain_key.startswith("enhancers."):
        return _enhancers(setting, model)
    if not spec.plain_key.startswith(_FOR_EQUATIONS):
        return _nucleation(spec.plain_key, model)
    return _choice_of_lines(setting) if spec.kind == "choice" else _why_unread(setting)


def _enhancers(setting: _Setting, model: Model) -> str | None:
    key = setting.asked.plain_key
    rule = model["enhancers.rule"]
    if key == "enhancers.affinity":
        return "it cancels out of every rate. Only differences count, so use enhancers.affinity_spread instead."
    # The rule `none` only says what such equations do anyway.
    asks_for_enhancers = key != "enhancers.rule" or rule != "none"
    through = ["by_rule"] if key == "enhancers.needed" else ["by_rule", "held"]
    if asks_for_enhancers and setting.reach.inputs.isdisjoint(through):
        return f"no line reads {' or '.join(through)}. Use that in your line for expressed, or leave out this key."
    if key != "enhancers.rule" and rule != "dynamic":
        remedy = phrase(python="Set enhancers.rule to dynamic", command="Use --set enhancers.rule=dynamic")
        return f"it does nothing under enhancers.rule = {rule}. {remedy}."
    if key == "enhancers.affinity_spread" and model.genes and model.genes.genes[0].energy is not None:
        return "the gene table gives the energies. Leave out its energy column."
    return None


def _nucleation(key: str, model: Model) -> str | None:
    central = model["chromatin.nucleation_sites"]
    if key == "chromatin.nucleation_rate" and central == 0:
        return "there are no nucleation sites. Raise chromatin.nucleation_sites."
    if key == "chromatin.methylation_rate" and central == model["chromatin.nucleosomes"]:
        return "every nucleosome is a nucleation site. Use chromatin.nucleation_rate instead."
    return None


def _lsd1_at_rest(setting: _Setting) -> str | None:
    """LSD1 starts at its steady state, which the shape of its equation does not show."""
    key = setting.asked.plain_key
    if key != "lsd1.decay_rate":
        return None
    own = [line for line in system_of(setting.values).lines if line.number]
    if any(line.name in ("lsd1", "adcy3") or any(term.label == key for term in line.terms) for line in own):
        return None
    gains = [gain for gain in ("feedback.adcy3_synthesis_rate", "lsd1.adcy3_decay_rate") if gain in setting.zero_keys]
    if gains and setting.is_constant("lsd1.level"):
        return f"feedback never lowers LSD1 while {gains[0]} is 0. Raise that."
    return None


def _choice_of_lines(setting: _Setting) -> str | None:
    """`feedback.kind` and `lsd1.removes` act if some other choice leaves other lines to act."""
    for choice in setting.asked.choices:
        other = setting.changed(setting.asked.key, choice)
        try:
            if (other.built_in_lines, other.readings) != (setting.built_in_lines, setting.readings):
                return None
        except InputError:  # the user's lines rely on this choice
            return None
    if "chromatin.demethylation_rate" in setting.zero_keys and EQUATIONS not in setting.values:
        return "no demethylase acts while chromatin.demethylation_rate is 0. Raise that."
    return "every choice gives the enzymes the same equations here. Leave it out."


def _why_unread(setting: _Setting) -> str:
    """The reason is whatever would have to change for the key to be read."""
    key = setting.asked.plain_key
    unblocked = replace(setting, raised=frozenset(setting.zero_keys))
    if unblocked.is_read:
        alone = [zero for zero in setting.zero_keys if not replace(unblocked, raised=unblocked.raised - {zero}).is_read]
        return f"it cannot act while {(alone or setting.zero_keys)[0]} is 0. Raise that."
    if key in setting.reach.at_birth:
        return "it is read only at birth. Set it from the start."
    if key.startswith(CONSTANTS):
        read = [each for each in system_of(setting.values).keys if each.startswith(CONSTANTS)]
        names = [each.removeprefix(CONSTANTS) for each in read]
        nearest = difflib.get_close_matches(key.removeprefix(CONSTANTS), names, n=1)
        remedy = f"Did you mean {CONSTANTS}{nearest[0]}?" if nearest else "Use it in the equations, or leave it out."
        return f"no line reads it. {remedy}"
    built_in = unblocked.changed(EQUATIONS, "")
    if built_in.is_read:
        return "your equations replace the line through which it acts. Use it in them, or leave it out."
    return _why_unread_by_built_in_lines(built_in)


def _why_unread_by_built_in_lines(setting: _Setting) -> str:
    key = setting.asked.plain_key
    kind = setting.values["feedback.kind"]
    if key.startswith("enzymes."):
        return "LSD1 stands for this demethylase. Use lsd1.level instead, or change lsd1.removes."
    if setting.values["lsd1.removes"] == "neither" and not key.startswith("feedback.before."):
        return "LSD1 removes no mark here. Change lsd1.removes."
    if key == "lsd1.level":
        unset = setting.in_phases[0] | {f"feedback.before.{enzyme}": None for enzyme in ENZYMES}
        before = [each for each in unset if key_read(unset, each) == key and each != key]
        return f"its place is taken by {' and '.join(before)}. Use that instead."
    needed = "sudden" if key.startswith("feedback.before.") else "adcy3"
    return f"it does nothing under feedback.kind = {kind}. Use {needed}."


def _why_value_is_idle(key: str, model: Model, varied: Collection[str]) -> str | None:
    """Why the value that `key` has changes nothing, though another might."""
    spec = parameter(key)
    if spec.plain_key in {parameter(each).plain_key for each in varied}:
        return None
    earlier = [phase.values[spec.plain_key] for phase in phases(model) if phase.day < (spec.day or 0)]
    if earlier and earlier[-1] == model[key]:
        return f"{spec.plain_key} has that value already."
    before: Any = earlier[-1] if earlier else spec.default
    count = model["enhancers.count"]
    is_only_a_cap = spec.plain_key == "enhancers.capacity" and spec.plain_key not in system_of(model).keys
    if is_only_a_cap and before != model[key] and min(before, model[key]) >= count:
        return f"a cell has only {count} enhancers. Raise enhancers.count."
    return None


def warn_of_idle_keys(
    models: Model | Sequence[Model], days: float | None, varied: Collection[str] = (), named: Iterable[str] = ()
) -> None:
    """Warn of each key that is changed, `varied` or `named` by the user, and has no effect in any of `models`."""
    models = [models] if isinstance(models, Model) else models
    given = [key.removesuffix("*") for key in (*varied, *named)]  # a relative change has the effect of its product
    keys = dict.fromkeys([*(key for model in models for key in model.changes()), *given])
    for key in keys:
        if key in ZONE_KEYS:
            continue
        reason = None
        for model in models:
            reason = why_no_effect(key, model, days=days, varied=varied)
            reason = reason or (_why_value_is_idle(key, model, varied) if key in model else None)
            if reason is None:
                break
        if reason:
            warnings.warn(f"{key} has no effect: {reason}", OrjaxWarning, stacklevel=3)
