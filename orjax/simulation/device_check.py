"""Times the wild type on a device, and holds it to exact figures."""

import time
from dataclasses import dataclass

import pandas as pd

from orjax.execution.local import LocalWorkers
from orjax.execution.placement import Placement
from orjax.execution.progress import Progress
from orjax.io.reports import Report, Reported, with_error
from orjax.model import defaults
from orjax.results.plan import cell_count
from orjax.simulation.simulate import simulate
from orjax.statistics.accuracy import tolerance
from orjax.statistics.summary import summarize

# The wild type at day 100, as value and standard error, from 8,000 cells of an independent exact simulator.
EXACT_WILD_TYPE = {
    "single_functional": (0.6536, 0.0053),
    "monoallelic": (0.9177, 0.0031),
    "mean_active": (2.2818, 0.0227),
    "t1_mean": (10.2905, 0.0738),
}
CRITICAL_Z = 3.0
CELLS_A_CORE = 1000
CELLS_A_GPU = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class DeviceCheck(Reported):
    """What `check_device` found. It prints as `orjax device` does.

    Attributes:
        device: The device's name.
        workers: How many cores or GPUs ran.
        cells: How many wild-type cells they ran, for 100 days.
        cells_a_second: Their speed, compilation aside.
        accurate: Whether the cells are within the accuracy promise, as far as their number can show.
        statistics: A row for each statistic that was checked, with the columns value, stderr, exact and passes.

    Example:
        >>> list(check_device(cells=64).statistics)
        ['value', 'stderr', 'exact', 'passes']
    """

    device: str
    workers: int
    cells: int
    cells_a_second: float
    accurate: bool
    statistics: pd.DataFrame

    def _report(self) -> Report:
        report = Report(
            f"Device: {self.device}; workers: {self.workers}",
            f"Speed: {self.cells_a_second:,.0f} wild-type cells a second, over {self.cells:,} cells of 100 days",
        )
        for row in self.statistics.itertuples():
            report.line(f"{row.Index}: {with_error(row.value, row.stderr)}, exact {row.exact}")
        verdict = "within the promise." if self.accurate else "OUTSIDE the promise. Please report this output."
        report.line(f"Accuracy: {verdict}")
        return report


def check_device(device: str = defaults.DEVICE, *, cells: int | None = None, progress: Progress = False) -> DeviceCheck:
    """Time the leap engine on this machine, and check its result.

    Args:
        device: "auto", "cpu" or "gpu".
        cells: How many wild-type cells to run, or None for 1,000 a core or 200,000 a GPU.
        progress: True for a bar on a terminal, or a function of the cells done and their total.

    Returns:
        The speed, and the verdict.

    Example:
        >>> check_device("cpu", cells=64).accurate
        True
    """
    placement = Placement(device)
    workers = LocalWorkers(defaults.ENGINE, placement)
    usual_cells = workers.count * (CELLS_A_CORE if workers.platform == "cpu" else CELLS_A_GPU)
    count = cell_count(usual_cells if cells is None else cells)
    simulate(cells=count, days=0.01, placement=placement)  # compiles, outside the timing
    start = time.perf_counter()
    result = simulate(cells=count, placement=placement, progress=progress)
    speed = count / (time.perf_counter() - start)

    summary = summarize(result)
    rows = {}
    for name, (exact, exact_stderr) in EXACT_WILD_TYPE.items():
        value, stderr = summary.loc[name]
        allowed = tolerance(name, exact) + CRITICAL_Z * (stderr**2 + exact_stderr**2) ** 0.5
        rows[name] = {"value": value, "stderr": stderr, "exact": exact, "passes": not abs(value - exact) > allowed}
    statistics = pd.DataFrame.from_dict(rows, orient="index").rename_axis("statistic")
    accurate = bool(statistics["passes"].all() and summary["value"].notna().all())
    return DeviceCheck(workers.name, workers.count, count, speed, accurate, statistics)
