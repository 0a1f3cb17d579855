"""Turns a system of equations into a tape: lists of instructions on one array of registers.

Every tape is run by the same compiled interpreter, so new equations compile nothing.

A node *moves* if it changes between events: it reads a variable or `day`. Other nodes are *steady*. A comparison of
what moves is read through a *latch*, which is steady, and is set when the comparison is found to have changed.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orjax.engines.exact.cell import LEVELS, Floats
from orjax.engines.exact.interpreter import INSTRUCTION, OPERATIONS, Program
from orjax.model.constants import HOURS_A_DAY
from orjax.model.equations.evaluate import Evaluation
from orjax.model.equations.system import NEVER_NEGATIVE, ROUNDING, System, key_value, trait_values
from orjax.model.equations.tree import ACTIVITY_INPUTS, COMPARISONS, Node, needed_for
from orjax.model.zones import Zone

Places = NDArray[np.uint32]

# Results are kept in single precision, where anything larger is infinite.
LARGEST = float(np.finfo(np.float32).max)
UNREAD = -1

_MIRRORED = {">": "<", ">=": "<="}
_CHECK = np.dtype([("place", np.uint32), ("failure", np.uint32), ("least", float)])
_LATCH = np.dtype([(name, np.uint32) for name in ("place", "comparison", "free_from")])


class Tape(NamedTuple):
    """Programs, and the places of their results among the registers.

    The registers begin with the variables: `day` if it is read, the cell's others, and then each allele's in turn.

    Attributes:
        settle: Works out every node that is not fixed, and sets the latches.
        slopes: Works out what moves in the variables' rates of change.
        slopes_but_sums: The same, but it leaves each sum as it is.
        levels: Works out what moves in the enzymes and the death rate.
        watch: Works out what moves in the comparisons and in the checked names.
        slope_places: Each variable's rate of change, and then the terms of each sum in `slopes`.
        border: The cell's variables, and then those sums. Only these join one allele to another.
        level_places: For each of `LEVELS`, a place for the cell or, if any of them needs it, for each allele.
        steady: The steady values on which a window rests.
        latches: Each latch, its comparison, and the hour from which it is free to change.
        checks: Each checked value, the failure that it gives, and the least that it may be.
        failures: The failure that each variable gives, and then each of `LEVELS`.
        inputs: Where each of `ACTIVITY_INPUTS` begins, or `UNREAD`, and then `after_t1`.
        expressed: Whether each allele is expressed.
        has_day: Whether `day` is the first variable.
        follows_day: Whether a rate or a level moves with `day`.
    """

    settle: Program
    slopes: Program
    slopes_but_sums: Program
    levels: Program
    watch: Program
    slope_places: Places
    border: Places
    level_places: Places
    steady: Places
    latches: NDArray[np.void]
    checks: NDArray[np.void]
    failures: Places
    inputs: NDArray[np.int64]
    expressed: Places
    has_day: bool
    follows_day: bool


class _Slot(NamedTuple):
    first: int
    stride: int


class Layout:
    """Gives each node of a system its registers, for one zone, and writes the `tape`."""

    def __init__(self, system: System, zone: Zone) -> None:
        self._system = system
        self.alleles = zone.alleles
        self._inputs = {node.name: node for node in system.nodes if node.operation == "input"}
        self._day = [self._inputs["day"]] if "day" in self._inputs else []
        variables = [system.values[name] for name in system.rates]
        self._of_cell = self._day + [node for node in variables if not node.per_allele]
        self._of_allele = [node for node in variables if node.per_allele]
        self.cell_variables = len(self._of_cell)
        self.allele_variables = len(self._of_allele)
        self.variables = self._size = self.cell_variables + self.allele_variables * zone.alleles

        self._slots = {node: _Slot(place, 0) for place, node in enumerate(self._of_cell)}
        for place, node in enumerate(self._of_allele, self.cell_variables):
            self._slots[node] = _Slot(place, self.allele_variables)
        self._moving = set(self._slots)
        # For each comparison that has a latch, its own slot and that of the hour from which it is free.
        self._latched: dict[Node, tuple[_Slot, _Slot]] = {}
        for node in system.nodes:
            self._place(node)
        self._fixed = [node for node in system.nodes if node.fixed and node.operation != "line"]
        self.fixed_places = np.array([self._slots[node].first for node in self._fixed])
        self.start_places = self._by_variable(system.starts, for_day=self._new_slot(per_allele=False).first)
        self._day_slope = self._new_slot(per_allele=False).first
        self.level_rows = max(self._count(system.values[name]) for name in LEVELS)
        # In the shape that a `Moment` of one cell has.
        self.variable_places = {node.name: self.places(node) for node in variables}
        self.variable_places |= {node.name: self.places(node)[None] for node in self._of_allele}
        self.tape = self._write_tape()

        self.blank = np.zeros(self._size)
        self.blank[self._day_slope] = 1 / HOURS_A_DAY
        self.blank[self.tape.latches["place"]] = np.nan
        for trait in system.traits:
            self.blank[self.places(trait)] = trait_values(trait, zone)

    def places(self, node: Node, count: int | None = None) -> Places:
        """The registers of a node: `count` of them, or as many as it has values."""
        return self._spread(self._slots[node], self._count(node) if count is None else count)

    def fixed_values(self, values: Mapping[str, Any], cells: int) -> Floats:
        """For each cell, what belongs at `fixed_places` under the values of one phase."""
        keys = {key: np.asarray(key_value(values, key), float) for key in self._system.keys}
        evaluation = Evaluation(keys, [], np, np.float64)
        with np.errstate(all="ignore"):
            return np.stack([np.broadcast_to(evaluation[node], cells) for node in self._fixed], axis=1)

    def _count(self, node: Node) -> int:
        return self.alleles if node.per_allele else 1

    def _spread(self, slot: _Slot, count: int) -> Places:
        return (slot.first + slot.stride * np.arange(count)).astype(np.uint32)

    def _new_slot(self, *, per_allele: bool) -> _Slot:
        slot = _Slot(self._size, int(per_allele))
        self._size += self.alleles if per_allele else 1
        return slot

    def _place(self, node: Node) -> None:
        if node.operation == "line":
            self._slots[node] = self._slots[node.operands[0]]
        elif node not in self._slots:
            self._slots[node] = self._new_slot(per_allele=node.per_allele)
        if self._moving.isdisjoint(node.operands):
            return
        if node.operation in COMPARISONS:
            comparison, free_from = (self._new_slot(per_allele=node.per_allele) for _ in range(2))
            self._latched[node] = comparison, free_from
        else:
            self._moving.add(node)

    def _by_variable(self, formulas: Mapping[str, Node], for_day: int) -> Places:
        """The places of one formula for each variable, in the order of the variables' own registers."""
        of_cell = [for_day if node in self._day else self._slots[formulas[node.name]].first for node in self._of_cell]
        by_allele = [self.places(formulas[node.name], self.alleles) for node in self._of_allele]
        return np.array([*of_cell, *np.transpose(by_allele).ravel()], np.uint32)

    def _moving_parts(self, formulas: Iterable[Node]) -> list[Node]:
        """The nodes that must be worked out again when the variables have moved, each after its operands."""
        found = self._moving.intersection(formulas)
        for node in reversed(needed_for(found)):
            if node in found:
                found |= self._moving.intersection(node.operands)
        return sorted(found, key=lambda node: node.place)

    def _program(self, nodes: Iterable[Node], *, sets_latches: bool = False) -> Program:
        steps = []
        for node in nodes:
            if node.fixed or not node.operands or node.operation == "line":
                continue
            operands = node.operands[::-1] if node.operation in _MIRRORED else node.operands
            operation = OPERATIONS.index((_MIRRORED | {"and": "*"}).get(node.operation, node.operation))
            count = self.alleles if node.operation == "sum" else self._count(node)
            result = self._latched[node][0] if node in self._latched else self._slots[node]
            steps.append((operation, count, result.first, *self._slots[operands[0]], *self._slots[operands[-1]]))
            if sets_latches and node in self._latched:
                free_from = self._latched[node][1]
                steps.append((OPERATIONS.index("latch"), count, self._slots[node].first, *result, *free_from))
        return np.array(steps, INSTRUCTION)

    def _write_tape(self) -> Tape:
        system = self._system
        levels = [system.values[name] for name in LEVELS]
        checked = [system.values[name] for name in system.checked_names]
        compared = [operand for node in self._latched for operand in node.operands]
        in_slopes = self._moving_parts(system.rates.values())
        in_levels = self._moving_parts(levels)
        sums = [node for node in in_slopes if node.operation == "sum"]

        slopes = self._by_variable(system.rates, for_day=self._day_slope)
        read = [*system.rates.values(), *checked, *compared, *self._latched]
        read += [operand for node in self._moving_parts(read) for operand in node.operands]
        inputs = (self._inputs.get(name) for name in (*ACTIVITY_INPUTS, "after_t1"))
        return Tape(
            settle=self._program(system.nodes, sets_latches=True),
            slopes=self._program(in_slopes),
            slopes_but_sums=self._program(node for node in in_slopes if node.operation != "sum"),
            levels=self._program(in_levels),
            watch=self._program([*self._moving_parts([*checked, *compared]), *self._latched]),
            slope_places=np.concatenate([slopes, *(self.places(node.operands[0], self.alleles) for node in sums)]),
            border=np.array([self._slots[node].first for node in (*self._of_cell, *sums)], np.uint32),
            level_places=np.concatenate([self.places(node, self.level_rows) for node in levels]),
            steady=np.unique(np.concatenate([self.places(node) for node in read if node not in self._moving])),
            latches=self._latches(),
            checks=self._checks(),
            failures=self._failures(),
            inputs=np.array([UNREAD if node is None else self._slots[node].first for node in inputs], np.int64),
            expressed=self.places(system.values["expressed"]),
            has_day=bool(self._day),
            follows_day=not set(self._day).isdisjoint([*in_slopes, *in_levels]),
        )

    def _latches(self) -> NDArray[np.void]:
        rows = [
            (self._slots[node].first + allele, comparison.first + allele, free_from.first + allele)
            for node, (comparison, free_from) in self._latched.items()
            for allele in range(self._count(node))
        ]
        return np.array(rows, _LATCH)

    def _checks(self) -> NDArray[np.void]:
        rows = [
            (place, failure, -ROUNDING if name in NEVER_NEGATIVE else -LARGEST)
            for failure, name in enumerate(self._system.checked_names, 1)
            for place in self.places(self._system.values[name])
        ]
        return np.array(rows, _CHECK)

    def _failures(self) -> Places:
        failure = {name: place for place, name in enumerate(self._system.checked_names, 1)}
        variables = [*self._of_cell, *self._of_allele * self.alleles]
        # `day` cannot fail.
        return np.array([failure.get(name, 1) for name in (*(node.name for node in variables), *LEVELS)], np.uint32)
