"""Which keys, inputs and built-in lines can reach a cell's fate through the equations."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from orjax.model.equations.system import System
from orjax.model.equations.tree import Node, zeros_among


class Reach(NamedTuple):
    """The names of what can act. `at_birth` has the keys that a value at birth reads, which may be read later too."""

    keys: frozenset[str]
    at_birth: frozenset[str]
    inputs: frozenset[str]
    names: frozenset[str]


def reach_of(system: System, outputs: Iterable[str], zero_keys: Collection[str]) -> Reach:
    """What the named `outputs` and the user's lines depend on, while `zero_keys` stay at 0.

    A built-in formula that is always 0 passes nothing on. Whatever a line of the user's reads counts.
    """
    zeros = _always_zero(system, zero_keys)
    formulas = {"value": system.values, "rate": system.rates, "start": system.starts}
    own = [formulas[line.kind][line.name] for line in system.lines if line.number and line.kind != "start"]
    own_starts = [system.starts[line.name] for line in system.lines if line.number and line.kind == "start"]
    roots = [*(system.values[name] for name in outputs), *_within_lines(system, own)]
    in_life = _upstream(system, roots, zeros)
    starts = [system.starts[node.name] for node in in_life if node.operation == "variable"]
    at_birth = _upstream(system, [*starts, *own_starts], set())

    def named(nodes: set[Node], *operations: str) -> frozenset[str]:
        return frozenset(node.name for node in nodes if node.operation in operations)

    names = named(in_life | at_birth, "line", "variable")
    return Reach(named(in_life, "key"), named(at_birth, "key"), named(in_life, "input"), names)


def _within_lines(system: System, formulas: Iterable[Node]) -> set[Node]:
    """The nodes of these formulas, down to the names that they read."""
    found = set(formulas)
    opened = set(found)
    for node in reversed(system.nodes):
        if node in opened or (node in found and node.operation != "line"):
            found.update(node.operands)
    return found


def _upstream(system: System, roots: Iterable[Node], zeros: set[Node]) -> set[Node]:
    found = set(roots)
    waiting = list(found)
    while waiting:
        node = waiting.pop()
        if node not in zeros:
            sources = {system.rates[node.name]} if node.operation == "variable" else set(node.operands)
            waiting.extend(sources - found)
            found.update(sources)
    return found


def _always_zero(system: System, zero_keys: Collection[str]) -> set[Node]:
    """A built-in variable stays at 0 if it starts there, and has no rate while it is there."""
    own = {line.name for line in system.lines if line.number}
    nodes = [node for node in system.nodes if node.operation != "line" or node.name not in own]
    keys = [node for node in nodes if node.operation == "key" and node.name in zero_keys]
    resting = set(system.rates) - own
    while True:
        zeros = zeros_among(nodes, [*keys, *(system.values[name] for name in resting)])
        moving = {name for name in resting if not {system.starts[name], system.rates[name]} <= zeros}
        if not moving:
            return zeros
        resting -= moving
