"""The two engines, behind one call: a job in, arrays out. JAX and Numba are imported only when needed."""

from typing import Any

from orjax.engines.job import Arrays, Control, Job

ENGINES = ("leap", "exact")
DEFAULT_STEP = 0.25

# Raised whenever a change gives a seed other cells, so that a stored run is never finished by another method.
METHOD_VERSIONS = {"leap": 1, "exact": 1}


def run_job(job: Job, control: Control | None = None, device: Any = None) -> Arrays:
    """Simulate the job's cells on the calling thread and, for `leap`, on `device` (JAX's first by default)."""
    control = control or Control()
    if job.engine == "exact":
        from orjax.engines.exact.driver import run_exact

        return run_exact(job, control)
    from orjax.engines.leap.driver import run_leap

    return run_leap(job, control, device)
