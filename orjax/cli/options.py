"""The options that several commands share."""

import functools
import inspect
import os
import warnings
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, is_dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import orjax
from orjax.errors import InputError, OrjaxWarning
from orjax.io.toml import read_toml
from orjax.model import defaults
from orjax.wording import argument

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from orjax.model.genes import Repertoire
    from orjax.model.model import Model
    from orjax.model.recipe import Recipe


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


Json = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of a table.")]
Plot = Annotated[Path | None, option("--plot", "FILE", "Draw a figure (.png, .pdf or .svg).")]
Dpi = Annotated[str, option("--dpi", "N", "The figure's dots per inch.")]
ByAge = Annotated[str | None, option("--by-age", "N|DAY,...", "The number of classes of age, or their edges.")]
Engine = Annotated[
    str, option("--engine", "leap|exact", "The fast engine, which takes time steps, or Gillespie's method.")
]
Device = Annotated[str, option("--device", "auto|cpu|gpu", "Where the leap engine runs.")]
Decimal = Annotated[str | None, option("--decimal", "point|comma", "The table's decimal mark, where it is in doubt.")]


def pairs(flag: str, given: Iterable[str] | None, example: str, value_optional: bool = False) -> list[tuple[str, str]]:
    """The name and the value of each NAME=VALUE text. The name of a group may hold a = of its own."""
    found = []
    for text in given or ():
        names_a_group = text.lower().startswith("age.") and "=" in text
        name, equals, value = (part.strip() for part in (text.rpartition if names_a_group else text.partition)("="))
        if not name or not (value or (value_optional and not equals)):
            raise InputError(f"{flag} {text!r} is not of the form NAME=VALUE. Write it as in {flag} {example}.")
        found.append((name, value))
    return found


def assignments(flag: str, given: Iterable[str] | None, example: str, value_optional: bool = False) -> dict[str, str]:
    """NAME=VALUE texts as a mapping, in which no name may come twice."""
    found: dict[str, str] = {}
    for name, value in pairs(flag, given, example, value_optional):
        if name in found:
            raise InputError(f"{flag} names {name} twice. Give it once.")
        found[name] = value
    return found


def listed(texts: Iterable[str] | None) -> list[str]:
    """The values of an option that repeats and also takes commas."""
    return [value.strip() for text in texts or () for value in text.split(",") if value.strip()]


def age_classes(by_age: str | None) -> Any:
    """--by-age as `summarize` takes it."""
    if by_age is None:
        return True
    return listed([by_age]) if "," in by_age else by_age


def check_plot(path: Path | None) -> None:
    if path is not None:
        from orjax.plots.style import check_figure_path

        check_figure_path(path)


@dataclass
class PlotOptions:
    """Where a figure goes, and how fine it is."""

    plot: Plot = None
    dpi: Dpi = str(defaults.DPI)

    @property
    def path(self) -> Path | None:
        return self.plot

    def check(self) -> None:
        """Refuse what `save` would, before any time is spent."""
        check_plot(self.path)
        if self.dpi != str(defaults.DPI):
            from orjax.plots.style import checked_dpi

            checked_dpi(self.dpi)
            if self.path is None:
                warnings.warn("--dpi has no effect: no figure is drawn. Add --plot.", OrjaxWarning, stacklevel=1)

    def save(self, page: "Figure", path: Path | None = None) -> None:
        """Write `page` to the file that --plot names, or to `path`."""
        from orjax.plots.style import checked_dpi

        if target := path or self.path:
            orjax.plots.save(page, target, checked_dpi(self.dpi))


@dataclass
class ModelOptions:
    """Numbers arrive as text, so that the API checks them and `--cells 1e6` works."""

    config: Annotated[Path | None, typer.Argument(metavar="[CONFIG.toml]", help="A parameter file.")] = None
    preset: Annotated[str | None, option("--preset", "NAME", "Start from a mutant; see `orjax parameters`.")] = None
    changes: Annotated[
        list[str] | None, option("--set", "KEY=VALUE", "Set a parameter, or multiply it with 'KEY*=X'. Repeats.")
    ] = None
    timed: Annotated[
        list[str] | None, option("--at", "DAY:KEY=VALUE", "Change it from that day on, or 'DAY:KEY*=X'. Repeats.")
    ] = None
    cells: Annotated[str, option("--cells", "N", "Cells to simulate.")] = str(defaults.CELLS)
    days: Annotated[str, option("--days", "D", "Days to simulate.")] = str(defaults.DAYS)
    ages: Annotated[
        str | None,
        option("--ages", "SPREAD", "Observe cells at mixed ages: uniform, exponential:MEAN, DAY,... or a file."),
    ] = None
    seed: Annotated[str, option("--seed", "S", "Seed of the random numbers, below 2^64.")] = str(defaults.SEED)
    step: Annotated[str | None, option("--step", "X", f"The leap engine's step, {defaults.STEP} by default.")] = None
    genes: Annotated[Path | None, option("--genes", "TABLE", "The genes, as a table, BED, GTF or GFF3.")] = None
    select_genes: Annotated[
        list[str] | None,
        option("--select-genes", "GENES", "Keep only these: receptors, names, patterns or a file. Repeats."),
    ] = None
    gene_columns: Annotated[
        list[str] | None,
        option(
            "--gene-column",
            "ROLE=COLUMN",
            "Its column of name, status, pseudogene, zone, energy, propensity or copies. Repeats.",
        ),
    ] = None
    zone_shares: Annotated[
        list[str] | None, option("--zone-share", "ZONE=SHARE", "A zone's share of the cells. Repeats.")
    ] = None
    ranking_seed: Annotated[str | None, option("--ranking-seed", "S", "Ranks its alleles; its own, or 0.")] = None
    decimal: Decimal = None
    device: Device = defaults.DEVICE
    threads: Annotated[str | None, option("--threads", "N", "Cores to use; all by default.")] = None
    scheduler: Annotated[str | None, option("--scheduler", "ADDRESS", "Run on a Dask cluster.")] = None

    @cached_property
    def file_content(self) -> dict[str, Any]:
        return read_toml(self.config) if self.config else {}

    @property
    def inputs(self) -> dict[str, Path | None]:
        ages_file = Path(self.ages) if self.ages and os.path.isfile(self.ages) else None  # noqa: PTH113 (never raises)
        return {"the parameter file": self.config, "--genes": self.genes, "--ages": ages_file}

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The values of --set and --at."""
        from orjax.model.model import parse_entries
        from orjax.model.parameters import parameter

        timed = pairs("--at", self.timed, "6:lsd1.level=0.3")
        for key, value in timed:
            if ":" not in key:
                raise InputError(f"--at {key}={value} has no day. Write it as in --at 6:lsd1.level=0.3.")
        entries = [*pairs("--set", self.changes, "lsd1.level=0.8"), *timed]
        settings = parse_entries(entries)
        for entry in entries:
            ((key, value),) = parse_entries([entry]).items()
            if value != settings[key] and not parameter(key).is_factor:
                message = f"--set gives {key} twice, so {settings[key]} replaces {value}."
                warnings.warn(message, OrjaxWarning, stacklevel=1)
        return settings

    def recipe(self) -> "Recipe":
        from orjax.io.models import file_recipe
        from orjax.model.recipe import Recipe

        return self.applied_to(file_recipe(self.file_content, self.config) if self.config else Recipe())

    def applied_to(self, recipe: "Recipe") -> "Recipe":
        """The recipe of a file or of a finished model, with --preset, --set, --at and --genes."""
        genes = self._repertoire
        if genes and recipe.genes and genes != recipe.genes:
            source = "the model" if recipe.finished else recipe.file.source
            warnings.warn(f"--genes replaces the genes that {source} lists.", OrjaxWarning, stacklevel=1)
        finished = recipe.finished.with_genes(genes) if recipe.finished and genes else recipe.finished
        genes = genes or recipe.genes
        return replace(recipe, finished=finished, preset=self.preset, settings=self.settings, genes=genes)

    def model(self, varied: Collection[str] = ()) -> "Model":
        """The model, with a warning for each setting that is lost or idle. `varied` names the keys to be fitted."""
        from orjax.model.effects import warn_of_idle_keys
        from orjax.model.parameters import check_number

        model = self.recipe().model(varied)
        days = check_number(argument("days"), self.days, defaults.MIN_DAYS, defaults.MAX_DAYS)
        if not varied:  # a fit judges this over all its conditions
            warn_of_idle_keys(model, days, named=self.settings)
        return model

    def run_options_given(self) -> list[str]:
        """The options that describe a run rather than a model, and are not at their defaults."""
        names = ("cells", "days", "seed", "step", "device", "threads", "scheduler")
        return [f"--{name}" for name in names if getattr(self, name) != getattr(ModelOptions, name)]

    @cached_property
    def _repertoire(self) -> "Repertoire | None":
        if self.genes is None:
            if self.select_genes or self.gene_columns or self.zone_shares or self.ranking_seed or self.decimal:
                raise InputError(
                    "--select-genes, --gene-column, --zone-share, --ranking-seed and --decimal describe a gene table. "
                    "Add --genes."
                )
            return None
        reading: dict[str, Any] = {
            "select": self.select_genes or None,
            "columns": assignments("--gene-column", self.gene_columns, "zone=OR_zone"),
            "shares": assignments("--zone-share", self.zone_shares, "1=0.4"),
            "ranking_seed": self.ranking_seed,
        }
        return orjax.read_genes(self.genes, decimal=self.decimal, **reading)

    def arguments(self, engine: str = defaults.ENGINE) -> dict[str, Any]:
        """What every call that simulates takes. It also readies this process: its devices, and the cache of code."""
        from orjax.engines import engine_named
        from orjax.execution.devices import keep_to_cpu

        chosen = engine_named(engine)
        if self.device == "cpu" or not chosen.uses_jax:
            keep_to_cpu()
        if not chosen.takes_steps and self.step is not None:
            warnings.warn(f"--step has no effect: the {engine} engine takes no steps.", OrjaxWarning, stacklevel=1)
        if chosen.uses_jax and self.scheduler is None:
            orjax.cache_compilations()
        settings = {"cells": self.cells, "days": self.days, "seed": self.seed, "step": self.step, "progress": True}
        if self.ages is not None:
            settings["ages"] = self.ages
        if self.threads is None:
            return settings | {"device": self.device, "client": self.scheduler}
        threads: Any = self.threads
        return settings | {"placement": orjax.Placement(self.device, threads, self.scheduler)}


@dataclass
class RivalOptions(ModelOptions):
    """For a command that takes several models, in place of one parameter file."""

    config: None = field(default=None, init=False)


def expand_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass among the command's parameters, and hand the command the dataclass."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {each.name: each.annotation for each in own if is_dataclass(each.annotation)}
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        built = {name: group(**{key: given.pop(key) for key in fields[name]}) for name, group in groups.items()}
        command(**built, **given)

    flat: list[inspect.Parameter] = []
    for each in own:
        flat += fields[each.name].values() if each.name in groups else [each]
    expanded.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])  # type: ignore[attr-defined]
    expanded.__annotations__ = {each.name: each.annotation for each in flat}
    return expanded
