"""The statistics over a grid of parameters."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from orjax.errors import InputError
from orjax.execution.placement import Placement, as_placement
from orjax.execution.progress import Progress, reporting
from orjax.execution.runner import Request, fulfil, job_size
from orjax.execution.workers import Workers, open_workers
from orjax.model import defaults
from orjax.model.effects import warn_of_idle_keys
from orjax.model.model import Model
from orjax.model.parameters import parameter
from orjax.model.recipe import Recipe
from orjax.results.ages import AgesLike
from orjax.results.layout import attributes
from orjax.results.plan import MAX_CELLS, Plan, cell_count
from orjax.results.recording import Recording
from orjax.results.settings import settings_with_factors
from orjax.simulation.simulate import check_memory, warn_of_listed_ages
from orjax.statistics.catalogue import catalogue_of
from orjax.statistics.summary import Estimate, fraction_stderr
from orjax.sweeps.grid import PRESET_AXIS, Grid, checked_axes
from orjax.sweeps.table import CELLS_DONE, STDERR, T1_SHARE, blank_grid
from orjax.sweeps.writer import SweepWriter, finished_sweep, writing_sweep

Report = Callable[[int], None]

JOBS_A_ZONE = 10


def sweep(
    model: Model | str | Recipe,
    vary: Mapping[str, Iterable[Any]],
    *,
    cells: int = defaults.CELLS,
    days: float = defaults.DAYS,
    seed: int = defaults.SEED,
    engine: str = defaults.ENGINE,
    step: float | None = None,
    retention: bool = False,
    ages: AgesLike = None,
    out: str | os.PathLike[str] | None = None,
    device: str = defaults.DEVICE,
    client: Any = None,
    placement: Placement | None = None,
    progress: Progress = False,
) -> xr.Dataset:
    """Simulate at every combination of some values. Each point is exactly what `simulate` gives for it.

    Args:
        model: The base model, or the name of a preset.
        vary: The values of each key. A key may be timed, as "6:lsd1.level" is, or relative, as "lsd1.level*" is. The
            key "preset" lists presets, whose changes are made to `model`.
        cells: The number of cells at each point.
        days: The days to simulate.
        seed: The seed of the random numbers, the same at every point.
        engine: "leap" or "exact".
        step: The length of a leap on the chromatin's clock.
        retention: Add the fraction of alleles that never reach the opposite state.
        ages: The ages at which cells are observed, as in `simulate`.
        out: A Zarr store for the points as they finish. The same call resumes it, and one with more cells extends it.
        device: "auto", "cpu" or "gpu".
        client: A Dask client, or a scheduler's address.
        placement: Where to run, in place of `device` and `client`.
        progress: True for a bar on a terminal, or a function of the cells done and their total.

    Returns:
        A Dataset with the keys as dimensions. Each statistic is the variables NAME and NAME_stderr, in its own unit.
        `t1_share` is the fraction of cells that `t1_mean` and `t1_median` rest on. With presets, the coordinate
        `label` says what each amounts to on this model.

    Example:
        >>> grid = sweep("wild-type", {"lsd1.level": [0.1, 2.0]}, cells=8, days=8)
        >>> grid.none_active.sel({"lsd1.level": 0.1}).item()
        1.0
    """
    placement = as_placement(placement, device, client)
    cells = cell_count(cells)
    recipe = Recipe.of(model)
    layout = Grid.of(recipe, checked_axes(vary))
    base = Plan.checked(layout.base, days, seed, engine, step, Recording(retention=retention), ages)
    plans = _checked_plans(base, layout, cells)
    varied = [key for key in layout.axes if key != PRESET_AXIS]
    warn_of_idle_keys([plan.model for plan in plans], base.days, varied, named=recipe.settings)

    warn_of_listed_ages(plans[0], cells)
    grid = _blank(base, layout, recipe, cells)
    total = cells * len(plans)
    decisive = settings_with_factors(base) | {"axes": grid.attrs["axes"], "preset_changes": layout.preset_changes}
    if out is not None and (answer := finished_sweep(Path(out), grid, decisive)) is not None:
        with reporting(progress, total) as report:
            report(total)
        return answer
    with open_workers(base.engine, placement) as workers, reporting(progress, total) as report:
        grid = grid.assign_attrs(attributes(base, workers.name) | settings_with_factors(base))
        if out is None:
            _run_in_memory(grid, plans, workers, report)
            return grid
        with writing_sweep(Path(out), grid, decisive) as writer:
            _run_into(writer, plans, workers, report)
    return writer.grid.drop_vars(CELLS_DONE)


def _checked_plans(base: Plan, layout: Grid, cells: int) -> list[Plan]:
    plans = [replace(base, model=model) for model in layout.models()]
    if (total := cells * len(plans)) > MAX_CELLS:
        raise InputError(
            f"The sweep has {total:,} cells in all; the limit is {MAX_CELLS:,}. Use fewer cells or points."
        )
    for plan in plans:
        plan.check_feasible({})
        check_memory(plan, cells)
    return plans


def _blank(base: Plan, layout: Grid, recipe: Recipe, cells: int) -> xr.Dataset:
    declared = catalogue_of(base.model).values()
    recorded = [each for each in declared if each.recording is None or getattr(base.record, each.recording)]
    meanings = {each.name: {"long_name": each.meaning} for each in recorded}
    meanings[T1_SHARE] = {"long_name": "fraction of cells that have a T1"}
    labels = layout.preset_labels(recipe.preset or recipe.file_preset) if PRESET_AXIS in layout.axes else None
    grid = blank_grid(layout.axes, meanings, labels)
    return grid.assign_attrs(cells=cells, preset_changes=json.dumps(layout.preset_changes))


def _in_running_order(plans: list[Plan]) -> list[int]:
    """Points that can share a batch run one after another, so that the batch stays full."""

    def shared_by_a_batch(point: int) -> list[Any]:
        return [value for key, value in plans[point].model.items() if not parameter(key).per_cell]

    return sorted(range(len(plans)), key=shared_by_a_batch)


def _fill_in(grid: xr.Dataset, point: int, cells: xr.Dataset) -> None:
    estimate = Estimate(cells)
    share = estimate.cells_with_t1 / estimate.living if estimate.living else np.nan
    values = estimate.values | {T1_SHARE: share}
    stderrs = estimate.stderrs() | {T1_SHARE: fraction_stderr(share, estimate.living)}
    for name, value in values.items():
        grid.variables[name].values.flat[point] = value
        grid.variables[name + STDERR].values.flat[point] = stderrs[name]


def _run_in_memory(grid: xr.Dataset, plans: list[Plan], workers: Workers, report: Report) -> None:
    cells = grid.attrs["cells"]
    point_of: dict[Request, int] = {}

    def requests() -> Iterator[Request]:
        for point in _in_running_order(plans):
            request = Request(plans[point], np.arange(cells))
            point_of[request] = point
            yield request

    for request in fulfil(requests(), workers, cells * len(plans), report):
        _fill_in(grid, point_of.pop(request), request.result(workers.name))


def _block_cells(plan: Plan, workers: Workers, total_cells: int) -> int:
    if workers.join_jobs:
        return plan.job_cells(workers.platform)
    # Each zone's last job in a block is not full, which must be rare where a job has a fixed cost.
    zones = len(plan.model.zones)
    return job_size(plan, workers, total_cells) * (1 if zones == 1 else JOBS_A_ZONE * zones)


def _run_into(writer: SweepWriter, plans: list[Plan], workers: Workers, report: Report) -> None:
    """Run the cells that the store lacks, in blocks of a few seconds, and sum up each point once it has them all."""
    cells = writer.grid.attrs["cells"]
    cells_done = writer.grid[CELLS_DONE].values
    unfinished = [point for point in _in_running_order(plans) if cells_done.flat[point] != cells]
    gaps = {point: writer.archive.missing(point, cells) for point in unfinished}
    awaited = {point: sum(map(len, gaps[point])) for point in unfinished}
    to_run = sum(awaited.values())
    if to_run and not writer.folder.has_this_method:
        raise writer.folder.cannot_go_on("has lost cells", has_cells=False)
    stored = cells * len(plans) - to_run
    point_of: dict[Request, int] = {}

    def sum_up(point: int) -> None:
        whole = Request(plans[point], np.arange(cells), arrays=writer.archive.arrays(point, cells))
        _fill_in(writer.grid, point, whole.result(workers.name))
        cells_done.flat[point] = cells

    def requests() -> Iterator[Request]:
        for point in unfinished:
            size = _block_cells(plans[point], workers, to_run)
            for block in (gap[start : start + size] for gap in gaps[point] for start in range(0, len(gap), size)):
                request = Request(plans[point], np.array(block))
                point_of[request] = point
                yield request

    def report_and_publish(done: int) -> None:
        writer.publish()
        report(stored + done)

    for point in unfinished:
        if not awaited[point]:
            sum_up(point)
    report_and_publish(0)
    for request in fulfil(requests(), workers, to_run, report_and_publish):
        point = point_of.pop(request)
        writer.archive.add(point, int(request.cells[0]), request.arrays)
        awaited[point] -= len(request.cells)
        if not awaited[point]:
            sum_up(point)
            writer.publish()
