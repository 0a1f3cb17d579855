"""What each engine is and can do. Other code asks an engine's record, and never tests its name.

JAX and Numba are imported only when an engine runs.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from orjax.engines.job import Arrays, Control, Job
from orjax.errors import unknown

if TYPE_CHECKING:
    from jax import Device

# Raised whenever a change gives a seed other cells, so that a stored run is never finished by another method.
METHOD_VERSIONS = {"leap": 6, "exact": 2}

Finished = Iterator[tuple[Job, Arrays]]


@dataclass(frozen=True, eq=False)
class Engine:
    """One way to simulate cells.

    Attributes:
        name: What users call it.
        run: Gives each job with its arrays, in any order. It runs on the calling thread.
        takes_steps: Whether it has a `step`, and so an error of its own.
        uses_jax: Whether it runs on JAX's devices, GPUs among them, and can be traced. If not, its device is None.
        min_job_cells: A job of fewer cells would leave it idle.
        job_work: On each platform, the work (see `work_per_cell`) that one worker does in about three seconds.
    """

    name: str
    run: Callable[[Iterable[Job], Control, "Device | None"], Finished]
    takes_steps: bool
    uses_jax: bool
    min_job_cells: int
    job_work: Mapping[str, float]


def _run_leap(jobs: Iterable[Job], control: Control, device: "Device | None") -> Finished:
    from orjax.engines.jax_settings import standard_settings
    from orjax.engines.leap.driver import run_leap

    with standard_settings():
        yield from run_leap(jobs, control, device)


def _run_exact(jobs: Iterable[Job], control: Control, device: "Device | None") -> Finished:
    from orjax.engines.exact.driver import run_exact

    return ((job, run_exact(job, control)) for job in jobs)


# The work of a GPU is an estimate.
LEAP = Engine("leap", _run_leap, takes_steps=True, uses_jax=True, min_job_cells=32, job_work={"cpu": 5e9, "gpu": 4e11})
EXACT = Engine("exact", _run_exact, takes_steps=False, uses_jax=False, min_job_cells=1, job_work={"cpu": 1.7e8})
ENGINES = {engine.name: engine for engine in (LEAP, EXACT)}


def engine_named(name: object) -> Engine:
    if not isinstance(name, str) or name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    return ENGINES[name]


def run_jobs(engine: str, jobs: Iterable[Job], control: Control, device: "Device | None" = None) -> Finished:
    return ENGINES[engine].run(jobs, control, device)
