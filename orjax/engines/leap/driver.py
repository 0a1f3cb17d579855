"""Feeds a stream of jobs through batches, which stay full from one job to the next."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import jax

from orjax.engines.job import Arrays, Control, Job
from orjax.engines.leap.batch import Batch, Task
from orjax.engines.leap.block import shape_for, with_longer_list
from orjax.engines.leap.inputs import Shape, shared_values
from orjax.errors import OrjaxError

# Jobs of several zones alternate, and each zone needs a batch of its own.
MOST_OPEN_BATCHES = 8
UNKNOWN_MEMORY_BYTES = 4e9


def run_leap(jobs: Iterable[Job], control: Control, device: Any = None) -> Iterator[tuple[Job, Arrays]]:
    device = device or jax.local_devices()[0]
    memory = (device.memory_stats() or {}).get("bytes_limit", UNKNOWN_MEMORY_BYTES) / MOST_OPEN_BATCHES
    batches: dict[object, Batch] = {}

    def run(key: object, drain: bool) -> Iterator[tuple[Job, Arrays]]:
        while True:
            try:
                for task in batches[key].run(control, drain):
                    if task.done.all():
                        yield task.recorder.job, task.recorder.arrays
                    else:
                        yield from start(task.again(), with_longer_list(batches[key].shape), drain=True)
                return
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                batches[key] = _halved(batches[key])

    def start(task: Task, shape: Shape, drain: bool) -> Iterator[tuple[Job, Arrays]]:
        job = task.recorder.job
        key = (shape, job.watch, job.zone.alleles, *(leaf.tobytes() for leaf in shared_values(job, shape)))
        if key not in batches:
            batches[key] = Batch(job, shape, device)
        batches[key].tasks.append(task)
        yield from run(key, drain)

    def close_oldest() -> Iterator[tuple[Job, Arrays]]:
        key = next(iter(batches))
        yield from run(key, drain=True)
        del batches[key]

    for job in jobs:
        yield from start(Task.of(job), shape_for(job, device.platform, memory), drain=False)
        while len(batches) > MOST_OPEN_BATCHES:
            yield from close_oldest()
    while batches:
        yield from close_oldest()


def _halved(batch: Batch) -> Batch:
    """A batch of half the size, in which the unfinished cells start again."""
    if batch.shape.cells == 1:
        raise OrjaxError(f"{batch.device} has no memory left for even one cell. Free some, or use --device cpu.")
    smaller = Batch(batch.job, replace(batch.shape, cells=batch.shape.cells // 2), batch.device)
    smaller.tasks.extend(task.again() for task in batch.tasks)
    return smaller
