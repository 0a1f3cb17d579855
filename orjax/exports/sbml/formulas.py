"""The tree of the equations in libSBML's notation. Every formula is a pure number."""

from collections.abc import Callable, Sequence

from orjax.exports.sbml.builder import Builder
from orjax.model.equations.tree import COMPARISONS, Node, needed_for

# Level 3 Version 1 has no min or max, and no 0 / 0.
_WRITTEN = {
    **{sign: f"({{0}} {sign} {{1}})" for sign in "+-*"},
    **{sign: f"piecewise(1, {{0}} {sign} {{1}}, 0)" for sign in COMPARISONS},
    "/": "piecewise(0, {0} == 0 && {1} == 0, {0} / {1})",
    "**": "pow({0}, {1})",
    "and": "({0} * {1})",
    "negative": "(-{0})",
    "exp": "exp({0})",
    "log": "ln({0})",
    "sqrt": "sqrt({0})",
    "abs": "abs({0})",
    "min": "piecewise({0}, {0} < {1}, {1})",
    "max": "piecewise({0}, {0} > {1}, {1})",
}
# A longer part gets a name, or else those that repeat an operand would grow without bound.
_LONGEST_PART = 400


class Formulas:
    """Writes formulas. `named` gives the text of a leaf or a line, on one allele if it has a value for each."""

    def __init__(self, builder: Builder, alleles: int, named: Callable[[Node, int], str]) -> None:
        self._builder = builder
        self._alleles = alleles
        self._named = named
        self._texts: dict[Node, list[str]] = {}
        self._parts = 0

    def text(self, formula: Node, allele: int) -> str:
        """The formula on one allele. If it has a value for the cell, any allele gives that."""
        if formula not in self._texts:
            for node in needed_for([formula]):
                if node not in self._texts:
                    alleles = range(self._alleles if node.per_allele else 1)
                    self._texts[node] = [self._written(node, each) for each in alleles]
        return self._texts[formula][allele if formula.per_allele else 0]

    def _written(self, node: Node, allele: int) -> str:
        if node.operation == "number":
            return repr(node.label)
        if node.operation == "line" or not node.operands:
            return self._named(node, allele)
        if node.operation == "sum":
            return self._part("a sum over the alleles", " + ".join(self._texts[node.operands[0]]))
        text = _operation(node, [self.text(operand, allele) for operand in node.operands])
        return text if len(text) <= _LONGEST_PART else self._part("a part of a formula", text)

    def _part(self, meaning: str, text: str) -> str:
        self._parts += 1
        identifier = self._builder.unused(f"part_{self._parts}")
        self._builder.computed(identifier, meaning, text)
        return identifier


def _operation(node: Node, operands: Sequence[str]) -> str:
    if node.operation == "/" and node.operands[1].operation == "number" and node.operands[1].label:
        return f"({operands[0]} / {operands[1]})"
    return _WRITTEN[node.operation].format(*operands)
