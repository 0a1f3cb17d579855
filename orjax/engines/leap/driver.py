"""Feeds a stream of jobs through batches, which stay full from one job to the next."""

from collections.abc import Iterable, Iterator

import jax

from orjax.engines.job import Arrays, Control, Job
from orjax.engines.leap.batch import Batch
from orjax.engines.leap.compiled import halved, shape_for
from orjax.engines.leap.inputs import shared_values
from orjax.engines.recorder import Recorder
from orjax.errors import OrjaxError
from orjax.wording import argument

# Jobs of several zones alternate, and each zone needs a batch of its own.
MAX_OPEN_BATCHES = 8
UNKNOWN_MEMORY_BYTES = 4e9


def batch_memory(device: jax.Device) -> float:
    """The bytes that one batch may take on `device`."""
    return (device.memory_stats() or {}).get("bytes_limit", UNKNOWN_MEMORY_BYTES) / MAX_OPEN_BATCHES


def run_leap(jobs: Iterable[Job], control: Control, device: jax.Device | None = None) -> Iterator[tuple[Job, Arrays]]:
    device = device or jax.local_devices()[0]
    batches: dict[object, Batch] = {}

    def run(key: object, drain: bool) -> Iterator[tuple[Job, Arrays]]:
        while True:
            try:
                for recorder in batches[key].run(control, drain):
                    yield recorder.job, recorder.arrays
                return
            # After a function's first call, jaxlib raises a failed launch as a ValueError.
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                batches[key] = _halved(batches[key])

    def close_oldest() -> Iterator[tuple[Job, Arrays]]:
        key = next(iter(batches))
        yield from run(key, drain=True)
        del batches[key]

    for job in jobs:
        shape = shape_for(job, device.platform, batch_memory(device))
        key = (shape, job.watch, job.zone.alleles, *(leaf.tobytes() for leaf in shared_values(job, shape)))
        if key not in batches:
            batches[key] = Batch(job, shape, device)
        batches[key].add(Recorder(job))
        yield from run(key, drain=False)
        while len(batches) > MAX_OPEN_BATCHES:
            yield from close_oldest()
    while batches:
        yield from close_oldest()


def _halved(batch: Batch) -> Batch:
    """A batch of half the size, in which the unfinished cells start again."""
    shape = halved(batch.shape)
    if not shape.slots:
        remedy = f"Free some, or use {argument('device', 'cpu')}."
        raise OrjaxError(f"{batch.device} has no memory left for even the smallest batch. {remedy}")
    smaller = Batch(batch.job, shape, batch.device)
    for opened in batch.open_jobs:
        smaller.add(opened.recorder, opened.done)
    return smaller
