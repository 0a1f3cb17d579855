"""How much work a job is: to choose its size, and to refuse at once what could not finish."""

from collections.abc import Mapping
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np

from orjax.engines.job import Job
from orjax.errors import InputError
from orjax.model.constants import HOURS_A_DAY
from orjax.model.limits import enzyme_levels
from orjax.model.timed import phases

# Per hour. The leap engine's clock never runs slower than this, so that a step is never longer than days.
SLOWEST_CLOCK = 0.01
# The leap engine scans most alleles once in this many times `step`.
_STEPS_A_SCAN = 2
MAX_SCANS = 1e7
MIN_STEP_HOURS = 1e-4
MAX_EVENTS = 1e11
MAX_JUMPS = 2e7

_FEWER_JUMPS = (
    "Lower enhancers.jump_rate or enhancers.count, make enhancers.interaction more negative, or run fewer days."
)


def _phases_reached(job: Job) -> list[dict[str, Any]]:
    return [phase.values for phase in phases(job.values) if phase.day < job.days]


def _fastest_loss(job: Job, xp: ModuleType = np) -> Any:
    """The highest rate, per hour, at which any site of each cell can lose its mark."""
    losses = [
        values["chromatin.demethylation_rate"] * level + values["chromatin.turnover_rate"]
        for values in _phases_reached(job)
        for mark in ("h3k4", "h3k9")
        for level in enzyme_levels(values, f"{mark}_demethylase")
    ]
    return reduce(xp.maximum, losses)


def _jumps(job: Job, xp: ModuleType = np) -> Any:
    """About how often each cell's enhancers would jump, if it had two active alleles."""
    if job.values["enhancers.rule"] != "dynamic" or job.zone.alleles == 1:
        return 0.0
    rivals = job.zone.alleles - 1 if job.values["chromatin.initial"] == "active" else 1
    pace = reduce(xp.maximum, [_jumps_an_hour(values, xp) for values in _phases_reached(job)])
    return pace * rivals * job.days * HOURS_A_DAY


def _jumps_an_hour(values: Mapping[str, Any], xp: ModuleType) -> Any:
    # Enhancers that attract each other gather on one allele; others spread over all that are active.
    together = xp.minimum(values["enhancers.capacity"], values["enhancers.count"])
    attraction = xp.exp(xp.minimum(values["enhancers.interaction"], 0) * (together - 1) / 2)
    return 2 * values["enhancers.jump_rate"] * together * attraction


def work_per_cell(job: Job, takes_steps: bool) -> float:
    """Site updates, or events if the engine takes no steps, in a cell whose feedback never acts."""
    sites = job.zone.alleles * job.values["chromatin.nucleosomes"]
    hours = job.days * HOURS_A_DAY
    loss = float(np.max(_fastest_loss(job)))
    if not takes_steps:
        return sites * (1 + 2 * loss * hours)
    return sites * (1 + max(loss, SLOWEST_CLOCK) * hours / job.step / _STEPS_A_SCAN)


def _steps_are_too_short(job: Job, loss: Any) -> Any:
    return loss * MIN_STEP_HOURS > job.step


def _steps_are_too_many(job: Job, loss: Any) -> Any:
    return loss * job.days * HOURS_A_DAY / job.step > MAX_SCANS


def is_feasible(job: Job, xp: ModuleType) -> Any:
    """For each cell of a leap job, whether `check_feasible` would accept it. Its values may be traced."""
    loss = _fastest_loss(job, xp)
    return ~(_steps_are_too_short(job, loss) | _steps_are_too_many(job, loss) | (_jumps(job, xp) > MAX_JUMPS))


def check_feasible(job: Job, takes_steps: bool) -> None:
    """Refuse a job that is past the stated limits of its engine."""
    loss = float(np.max(_fastest_loss(job)))
    cause = f"Marks are lost at up to {loss:.3g} per hour"
    remedy = "Lower lsd1.level, chromatin.demethylation_rate or chromatin.turnover_rate"
    if not takes_steps:
        if work_per_cell(job, takes_steps) > MAX_EVENTS:
            raise InputError(f"{cause}: over {MAX_EVENTS:.0e} events a cell, the limit. {remedy}, or run fewer days.")
    elif _steps_are_too_short(job, loss):
        raise InputError(f"{cause}: steps would be below {MIN_STEP_HOURS:g} hours, the limit. {remedy}.")
    elif _steps_are_too_many(job, loss):
        raise InputError(f"{cause}: over {MAX_SCANS:.0e} steps a cell, the limit. {remedy}, or run fewer days.")
    if (jumps := np.max(_jumps(job))) > MAX_JUMPS:
        raise InputError(
            f"Enhancers would jump about {jumps:.0e} times a cell; the limit is {MAX_JUMPS:.0e}. {_FEWER_JUMPS}"
        )


def check_jump_pace(job: Job, cell: int, jumps: float, hours: float) -> None:
    """Stop a run, with the reason, soon after a cell turns out to be heading past the limit on jumps."""
    if jumps > MAX_JUMPS * (0.02 + hours / (job.days * HOURS_A_DAY)):
        raise InputError(
            f"In cell {cell}, enhancers jumped {jumps:.0e} times by day {hours / HOURS_A_DAY:.3g}, "
            f"on course to pass the limit of {MAX_JUMPS:.0e} a cell. {_FEWER_JUMPS}"
        )
