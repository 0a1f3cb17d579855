"""The one place where a model is put together from a preset, a file and single settings."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from orjax.errors import OrjaxWarning
from orjax.model.genes import Repertoire
from orjax.model.model import ZONE_KEYS, Model, changes_in, parse_entries, refuse_mistyped_constants
from orjax.model.parameters import parameter
from orjax.model.presets import as_model, preset_changes, preset_name
from orjax.model.relative import factors_in, without_factors
from orjax.model.words import describe_value

_FINISHED = "the model"


class Layer(NamedTuple):
    """Checked changes from one source. If `guarded`, the user hears of whatever overrides them."""

    source: str
    changes: Mapping[str, Any]
    guarded: bool = False


class Built(NamedTuple):
    """A model, and a sentence for each setting that was overridden on the way."""

    model: Model
    clashes: list[str]


def preset_layer(name: str) -> Layer:
    return Layer(f"the preset {preset_name(name)}", preset_changes(name), guarded=True)


@dataclass(frozen=True)
class Recipe:
    """What a model is made from. Later overrides earlier: the defaults, `finished`, presets, `file`, `settings`.

    Relative changes override nothing: those of all layers multiply what the others come to.

    A file lists every key, so a key of it that has the wild type's value does not undo a preset given beside the
    file. It does undo `file_preset`, the one that the file itself names.
    """

    finished: Model | None = None
    preset: str | None = None
    file_preset: str | None = None
    file: Layer = field(default_factory=lambda: Layer("the file", {}))
    settings: Mapping[str, Any] = field(default_factory=dict)
    genes: Repertoire | None = None

    @classmethod
    def of(cls, model: "Recipe | Model | str") -> "Recipe":
        """The recipe for what a function was given as its model."""
        if isinstance(model, Recipe):
            return model
        if isinstance(model, str):
            return cls(preset=preset_name(model))
        return cls(finished=as_model(model), genes=model.genes)

    def model(self, varied: Collection[str] = ()) -> Model:
        """The model, with a warning for each override. `varied` names keys that a fit or each cell will set anew."""
        built = self.build(varied=varied)
        warn_of(built.clashes)
        return built.model

    def build(
        self, added_preset: str | None = None, varied: Collection[str] = (), swept: Collection[str] = ()
    ) -> Built:
        """The model with another preset beside this recipe's. A fit will set the keys `varied`, a sweep `swept`."""
        clashes = []
        if self.preset and self.file_preset and preset_name(self.preset) != preset_name(self.file_preset):
            clashes.append(f"The preset {self.preset} replaces {self.file_preset}, which {self.file.source} names.")
        changes: dict[str, Any] = {}
        set_by: dict[str, Layer] = {}
        layers = self._layers(added_preset)
        for layer in layers:
            for key, value in without_factors(layer.changes).items():
                if key in set_by and set_by[key].guarded and value != changes[key]:
                    overrider = f"{key} = {describe_value(value)} from {layer.source}"
                    clashes.append(f"{overrider} overrides {describe_value(changes[key])} from {set_by[key].source}.")
                changes[key] = value
                set_by[key] = layer
        # A fit starts from the value that --set gives, so that one is not lost.
        varied_keys = [parameter(each).key for each in varied]
        fitted = [key for key in varied_keys if key not in self.settings]
        for key in (*swept, *fitted):
            if key in set_by and set_by[key].guarded and set_by[key].source != _FINISHED:
                clashes.append(f"Varying {key} overrides {describe_value(changes[key])} from {set_by[key].source}.")
        changes |= parse_entries(entry for layer in layers for entry in factors_in(layer.changes).items())
        model = self.finished.replace(changes) if self.finished else Model(changes, self.genes)
        refuse_mistyped_constants(model, [*self.settings, *swept])
        return Built(model, clashes)

    def _layers(self, added_preset: str | None) -> list[Layer]:
        beside = [preset_layer(name) for name in (self.preset, added_preset) if name is not None]
        own = [preset_layer(self.file_preset)] if self.file_preset and not self.preset else []
        decided = {key for layer in beside for key in layer.changes}
        if self.genes:
            decided.update(ZONE_KEYS)
        file = {
            key: value
            for key, value in self.file.changes.items()
            if key not in decided or value != parameter(key).default
        }
        finished = without_factors(changes_in(self.finished.as_given())) if self.finished else {}
        return [
            Layer(_FINISHED, finished, guarded=True),
            *own,
            *beside,
            Layer(self.file.source, file),
            Layer("--set", self.settings, guarded=True),
        ]


def warn_of(clashes: Iterable[str]) -> None:
    for clash in dict.fromkeys(clashes):
        warnings.warn(clash, OrjaxWarning, stacklevel=3)
