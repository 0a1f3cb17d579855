"""A differential equation as a gain and a loss of molecules."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

from orjax.model.equations.system import system_of
from orjax.model.equations.tree import Node, needed_for, zeros_among
from orjax.model.model import Model
from orjax.model.timed import phases

_ZERO = Node("number", (), 0.0, per_allele=False, fixed=True, place=0)
_KEEP_SIGN = ("+", "*", "/", "min", "sum", "line")


class Flows(NamedTuple):
    """Two formulas that are never below 0 while no level is. The gain less the loss is the level's rate."""

    gain: Node
    loss: Node
    stops_at_zero: bool


def flows_of(model: Model, name: str) -> Flows:
    """The terms that the rate of `name` adds are its gain, and those that it subtracts its loss."""
    system = system_of(model)
    level = system.values[name]
    terms = list(_signed_terms(system.rates[name], level))
    nodes = needed_for(term for _, term in terms)
    signed = _either_sign(nodes, model)
    sides: dict[bool, list[Node]] = {True: [], False: []}
    for is_added, term in terms:
        if term in signed:
            # A reaction has no negative rate, so such a term counts on the side that its value puts it on.
            sides[is_added].append(_node("max", term, _ZERO))
            sides[not is_added].append(_node("max", _node("negative", term), _ZERO))
        else:
            sides[is_added].append(term)
    gain, loss = (reduce(lambda a, b: _node("+", a, b), side or [_ZERO]) for side in sides.values())
    zeros = zeros_among(nodes, [level])
    return Flows(gain, loss, all(term in zeros for is_added, term in terms if not is_added))


def _node(operation: str, *operands: Node) -> Node:
    per_allele = any(each.per_allele for each in operands)
    fixed = all(each.fixed for each in operands)
    return Node(operation, operands, None, per_allele, fixed, 1 + max(each.place for each in operands))


def _signed_terms(rate: Node, level: Node) -> Iterator[tuple[bool, Node]]:
    """Whether each term is added, and the term. A bracket that holds the level is multiplied out, as in (a − x) / 3."""
    holds_level = {level}
    for node in needed_for([rate]):
        if not holds_level.isdisjoint(node.operands):
            holds_level.add(node)
    waiting: list[tuple[bool, Node, tuple[tuple[str, Node], ...]]] = [(True, rate, ())]
    while waiting:
        is_added, node, factors = waiting.pop()
        operands = node.operands
        if node.operation in ("+", "-"):
            waiting.append((is_added == (node.operation == "+"), operands[1], factors))
            waiting.append((is_added, operands[0], factors))
        elif node.operation == "negative":
            waiting.append((not is_added, operands[0], factors))
        elif node.operation == "*" and operands[1] in holds_level and operands[0].operation != "negative":
            waiting.append((is_added, operands[1], (("*", operands[0]), *factors)))
        elif node.operation in ("*", "/") and (operands[0] in holds_level or operands[0].operation == "negative"):
            waiting.append((is_added, operands[0], ((node.operation, operands[1]), *factors)))
        else:
            for operation, factor in factors:
                node = _node(operation, node, factor)
            yield is_added, node


def _either_sign(nodes: list[Node], model: Model) -> set[Node]:
    """Those that may be below 0 though no level is."""
    negative_keys = {key for phase in phases(model) for key in system_of(model).keys if (phase.values[key] or 0) < 0}
    found: set[Node] = set()
    for node in nodes:
        is_signed = [operand in found for operand in node.operands]
        if (
            node.operation in ("-", "negative", "log")
            or (node.operation == "key" and node.name in negative_keys)
            or (node.operation in _KEEP_SIGN and any(is_signed))
            or (node.operation == "max" and all(is_signed))
            or (node.operation == "**" and is_signed[0])
        ):
            found.add(node)
    return found
