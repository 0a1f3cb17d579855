"""Runs the leap engine in a batch of any shape."""

from dataclasses import replace

import jax
import numpy as np

from orjax.engines.jax_settings import standard_settings
from orjax.engines.job import Control
from orjax.engines.leap.batch import Batch
from orjax.engines.leap.compiled import shape_for
from orjax.engines.recorder import Recorder
from orjax.results.plan import Plan


def job_of(model, cells=1, days=10, **fields):
    job, _ = next(Plan.checked(model, days, 0, "leap", None).jobs(np.arange(cells), {}, cells, cells))
    return replace(job, **fields)


def run_in_batch(job, **changes):
    """The job's arrays, from a batch with these `changes` to the shape that a CPU would have."""
    with standard_settings():
        batch = Batch(job, replace(shape_for(job, "cpu", np.inf), **changes), jax.local_devices()[0])
        batch.add(Recorder(job))
        (recorder,) = batch.run(Control(), drain=True)
    return recorder.arrays
