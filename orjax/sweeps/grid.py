"""The points of a sweep: its axes, and the model at each combination of their values."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from orjax.errors import InputError
from orjax.model.model import Model, flatten
from orjax.model.names import presets_in
from orjax.model.parameters import EQUATIONS, parameter
from orjax.model.plain import as_mapping
from orjax.model.presets import PRESETS, preset_name
from orjax.model.recipe import Layer, Recipe, warn_of
from orjax.model.relative import without_factors
from orjax.wording import phrase

PRESET_AXIS = "preset"
WILD_TYPE = "wild-type"
MODIFIED_WILD_TYPE = "wild-type, modified"
MAX_POINTS = 10_000

Axes = dict[str, list[Any]]


def checked_axes(vary: Mapping[str, Iterable[Any]]) -> Axes:
    """The keys in their one spelling, each with its values checked."""
    axes: Axes = {}
    for given, values in flatten(as_mapping(vary, "A sweep's axes", "{'lsd1.level': [0.8, 1.2]}")):
        single = isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
        listed = [values] if single else list(itertools.islice(values, MAX_POINTS + 1))
        key = PRESET_AXIS if given.strip().lower() == PRESET_AXIS else parameter(given).key
        if key == EQUATIONS:
            raise InputError(
                "A sweep has one text of equations. Run a sweep for each, or vary a constant that turns a term on."
            )
        parsed = list(map(preset_name if key == PRESET_AXIS else parameter(key).parse, listed))
        if key in axes or not parsed or len(set(parsed)) < len(parsed) or None in parsed:
            raise InputError(f"{key} must be varied once, over one or more values that are set and all different.")
        axes[key] = parsed
    if not axes:
        example = phrase(python='{"lsd1.level": [0.8, 1, 1.2]}', command="--vary lsd1.level=0.8,1,1.2")
        raise InputError(f"A sweep needs at least one key and its values, such as {example}.")
    if (points := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"The grid has {points:,} points or more; the limit is {MAX_POINTS:,}. Use fewer values.")
    return axes


def points_of(axes: Axes) -> list[dict[str, Any]]:
    """Every combination of the values, with the last axis changing fastest."""
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


@dataclass(frozen=True)
class Grid:
    """A base model and what is varied in it.

    `preset_changes` has what each varied preset makes of the base, once the file and --set have had their say.
    """

    base: Model
    axes: Axes
    preset_changes: Mapping[str, Mapping[str, Any]]

    @classmethod
    def of(cls, recipe: Recipe, axes: Axes) -> "Grid":
        """The grid, with a warning for each setting that another overrides."""
        keys = [key for key in axes if key != PRESET_AXIS]
        try:
            base = recipe.build(swept=keys)
        except InputError:
            # The base may stand only with the varied values, as 10 alleles do only with few pseudogenes.
            first = without_factors({key: axes[key][0] for key in keys})
            recipe = replace(recipe, file=Layer(recipe.file.source, {**recipe.file.changes, **first}))
            base = recipe.build(swept=keys)
        built = {name: recipe.build(name, swept=keys) for name in axes.get(PRESET_AXIS, ())}
        warn_of(clash for each in (base, *built.values()) for clash in each.clashes)
        changes = {name: {key: each.model.as_given()[key] for key in PRESETS[name]} for name, each in built.items()}
        return cls(base.model, axes, changes)

    def models(self) -> list[Model]:
        """The model at each point."""
        models = []
        for point in points_of(self.axes):
            of_preset = self.preset_changes.get(point.pop(PRESET_AXIS, ""), {})
            models.append(self.base.replace({**of_preset, **point}))
        return models

    def preset_labels(self, base_preset: str | None) -> list[str]:
        """What each varied preset amounts to, such as "lsd1-reduced + g9a-ko". `base_preset` is the one named."""
        named = [preset_name(base_preset)] if base_preset else []
        beneath = list(dict.fromkeys([*named, *presets_in(self.base.changes())]))
        return [self._label(beneath, name) for name in self.axes[PRESET_AXIS]]

    def _label(self, beneath: list[str], varied: str) -> str:
        stack = [name for name in dict.fromkeys([*beneath, varied]) if name != WILD_TYPE]
        promised = {key: value for name in (*beneath, varied) for key, value in PRESETS[name].items()}
        found = {**self.base, **self.preset_changes[varied]}
        overridden = [key for key, value in promised.items() if key in self.axes or found[key] != value]
        modified = any(key not in self.axes and not key.startswith("zone.") for key in self.base.changes())
        label = " + ".join(stack) or (MODIFIED_WILD_TYPE if modified else WILD_TYPE)
        return f"{label} ({', '.join(overridden)} overridden)" if overridden else label
