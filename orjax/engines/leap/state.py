"""A batch of cells between steps, and what follows directly from it. Cells are always the last axis."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from orjax.engines.leap import feedback, marks, random, scan, switching
from orjax.engines.leap.cpu import kernel
from orjax.engines.leap.inputs import RATES_LAYOUT, CellInputs, Enzyme, Rates, Shape, Shared
from orjax.engines.leap.scan import Alleles, Chemistry, Scanned
from orjax.model.constants import SWITCH_KINDS

Tree = TypeVar("Tree")


class Cell(NamedTuple):
    """What a cell has once. `t1` is in hours, and NaN until then. `jump_pace` is its enhancers' jumps an hour.

    `surprises` counts the steps that were too long for what happened in them. `excess` is the integral over time of
    what the front's rates were above the true ones.
    """

    t1: Array
    levels: feedback.Levels
    choice: switching.Choice
    jumps: Array
    jump_pace: Array
    surprises: Array
    excess: Chemistry


class State(NamedTuple):
    """`time` is a clock, and `long_hours` the hours allowed to the last long step, or 0 to start afresh.

    `held` counts each allele's enhancers under the rule `dynamic`. `flipped` is there only to record retention.
    """

    time: Array
    steps: Array
    long_hours: Array
    cell: Cell
    words: marks.Words
    counts: Array
    transcripts: Array
    held: Array | None
    flipped: Array | None


class Setting(NamedTuple):
    """What stays fixed during a step."""

    shape: Shape
    shared: Shared
    rates: Rates


def initial_state(shape: Shape, shared: Shared, inputs: CellInputs) -> State:
    lanes = (shape.alleles, shape.slots)
    zero = jnp.zeros(shape.slots, jnp.float32)
    none = jnp.zeros(shape.slots, jnp.int32)
    rates = jax.tree.unflatten(RATES_LAYOUT, inputs.rates[0])
    initial_marks = jnp.where(shared.present[:, None], shared.initial_mark, none.astype(jnp.uint32))
    cell = Cell(
        t1=jnp.where(shared.initial_mark == marks.ACTIVE, zero, jnp.nan),
        levels=feedback.Levels(receptor=zero, adcy3=zero, lsd1=rates.feedback.lsd1_level),
        choice=switching.Choice(allele=none + switching.UNDECIDED, switches=jnp.stack([none] * len(SWITCH_KINDS))),
        jumps=zero,
        jump_pace=zero,
        surprises=none,
        excess=Chemistry((zero, zero), (zero, zero), zero, zero, zero),
    )
    return State(
        time=jnp.stack([zero, zero]),
        steps=none,
        long_hours=zero,
        cell=cell,
        words=marks.uniform_words(shape.sites, initial_marks),
        counts=initial_marks.astype(jnp.int32) * shape.sites,
        transcripts=jnp.zeros(lanes, jnp.float32),
        held=None if shape.enhancers is None else jnp.zeros(lanes, jnp.float32),
        flipped=jnp.zeros(lanes, jnp.bool_) if shape.retention else None,
    )


def where(cells: Array, new: Tree, old: Tree) -> Tree:
    return jax.tree.map(lambda first, second: jnp.where(cells, first, second), new, old)


def hours_between(earlier: Array, later: Array) -> Array:
    return (later[0] - earlier[0]) + (later[1] - earlier[1])


def has_t1(cell: Cell) -> Array:
    """1 once the cell has had an active allele, and 0 before."""
    return (~jnp.isnan(cell.t1)).astype(jnp.float32)


def enzyme_level(enzyme: Enzyme, share_after_t1: Any, lsd1: Array) -> Array:
    """The mean level:  before × (1 − s) + after × s + per_lsd1 × L,  where the share s of the time lies after T1."""
    return enzyme.before * (1 - share_after_t1) + enzyme.after * share_after_t1 + enzyme.per_lsd1 * lsd1


def chemistry(rates: Rates, share_after_t1: Array, lsd1: Array) -> Chemistry:
    """The mean rates over a stretch of time, from its mean LSD1 and the share of it that lies after T1.

    A mark is gained at  k × methylase  before cooperativity, and lost at  demethylation × demethylase + turnover.
    """

    def level(enzyme: Enzyme) -> Array:
        return enzyme_level(enzyme, share_after_t1, lsd1)

    repressing = level(rates.h3k9_methylase)
    activating = level(rates.h3k4_methylase)
    return Chemistry(
        ordinary_marking=(rates.methylation * repressing, rates.methylation * activating),
        nucleation_marking=(rates.nucleation * repressing, rates.nucleation * activating),
        cooperativity=rates.cooperativity,
        lose_repressed=rates.demethylation * level(rates.h3k9_demethylase) + rates.turnover,
        lose_active=rates.demethylation * level(rates.h3k4_demethylase) + rates.turnover,
    )


def scan_alleles(alleles: Alleles, rates_now: Chemistry, hours: Array, key: random.RngKey, shape: Shape) -> Scanned:
    return (kernel.scan if shape.kernel else scan.scan)(alleles, rates_now, hours, key)


def with_flips(flipped: Array | None, before: marks.Words, scanned: Scanned, setting: Setting) -> Array | None:
    """`flipped`, and the alleles on which the mark opposite to the initial one reached the threshold in this scan."""
    if flipped is None:
        return None
    needed = setting.rates.marks_needed.astype(jnp.int32)
    old, new = (marks.bits_of(words, marks.REPRESSED) for words in (before, scanned.words))
    silenced = marks.timeline(old, new, setting.shape.sites, needed)
    return flipped | (jnp.where(setting.shared.initial_mark == marks.ACTIVE, silenced, scanned.active) > 0)


def active_alleles(state: State, setting: Setting) -> Array:
    """Those with  active marks ≥ threshold × sites."""
    return marks.count(state.counts) >= setting.rates.marks_needed


def allele_numbers(alleles: int) -> Array:
    return jnp.arange(alleles, dtype=jnp.int32)[:, None]


def first_allele(mask: Array) -> Array:
    """The lowest allele in `mask`, or one past the last."""
    return jnp.min(jnp.where(mask, allele_numbers(len(mask)), len(mask)), axis=0)


def expressed_alleles(state: State, setting: Setting) -> Array:
    """All active alleles (`none`), the one with the lowest number (`rank`), or those with enough enhancers."""
    if state.held is not None:
        return state.held >= setting.rates.enhancers.needed
    active = active_alleles(state, setting)
    return active & (~setting.shared.ranked | (allele_numbers(len(active)) == first_allele(active)))


def binding_energy(setting: Setting) -> Array:
    """ε of each allele, up to a constant that cancels."""
    return setting.shared.energy[:, None] + setting.shared.spacing[:, None] * setting.rates.enhancers.spread


def total(mask: Array) -> Array:
    return jnp.sum(mask.astype(jnp.float32), axis=0)
