"""Every statistic, declared once. Summaries, sweeps, comparisons, fits and plots all read this table.

A model's own equations add to it, so `catalogue_of` has all that one model gives.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import MappingProxyType, ModuleType
from typing import Any, Literal

import numpy as np

from orjax.errors import InputError, unknown
from orjax.model.equations.system import System, system_of
from orjax.model.model import Model
from orjax.results.blocks import ZONE_SIZE
from orjax.results.living import ALIVE

CellArrays = Mapping[str, Any]
Kind = Literal["fraction", "mean", "median", "diversity"]


@dataclass(frozen=True)
class Statistic:
    """One number that sums up an ensemble.

    `per_cell` takes a result's arrays by name, and `alleles`, the size of each cell's zone. It uses operators alone, so
    it works on the arrays of NumPy and of JAX. For a "fraction" it is a yes or no. For a "mean" or a "median" it is a
    number, and a cell that gives NaN is left out. A "diversity" has none: it needs the counts of all alleles.
    `recording` names the field of a Recording that a run must turn on to have the statistic. One that is `signed` may
    lie below 0. Dead cells are left out of all but that which `counts_the_dead`.
    """

    name: str
    kind: Kind
    meaning: str
    title: str
    unit: str
    per_cell: Callable[[CellArrays], Any] | None = None
    recording: str | None = None
    signed: bool = False
    counts_the_dead: bool = False

    @property
    def label(self) -> str:
        """Words and a unit, for an axis or a legend."""
        return f"{self.title} ({self.unit})"

    @property
    def is_share(self) -> bool:
        """Whether it lies between 0 and 1."""
        return self.unit.startswith("fraction")

    def of_each_cell(self, cells: CellArrays, xp: ModuleType = np) -> Any:
        """`per_cell` as floating-point numbers of the namespace `xp`, with NaN for a cell that is left out."""
        if self.per_cell is None:
            raise TypeError(f"{self.name} has no value for a single cell.")
        values = self.per_cell(cells).astype(float)
        return xp.where(cells[ALIVE], values, np.nan) if ALIVE in cells and not self.counts_the_dead else values


def _fraction(name: str, meaning: str, title: str, test: Callable[[CellArrays], Any]) -> Statistic:
    return Statistic(name, "fraction", meaning, title, "fraction of cells", test)


_TABLE = (
    _fraction(
        "none_active", "fraction of cells with no active allele", "No active allele", lambda cells: cells["active"] == 0
    ),
    _fraction(
        "single_active", "fraction with one active allele", "One active allele", lambda cells: cells["active"] == 1
    ),
    _fraction(
        "multi_active", "fraction with two or more", "Two or more active alleles", lambda cells: cells["active"] > 1
    ),
    Statistic(
        "mean_active", "mean", "active alleles per cell", "Active alleles", "per cell", lambda cells: cells["active"]
    ),
    _fraction(
        "single_functional",
        "fraction with one active functional allele",
        "One active functional allele",
        lambda cells: cells["functional"] == 1,
    ),
    _fraction(
        "single_expressed",
        "fraction that express one allele",
        "One expressed allele",
        lambda cells: cells["expressed"] == 1,
    ),
    _fraction(
        "monoallelic",
        "fraction that express one, a functional one",
        "One expressed allele, functional",
        lambda cells: (cells["expressed"] == 1) & (cells["expressed_functional"] == 1),
    ),
    _fraction(
        "pseudogene_expressed",
        "fraction that express a pseudogene",
        "A pseudogene expressed",
        lambda cells: cells["expressed"] > cells["expressed_functional"],
    ),
    Statistic(
        "t1_mean",
        "mean",
        "mean days to the first active allele",
        "Mean time to first active allele",
        "days",
        lambda cells: cells["t1"],
    ),
    Statistic(
        "t1_median",
        "median",
        "median days to the first active allele",
        "Median time to first active allele",
        "days",
        lambda cells: cells["t1"],
    ),
    Statistic(
        "effective_alleles",
        "diversity",
        "diversity of expression, in alleles",
        "Diversity of expression",
        "effective alleles",
    ),
    Statistic("mean_switches", "mean", "switches per cell", "Switches", "per cell", lambda cells: cells["switches"]),
    _fraction(
        "none_expressed",
        "fraction that express no allele",
        "No expressed allele",
        lambda cells: cells["expressed"] == 0,
    ),
    _fraction(
        "multi_expressed",
        "fraction that express two or more",
        "Two or more expressed alleles",
        lambda cells: cells["expressed"] > 1,
    ),
    Statistic(
        "mean_expressed",
        "mean",
        "expressed alleles per cell",
        "Expressed alleles",
        "per cell",
        lambda cells: cells["expressed"],
    ),
    Statistic(
        "retention",
        "mean",
        "fraction of alleles that never reached the opposite state",
        "Never reached the opposite state",
        "fraction of alleles",
        lambda cells: cells["retained"].astype(float) / cells[ZONE_SIZE],
        recording="retention",
    ),
)

CATALOGUE = MappingProxyType({each.name: each for each in _TABLE})
STATISTICS = MappingProxyType({each.name: each.meaning for each in _TABLE if each.recording is None})
FRACTIONS = tuple(each.name for each in _TABLE if each.kind == "fraction")

SURVIVING = Statistic(
    "surviving",
    "fraction",
    "fraction that are alive; all else is of these",
    "Alive",
    "fraction of cells",
    lambda cells: cells[ALIVE],
    counts_the_dead=True,
)
_MEAN = "mean_"


def _own_mean(name: str, is_fraction: bool) -> Statistic:
    if is_fraction:
        return _fraction(_MEAN + name, f"fraction in which {name} is 1", name, lambda cells: cells[name])
    meaning = f"mean of {name}, from the equations"
    return Statistic(_MEAN + name, "mean", meaning, f"Mean {name}", "own units", lambda cells: cells[name], signed=True)


@lru_cache(maxsize=256)
def _with_own(system: System) -> Mapping[str, Statistic]:
    own = [SURVIVING] if system.has_death else []
    own += [_own_mean(name, system.is_fraction(name)) for name in system.cell_outputs]
    return MappingProxyType({**CATALOGUE, **{each.name: each for each in own}})


def catalogue_of(model: Model | None) -> Mapping[str, Statistic]:
    """The built-in statistics, and then those of the model's own equations."""
    return CATALOGUE if model is None else _with_own(system_of(model))


def names_in_every_run(model: Model | None) -> list[str]:
    """The statistics of `model` that need no recording."""
    return [each.name for each in catalogue_of(model).values() if each.recording is None]


def statistic(name: str, model: Model | None = None) -> Statistic:
    """The declaration of any statistic, or an error that suggests the nearest."""
    return catalogue_of(model)[_one_of(list(catalogue_of(model)), name, model)]


def statistic_name(name: str, model: Model | None = None) -> str:
    """The proper name of a statistic that every run of `model` has."""
    return _one_of(names_in_every_run(model), name, model)


def measured_statistic(name: str, model: Model | None) -> Statistic:
    """The declaration of a statistic that has been measured, though perhaps under equations that `model` lacks."""
    known = {SURVIVING.name: SURVIVING, **catalogue_of(model)}
    return known.get(name) or _own_mean(name.removeprefix(_MEAN), is_fraction=False)


def _one_of(names: list[str], given: str, model: Model | None) -> str:
    name = str(given).strip().lower()
    if name in names:
        return name
    if name == SURVIVING.name:
        raise InputError("No cell can die in this model, so it has no `surviving`. Give its equations a death_rate.")
    if model and (own := name.removeprefix(_MEAN)) in system_of(model).allele_outputs:
        raise InputError(
            f"{own} has a value for each allele, and a statistic needs one for the cell. Add a line such as "
            f"`total = sum({own})`, and use mean_total."
        )
    raise unknown("statistic", given, names)


def statistics_of(cells: CellArrays, model: Model) -> list[Statistic]:
    """The statistics that can be had from these arrays."""
    return [each for each in catalogue_of(model).values() if each.name in STATISTICS or _can_be_had(each, cells)]


def _can_be_had(declared: Statistic, cells: CellArrays) -> bool:
    try:
        declared.of_each_cell(cells)
    except KeyError:
        return False
    return True
