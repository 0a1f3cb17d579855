"""A batch of cells between steps, and what follows directly from it. Cells are always the last axis."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from orjax.engines.leap import marks, random, switching, tuning
from orjax.engines.leap.inputs import MARKS_NEEDED, CellInputs, Shape, Shared
from orjax.engines.solver import Levels, only_relaxes, ordered_sum
from orjax.model.constants import HOURS_A_DAY, SWITCH_KINDS
from orjax.model.equations.evaluate import Alleles, Evaluation, leaf_name
from orjax.model.equations.tree import Node
from orjax.model.parameters import ENZYMES

Tree = TypeVar("Tree")


class Cell(NamedTuple):
    """What a cell has once, with its variables.

    Attributes:
        t1: In hours, and NaN until then.
        levels: The variables of the equations. One that alleles have is a list of two: for each allele, and for a
            sleeping allele of each kind.
        ranges: The largest size that each has had, where that is needed.
        owed: For each enzyme, the integral over time of what the scans have used too little.
        next_hours: The most that the next short step may take.
        response_hours: The step within which a crossing would change the rates little.
        life: What is left of the exponential draw that the death rate uses up.
        failure: As in a `Fate`.
        loop_error: The sum of the steps' errors in loops of equations.
        coarse_steps: How many steps were too long for what happened in them.
    """

    t1: Array
    choice: switching.Choice
    levels: Levels
    ranges: dict[str, Array]
    owed: Levels
    next_hours: Array
    response_hours: Array
    life: Array | None
    failure: Array
    jumps: Array | None
    loop_error: Array | None
    coarse_steps: Array

    @property
    def has_ended(self) -> Array:
        return (self.failure > 0) | (self.life is not None and self.life <= 0)


class AlleleState(NamedTuple):
    """What each allele has. `flipped` is 1 once the mark that it was not born with has reached the threshold."""

    words: marks.Words
    counts: Array
    transcript: Array
    flipped: Array
    held: Array | None


class State(NamedTuple):
    """`time` is a clock, and `steps` counts the long steps so far."""

    time: Array
    steps: Array
    cell: Cell
    alleles: AlleleState


class Setting(NamedTuple):
    """What stays fixed during a step. `keys` has each cell's numbers."""

    shape: Shape
    shared: Shared
    keys: dict[str, Array]

    def fixed(self, formula: Node) -> Array:
        """Each cell's value of a formula that reads only numbers and keys."""
        return jnp.broadcast_to(Evaluation(self.keys, [], jnp, np.float32)[formula], self.shape.slots)

    def traits(self, kind: Array) -> dict[str, Array]:
        """What the equations read of alleles of these kinds."""
        return {leaf_name(trait): self.shared.traits[row][kind] for row, trait in enumerate(self.shape.system.traits)}


def setting_of(shape: Shape, shared: Shared, keys: Array) -> Setting:
    return Setting(shape, shared, dict(zip(shape.keys, keys, strict=True)))


def initial_state(shape: Shape, shared: Shared, inputs: CellInputs) -> State:
    system = shape.system
    setting = setting_of(shape, shared, inputs.keys[0])
    lanes = (shape.alleles, shape.slots)
    zero = jnp.zeros(shape.slots, jnp.float32)
    none = jnp.zeros(shape.slots, jnp.int32)

    def level(name: str, value: Array) -> Any:
        if not system.values[name].per_allele:
            return value
        return [jnp.broadcast_to(value, (rows, shape.slots)) for rows in (shape.alleles, shape.kinds)]

    ranged = [name for name in system.rates if system.values[name].per_allele or not only_relaxes(system)]
    first_hours = zero + tuning.FIRST_HOURS * shared.scale
    luck = random.uniform(random.step_key(inputs.seed, inputs.number, none - 1), random.counter(0))
    cell = Cell(
        t1=zero if shape.starts_active else zero + jnp.nan,
        choice=switching.Choice(allele=none + switching.UNDECIDED, switches=jnp.stack([none] * len(SWITCH_KINDS))),
        levels={name: level(name, setting.fixed(start)) for name, start in system.starts.items()},
        ranges={name: jnp.abs(setting.fixed(system.starts[name])) for name in ranged},
        owed={name: level(name, zero) for name in ENZYMES if not system.values[name].fixed},
        next_hours=first_hours,
        response_hours=zero + tuning.FIRST_HOURS,
        life=-jnp.log1p(-luck) if system.has_death else None,
        failure=none,
        jumps=None if shape.enhancers is None else zero,
        loop_error=None if only_relaxes(system) else zero,
        coarse_steps=none,
    )
    mark = jnp.full(lanes, marks.ACTIVE if shape.starts_active else marks.REPRESSED)
    alleles = AlleleState(
        words=marks.uniform_words(shape.sites, mark),
        counts=mark.astype(jnp.int32) * shape.sites,
        transcript=jnp.zeros(lanes, jnp.float32),
        flipped=jnp.zeros(lanes, jnp.int32),
        held=None if shape.enhancers is None else jnp.zeros(lanes, jnp.float32),
    )
    return State(jnp.stack([zero, zero]), none, cell, alleles)


def where(cells: Array, new: Tree, old: Tree) -> Tree:
    """`new` in these `cells` and `old` in the others. It goes by bits, or a CPU would branch for each number."""
    mask = lax.optimization_barrier(-cells.astype(jnp.int32))

    def chosen(first: Array, second: Array) -> Array:
        bits = second.view(jnp.int32)
        return (bits ^ (bits ^ first.view(jnp.int32)) & mask).view(second.dtype)

    return jax.tree.map(chosen, new, old)


def hours_between(earlier: Array, later: Array) -> Array:
    return (later[0] - earlier[0]) + (later[1] - earlier[1])


def active_alleles(state: State, setting: Setting) -> Array:
    """Those with  active marks ≥ threshold × sites."""
    return (marks.count(state.alleles.counts) >= setting.keys[MARKS_NEEDED]) & setting.shared.present[:, None]


def first_allele(mask: Array) -> Array:
    """The lowest allele in `mask`, or one past the last."""
    return jnp.min(jnp.where(mask, jnp.arange(len(mask))[:, None], len(mask)), axis=0)


def expressed_by_rule(state: State, setting: Setting) -> Array:
    """All active alleles (`none`), the one with the lowest number (`rank`), or those with enough enhancers."""
    if state.alleles.held is not None:
        return state.alleles.held >= setting.keys["enhancers.needed"]
    active = active_alleles(state, setting)
    return active & (~setting.shared.ranked | (jnp.arange(len(active))[:, None] == first_allele(active)))


def formulas_now(state: State, setting: Setting) -> Evaluation:
    """The equations on all alleles of each cell, as one group."""
    levels = state.cell.levels
    active = active_alleles(state, setting)
    held = 0 if state.alleles.held is None else state.alleles.held
    inputs = {"active": active, "by_rule": expressed_by_rule(state, setting), "held": held}
    own = {name: jnp.broadcast_to(value, active.shape).astype(jnp.float32) for name, value in inputs.items()}
    own |= setting.traits(setting.shared.kind[:, None])
    own |= {name: level[0] for name, level in levels.items() if isinstance(level, list)}
    present = jnp.broadcast_to(setting.shared.present[:, None], active.shape)
    zone = Alleles(own, spread=lambda values: values, total=lambda values: ordered_sum(jnp.where(present, values, 0)))
    moment = {"day": state.time.sum(axis=0) / HOURS_A_DAY, "after_t1": 1 - jnp.isnan(state.cell.t1).astype(jnp.float32)}
    return Evaluation(setting.keys | levels | moment, [zone], jnp, np.float32)


def expressed_alleles(state: State, setting: Setting) -> Array:
    (expressed,) = formulas_now(state, setting)[setting.shape.system.values["expressed"]]
    return jnp.broadcast_to(expressed > 0, state.alleles.counts.shape) & setting.shared.present[:, None]
