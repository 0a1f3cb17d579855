"""A short use of the installed commands, and so of every dependency. One process runs all, so they compile once."""

import os
import shlex
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path

import distributed
import jax
from formats import misread

import orjax
from orjax.cli import exit_status

EXAMPLES = Path(__file__).resolve().parents[1] / "docs" / "examples"
SMALL = "--cells 100 --days 5"
PROBLEM = f"--free lsd1.level=1:2 --target t1_mean=3+-0.5 {SMALL}"
COMMANDS = (
    f"run {SMALL} --ages uniform --out result.zarr --plot result.png --toml model.toml",
    *(f"export result.zarr --out cells.{ending}" for ending in ("csv", "nc", "h5ad")),
    "observe cells.h5ad --genes allele_* --min-count 1",
    "observe cells.xlsx --exclude Olfr613 --groups stages.txt --plot observed.png",
    "diversity genes.csv --column count --plot lorenz.png",
    "sbml --set zone.alleles=2 --set zone.pseudogenes=0 --set chromatin.nucleosomes=5 --out model.xml",
    f"sweep {SMALL} --vary lsd1.level=1,2 --out grid.zarr --plot grid.png",
    "show grid.zarr",
    f"fit {PROBLEM} --out fit",
    f"fit {PROBLEM} --method cma",
    f"infer {PROBLEM} --rounds 1 --out posterior",
    "show fit",
    "show posterior",
    "sensitivity --free lsd1.level=1:2 --statistic t1_mean --cells 50 --days 5 --out indices",
    f"compare model.toml {SMALL} --plot compare.png",
)


def succeeds(line: str) -> bool:
    print("orjax", line, flush=True)
    with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere):
        return exit_status(shlex.split(line)) == 0


def build_the_kernels() -> None:
    """A command would only warn, and run slowly, if this version of JAX has a primitive that they lack."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The fast kernel", orjax.OrjaxWarning)
        for rule in ("rank", "dynamic"):
            orjax.simulate(orjax.Model({"enhancers.rule": rule}), cells=1, days=1)


def tour() -> list[str]:
    """The files that are misread, and the commands that fail."""
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    wrong = misread()
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        on_cluster = f"run {SMALL} --scheduler {cluster.scheduler_address}"
        return wrong + [line for line in (*COMMANDS, on_cluster) if not succeeds(line)]


if __name__ == "__main__":
    print("Python", sys.version.split()[0], "with JAX", jax.__version__, "and", orjax.__file__)
    if "--strict" in sys.argv:
        # A library attributes such a warning to its caller, so this leaves out those between other libraries.
        for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
            warnings.filterwarnings("error", category=category, module=r"orjax(\.|$)")
    build_the_kernels()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        failed = tour()
    sys.exit(f"Failed: {failed}" if failed else 0)
