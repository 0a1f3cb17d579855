"""A cluster of GPUs, by a simulated clock. A job there takes seconds whatever its size."""

import heapq
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest

import orjax
from orjax.execution.cluster import ClusterWorkers
from orjax.results import plan
from orjax.results.layout import Layout
from orjax.storage.pieces import Pieces, whole_jobs
from tests.helpers import TINY

FULL = 256
BESIDES_THE_RESULT = ("coarse_steps", "failure", "end_hours")
GENES = [orjax.Gene(f"g{number}", zone="abc"[number % 3]) for number in range(6)]
MODELS = {"one zone": TINY, "three zones": TINY.with_genes(orjax.Repertoire(GENES, shares={"a": 6, "b": 3, "c": 1}))}


class TimedCluster(ClusterWorkers):
    """Simulates no cell. A job takes 3 seconds, and one more if it is full."""

    platform = name = "gpu"
    count = 4

    def __init__(self):
        self.now = 0.0
        self.jobs = []

    def run(self, jobs, report):
        free_at = [0.0] * self.count
        layout = Layout(plan.Plan.checked(TINY, 1, 0, "leap", None))
        for job in jobs:
            self.jobs.append(job)
            ends = heapq.heappop(free_at) + 3 + len(job.cells) / FULL
            heapq.heappush(free_at, ends)
            self.now = max(free_at)
            report(sum(len(each.cells) for each in self.jobs))
            arrays = layout.allocate(len(job.cells)) | dict.fromkeys(BESIDES_THE_RESULT, np.zeros(len(job.cells), int))
            yield job, arrays | {"expression_bits": np.zeros((len(job.cells), 1), np.uint8)}


@pytest.fixture
def timed(monkeypatch):
    def run(function, *arguments, **options):
        cluster = TimedCluster()
        for module in ("orjax.simulation.simulate", "orjax.sweeps.sweep"):
            monkeypatch.setattr(f"{module}.open_workers", lambda *_: nullcontext(cluster))
        monkeypatch.setattr("orjax.simulation.simulate.Pieces", partial(Pieces, clock=lambda: cluster.now))
        function(*arguments, days=1, **options)
        return cluster

    monkeypatch.setitem(plan.MAX_JOB_CELLS, "gpu", FULL)
    return run


@pytest.mark.parametrize("cells", [1000, 20_000])
@pytest.mark.parametrize("model", MODELS)
def test_a_stored_run_keeps_the_devices_full_and_takes_no_longer(model, cells, timed, tmp_path):
    stored = timed(orjax.simulate, MODELS[model], cells=cells, out=tmp_path)
    assert stored.now < 1.1 * timed(orjax.simulate, MODELS[model], cells=cells).now
    zones = MODELS[model].zones
    fewest = sum(np.ceil(cells * zone.share / FULL) for zone in zones)
    assert len(stored.jobs) <= max(fewest, stored.count) + 2 * len(zones)
    assert all(job.run_cells <= FULL for job in stored.jobs)  # no batch is made for more cells than its job has


@pytest.mark.parametrize("model", MODELS)
def test_a_stored_sweep_takes_no_longer(model, timed, tmp_path):
    sweep = partial(timed, orjax.sweep, MODELS[model], {"lsd1.level": [0.4, 0.5, 0.6]}, cells=9000)
    assert sweep(out=tmp_path).now < 1.1 * sweep().now


def test_pieces_that_follow_the_clock_would_shrink_without_end(timed, tmp_path, monkeypatch):
    monkeypatch.setattr(TimedCluster, "join_jobs", True)
    sizes = [len(job.cells) for job in timed(orjax.simulate, TINY, cells=300, out=tmp_path).jobs]
    assert np.median(sizes) == 1


def test_scattered_missing_cells_are_gathered_into_whole_jobs():
    finished = np.random.default_rng(0).random(5000) < 0.9
    three_zones = plan.Plan.checked(MODELS["three zones"], 1, 0, "leap", None)
    jobs = list(whole_jobs(three_zones, finished, 32))
    assert sorted(np.concatenate(jobs)) == np.flatnonzero(~finished).tolist()
    assert sum(len(job) != 32 for job in jobs) <= 3
    assert all(len(list(three_zones.rows_by_zone(job))) == 1 for job in jobs)
