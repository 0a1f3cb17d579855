"""Which keys can have no effect in a model, and why."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from orjax.errors import OrjaxWarning
from orjax.model.limits import is_lsd1
from orjax.model.model import ZONE_KEYS, Model
from orjax.model.parameters import ENZYMES, Parameter, parameter
from orjax.model.timed import phases
from orjax.wording import phrase

# Each link of the path from a receptor to LSD1. A zero in either of the first two cuts it.
_FEEDBACK_GAINS = ("feedback.adcy3_synthesis_rate", "lsd1.adcy3_decay_rate")
_FEEDBACK_PATH = (
    *_FEEDBACK_GAINS,
    "feedback.half_saturation",
    "feedback.receptor_decay_rate",
    "feedback.adcy3_decay_rate",
)


class _Setting(NamedTuple):
    """A model, and the keys whose values in it are not the only ones that will run."""

    model: Model
    varied: list[Parameter]

    def values_of(self, key: str) -> set[object]:
        return {phase.values[key] for phase in phases(self.model)}

    def stays_at(self, key: str, value: object) -> bool:
        return all(spec.plain_key != key for spec in self.varied) and self.values_of(key) == {value}

    def is_constant(self, key: str) -> bool:
        return not any(spec.day and spec.plain_key == key for spec in (*map(parameter, self.model), *self.varied))


def why_no_effect(key: str, model: Model, *, days: float | None = None, varied: Collection[str] = ()) -> str | None:
    """Why no value of `key` can change a cell's fate in `model`, with the remedy; or None if one can.

    `days` is the length of the run. `varied` names the keys that are fitted or differ from cell to cell: their values
    in `model` say nothing.

    >>> why_no_effect("enhancers.needed", Model())
    'it does nothing under enhancers.rule = rank. Set enhancers.rule to dynamic.'
    """
    spec = parameter(key)
    if spec.day is not None and days is not None and spec.day >= days:
        where = "at" if spec.day == days else "past"
        return f"day {spec.day:g} is {where} the end of the run, day {days:g}. Run more days, or change it earlier."
    if spec.day is None and f"0:{spec.key}" in model:
        return "a timed change replaces it on day 0. Leave out one of the two."
    setting = _Setting(model, [parameter(each) for each in varied])
    rules = (_enhancers, _nucleation, _demethylases, _under_other_feedback, _feedback_cut)
    return next(filter(None, (rule(spec.plain_key, setting) for rule in rules)), None)


def _enhancers(key: str, setting: _Setting) -> str | None:
    model = setting.model
    if key == "enhancers.affinity":
        return "it cancels out of every rate. Only differences count, so use enhancers.affinity_spread instead."
    if key.startswith("enhancers.") and key != "enhancers.rule" and model["enhancers.rule"] != "dynamic":
        remedy = phrase(python="Set enhancers.rule to dynamic", command="Use --set enhancers.rule=dynamic")
        return f"it does nothing under enhancers.rule = {model['enhancers.rule']}. {remedy}."
    if key == "enhancers.affinity_spread" and model.genes and model.genes.genes[0].energy is not None:
        return "the gene table gives the energies. Leave out its energy column."
    return None


def _nucleation(key: str, setting: _Setting) -> str | None:
    central = setting.model["chromatin.nucleation_sites"]
    if key == "chromatin.nucleation_rate" and central == 0:
        return "there are no nucleation sites. Raise chromatin.nucleation_sites."
    if key == "chromatin.methylation_rate" and central == setting.model["chromatin.nucleosomes"]:
        return "every nucleosome is a nucleation site. Use chromatin.nucleation_rate instead."
    return None


def _demethylases(key: str, setting: _Setting) -> str | None:
    model = setting.model
    name = key.rpartition(".")[2]
    sudden = model["feedback.kind"] == "sudden"
    through_lsd1 = key.startswith("lsd1.") or key in _FEEDBACK_PATH
    if (through_lsd1 or name.endswith("_demethylase")) and setting.stays_at("chromatin.demethylation_rate", 0):
        return "no demethylase acts while chromatin.demethylation_rate is 0. Raise that."
    if through_lsd1 and key != "lsd1.removes" and model["lsd1.removes"] == "neither":
        return "LSD1 removes no mark here. Change lsd1.removes."
    if key.startswith("enzymes.") and is_lsd1(model, name) and not sudden:
        return "LSD1 stands for this demethylase. Use lsd1.level instead, or change lsd1.removes."
    if key == "lsd1.level" and sudden:
        before = [f"feedback.before.{enzyme}" for enzyme in ENZYMES if is_lsd1(model, enzyme)]
        if not any(None in setting.values_of(each) for each in before):
            return f"its place is taken by {' and '.join(before)}. Use that instead."
    return None


def _under_other_feedback(key: str, setting: _Setting) -> str | None:
    kind = setting.model["feedback.kind"]
    if key.startswith("feedback.before.") and kind != "sudden":
        return "it acts only under feedback.kind = sudden. Set that."
    if key in (*_FEEDBACK_PATH, "lsd1.decay_rate") and kind != "adcy3":
        return f"it does nothing under feedback.kind = {kind}. Use adcy3."
    return None


def _feedback_cut(key: str, setting: _Setting) -> str | None:
    if key in _FEEDBACK_PATH or (key == "lsd1.decay_rate" and setting.is_constant("lsd1.level")):
        for gain in _FEEDBACK_GAINS:
            if gain != key and setting.stays_at(gain, 0):
                return f"feedback never lowers LSD1 while {gain} is 0. Raise that."
    return None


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
    if spec.plain_key == "enhancers.capacity" and before != model[key] and min(before, model[key]) >= count:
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
