"""A job as the kernel takes it: a static shape, values that all cells share, and a column of numbers for each cell."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from orjax.engines.job import HOURS_A_DAY, Job
from orjax.engines.leap.enhancers import EnhancerRates
from orjax.engines.leap.feedback import FeedbackRates
from orjax.engines.leap.site import ACTIVE, REPRESSED
from orjax.model.limits import enzyme_levels, is_lsd1


@dataclass(frozen=True)
class Shape:
    """All that a compilation depends on. `listed` is the length of the list of active alleles, 0 unless `dynamic`.

    With `fixed_loops`, as on a GPU, every loop has a static length and `enhancers` is the count; otherwise it is 0.
    """

    cells: int
    alleles: int
    sites: int
    listed: int
    retention: bool
    fixed_loops: bool
    enhancers: int


class Shared(NamedTuple):
    seed: Array
    step: Array
    end: Array
    initial_mark: Array
    ranked: Array
    nucleation: Array
    present: Array
    functional: Array
    spacing: Array
    energy: Array


class Enzyme(NamedTuple):
    """An enzyme's level is `before` or `after` T1, plus `per_lsd1` times LSD1."""

    before: Array
    after: Array
    per_lsd1: Array


class Rates(NamedTuple):
    methylation: Array
    nucleation: Array
    demethylation: Array
    turnover: Array
    cooperativity: Array
    marks_needed: Array
    h3k4_methylase: Enzyme
    h3k9_methylase: Enzyme
    h3k4_demethylase: Enzyme
    h3k9_demethylase: Enzyme
    feedback: FeedbackRates
    enhancers: EnhancerRates


def _rates(job: Job) -> Rates:
    values = job.values
    gradual = values["feedback.kind"] == "adcy3"

    def enzyme(name: str) -> Enzyme:
        levels: Any = (0, 0, 1) if gradual and is_lsd1(values, name) else (*enzyme_levels(values, name), 0)
        return Enzyme(*levels)

    return Rates(
        values["chromatin.methylation_rate"],
        values["chromatin.nucleation_rate"],
        values["chromatin.demethylation_rate"],
        values["chromatin.turnover_rate"],
        values["chromatin.cooperativity"],
        job.marks_needed,  # type: ignore[arg-type]
        enzyme("h3k4_methylase"),
        enzyme("h3k9_methylase"),
        enzyme("h3k4_demethylase"),
        enzyme("h3k9_demethylase"),
        FeedbackRates(
            values["feedback.receptor_decay_rate"],
            values["feedback.adcy3_synthesis_rate"],
            values["feedback.half_saturation"],
            values["feedback.adcy3_decay_rate"],
            values["lsd1.level"],
            values["lsd1.decay_rate"],
            values["lsd1.adcy3_decay_rate"] * gradual,
        ),
        EnhancerRates(
            values["enhancers.count"],
            values["enhancers.needed"],
            values["enhancers.capacity"],
            values["enhancers.jump_rate"],
            values["enhancers.interaction"],
            values["enhancers.affinity_spread"],
        ),
    )


def rate_columns(job: Job) -> NDArray[np.float32]:
    """The leaves of `Rates` as one matrix, since every argument of a call costs time."""
    return np.array([job.for_each_cell(leaf) for leaf in jax.tree.leaves(_rates(job))], dtype=np.float32)


def rates_from_columns(columns: Array) -> Rates:
    rows = iter(columns)

    def fill(kind: Any) -> Any:
        return kind(*(next(rows) if part is Array else fill(part) for part in kind.__annotations__.values()))

    return fill(Rates)


def clock(hours: Any) -> NDArray[np.float32]:
    """A time as whole hours and a fraction, which single precision holds to 0.2 ms for 1,900 years."""
    whole = np.floor(hours)
    return np.array([whole, hours - whole], dtype=np.float32)


def shared_values(job: Job, shape: Shape) -> Shared:
    def padded(values: NDArray[Any], dtype: type) -> NDArray[Any]:
        return np.pad(values, (0, shape.alleles - len(values))).astype(dtype)

    zone = job.zone
    values: Any = (
        np.array(divmod(job.seed, 2**32), dtype=np.uint32),
        np.float32(job.step),
        clock(job.days * HOURS_A_DAY),
        ACTIVE if job.values["chromatin.initial"] == "active" else REPRESSED,
        np.bool_(job.values["enhancers.rule"] == "rank"),
        job.nucleation,
        padded(np.ones(zone.alleles), np.bool_),
        padded(zone.functional, np.bool_),
        padded(zone.spacing, np.float32),
        padded(zone.energy, np.float32),
    )
    return Shared(*values)
