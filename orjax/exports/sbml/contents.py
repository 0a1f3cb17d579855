"""Which of a model's equations a file needs."""

from orjax.model.equations.system import system_of
from orjax.model.equations.tree import Node, needed_for
from orjax.model.model import Model
from orjax.model.parameters import ENZYMES


def nodes_written(model: Model) -> list[Node]:
    """What the enzymes, expression and the user's lines read.

    A result has `receptor` and `adcy3` under any feedback. A file does without them where they feed nothing, since
    many simulators cannot join differential equations to Gillespie's method.
    """
    system = system_of(model)
    names = {*ENZYMES, "expressed", *(line.name for line in system.lines if line.number)}
    if model["feedback.kind"] == "adcy3":
        names.add("lsd1")
    while True:
        rates = [rate for name, rate in system.rates.items() if name in names]
        starts = [start for name, start in system.starts.items() if name in names]
        nodes = needed_for([*(system.values[name] for name in names), *rates, *starts])
        read = {node.name for node in nodes if node.operation == "variable"}
        if read <= names:
            return nodes
        names |= read


def levels_written(model: Model) -> list[str]:
    """The names in a file that have a differential equation."""
    return [node.name for node in nodes_written(model) if node.operation == "variable"]
