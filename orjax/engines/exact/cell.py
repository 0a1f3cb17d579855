"""The records that describe one cell: its constants and its changing state."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orjax.engines.job import marks_needed

Floats = NDArray[np.float64]
Record = Any

# The index of each mark, and what a site holds when it has neither.
R, A, NEITHER = 0, 1, 2
# What an event does to a mark.
LOST, GAINED = 0, 1
UNDECIDED = -1
# The names that drive events. A mark's methylase is at the mark's index, and its demethylase DEMETHYLASE later.
LEVELS = ("h3k9_methylase", "h3k4_methylase", "h3k9_demethylase", "h3k4_demethylase", "death_rate")
DEMETHYLASE, DEATH = 2, 4

_RULES = ("none", "rank", "dynamic")
RANK = _RULES.index("rank")
DYNAMIC = _RULES.index("dynamic")

_KEYS = {
    "methylation": "chromatin.methylation_rate",
    "nucleation": "chromatin.nucleation_rate",
    "cooperativity": "chromatin.cooperativity",
    "demethylation": "chromatin.demethylation_rate",
    "turnover": "chromatin.turnover_rate",
    "enhancers": "enhancers.count",
    "needed": "enhancers.needed",
    "capacity": "enhancers.capacity",
    "jump_rate": "enhancers.jump_rate",
    "interaction": "enhancers.interaction",
    "spread": "enhancers.affinity_spread",
}

CONSTANTS = np.dtype(
    [(name, float) for name in _KEYS] + [("marks_needed", np.int64), ("rule", np.int64), ("initial", np.int64)],
    align=True,
)

STATE = np.dtype(
    [
        *((name, float) for name in ("time", "t1", "next_jump", "transcript_time")),
        ("wait", float),  # what is left of the exponential draw that times the next chromatin event
        ("end", float),  # the hour of death or failure, and NaN until then
        ("most_losses", float),  # an hour, in the whole cell: at any more it could not be finished
        *((name, float) for name in ("window_start", "window_hours", "window_end")),
        ("window_share", float),  # how much of `window_hours` lies before `window_end`
        ("next_hours", float),  # the length to try for the next window
        ("tries_since", float),  # the hour from which `tries` counts the solver's steps
        *((name, np.int64) for name in ("choice", "jumps", "listed", "tries", "failure")),
        ("ending", np.int64),  # what happens at `window_end`
        ("suspect", np.int64),  # the failure of whatever last made the solver shorten a step
        ("work", np.int64),  # done in this call, in units of about one event
        ("switches", np.int64, 3),
        ("new_phase", np.bool_),
    ],
    align=True,
)


class Chromatin(NamedTuple):
    """`rates[allele, mark, site]` is the rate at which an empty site gains the mark, for each unit of methylase.

    `vacant[allele]` starts with its empty sites, and `counts[allele]` says how many hold R, A and neither.
    `tree` holds the partial sums of each allele's rate of proposed gains, with the alleles as its last half.
    Gains are proposed as if the methylases stood at `ceiling[allele, mark]`.
    `loss_tree` is the same for the proposed losses at one site. It has one leaf if all alleles have the same enzymes.
    `boost[gained, sites - 1 + distance]` is the factor by which a change of one mark scales that rate.
    `propensity[allele]` is a factor of its rates of gaining the active mark.
    """

    marks: NDArray[np.int8]
    vacant: NDArray[np.uint8]
    counts: NDArray[np.int64]
    rates: Floats
    tree: Floats
    ceiling: Floats
    loss_tree: Floats
    boost: Floats
    flipped: NDArray[np.bool_]
    propensity: Floats


class Alleles(NamedTuple):
    """`listed` starts with the numbers of the active alleles. `weights` is scratch space for enhancer rates."""

    functional: NDArray[np.bool_]
    energy: Floats
    active: NDArray[np.bool_]
    expressed: NDArray[np.bool_]
    held: NDArray[np.int64]
    transcripts: Floats
    listed: NDArray[np.int64]
    weights: Floats


def constants_of(values: Mapping[str, Any], cells: int) -> NDArray[np.void]:
    """A record for each cell, from the values of one phase."""
    constants = np.zeros(cells, CONSTANTS)
    for name, key in _KEYS.items():
        constants[name] = values[key]
    constants["marks_needed"] = marks_needed(values)
    constants["rule"] = _RULES.index(values["enhancers.rule"])
    constants["initial"] = A if values["chromatin.initial"] == "active" else R
    return constants


def new_chromatin(propensity: Floats, sites: int, *, own_enzymes: bool) -> Chromatin:
    alleles = len(propensity)
    leaves = 1 << max(1, alleles - 1).bit_length()
    padded = -(-sites // 16) * 16  # whole turns of the unrolled vector loop
    return Chromatin(
        marks=np.zeros((alleles, sites), np.int8),
        vacant=np.zeros((alleles, sites), np.uint8),
        counts=np.zeros((alleles, 3), np.int64),
        rates=np.zeros((alleles, 2, padded)),
        tree=np.zeros(2 * leaves),
        ceiling=np.zeros((alleles, 2)),
        loss_tree=np.zeros(2 * leaves if own_enzymes else 2),
        boost=np.ones((2, sites + padded)),
        flipped=np.zeros(alleles, np.bool_),
        propensity=np.array(propensity, dtype=float),
    )


def new_alleles(functional: NDArray[np.bool_], energy: Floats) -> Alleles:
    count = len(energy)
    return Alleles(
        functional=np.array(functional),
        energy=np.array(energy, dtype=float),
        active=np.zeros(count, np.bool_),
        expressed=np.zeros(count, np.bool_),
        held=np.zeros(count, np.int64),
        transcripts=np.zeros(count),
        listed=np.zeros(count, np.int64),
        weights=np.zeros((2, count)),
    )
