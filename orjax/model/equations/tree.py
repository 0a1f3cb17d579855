"""Formulas as trees, from which every back end is made."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
FUNCTIONS_OF_ONE = ("exp", "log", "sqrt", "abs")
FUNCTIONS = (*FUNCTIONS_OF_ONE, "min", "max", "sum", "gene")
_KEEP_ZERO = ("+", "-", "negative", "min", "max", "sqrt", "abs", "sum", "line", "<", ">", "!=")

CELL_INPUTS = ("day", "after_t1")
# The first three change as a cell lives, and are 0 on an allele that is not active.
ACTIVITY_INPUTS = ("active", "held", "by_rule")
ALLELE_INPUTS = (*ACTIVITY_INPUTS, "functional", "propensity")


@dataclass(frozen=True, eq=False)
class Node:
    """One operation of a formula. Equal parts of a system's formulas are one node.

    Attributes:
        operation: A leaf is a "number", a "key" (constants too), an "input", a "gene" or a "variable", which has a
            differential equation. A "line" only gives its one operand a name. The others are + - * / **, "negative",
            the comparisons, "and" (of comparisons), exp, log, sqrt, abs, min and max (of two), and sum.
        operands: What it acts on.
        label: The value of a number, or the name of another leaf or of a line.
        per_allele: Whether it has a value for each allele. If not, it has one for the cell.
        fixed: Whether it follows from numbers and keys alone.
        place: Higher than that of its operands.
    """

    operation: str
    operands: tuple["Node", ...] = field(repr=False)
    label: str | float | None
    per_allele: bool
    fixed: bool
    place: int

    @property
    def name(self) -> str:
        return str(self.label)


def needed_for(formulas: Iterable[Node]) -> list[Node]:
    """All nodes of these formulas, each after its operands."""
    found = set(formulas)
    waiting = list(found)
    while waiting:
        node = waiting.pop()
        waiting.extend(operand for operand in node.operands if operand not in found)
        found.update(node.operands)
    return sorted(found, key=lambda node: node.place)


def zeros_among(nodes: Iterable[Node], zero_leaves: Iterable[Node]) -> set[Node]:
    """Those of `nodes` that are 0 whenever these leaves are. Each must come after its operands."""
    zeros = set(zero_leaves)
    for node in nodes:
        is_zero = [operand in zeros for operand in node.operands]
        if node.operation == "number":
            vanishes = node.label == 0
        elif node.operation in ("*", "and"):
            vanishes = any(is_zero)
        elif node.operation == "/":
            vanishes = is_zero[0]
        elif node.operation == "**":
            vanishes = is_zero[0] and not is_zero[1]
        else:
            vanishes = node.operation in _KEEP_ZERO and all(is_zero)
        if vanishes:
            zeros.add(node)
    return zeros


def is_linear(formulas: list[Node], leaves: Collection[Node], through_sums: bool) -> bool:
    """Whether these formulas are linear in all these leaves together. A sum counts as linear only `through_sums`."""
    degree: dict[Node, int] = {}
    for node in needed_for(formulas):
        degrees = [degree[operand] for operand in node.operands]
        if node.operation in ("+", "-", "negative", "line") or (node.operation == "sum" and through_sums):
            degree[node] = max(degrees)
        elif node.operation == "*" or (node.operation == "/" and not degrees[1]):
            degree[node] = sum(degrees)
        else:
            degree[node] = 1 if node in leaves else 2 * any(degrees)
    return all(degree[formula] < 2 for formula in formulas)


def names_in(formulas: Iterable[Node], operation: str) -> list[str]:
    """The names of the leaves of one kind that these formulas read."""
    return [node.name for node in needed_for(formulas) if node.operation == operation]
