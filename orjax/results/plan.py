"""A run's checked settings, and how they become jobs."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orjax.engines import ENGINES, engine_named
from orjax.engines.cost import check_feasible, work_per_cell
from orjax.engines.job import Job, Watch, padded_size
from orjax.errors import InputError, OrjaxWarning
from orjax.model import defaults
from orjax.model.equations.system import system_of
from orjax.model.model import Model
from orjax.model.parameters import check_number
from orjax.model.presets import as_model
from orjax.model.zones import Zone, zone_of_cells
from orjax.results.ages import Ages, AgesLike, as_ages
from orjax.results.recording import LAST_CELL, Recording
from orjax.results.seeds import seed_number
from orjax.wording import argument

MAX_CELLS = 100_000_000
MAX_TRACE_BYTES = 1e9
# Each padded size needs a compilation, so smaller zones are padded to the least of the largest few.
MAX_ZONE_SIZES = 3
MAX_JOB_CELLS = {"cpu": 2**13, "gpu": 2**18}

Cells = NDArray[np.int64]


def cell_count(cells: object) -> int:
    return check_number(argument("cells"), cells, 1, MAX_CELLS, whole=True)


def cell_numbers(cells: Any) -> Cells:
    """The numbers that `cells` lists, checked."""
    numbers = np.asarray(cells if hasattr(cells, "ndim") else list(cells))
    if numbers.ndim != 1 or numbers.dtype.kind not in "iu" or not 0 < len(numbers) == len(np.unique(numbers)):
        raise InputError("cells must be a count, or a list of cell numbers that are whole and all different.")
    for number in (numbers.min(), numbers.max()):
        check_number("A cell's number", number, 0, LAST_CELL, whole=True)
    return numbers.astype(np.int64)


@dataclass(frozen=True)
class Plan:
    """Everything that decides what becomes of a cell with a given number, and what is kept of it."""

    model: Model
    days: float
    seed: int
    engine: str
    step: float
    record: Recording
    ages: Ages | None = None

    def __post_init__(self) -> None:
        if self.ages:
            self.ages.check_within(self.days)

    @classmethod
    def checked(
        cls,
        model: Model | str,
        days: float,
        seed: int,
        engine: str,
        step: float | None,
        record: Recording | None = None,
        ages: AgesLike = None,
    ) -> "Plan":
        if not isinstance(record, Recording | None):
            raise InputError(f"record is {record!r}. Give a Recording, such as orjax.Recording(snapshots=[8]).")
        plan = cls(
            as_model(model),
            check_number(argument("days"), days, defaults.MIN_DAYS, defaults.MAX_DAYS),
            seed_number(seed),
            engine_named(engine).name,
            check_number(argument("step"), defaults.STEP if step is None else step, defaults.FINEST_STEP, 1e6),
            record or Recording(),
            as_ages(ages),
        )
        plan._check_recording()
        plan.check_feasible({})
        plan._warn_of_a_coarse_step()
        return plan

    @property
    def widest(self) -> int:
        """The alleles in the largest zone."""
        return max(zone.alleles for zone in self.model.zones)

    def ages_of(self, cells: Cells) -> NDArray[np.float64] | None:
        """The day on which each of these cells is observed, or None if all are observed on the last."""
        return self.ages.of_cells(cells, self.seed, self.days, len(self.model.zones)) if self.ages else None

    def _check_recording(self) -> None:
        record = self.record
        if record.snapshots and record.snapshots[-1] > self.days:
            raise InputError(
                f"The snapshot on day {record.snapshots[-1]:g} is after the end, day {self.days:g}. Run more days."
            )
        if record.trace:
            per_allele = 8 + record.nucleosomes * self.model["chromatin.nucleosomes"]
            system = system_of(self.model)
            per_time = self.widest * (per_allele + 4 * len(system.allele_outputs)) + 4 * len(system.cell_outputs)
            size = len(record.trace) * len(record.trace_days(self.days)) * per_time
            if size > MAX_TRACE_BYTES:
                raise InputError(
                    f"The traces would take {size / 1e9:.1f} GB; the limit is 1. Trace fewer cells, or less often."
                )

    def _warn_of_a_coarse_step(self) -> None:
        if ENGINES[self.engine].takes_steps and self.step > defaults.COARSEST_STEP:
            message = (
                f"Step {self.step:g} is too coarse to trust. Above {defaults.COARSEST_STEP:g}, alleles turn on late. "
                f"Use a smaller step, such as the default of {defaults.STEP:g}."
            )
            warnings.warn(message, OrjaxWarning, stacklevel=4)

    def check_feasible(self, per_cell: Mapping[str, NDArray[np.float64]]) -> None:
        check_feasible(self._largest_job(per_cell), ENGINES[self.engine].takes_steps)

    def _largest_job(self, per_cell: Mapping[str, NDArray[np.float64]]) -> Job:
        zone = max(self.model.zones, key=lambda zone: zone.alleles)
        return Job(self.engine, {**self.model, **per_cell}, zone, np.arange(1), self.days, self.seed, self.step)

    def job_cells(self, platform: str) -> int:
        """How many cells are a few seconds of one worker's time."""
        platform = "cpu" if platform == "cpu" else "gpu"
        engine = ENGINES[self.engine]
        cells = engine.job_work[platform] / work_per_cell(self._largest_job({}), engine.takes_steps)
        return int(np.clip(2 ** np.floor(np.log2(cells)), 1, MAX_JOB_CELLS[platform]))

    def rows_by_zone(self, cells: Cells) -> Iterator[tuple[Zone, Cells]]:
        """Each zone that has some of `cells`, with their rows."""
        zones = self.model.zones
        zone_of_row = zone_of_cells(zones, cells) if len(zones) > 1 else np.zeros(len(cells), np.int8)
        for index in np.flatnonzero(np.bincount(zone_of_row)):
            yield zones[index], np.flatnonzero(zone_of_row == index)

    def jobs(
        self,
        cells: Cells,
        per_cell: Mapping[str, NDArray[np.float64]],
        size: int,
        run_cells: int,
        watch: Watch | None = None,
    ) -> Iterator[tuple[Job, Cells]]:
        """Jobs of at most `size` cells that cover `cells`, each with the rows of `cells` that it covers."""
        padded = sorted({padded_size(zone.alleles) for zone in self.model.zones})[-MAX_ZONE_SIZES:][0]
        for zone, in_zone in self.rows_by_zone(cells):
            for start in range(0, len(in_zone), size):
                rows = in_zone[start : start + size]
                job = Job(
                    engine=self.engine,
                    values={**self.model, **{key: array[rows] for key, array in per_cell.items()}},
                    zone=zone,
                    cells=cells[rows],
                    days=self.days,
                    seed=self.seed,
                    step=self.step,
                    watch=watch or self.record.for_all_cells(),
                    padded_alleles=padded,
                    run_cells=int(run_cells * zone.share),
                    ages=self.ages_of(cells[rows]),
                )
                yield job, rows
