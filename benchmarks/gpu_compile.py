"""Compile the real engine for an H100, on a machine that has none, and count what a cell's life would take there.

Needs jax-cuda12-plugin (the version of jax) and nvidia-cuda-nvcc-cu12, with JAX_PLATFORMS=cpu. Nothing runs on a GPU:
the steps of a life are counted on the CPU. Exits 1 if a limit is missed.
"""

import argparse
import re
import sys
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from numpy.typing import NDArray

import orjax
from benchmarks import h100
from benchmarks.common import header, row
from benchmarks.release import RELEASE_NAME, the_release
from orjax.engines.jax_settings import standard_settings
from orjax.engines.leap import compiled, driver, enhancers, rows, slots
from orjax.engines.leap.cpu import kernel
from orjax.engines.leap.inputs import Shape
from orjax.engines.leap.tuning import SHORT_STEPS
from orjax.results.plan import Plan


class Share(NamedTuple):
    """One cell's share of its batch's kernel launches and memory traffic, over its life."""

    launches: float
    megabytes: float


RULES = ("none", "rank", "dynamic")
CELLS = 1_000_000
COUNTED_SLOTS = 256
DRAWN_BATCHES = 20
# A life may take no more. They are about a sixth above what it takes.
LIMITS = {
    "none": Share(launches=1.1, megabytes=6.9),
    "rank": Share(launches=1.6, megabytes=10.3),
    "dynamic": Share(launches=3.8, megabytes=23.6),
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
    """`step` is the cost of one step of a whole batch, which draws so many `sites` for each slot.

    `steps` has, for each cell, those during which it held a slot, whether it moved or waited for room.
    """

    slots: int
    step: h100.Cost
    steps: list[int]
    sites: float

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


def count_on_the_cpu(model: orjax.Model, shape: Shape) -> tuple[list[int], NDArray[Any]]:
    """The steps for which each cell holds a slot, and the turns that the enhancers of a cell take in each short step.

    The batch is a small one, whose list of awake alleles has as much room for each cell as that of `shape`.
    """
    steps: Counter[int] = Counter()
    turns: list[NDArray[Any]] = []
    are_due: list[NDArray[Any]] = []
    take_step = slots.take_step
    compete = enhancers.compete

    def note_step(numbers: Any, is_due: Any) -> None:
        steps.update(np.asarray(numbers)[is_due].tolist())
        are_due.extend([np.array(is_due)] * SHORT_STEPS)

    def counting_steps(state: Any, shape: Any, shared: Any, inputs: Any, hold: Any, is_due: Any, first: Any) -> Any:
        jax.debug.callback(note_step, inputs.number, is_due & (inputs.age[0] > 0))
        return take_step(state, shape, shared, inputs, hold, is_due, first)

    def counting_turns(*arguments: Any) -> Any:
        outcome = compete(*arguments)
        jax.debug.callback(lambda taken: turns.append(np.array(taken)), outcome.turns)
        return outcome

    room = shape.awake * COUNTED_SLOTS // shape.slots
    small = replace(shape, slots=COUNTED_SLOTS, awake=room, gpu=False, kernel=kernel.is_available())
    compiled._programs.cache_clear()
    with (
        mock.patch.object(slots, "take_step", counting_steps),
        mock.patch.object(enhancers, "compete", counting_turns),
        mock.patch.object(driver, "shape_for", return_value=small),
    ):
        orjax.simulate(model, cells=2 * COUNTED_SLOTS, placement=orjax.Placement(threads=1))
    return list(steps.values()), np.array(turns)[np.array(are_due)] if turns else np.zeros(1, int)


def rounds_of(turns: NDArray[Any], shape: Shape) -> int:
    """The rounds of `rows.repeat` in a batch whose cells need so many `turns`."""
    cells_a_round, turns_a_round = rows.round_size(shape)
    left = turns - 1
    rounds = 0
    while len(left := left[left > 0]):
        left[:cells_a_round] -= turns_a_round
        rounds += 1
    return rounds


def mean_rounds(turns: NDArray[Any], shape: Shape) -> float:
    """A loop goes on for its busiest cell, so whole batches of a GPU's size are drawn from the counted `turns`."""
    generator = np.random.default_rng(0)
    rounds = [rounds_of(generator.choice(turns, shape.slots), shape) for _ in range(DRAWN_BATCHES)]
    # What is too rare to be seen here may still happen in each step of so large a batch.
    return max(float(np.mean(rounds)), 1)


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
    steps, turns = count_on_the_cpu(model, shape)
    # Every allele takes the long scan, and every entry of the list the short ones, whether it is used or not.
    sites = shape.sites * (shape.alleles + SHORT_STEPS * shape.awake / shape.slots)
    life = Life(shape.slots, h100.cost_of_a_step(hlo, mean_rounds(turns, shape)), steps, sites)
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
