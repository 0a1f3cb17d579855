"""What `release.py` runs in another process: a JSON request on each line of input, and an answer on each of output."""

import json
import sys
import time
from importlib import import_module
from typing import Any

import numpy as np

import orjax


def cache_compilations() -> None:
    orjax.cache_compilations()


def seconds(changes: dict[str, Any], **settings: Any) -> float:
    """The processor's time, which other work on the machine changes less than the clock's."""
    start = time.process_time()
    orjax.simulate(orjax.Model(changes), **settings)
    return time.process_time() - start


def fit_cost(changes: dict[str, Any], **settings: Any) -> dict[str, float]:
    orjax.cache_compilations()
    orjax.simulate(orjax.Model(changes), cells=settings["cells"], days=0.01)  # compiles
    start = time.process_time()
    found = orjax.fit(orjax.Model(changes), **settings)
    return {"seconds": time.process_time() - start, "cells_used": found.cells_used}


def posterior_cost(changes: dict[str, Any], **settings: Any) -> dict[str, float]:
    start = time.process_time()
    found = orjax.infer(orjax.Model(changes), **settings)
    return {"seconds": time.process_time() - start, "cells_used": found.cells_used}


def released_gpu_compilation(changes: dict[str, Any], cells: int) -> float:
    """For the release alone: the processor's seconds to compile it for an H100."""
    h100 = import_module("benchmarks.h100")
    compiled = import_module("orjax.engines.leap.compiled")
    plan = import_module("orjax.planning.plan").Plan.checked(orjax.Model(changes), 100, 0, "leap", None)
    job, _ = next(plan.jobs(np.arange(1), {}, 1, run_cells=cells))
    shape = compiled.shape_for(job, "gpu", h100.MEMORY_BYTES / 8)
    with compiled.standard_settings():
        return h100.timed_compilation(lambda device: compiled.lower(shape, compiled.arguments(job, shape), device))[1]


if __name__ == "__main__":
    for line in sys.stdin:
        function, arguments = json.loads(line)
        print(json.dumps(globals()[function](**arguments)), flush=True)
