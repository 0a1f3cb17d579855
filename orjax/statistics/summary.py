"""The statistics of an ensemble, with standard errors: of all its cells, by zone, by age or by snapshot."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from orjax.errors import InputError
from orjax.model.equations.system import system_of
from orjax.model.parameters import check_number
from orjax.results.arrays import as_result, plan_of
from orjax.results.blocks import Blocks
from orjax.results.layout import checked_cells, model_of
from orjax.results.living import is_alive
from orjax.results.recording import is_listed
from orjax.statistics.catalogue import FRACTIONS as FRACTIONS
from orjax.statistics.catalogue import STATISTICS as STATISTICS
from orjax.statistics.catalogue import SURVIVING, statistics_of
from orjax.statistics.estimators import EffectiveAlleles, Estimator, estimator_of
from orjax.statistics.estimators import fraction_stderr as fraction_stderr
from orjax.wording import argument

AGE_CLASSES = 10
MAX_AGE_CLASSES = 1000

AgeClasses = bool | int | Iterable[float]


class Estimate:
    """The statistics of a result, as `values`, with NaN for what is undefined. Of its `cells`, so many are `living`."""

    def __init__(self, result: xr.Dataset) -> None:
        blocks = Blocks(unmasked(result))
        self._blocks = blocks
        self._estimators: dict[str, Estimator] = {}
        self.cells = blocks.cells
        self.cells_by_active = np.zeros(blocks.zone_sizes.max() + 1, np.int64)
        for block in blocks:
            if not self._estimators:
                self._estimators = {
                    each.name: estimator_of(each, blocks) for each in statistics_of(block, model_of(result))
                }
            for estimator in self._estimators.values():
                estimator.add(block)
            self.cells_by_active += np.bincount(block["active"][is_alive(block)], minlength=len(self.cells_by_active))
        self.living = int(self.cells_by_active.sum())
        self.values = {name: float(estimator.value) for name, estimator in self._estimators.items()}
        self.cells_with_t1 = int(self._estimators["t1_mean"].counted)
        self.expressions = int(cast(EffectiveAlleles, self._estimators["effective_alleles"]).expressions)

    def influences(self, names: Iterable[str]) -> NDArray[np.float64]:
        """A row for each cell and a column for each statistic."""
        estimators = [self._estimators[name] for name in names]
        blocks = [np.stack([each.influence(block) for each in estimators], axis=1) for block in self._blocks]
        return np.concatenate(blocks)

    def stderrs(self) -> dict[str, float]:
        squares = dict.fromkeys(self.values, 0.0)
        for block in self._blocks:
            for name, estimator in self._estimators.items():
                influence = estimator.influence(block)
                squares[name] += float(influence @ influence)
        return {name: estimator.stderr(squares[name]) for name, estimator in self._estimators.items()}

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"value": self.values, "stderr": self.stderrs()}).rename_axis("statistic")


def summarize(
    result: xr.Dataset | Mapping[str, Any],
    *,
    by_zone: bool = False,
    by_age: AgeClasses = False,
    by_snapshot: bool = False,
) -> pd.DataFrame:
    """The statistics of a result, with their standard errors. All but `surviving` are of the living cells.

    Args:
        result: What `simulate` or `load` returns, or the arrays from a `simulator`. If those were copied to a plain
            dict, the model is lost, and `effective_alleles` is NaN.
        by_zone: Give them for each zone that has cells.
        by_age: Give them for each class of age that has cells. A count cuts the run's days into equal classes, and a
            list gives the classes' edges in days. A class holds its upper edge, and the first its lower edge too.
            True makes a class of each age if there are at most 10 different ones, and 10 equal classes otherwise.
        by_snapshot: Give `mean_active` and `mean_hybrid` on the day of each snapshot, over the cells that reached it
            alive. With death, it gives `surviving` too.

    Returns:
        A table with a row for each statistic, and the columns `value` and `stderr`, in the statistic's own unit. What
        is undefined is NaN. `by_zone` adds the level `zone` to the index. `by_age` adds the level `age`, the mean age
        of the class in days, and the columns `age_from`, `age_to` and `cells`. `by_snapshot` adds the level
        `day` and the column `cells`.

    Example:
        >>> import orjax
        >>> summary = summarize(orjax.simulate(cells=8, days=1))
        >>> float(summary.loc["none_active", "value"])
        1.0
    """
    if isinstance(result, Mapping) and not isinstance(result, xr.Dataset):
        if plan_of(result) is None and (by_zone or by_age):
            raise InputError("For a summary by zone or by age, give the arrays as the simulator returned them.")
        table = summarize(as_result(result), by_zone=by_zone, by_age=by_age, by_snapshot=by_snapshot)
        if plan_of(result) is None:
            table.loc["effective_alleles"] = np.nan
        return table
    result = unmasked(result)
    if by_zone:
        tables = {
            name: summarize(cells, by_age=by_age, by_snapshot=by_snapshot) for name, cells in _zones(result).items()
        }
        return pd.concat(tables, names=["zone"])
    if by_age is None or (isinstance(by_age, bool | np.bool_) and not by_age):
        return _by_snapshot(result) if by_snapshot else Estimate(result).table()
    if by_snapshot:
        raise InputError("On the day of a snapshot all cells have one age. Give by_age or by_snapshot, not both.")
    return _by_age(result, by_age)


def unmasked(result: xr.Dataset) -> xr.Dataset:
    """The cells that `where` has left. It turns counts into floats, and without `drop` it blanks the other cells."""
    result = checked_cells(result)
    if result["active"].dtype.kind != "f":
        return result
    result = checked_cells(result.isel(cell=result["active"].notnull().values))
    counts = ("active", "functional", "expressed", "switches", "expression_bits", "zone", "retained", "snapshot_")
    own = system_of(model_of(result)).own_names
    whole = [name for name in map(str, result) if name.startswith(counts) and name not in own]
    return result.assign({name: result[name].astype(int) for name in whole})


def _zones(result: xr.Dataset) -> dict[str, xr.Dataset]:
    if "zone" not in result:
        raise InputError("This run has no zones. Run it with a gene table that has a zone column.")
    zones = model_of(result).zones
    zone_of_cell = result["zone"].values
    return {
        zones[zone].name: result.isel(cell=np.flatnonzero(zone_of_cell == zone)) for zone in np.unique(zone_of_cell)
    }


def _by_snapshot(result: xr.Dataset) -> pd.DataFrame:
    if "snapshot" not in result.dims:
        raise InputError("This run has no snapshots. Run it with record=orjax.Recording(snapshots=[DAY, ...]).")
    rows = {}
    for day in result["snapshot"].values.tolist():
        reached = result["age"].values >= np.asarray(day, result["age"].dtype) if "age" in result else slice(None)
        on_the_day = result.sel(snapshot=day)
        has_death = "snapshot_alive" in result
        alive = on_the_day["snapshot_alive"].values[reached] > 0 if has_death else slice(None)
        for state in ("active", "hybrid"):
            counts = on_the_day[f"snapshot_{state}"].values[reached][alive]
            cells = len(counts)
            mean, stderr = (counts.mean(), counts.std() / max(1, cells - 1) ** 0.5) if cells else (np.nan, np.nan)
            rows[day, f"mean_{state}"] = {"value": mean, "stderr": stderr, "cells": cells}
        if has_death:
            rows[day, SURVIVING.name] = _share_of(np.asarray(alive))
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["day", "statistic"])


def _share_of(alive: NDArray[np.bool_]) -> dict[str, Any]:
    share = float(alive.mean()) if len(alive) else np.nan
    return {"value": share, "stderr": fraction_stderr(share, len(alive)), "cells": len(alive)}


def _by_age(result: xr.Dataset, classes: AgeClasses) -> pd.DataFrame:
    if "age" not in result:
        raise InputError(f"All cells of this run have one age. Run it with {argument('ages', 'uniform')}.")
    ages = result["age"].values
    spans = age_spans(ages, classes, result.attrs["days"])
    class_of_cell = np.where(ages < spans[0][0], -1, np.searchsorted([high for _, high in spans], ages))
    tables = {}
    for number, (low, high) in enumerate(spans):
        rows = np.flatnonzero(class_of_cell == number)
        if len(rows):
            table = Estimate(result.isel(cell=rows)).table()
            mean_age = float(np.clip(ages[rows].mean(), low, high))
            tables[mean_age] = table.assign(age_from=low, age_to=high, cells=len(rows))
    if not tables:
        raise InputError(f"No cell is {spans[0][0]:g} to {spans[-1][1]:g} days old. Give other edges.")
    return pd.concat(tables, names=["age"])


def age_spans(ages: NDArray[np.floating], classes: Any, days: float) -> list[tuple[float, float]]:
    """The lowest and highest age of each class."""
    if isinstance(classes, bool | np.bool_):
        if len(different := np.unique(ages).tolist()) <= AGE_CLASSES:
            return [(age, age) for age in different]
        classes = AGE_CLASSES
    if not is_listed(classes):
        count = check_number("The number of age classes", classes, 1, MAX_AGE_CLASSES, whole=True)
        return list(itertools.pairwise(np.linspace(0, days, count + 1).tolist()))
    edges = [check_number("An edge of the age classes", edge, 0, np.inf) for edge in classes]
    if not 2 <= len(edges) <= MAX_AGE_CLASSES + 1 or sorted(set(edges)) != edges:
        raise InputError(f"The age classes need 2 to {MAX_AGE_CLASSES + 1:,} rising edges, such as 0, 5, 10, 30.")
    return list(itertools.pairwise(edges))
