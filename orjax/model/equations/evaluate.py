"""The values of formulas on arrays, of NumPy or of JAX."""

import operator
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

from orjax.model.equations.tree import Node, needed_for

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "and": operator.mul,
    "negative": operator.neg,
    "line": lambda value: value,
}
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_FUNCTIONS = {"min": "minimum", "max": "maximum", "**": "power"}
_MAX_WHOLE_POWER = 64


class Alleles(NamedTuple):
    """Some alleles of many cells.

    Attributes:
        known: Their inputs and variables by name, and `gene:NAME` for each gene.
        spread: From a value for each cell to one for each of these alleles.
        total: From a value for each of these alleles to their sum in each cell.
    """

    known: Mapping[str, Any]
    spread: Callable[[Any], Any]
    total: Callable[[Any], Any]


def leaf_name(node: Node) -> str:
    """The name under which an evaluation looks a leaf up."""
    return f"gene:{node.name}" if node.operation == "gene" else node.name


class Evaluation:
    """The formulas at one moment. Each node is worked out once, when it is first needed.

    `known` has the keys, the inputs and the variables of the cell. Its alleles may come in several `groups`.
    """

    def __init__(self, known: Mapping[str, Any], groups: Sequence[Alleles], xp: ModuleType, dtype: type) -> None:
        self._known = known
        self._groups = groups
        self._xp = xp
        self._dtype = dtype
        # A value for the cell, or a list with the values of each group.
        self._found: dict[Node, Any] = {}

    def __getitem__(self, formula: Node) -> Any:
        """The value for each cell or, if the formula has one for each allele, a list with each group's values.

        Where it is the same for many, it may be a single number.
        """
        if formula not in self._found:
            for node in needed_for([formula]):
                if node not in self._found:
                    self._found[node] = self._work_out(node)
        return self._found[formula]

    def by_group(self, formula: Node) -> list[Any]:
        """Each group's values, even if the formula has one for the cell."""
        value = self[formula]
        if formula.per_allele:
            return list(value)
        return [group.spread(value) if self._xp.ndim(value) else value for group in self._groups]

    def _work_out(self, node: Node) -> Any:
        if node.operation == "number":
            return self._dtype(node.label)
        if node.operation == "sum":
            totals = [group.total(each) for group, each in zip(self._groups, self[node.operands[0]], strict=True)]
            return sum(totals[1:], totals[0])
        if not node.operands:
            name = leaf_name(node)
            if node.per_allele:
                return [self._number(group.known[name]) for group in self._groups]
            return self._number(self._known[name])
        if node.per_allele:
            return [self._apply(node, each) for each in zip(*map(self.by_group, node.operands), strict=True)]
        return self._apply(node, [self[operand] for operand in node.operands])

    def _number(self, value: Any) -> Any:
        """Flags and counts become numbers: NumPy's True + True is True, and it has no 2 ** -1."""
        return value if getattr(value, "dtype", None) == self._dtype else self._xp.asarray(value, self._dtype)

    def _apply(self, node: Node, operands: Sequence[Any]) -> Any:
        xp = self._xp
        if node.operation in _ARITHMETIC:
            return _ARITHMETIC[node.operation](*operands)
        if node.operation in _COMPARISONS:
            return xp.asarray(_COMPARISONS[node.operation](*operands), self._dtype)
        if node.operation == "/":
            above, below = operands
            if node.operands[1].operation == "number" and below != 0:
                return above / below
            return above / xp.where((above == 0) & (below == 0), self._dtype(1), below)
        if node.operation == "**" and node.operands[1].label in range(_MAX_WHOLE_POWER):
            # Products are faster than a power, and have a slope at 0.
            return xp.asarray(operands[0]) ** int(operands[1])
        return getattr(xp, _FUNCTIONS.get(node.operation, node.operation))(*operands)
