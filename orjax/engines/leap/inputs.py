"""A job as the device takes it: a static shape, values that all cells share, and a column of numbers for each cell."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from orjax.engines.job import Job, marks_needed
from orjax.engines.leap import tuning
from orjax.model import defaults
from orjax.model.constants import HOURS_A_DAY
from orjax.model.equations.system import System, key_value, trait_values
from orjax.model.timed import phases
from orjax.model.zones import Zone

NEVER_DAYS = 1e28
MARKS_NEEDED = "marks_needed"
_CHROMATIN_KEYS = ("methylation_rate", "nucleation_rate", "demethylation_rate", "turnover_rate", "cooperativity")
_ENHANCER_KEYS = ("needed", "capacity", "jump_rate", "interaction", "affinity_spread")


@dataclass(frozen=True)
class Shape:
    """All that a compilation depends on.

    A batch has `slots` cells at a time, and room for so many `awake` alleles. A cell's `alleles`, padding included, are
    of so many `kinds` to the equations. `enhancers` is their count under the rule `dynamic`, and otherwise None.
    `kernel` says that the CPU's kernels are used.
    """

    slots: int
    awake: int
    alleles: int
    kinds: int
    sites: int
    phases: int
    system: System
    enhancers: int | None
    starts_active: bool
    gpu: bool
    kernel: bool

    @property
    def keys(self) -> list[str]:
        """The numbers that each cell brings."""
        chromatin = [f"chromatin.{name}" for name in _CHROMATIN_KEYS]
        enhancers = [f"enhancers.{name}" for name in _ENHANCER_KEYS if self.enhancers is not None]
        return list(dict.fromkeys([MARKS_NEEDED, *chromatin, *enhancers, *self.system.keys]))


class Shared(NamedTuple):
    """`scale` is the step as a multiple of the default, and `longest_scan` a limit on the clock.

    `phase_ends` and `first_hold` are clocks.

    `traits` has a row for each of the system's traits, and a column for each kind. The last six go by allele.
    """

    scale: Array
    longest_scan: Array
    ranked: Array
    phase_ends: Array
    first_hold: Array
    nucleation: Array
    traits: Array
    kind: Array
    present: Array
    functional: Array
    propensity: Array
    spacing: Array
    energy: Array


class CellInputs(NamedTuple):
    """What makes each cell what it is, with the cells on the last axis. `keys` has the axes phase, key and cell."""

    seed: Array
    number: Array
    age: Array
    keys: Array


def keys_by_phase(values: Mapping[str, Any], shape: Shape, xp: Any = np) -> list[list[Any]]:
    """The values of the shape's keys. The last phase fills the shape. `xp` is jax.numpy if they are traced."""
    found = [
        [marks_needed(in_force, xp) if key == MARKS_NEEDED else key_value(in_force, key) for key in shape.keys]
        for _, in_force in phases(values)
    ]
    return found + found[-1:] * (shape.phases - len(found))


def clock(days: Any, xp: Any = np) -> Any:
    """A time as whole hours and a fraction, which single precision holds to 0.2 ms for 1,900 years."""
    hours = xp.asarray(days) * HOURS_A_DAY
    whole = xp.floor(hours)
    return xp.stack([whole, hours - whole]).astype(np.float32)


def cell_inputs(job: Job, shape: Shape) -> CellInputs:
    keys = np.empty((shape.phases, len(shape.keys), len(job.cells)), np.float32)
    for phase, values in enumerate(keys_by_phase(job.values, shape)):
        for row, value in enumerate(values):
            keys[phase, row] = value
    seed = np.repeat(np.array(divmod(job.seed, 2**32), np.uint32)[:, None], len(job.cells), axis=1)
    columns: Any = (seed, job.cells.astype(np.uint32), clock(job.last_days), keys)
    return CellInputs(*columns)


@lru_cache(maxsize=16)
def kinds_of(system: System, zone: Zone) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The traits of each kind of allele that the equations can tell apart, and each allele's kind."""
    traits = [trait_values(trait, zone) for trait in system.traits] or [np.zeros(zone.alleles)]
    return np.unique(traits, axis=1, return_inverse=True)


def shared_values(job: Job, shape: Shape) -> Shared:
    def padded(values: NDArray[Any], dtype: type) -> NDArray[Any]:
        return np.pad(values.ravel(), (0, shape.alleles - job.zone.alleles)).astype(dtype)

    # Past 2 on the clock a scan does no more, so only a step that orjax warns of may come near that.
    longest = 2 / (1 + tuning.LAG * 2**2)
    change_days = [phase.day for phase in phases(job.values)[1:]]
    traits, kind = kinds_of(shape.system, job.zone)
    values: dict[str, Any] = {
        "scale": np.float32(job.step / defaults.STEP),
        "longest_scan": np.float32(longest * max(job.step / defaults.COARSEST_STEP, 1)),
        "ranked": np.bool_(job.values["enhancers.rule"] == "rank"),
        "phase_ends": clock(change_days + [NEVER_DAYS] * (shape.phases - len(change_days))),
        "first_hold": clock((*job.watch.days, NEVER_DAYS)[0]),
        "nucleation": job.nucleation,
        "traits": np.pad(traits, ((0, 0), (0, shape.kinds - traits.shape[1])), "edge").astype(np.float32),
        "kind": padded(kind, np.int32),
        "present": padded(np.ones(job.zone.alleles), np.bool_),
        "functional": padded(job.zone.functional, np.bool_),
        "propensity": padded(job.zone.propensity, np.float32),
        "spacing": padded(job.zone.spacing, np.float32),
        "energy": padded(job.zone.energy, np.float32),
    }
    return Shared(**values)
