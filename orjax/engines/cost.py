"""How much work a job is: to size its chunks, and to refuse at once what could not finish."""

import numpy as np

from orjax.engines.job import HOURS_A_DAY, Job
from orjax.errors import InputError
from orjax.model.limits import enzyme_levels

# Per hour. The leap engine's clock never runs slower than this, so that a step is never longer than days.
SLOWEST_CLOCK = 0.01
MAX_SWEEPS = 1e7
SHORTEST_STEP_HOURS = 1e-4
MAX_EVENTS = 1e11
MAX_JUMPS = 2e7

_FEWER_JUMPS = (
    "Lower enhancers.jump_rate or enhancers.count, make enhancers.interaction more negative, or run fewer days."
)


def fastest_loss(job: Job) -> float:
    """The highest rate, per hour, at which any site of the job can lose its mark."""
    values = job.values
    level = np.maximum(*(np.maximum(*enzyme_levels(values, f"{mark}_demethylase")) for mark in ("h3k4", "h3k9")))
    return float(np.max(values["chromatin.demethylation_rate"] * level + values["chromatin.turnover_rate"]))


def work_per_cell(job: Job) -> float:
    """Site updates (leap) or events (exact) in a cell whose feedback never acts."""
    sites = job.zone.alleles * job.values["chromatin.nucleosomes"]
    hours = job.days * HOURS_A_DAY
    if job.engine == "exact":
        return sites * (1 + 2 * fastest_loss(job) * hours)
    return sites * (1 + max(fastest_loss(job), SLOWEST_CLOCK) * hours / job.step)


def check_feasible(job: Job) -> None:
    """Refuse a job that is past the stated limits of its engine."""
    loss = fastest_loss(job)
    cause = f"Marks are lost at up to {loss:.3g} per hour"
    remedy = "Lower lsd1.level, chromatin.demethylation_rate or chromatin.turnover_rate"
    if job.engine == "exact":
        if work_per_cell(job) > MAX_EVENTS:
            raise InputError(f"{cause}: over {MAX_EVENTS:.0e} events a cell, the limit. {remedy}, or run fewer days.")
    elif loss * SHORTEST_STEP_HOURS > job.step:
        raise InputError(f"{cause}: steps would be below {SHORTEST_STEP_HOURS:g} hours, the limit. {remedy}.")
    elif loss * job.days * HOURS_A_DAY / job.step > MAX_SWEEPS:
        raise InputError(f"{cause}: over {MAX_SWEEPS:.0e} steps a cell, the limit. {remedy}, or run fewer days.")
    if job.values["enhancers.rule"] == "dynamic" and job.zone.alleles > 1:
        _check_jumps(job)


def _check_jumps(job: Job) -> None:
    values = job.values
    rivals = job.zone.alleles - 1 if values["chromatin.initial"] == "active" else 1
    # Enhancers that attract each other gather on one allele; others spread over all that are active.
    together = np.minimum(values["enhancers.capacity"], values["enhancers.count"])
    attraction = np.exp(np.minimum(values["enhancers.interaction"], 0) * (together - 1) / 2)
    jumps = np.max(2 * values["enhancers.jump_rate"] * together * attraction) * rivals * job.days * HOURS_A_DAY
    if jumps > MAX_JUMPS:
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
