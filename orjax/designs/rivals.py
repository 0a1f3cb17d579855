"""Rival models, from presets, parameter files, fits and posteriors."""

import logging
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from orjax.calibration.emulation.posterior import Posterior
from orjax.calibration.emulation.study import is_model_key
from orjax.calibration.loading import load
from orjax.calibration.search.answer import Fit
from orjax.errors import InputError, OrjaxWarning, unknown
from orjax.io.models import file_recipe
from orjax.io.toml import read_toml
from orjax.model.model import Model
from orjax.model.names import model_name
from orjax.model.presets import PRESETS, preset
from orjax.model.recipe import Recipe
from orjax.sweeps.grid import Axes, Grid

MAX_RIVALS = 10
MAX_NAME = 50
# A posterior is represented by so many of its draws.
DRAWS = 64
KINDS = "a preset's name, a parameter file, or the folder of a fit or a posterior"

_log = logging.getLogger(__name__)


class Rival(NamedTuple):
    """One hypothesis. It has one recipe, or one for each draw of a posterior."""

    name: str
    recipes: tuple[Recipe, ...]

    def models(self, axes: Axes) -> list[tuple[Model, ...]]:
        """Its draws at each point of the grid. The first draw warns for all of what is overridden."""
        grids = [Grid.of(self.recipes[0], axes).models()]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OrjaxWarning)
            grids += [Grid.of(recipe, axes).models() for recipe in self.recipes[1:]]
        return list(zip(*grids, strict=True))


Source: TypeAlias = Model | Fit | Posterior | Rival | str | os.PathLike[str]


def checked_rivals(models: Mapping[str, Source] | Iterable[Source] | Source) -> list[Rival]:
    """The rivals that a user's `models` stand for, each with a name of its own."""
    if isinstance(models, Model | Rival | str) or not isinstance(models, Iterable):
        rivals = rivals_of(models)
    elif isinstance(models, Mapping):
        rivals = [rival for name, source in models.items() for rival in rivals_of(source, str(name))]
    else:
        rivals = [rival for source in models for rival in rivals_of(source)]
    if not 2 <= len(rivals) <= MAX_RIVALS:
        raise InputError(
            f"A design needs from 2 to {MAX_RIVALS} rival models, and has {len(rivals)}. A fit counts once for each of "
            f"its solutions, and a posterior once. A model is {KINDS}."
        )
    names = [rival.name for rival in rivals]
    return [
        rival._replace(name=f"{rival.name} ({number})") if names.count(rival.name) > 1 else rival
        for number, rival in enumerate(rivals, start=1)
    ]


def rivals_of(source: object, name: str | None = None) -> list[Rival]:
    if isinstance(source, Rival):
        return [source]
    if isinstance(source, Model):
        in_words = model_name(source)
        return [Rival(name or (in_words if len(in_words) <= MAX_NAME else "model"), (Recipe.of(source),))]
    if isinstance(source, Fit):
        return _solutions(source, name or "fit")
    if isinstance(source, Posterior):
        return [_draws(source, name or "posterior")]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A model is a {type(source).__name__}. Give a Model, a Fit, a Posterior, {KINDS}.")
    name = name or str(source)
    if isinstance(source, str) and source.strip().lower() in PRESETS:
        if os.path.exists(source):  # noqa: PTH110 (it never raises for a long name)
            _log.info("%s is taken as the preset. For the file or folder of that name, write ./%s.", source, source)
        return rivals_of(preset(source), name)
    if not os.path.exists(source):  # noqa: PTH110
        raise unknown("model", str(source), PRESETS, f"No file or folder has that name. Give {KINDS}.")
    if not Path(source).is_dir():
        return [Rival(name, (file_recipe(read_toml(source), source),))]
    if not isinstance(stored := load(source), Fit | Posterior):
        raise InputError(f"{source} holds neither a fit nor a posterior. Give {KINDS}.")
    return rivals_of(stored, name)


def _solutions(fit: Fit, name: str) -> list[Rival]:
    if not fit.reached:
        warnings.warn(f"{name} has not been shown to reach its targets.", OrjaxWarning, stacklevel=2)
    models = [fit.model, *map(fit.model.replace, fit.alternatives)]
    return [
        Rival(f"{name}, solution {number}" if fit.alternatives else name, (Recipe.of(model),))
        for number, model in enumerate(models, start=1)
    ]


def _draws(posterior: Posterior, name: str) -> Rival:
    if not posterior.compatible:
        warnings.warn(f"{name} has not been shown to give its own data.", OrjaxWarning, stacklevel=2)
    keys = list(filter(is_model_key, posterior.draws))
    if others := [key for key in posterior.draws if key not in keys]:
        _log.info("The draws of %s in %s describe the earlier experiment, and are not used.", ", ".join(others), name)
    if not keys:
        return Rival(name, (Recipe.of(posterior.model),))
    rows = np.unique(np.linspace(0, len(posterior.draws) - 1, DRAWS).astype(int))
    draws = posterior.draws[keys].iloc[rows].map(lambda value: float(f"{value:.6g}")).to_dict("records")
    return Rival(name, tuple(Recipe.of(posterior.model.replace(draw)) for draw in draws))
