"""What an engine is asked to do, and how it reports to whoever asked."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orjax.model.equations.system import System, system_of
from orjax.model.zones import Zone

Arrays = dict[str, NDArray[Any]]

NO_ALLELE = -1
SMALL_ZONE = 32
USUAL_ZONE = 100


@dataclass(frozen=True)
class Watch:
    """What to record of every cell of a job, besides its fate.

    `detail` is "counts" (a snapshot), "alleles" or "nucleosomes" (a time course), and applies at each of `days`.
    """

    days: tuple[float, ...] = ()
    detail: str = "counts"
    retention: bool = False


@dataclass(frozen=True, eq=False)
class Job:
    """Cells of one zone to simulate. A number in `values` may be an array with one entry for each cell.

    `padded_alleles` is the least size that the zone is padded to, so that zones share compilations. `run_cells` is
    the size of the run that the job is part of, so that a GPU's batch is no larger than the run can fill.
    `ages` has the day on which each cell is observed, if that is not `days`.
    """

    engine: str
    values: dict[str, Any]
    zone: Zone
    cells: NDArray[np.int64]
    days: float
    seed: int
    step: float
    watch: Watch = Watch()
    padded_alleles: int = 0
    run_cells: int = 0
    ages: NDArray[np.float64] | None = None

    def take(self, rows: NDArray[np.integer | np.bool_] | slice) -> "Job":
        """The same job for some of its cells."""
        values = {key: value[rows] if isinstance(value, np.ndarray) else value for key, value in self.values.items()}
        ages = None if self.ages is None else self.ages[rows]
        return replace(self, values=values, cells=self.cells[rows], ages=ages)

    def for_each_cell(self, value: ArrayLike) -> NDArray[np.float64]:
        return np.broadcast_to(np.asarray(value, dtype=float), self.cells.shape)

    @property
    def system(self) -> System:
        return system_of(self.values)

    @property
    def last_days(self) -> NDArray[np.float64]:
        """The day on which each cell ends."""
        return self.for_each_cell(self.days if self.ages is None else self.ages)

    @property
    def nucleation(self) -> NDArray[np.bool_]:
        sites, central = self.values["chromatin.nucleosomes"], self.values["chromatin.nucleation_sites"]
        offset = np.arange(sites) - (sites - central) // 2
        return (offset >= 0) & (offset < central)


def padded_size(alleles: int) -> int:
    """A zone's size rounded up to 32, 100, 200, 400 and so on, so that similar zones share a compilation."""
    if alleles <= SMALL_ZONE:
        return SMALL_ZONE
    return USUAL_ZONE * 2 ** max(0, math.ceil(math.log2(alleles / USUAL_ZONE)))


def marks_needed(values: Mapping[str, Any], xp: ModuleType = np) -> Any:
    """The marks that make an allele active. The slack keeps 0.7 of 10 from rounding up to 8, even in float32."""
    return xp.ceil(values["chromatin.active_threshold"] * values["chromatin.nucleosomes"] - 2e-5)


class Stopped(Exception):
    """Raised inside an engine whose caller no longer wants the result."""


@dataclass(frozen=True)
class Control:
    """The line between a running engine and its caller: progress goes out, a request to stop comes in."""

    progress: Callable[[int], object] = lambda cells: None
    stop: threading.Event = field(default_factory=threading.Event)

    def report(self, finished_cells: int) -> None:
        if self.stop.is_set():
            raise Stopped
        if finished_cells:
            self.progress(finished_cells)
