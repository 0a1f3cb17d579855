"""The main call."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from orjax.errors import InputError, OrjaxWarning
from orjax.execution.placement import Cluster, Placement, as_placement
from orjax.execution.progress import Progress, reporting
from orjax.execution.runner import Request, fulfil, job_size
from orjax.execution.workers import Workers, open_workers
from orjax.model import defaults
from orjax.model.effects import warn_of_idle_keys
from orjax.model.model import Model
from orjax.model.plain import as_mapping
from orjax.model.recipe import Recipe
from orjax.model.timed import changes_by_day
from orjax.results.ages import AgesLike
from orjax.results.layout import Layout
from orjax.results.plan import Cells, Plan, cell_count, cell_numbers
from orjax.results.recording import Recording, is_listed
from orjax.storage.pieces import Pieces, whole_jobs
from orjax.wording import argument

if TYPE_CHECKING:
    from orjax.storage.store_writer import StoreWriter

MAX_BYTES_IN_MEMORY = 4e9


def simulate(
    model: Model | str = defaults.PRESET,
    *,
    cells: int | Iterable[int] = defaults.CELLS,
    days: float = defaults.DAYS,
    seed: int = defaults.SEED,
    engine: str = defaults.ENGINE,
    step: float | None = None,
    ages: AgesLike = None,
    record: Recording | None = None,
    per_cell: Mapping[str, ArrayLike] | None = None,
    out: str | os.PathLike[str] | None = None,
    device: str = defaults.DEVICE,
    client: Cluster = None,
    placement: Placement | None = None,
    progress: Progress = False,
) -> xr.Dataset:
    """Simulate neurons as they choose a receptor.

    Args:
        model: A Model, or the name of a preset.
        cells: A count, or a list of cell numbers. A cell's fate depends only on its number and the seed.
        days: How long each cell lives before it is observed. With `ages`, the greatest age.
        seed: The seed of the random numbers, from 0 to 2^64 − 1. A JAX key stands for one.
        engine: "leap", which is fast, or "exact", which is Gillespie's method.
        step: The length of a leap on the chromatin's clock. A smaller one is slower and more accurate.
        ages: Observe each cell at its own age: "uniform", "exponential:MEAN" with a mean in days, a list of days that
            the cells take in turn, or a file of them.
        record: What to record besides each cell's fate.
        per_cell: Maps keys to one value for each cell.
        out: A folder in which to store the cells as they finish, as Zarr. The same call resumes it.
        device: "auto", "cpu" or "gpu".
        client: A Dask client, or a scheduler's address.
        placement: Where to run, in place of `device` and `client`.
        progress: True for a bar on a terminal, or a function of the cells done and their total.

    Returns:
        A Dataset with a row for each cell. Each variable has its `units`, and times are in days.

    Example:
        >>> result = simulate("g9a-ko", cells=8, days=10, seed=1)
        >>> result.sizes["cell"], result.t1.units
        (8, 'd')
    """
    plan = Plan.checked(model, days, seed, engine, step, record, ages)
    placement = as_placement(placement, device, client)
    per_cell = as_mapping(per_cell, "per_cell's entries", "{'lsd1.level': [0.8, 1.2]}")
    listed = is_listed(cells)
    if out is not None and (listed or per_cell):
        raise InputError("A store holds the first so many cells of one model. Give cells as a count, and no per_cell.")
    if not listed:
        warn_of_listed_ages(plan, cell_count(cells))
    if out is not None:
        warn_of_idle_keys(plan.model, plan.days)
        return _simulate_into(Path(out), plan, cell_count(cells), placement, progress)

    given = cell_numbers(cells) if listed else range(cell_count(cells))
    check_memory(plan, len(given))
    numbers = np.asarray(given) if listed else np.arange(len(given))
    request = Request(plan, numbers, plan.model.check_per_cell(per_cell, len(numbers)))
    plan.check_feasible(request.per_cell)
    Recipe.of(model).model(varied=list(request.per_cell))  # warns if a key cancels a preset
    warn_of_idle_keys(plan.model, plan.days, varied=list(request.per_cell))
    requests = [request, *_replay(plan, numbers, request.per_cell)]
    total = sum(len(request.cells) for request in requests)
    with open_workers(plan.engine, placement) as workers, reporting(progress, total) as report:
        list(fulfil(requests, workers, total, report))
    result = request.result(workers.name)
    for traced in requests[1:]:
        result = result.merge(Layout(plan, traces=True).dataset(traced.cells, traced.arrays), combine_attrs="override")
    return result


def warn_of_listed_ages(plan: Plan, cells: int) -> None:
    """Warn of ages that no cell takes, and of timed changes that no cell lives to meet."""
    if not plan.ages or not plan.ages.listed:
        return
    if cells < (listed := len(plan.ages.listed)):
        message = f"Only the first {cells:,} of the {listed:,} ages are used. Run {listed:,} cells to use them all."
        warnings.warn(message, OrjaxWarning, stacklevel=3)
    oldest = max(plan.ages.listed)
    for day in changes_by_day(plan.model):
        if oldest <= day < plan.days:
            message = f"The change on day {day:g} has no effect: no cell is older than {oldest:g} days. Add older ones."
            warnings.warn(message, OrjaxWarning, stacklevel=3)


def check_memory(plan: Plan, cells: int) -> None:
    size = Layout(plan).bytes_a_cell() * cells
    if size > MAX_BYTES_IN_MEMORY:
        raise InputError(
            f"{cells:,} cells would take {size / 1e9:.1f} GB of memory; the limit is {MAX_BYTES_IN_MEMORY / 1e9:.0f}. "
            f"Run fewer, or write a run to a store with {argument('out')}."
        )


def _replay(plan: Plan, cells: Cells, per_cell: Mapping[str, Any]) -> list[Request]:
    """The request to run the traced cells again in detail, if there are any."""
    traced = np.array(plan.record.trace, dtype=np.int64)
    if not len(traced):
        return []
    if not per_cell:
        return [Request(plan, traced, traces=True)]
    _, _, rows = np.intersect1d(traced, cells, return_indices=True)
    if len(rows) < len(traced):
        raise InputError("With per_cell, only cells of the run have values. Trace only those.")
    return [Request(plan, traced, {key: values[rows] for key, values in per_cell.items()}, traces=True)]


def _simulate_into(path: Path, plan: Plan, cells: int, placement: Placement, progress: Progress) -> xr.Dataset:
    from orjax.storage.folder import Folder
    from orjax.storage.store import load_run
    from orjax.storage.store_writer import finished_run, writing_run

    def traces(workers: Workers) -> xr.Dataset | None:
        return next((done.result(workers.name) for done in fulfil(_replay(plan, np.arange(0), {}), workers, 1)), None)

    if (answer := finished_run(path, plan, cells)) is not None:
        with reporting(progress, cells) as report:
            report(cells)
        return answer
    with (
        open_workers(plan.engine, placement) as workers,
        reporting(progress, cells) as report,
        writing_run(path, plan, cells, workers.name, lambda: traces(workers)) as writer,
    ):
        _fill(writer, plan, workers, report)
    return load_run(Folder(path))


def _fill(writer: "StoreWriter", plan: Plan, workers: Workers, report: Callable[[int], None]) -> None:
    stored = int(writer.finished.sum())
    to_run = len(writer.finished) - stored
    pieces = Pieces(plan.job_cells(workers.platform), workers.count)

    def advance(done: int) -> None:
        pieces.time(done)
        report(stored + done)

    def by_zone() -> Iterator[Cells]:
        for piece in pieces.missing(writer.finished):
            # Zone by zone: the cells of a rare zone wait long for their batch to fill, and must hold no others back.
            yield from (piece[rows] for _, rows in plan.rows_by_zone(piece))

    advance(0)
    jobs = by_zone() if workers.join_jobs else whole_jobs(plan, writer.finished, job_size(plan, workers, to_run))
    for request in fulfil((Request(plan, cells) for cells in jobs), workers, to_run, advance):
        writer.add(request)
