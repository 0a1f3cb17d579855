"""A model's lines, checked and joined into one system of equations."""

import textwrap
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orjax.errors import unknown
from orjax.model.equations.build import RECORDED, Builder, lines_in_force
from orjax.model.equations.parse import Line
from orjax.model.equations.tree import ACTIVITY_INPUTS, COMPARISONS, Node, is_linear, names_in, needed_for
from orjax.model.limits import is_lsd1
from orjax.model.parameters import CONSTANTS, ENZYMES, EQUATIONS
from orjax.model.zones import Zone

NEVER_NEGATIVE = (*ENZYMES, "death_rate")
# A level that is this little below 0 stands for 0.
ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class System:
    """The equations in force.

    Attributes:
        lines: The built-in lines that remain, and then the user's.
        values: The node that gives each name's value. That of `expressed` is 1 or 0.
        rates: For each variable, its change an hour.
        starts: For each variable, its value at birth.
        own_names: The names that the user has added.
    """

    lines: tuple[Line, ...]
    values: Mapping[str, Node]
    rates: Mapping[str, Node]
    starts: Mapping[str, Node]
    own_names: tuple[str, ...]

    @cached_property
    def nodes(self) -> list[Node]:
        """Every node, each after its operands."""
        return needed_for([*self.values.values(), *self.rates.values(), *self.starts.values()])

    @cached_property
    def keys(self) -> list[str]:
        """The keys that some line reads. A constant is among them as `constants.NAME`."""
        return names_in(self.nodes, "key")

    @cached_property
    def traits(self) -> list[Node]:
        """What the lines read of an allele that never changes: `functional`, `propensity` and genes."""
        inputs = [node for node in self.nodes if node.operation == "input"]
        genes = [node for node in self.nodes if node.operation == "gene"]
        return [node for node in inputs if node.name in ("functional", "propensity")] + genes

    @cached_property
    def deadlines(self) -> list[Node]:
        """The days with which `day` is compared, where they follow from numbers and keys alone."""
        pairs = [[unnamed(side) for side in node.operands] for node in self.nodes if node.operation in COMPARISONS]
        with_day = [pair for pair in pairs if any(side.operation == "input" and side.name == "day" for side in pair)]
        return list(dict.fromkeys(side for pair in with_day for side in pair if side.fixed))

    @property
    def enzymes(self) -> list[Node]:
        """The four enzymes, in the order of `ENZYMES`."""
        return [self.values[name] for name in ENZYMES]

    @property
    def expresses_by_rule(self) -> bool:
        """Whether `expressed` is what the enhancers' rule gives."""
        return unnamed(self.values["expressed"]).operation == "input"

    @property
    def reads_active(self) -> bool:
        """Whether an allele's being active matters to the lines even if the rule does not express it."""
        return "active" in names_in(self.nodes, "input")

    @property
    def acting(self) -> list[Node]:
        """The formulas that act on the cell. All others only watch it."""
        return [*self.rates.values(), *(self.values[name] for name in ("expressed", *NEVER_NEGATIVE))]

    @cached_property
    def is_linear_in_activity(self) -> bool:
        """Whether an allele that is on for half of a short time acts like one that is half on throughout."""
        inputs = [node for node in self.nodes if node.operation == "input"]
        switching = [node for node in inputs if node.name in (*ACTIVITY_INPUTS, "after_t1")]
        return is_linear(self.acting, switching, through_sums=True)

    @property
    def has_death(self) -> bool:
        """Whether the user has given a death rate."""
        return any(line.name == "death_rate" and line.number for line in self.lines)

    @property
    def cell_outputs(self) -> list[str]:
        """The user's names that have one value for the cell. Each is a variable of a result."""
        return [name for name in self.own_names if not self.values[name].per_allele]

    @property
    def allele_outputs(self) -> list[str]:
        """The user's names that have a value for each allele. Traces show them."""
        return [name for name in self.own_names if self.values[name].per_allele]

    @property
    def traced_names(self) -> list[str]:
        """The names whose values a trace shows, beside `expressed`."""
        return [*RECORDED, *self.own_names]

    @property
    def checked_names(self) -> list[str]:
        """The names that must stay finite. A cell's `failure` is 1 more than the place of the one that did not.

        Those in `NEVER_NEGATIVE` also fail below −`ROUNDING`.
        """
        return list(dict.fromkeys([*self.rates, *NEVER_NEGATIVE, *RECORDED, *self.cell_outputs]))

    def is_fraction(self, name: str) -> bool:
        """Whether the formula of `name` is a comparison, so that its mean is a fraction of cells."""
        return unnamed(self.values[name]).operation in (*COMPARISONS, "and")

    def check_genes(self, known: Collection[str]) -> None:
        """Refuse a gene that is not among the `known` ones."""
        folded = {name.casefold() for name in known}
        remedy = (
            "Use a name from the gene table." if known else "The alleles have no names until a gene table is given."
        )
        for line in self.lines:
            for term in line.terms:
                if term.operation == "gene" and str(term.label).casefold() not in folded:
                    raise line.error(unknown("gene", term.label, known, remedy), term.column)


def unnamed(node: Node) -> Node:
    """The formula that a name stands for."""
    while node.operation == "line":
        (node,) = node.operands
    return node


def system_of(values: Mapping[str, Any]) -> System:
    """The system of a model, or of a job's values. Models that differ only in numbers get the same object."""
    constants = frozenset(key.removeprefix(CONSTANTS) for key in values if key.startswith(CONSTANTS))
    return _system(values.get(EQUATIONS, ""), values["feedback.kind"], values["lsd1.removes"], constants)


@lru_cache(maxsize=256)
def _system(text: str, kind: str, removes: str, constants: frozenset[str]) -> System:
    lines, own_names = lines_in_force(text, kind, removes)
    builder = Builder(lines, constants)
    return System(tuple(lines), builder.values, builder.rates, builder.starts, tuple(own_names))


def key_read(values: Mapping[str, Any], key: str) -> str:
    """The key whose number a formula reads under `key`: itself, unless it is an unset level before feedback."""
    if values[key] is not None:
        return key
    enzyme = key.rpartition(".")[2]
    return "lsd1.level" if is_lsd1(values, enzyme) else f"enzymes.{enzyme}"


def key_value(values: Mapping[str, Any], key: str) -> Any:
    """What a formula reads under `key`. An unset level before feedback reads as the level that then applies."""
    return values[key_read(values, key)]


def text_in_force(values: Mapping[str, Any]) -> str:
    """The built-in lines that remain, then the user's text, and the constants as comments."""
    builtin = [line.text for line in system_of(values).lines if not line.number]
    own = textwrap.dedent(values.get(EQUATIONS, "")).strip()
    constants = [f"# {key} = {value}" for key, value in values.items() if key.startswith(CONSTANTS)]
    parts = {"Built in": builtin, "Your own": [own] if own else [], "Constants": constants}
    return "\n\n".join("\n".join([f"# {title}", *lines]) for title, lines in parts.items() if lines)


def trait_values(trait: Node, zone: Zone) -> NDArray[np.float64]:
    """One of a system's `traits`, for each allele of a zone."""
    if trait.operation != "gene":
        return np.asarray(zone.functional if trait.name == "functional" else zone.propensity, float)
    names = zone.genes or ("",) * zone.alleles
    wanted = trait.name if trait.name in names else None
    return np.array([name == wanted if wanted else name.casefold() == trait.name.casefold() for name in names], float)
