"""Compile the real engine for an H100, on a machine that has none, and count what a cell's life would take there.

Needs jax-cuda12-plugin (the version of jax) and nvidia-cuda-nvcc-cu12, with JAX_PLATFORMS=cpu. Nothing runs on a GPU:
the steps of a life are counted on the CPU. Exits 1 if a limit is missed.
"""

import argparse
import math
import re
import sys
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

import orjax
from benchmarks import h100
from benchmarks.common import header, row
from benchmarks.release import RELEASE_NAME, the_release
from orjax.engines.jax_settings import standard_settings
from orjax.engines.leap import compiled, enhancers, front, slots
from orjax.engines.leap.inputs import Shape
from orjax.engines.leap.pace import SHORT_STEPS
from orjax.engines.leap.selection import front_size
from orjax.planning.plan import Plan


class Share(NamedTuple):
    """One cell's share of its batch's kernel launches and memory traffic, over its life."""

    launches: float
    megabytes: float


RULES = ("none", "rank", "dynamic")
CELLS = 1_000_000
COUNTED_CELLS = 256
# A life may take no more. Release 0.2 moved 5.6, 8.1 and 43.3 megabytes.
LIMITS = {
    "none": Share(launches=0.3, megabytes=4.0),
    "rank": Share(launches=0.3, megabytes=5.8),
    "dynamic": Share(launches=1.5, megabytes=32.0),
}
MAX_SHARE_WAITING = 0.05

# The estimate's assumptions. None of them is measured.
SECONDS_A_KERNEL = 4e-6
SECONDS_A_WAIT = 20e-6
BYTES_A_SECOND = 0.5 * 3.35e12
OPERATIONS_A_SECOND = 0.5 * 132 * 64 * 1.98e9
OPERATIONS_A_SITE = 110

# The rules `none` and `rank` share their code.
_programs: dict[Shape, tuple[Any, float]] = {}


@dataclass(frozen=True)
class Life:
    """`step` is the cost of one step of a whole batch, in which each cell draws so many `sites`."""

    slots: int
    step: h100.Cost
    steps: list[int]
    sites: int

    @property
    def cost(self) -> h100.Cost:
        """What the whole batch does during one cell's life."""
        return h100.Cost().plus(self.step, float(np.mean(self.steps)))

    @property
    def share(self) -> Share:
        return Share(launches=self.cost.kernels / self.slots, megabytes=self.cost.bytes / self.slots / 1e6)

    @property
    def seconds_a_step(self) -> float:
        """Launches, waits, memory and arithmetic, as if none overlapped."""
        arithmetic = self.slots * self.sites * OPERATIONS_A_SITE / OPERATIONS_A_SECOND
        overhead = self.step.kernels * SECONDS_A_KERNEL + self.step.waits * SECONDS_A_WAIT
        return overhead + self.step.bytes / BYTES_A_SECOND + arithmetic

    @property
    def share_waiting(self) -> float:
        return self.step.waits * SECONDS_A_WAIT / self.seconds_a_step

    def report(self, *names: str) -> None:
        # The last cells to start hold the whole batch for a longest life.
        seconds = (CELLS / self.slots * np.mean(self.steps) + max(self.steps)) * self.seconds_a_step
        row(
            *names,
            f"{self.slots:,}",
            f"{self.cost.kernels:,.0f}",
            f"{self.share.launches:.2f}",
            f"{self.share.megabytes:.1f}",
            f"{self.cost.waits:,.0f}",
            f"{self.share_waiting:.1%}",
            f"{seconds:.0f}",
        )


def count_on_the_cpu(model: orjax.Model) -> tuple[list[int], tuple[float, float]]:
    """The steps of each cell, and the passes of the enhancers' loops in a batch of all these cells."""
    by_cell: dict[int, int] = {}
    passes: dict[bool, list[float]] = {False: [], True: []}
    take_step = slots.take_step
    compete = enhancers.compete

    def note_steps(finished: Any, numbers: Any, taken: Any) -> None:
        for number, count in zip(np.asarray(numbers)[finished], np.asarray(taken)[finished], strict=True):
            by_cell.setdefault(int(number), int(count))

    def counting_steps(state: Any, shape: Any, shared: Any, inputs: Any, hold: Any) -> Any:
        outcome = take_step(state, shape, shared, inputs, hold)
        jax.debug.callback(note_steps, outcome.finished & (inputs.age[0] > 0), inputs.number, outcome.state.steps)
        return outcome

    def counting_turns(held: Any, *rest: Any) -> Any:
        outcome = compete(held, *rest)
        found = passes[len(held) < model["zone.alleles"]]
        a_pass = enhancers.gpu_turns_a_wait(len(held))
        jax.debug.callback(lambda turns: found.append(math.ceil(int(turns) / a_pass)), outcome.turns)
        return outcome

    compiled._programs.cache_clear()
    with (
        mock.patch.object(slots, "take_step", counting_steps),
        mock.patch.object(enhancers, "compete", counting_turns),
        # A fused kernel could not call back, and a GPU's loop waits for the whole batch.
        mock.patch.object(front, "_is_fused", return_value=False),
        mock.patch.multiple(compiled, CPU_LANES=10**9, MAX_CPU_SLOTS=COUNTED_CELLS),
    ):
        orjax.simulate(model, cells=2 * COUNTED_CELLS, placement=orjax.Placement(threads=1))
    # A batch on a GPU is far larger, so every one of its steps is taken to be as busy as the worst in a hundred here.
    outer, inner = (float(np.quantile(passes[is_short] or [0], 0.99)) for is_short in (False, True))
    # What is too rare to be seen here may still happen in each of its steps.
    return list(by_cell.values()), (max(outer, 1), max(inner, 1))


def check(rule: str) -> list[str]:
    """Print the rule's row, and return the limits that it misses."""
    model = orjax.Model({"enhancers.rule": rule})
    job, _ = next(Plan.checked(model, 100, 0, "leap", None).jobs(np.arange(1), {}, 1, run_cells=CELLS))
    shape = compiled.shape_for(job, "gpu", h100.MEMORY_BYTES / 8)
    if shape not in _programs:
        with standard_settings():
            _programs[shape] = h100.timed_compilation(partial(compiled.lower, shape, compiled.arguments(job, shape)))
    program, seconds = _programs[shape]
    hlo = program.as_text()
    memory = program.memory_analysis()
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    bytes_a_cell = (held - memory.alias_size_in_bytes) / shape.slots
    allowed_bytes = compiled.bytes_a_cell(shape.alleles, shape.sites, shape.phases)
    steps, passes = count_on_the_cpu(model)
    sites = shape.sites * (shape.alleles + SHORT_STEPS * front_size(shape))
    life = Life(shape.slots, h100.cost_of_a_step(hlo, passes), steps, sites)
    life.report(f"`{rule}`", f"{seconds:.0f}")
    faults = {
        "too many launches": not 0 < life.share.launches < LIMITS[rule].launches,
        "too many bytes moved": not 0 < life.share.megabytes < LIMITS[rule].megabytes,
        "too many waits for the host": life.share_waiting > MAX_SHARE_WAITING,
        "double precision": "f64[" in hlo,
        "a matrix product": bool(re.search(r" dot\(|cublas|gemm", hlo)),
        f"{bytes_a_cell:.0f} bytes a cell": bytes_a_cell > allowed_bytes,
    }
    return [f"{rule}: {fault}" for fault, happened in faults.items() if happened]


def released_seconds(rule: str) -> float:
    with the_release() as worker:
        return worker.call("released_gpu_compilation", changes={"enhancers.rule": rule}, cells=CELLS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", default=RULES)
    parser.add_argument("--release", action="store_true", help="time the release's compilation too")
    arguments = parser.parse_args()
    estimates = ("time waiting (estimate)", "a million cells, s (estimate)")
    in_a_life = ("kernels in a life", "kernels ÷ cells", "MB moved a cell", "waits in a life")
    header("rule", "compiling, s", "cells a batch", *in_a_life, *estimates)
    missed = [fault for rule in arguments.rules for fault in check(rule)]
    for rule in arguments.rules if arguments.release else []:
        print(f"Compiling `{rule}` took {released_seconds(rule):.0f} s in {RELEASE_NAME}.")
    if missed:
        sys.exit("Missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
