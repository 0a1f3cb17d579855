"""Checks that lines make sense together, and builds their tree."""

from collections.abc import Collection
from graphlib import CycleError, TopologicalSorter

from orjax.errors import InputError, unknown
from orjax.model.constants import SWITCH_KINDS
from orjax.model.equations.builtin import builtin_text
from orjax.model.equations.parse import Line, Term, parse
from orjax.model.equations.tree import ALLELE_INPUTS, CELL_INPUTS, FUNCTIONS, Node
from orjax.model.parameters import CONSTANTS, PARAMETERS

MAX_VARIABLES = 32

# Every result or trace has these levels, so they are for the cell.
RECORDED = ("receptor", "adcy3", "lsd1")
_FOR_THE_CELL = (*RECORDED, "death_rate")
_READ_ONLY = (*CELL_INPUTS, *ALLELE_INPUTS, *FUNCTIONS)
NAMES_IN_RESULTS = frozenset(
    {"t1", "expressed_functional", "expressed_allele", "expression_bits", "zone", "age", "retained", "alive"}
    | {"switches", *(f"switches_{kind}" for kind in SWITCH_KINDS), "surviving", "finished"}
    | {"hybrid", "model", "expressed_gene", "expressed_genes", "expressed_alleles"}
    | {"failure", "end_hours", "coarse_steps"}
    | {"active_marks", "repressed_marks", "enhancers", "choice", "marks"}
    | {"cell", "traced_cell", "allele", "nucleosome", "kind", "byte", "snapshot", "active_share"}
)
_PREFIXES_IN_RESULTS = ("trace_", "snapshot_")
_NUMERIC_KEYS = frozenset(key for key, spec in PARAMETERS.items() if spec.kind != "choice")


def lines_in_force(text: str, kind: str, removes: str) -> tuple[list[Line], list[str]]:
    """The built-in lines that the user's leave in force, followed by the user's; and the names that those add."""
    own = parse(text)
    builtin = [line._replace(number=0) for line in parse(builtin_text(kind, removes))]
    seen: dict[str, list[Line]] = {}
    for line in own:
        _check_name(line)
        for earlier in seen.setdefault(line.name, []):
            if earlier.kind == line.kind or "value" in (earlier.kind, line.kind):
                raise _defined_twice(line, f"line {earlier.number} has it too")
        seen[line.name].append(line)

    def is_replaced(line: Line) -> bool:
        kinds = {each.kind for each in seen.get(line.name, [])}
        return bool(kinds & {"value", line.kind}) or (line.kind == "value" and "rate" in kinds)

    builtin_names = {line.name for line in builtin}
    own_names = [name for name in seen if name not in builtin_names]
    return [line for line in builtin if not is_replaced(line)] + own, own_names


def _defined_twice(line: Line, where: str) -> InputError:
    return line.error(f"{line.name} is defined twice: {where}. Keep one, or rename one. Names ignore letter case.")


def _check_name(line: Line) -> None:
    if line.name in _READ_ONLY:
        raise line.error(f"{line.name} has a meaning of its own, which a line cannot change. Choose another name.")
    if line.name in NAMES_IN_RESULTS or line.name.startswith(_PREFIXES_IN_RESULTS):
        raise line.error(f"Results already use the name {line.name}. Choose another name.")
    if line.name.endswith("_stderr"):
        raise line.error("Results use the ending _stderr for standard errors. Choose another name.")
    if line.name == "expressed" and line.kind != "value":
        raise line.error("expressed is 1 or 0. Give a level a name of its own, and write `expressed = level > 0.5`.")


class Builder:
    """Makes the `values`, `rates` and `starts` of a System from its lines."""

    def __init__(self, lines: list[Line], constants: Collection[str]) -> None:
        self._constants = constants
        self._nodes: dict[object, Node] = {}
        self._definitions = {line.name: line for line in lines if line.kind != "start"}
        changing = [line for line in lines if line.kind == "rate"]
        if too_many := [line for line in changing if line.number][MAX_VARIABLES:]:
            limit = f"There are over {MAX_VARIABLES} differential equations, which is the limit."
            raise too_many[0].error(f"{limit} Write the fastest as `x = formula`.")
        self._check_names(lines)
        self._per_allele = self._names_for_each_allele()
        self.values = {line.name: self._node("variable", (), line.name) for line in changing}
        for line in self._in_order([line for line in lines if line.kind == "value"]):
            formula = self._formula(line)
            if line.name == "expressed" and formula is not self._node("input", (), "by_rule"):
                formula = self._node(">", (formula, self._node("number", (), 0.0)))
            self.values[line.name] = self._node("line", (formula,), line.name)
        self.rates = {line.name: self._formula(line) for line in changing}
        self.starts = {name: self._node("number", (), 0.0) for name in self.rates}
        self.starts |= {line.name: self._start(line) for line in lines if line.kind == "start"}

    def _check_names(self, lines: list[Line]) -> None:
        for name in sorted(self._constants):
            if name in self._definitions and self._definitions[name].number:
                raise _defined_twice(self._definitions[name], "it is a constant too")
            if name in self._definitions or name in _READ_ONLY:
                raise InputError(f"{CONSTANTS}{name}: {name} has a meaning of its own. Give the constant another name.")
        known = {*self._definitions, *self._constants, *CELL_INPUTS, *ALLELE_INPUTS, *_NUMERIC_KEYS}
        known |= {CONSTANTS + name for name in self._constants}
        for line in lines:
            if line.kind == "start" and getattr(self._definitions.get(line.name), "kind", None) != "rate":
                raise line.error(f"{line.name} has a value at birth, but no rate. Add `d {line.name}/dt = formula`.")
            for term in line.terms:
                if term.operation == "name" and term.label not in known:
                    raise line.error(_unknown_name(str(term.label), known), term.column)

    def _names_for_each_allele(self) -> set[str]:
        """Those that read such a value outside a sum, be it by way of other names."""
        read = {name: _read_outside_sums(line) for name, line in self._definitions.items()}
        found = {*ALLELE_INPUTS, "expressed", "gene"}
        while added := [name for name in read if name not in found and not found.isdisjoint(read[name])]:
            for name in added:
                if name in _FOR_THE_CELL:
                    term = next(term for each, term in read[name].items() if each in found)
                    problem = f"{name} needs one value for the cell, but {term.label} has one for each allele."
                    raise self._definitions[name].error(f"{problem} Add those up with sum().", term.column)
            found.update(added)
        return found

    def _in_order(self, lines: list[Line]) -> list[Line]:
        """Each line after those that it reads."""
        by_name = {line.name: line for line in lines}
        names = {line.name: [str(term.label) for term in line.terms if term.operation == "name"] for line in lines}
        graph = {name: [each for each in read if each in by_name] for name, read in names.items()}
        try:
            return [by_name[name] for name in TopologicalSorter(graph).static_order()]
        except CycleError as error:
            circle = error.args[1][::-1]
            last = max((by_name[name] for name in circle), key=lambda line: line.number)
            remedy = "Give one of them a rate of change, as in `d x/dt = formula`."
            raise last.error(f"These are defined in a circle: {' needs '.join(circle)}. {remedy}") from None

    def _start(self, line: Line) -> Node:
        for term in line.terms:
            if term.operation == "gene" or (term.operation == "name" and not self._named(str(term.label)).fixed):
                raise line.error("A value at birth can use only numbers, constants and keys.", term.column)
        return self._formula(line)

    def _formula(self, line: Line) -> Node:
        stack: list[Node] = []
        for term in line.terms:
            operands = tuple(reversed([stack.pop() for _ in range(term.operands)]))
            if term.operation == "sum" and not operands[0].per_allele:
                problem = "sum needs a value for each allele, but this has one for the cell."
                raise line.error(f"{problem} Leave out the sum, or multiply by `active` within it.", term.column)
            is_name = term.operation == "name"
            stack.append(self._named(str(term.label)) if is_name else self._node(term.operation, operands, term.label))
        return stack.pop()

    def _named(self, name: str) -> Node:
        if name in self._definitions:
            return self.values[name]
        if name in (*CELL_INPUTS, *ALLELE_INPUTS):
            return self._node("input", (), name)
        return self._node("key", (), CONSTANTS + name if name in self._constants else name)

    def _node(self, operation: str, operands: tuple[Node, ...], label: str | float | None = None) -> Node:
        identity = (operation, operands, label)
        if identity not in self._nodes:
            if operation in ("input", "variable", "line"):
                per_allele = label in self._per_allele
            else:
                per_allele = operation == "gene" or (operation != "sum" and any(each.per_allele for each in operands))
            is_leaf_that_varies = operation in ("input", "variable", "gene", "sum")
            fixed = not is_leaf_that_varies and not per_allele and all(each.fixed for each in operands)
            self._nodes[identity] = Node(operation, operands, label, per_allele, fixed, len(self._nodes))
        return self._nodes[identity]


def _read_outside_sums(line: Line) -> dict[str, Term]:
    """The names of a formula that no sum encloses, each with a term that reads it. Any gene goes by "gene"."""
    read: list[Term] = []
    # For each value that waits to be an operand, where its own terms begin in `read`.
    beginnings: list[int] = []
    for term in line.terms:
        if term.operands == 0:
            beginnings.append(len(read))
        elif term.operands == 2:
            beginnings.pop()
        if term.operation == "sum":
            del read[beginnings[-1] :]
        elif term.operation in ("name", "gene"):
            read.append(term)
    return {"gene" if term.operation == "gene" else str(term.label): term for term in read}


def _unknown_name(name: str, known: Collection[str]) -> InputError:
    if name in PARAMETERS:
        return InputError(f"{name} is a choice, and has no number. Use a numeric key.")
    if name in FUNCTIONS:
        return InputError(f"{name} is a function. Put what it acts on in brackets after it.")
    if name in ("t", "time"):
        return InputError(f"Unknown name {name!r}. The cell's age is `day`, and 24 * day in hours.")
    remedy = f"Define it in a line, or give {CONSTANTS}{name.removeprefix(CONSTANTS)} a value."
    is_key = "." in name and not name.startswith(CONSTANTS)
    return unknown("name", name, sorted(known), "Use one of the model's keys." if is_key else remedy)
