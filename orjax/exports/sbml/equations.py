"""A model's equations as SBML. A name with a value for each allele becomes NAME_0, NAME_1 and so on."""

from functools import cached_property

from orjax.exports.sbml.builder import PER_HOUR, Builder
from orjax.exports.sbml.contents import nodes_written
from orjax.exports.sbml.formulas import Formulas
from orjax.exports.sbml.keys import pure_number
from orjax.exports.sbml.molecules import flows_of
from orjax.model.constants import HOURS_A_DAY
from orjax.model.equations.system import system_of, trait_values
from orjax.model.equations.tree import Node
from orjax.model.model import Model
from orjax.model.parameters import ENZYMES, PARAMETERS
from orjax.model.zones import Zone

_MEANINGS = {
    "receptor": "receptor protein",
    "adcy3": "Adcy3",
    "lsd1": "LSD1",
    **{enzyme: f"{PARAMETERS[f'enzymes.{enzyme}'].label}, as it now stands" for enzyme in ENZYMES},
}


class Equations:
    """Writes the equations of one cell, whose keys and `active_l` the builder has already."""

    def __init__(self, builder: Builder, model: Model, zone: Zone) -> None:
        self._builder = builder
        self._model = model
        self._zone = zone
        self._system = system_of(model)
        self._formulas = Formulas(builder, zone.alleles, self._named)
        self._traits = {trait: trait_values(trait, zone).tolist() for trait in self._system.traits}
        named = [node for node in nodes_written(model) if node.operation in ("line", "variable")]
        # The built-in names choose first, so that they are the same in every file.
        named.sort(key=lambda node: node.name in self._system.own_names)
        self._identifiers = {node: [builder.unused(each) for each in self._wanted(node)] for node in named}

    def _wanted(self, node: Node) -> list[str]:
        return [f"{node.name}_{allele}" for allele in range(self._zone.alleles)] if node.per_allele else [node.name]

    def identifier(self, name: str, allele: int) -> str:
        """That of a name of the equations, on one allele if it has a value for each."""
        return self._named(self._system.values[name], allele)

    def write(self, molecules: int | None) -> None:
        """With `molecules`, a differential equation becomes two reactions, with that many molecules to a unit."""
        for node, identifiers in self._identifiers.items():
            if node.operation == "variable" and molecules is not None:
                self._write_reactions(node, molecules)
                continue
            for allele, identifier in enumerate(identifiers):
                meaning = _meaning(node, allele)
                if node.operation == "line":
                    self._builder.computed(identifier, meaning, self._formulas.text(node.operands[0], allele))
                else:
                    start = self._formulas.text(self._system.starts[node.name], allele)
                    rate = self._formulas.text(self._system.rates[node.name], allele)
                    self._builder.integrated(identifier, meaning, start, f"1 {PER_HOUR} * {rate}")

    def _write_reactions(self, level: Node, molecules: int) -> None:
        builder = self._builder
        flows = flows_of(self._model, level.name)
        for allele, identifier in enumerate(self._identifiers[level]):
            formulas = (self._system.starts[level.name], flows.gain, flows.loss)
            start, gain, loss = (self._formulas.text(formula, allele) for formula in formulas)
            count = builder.unused(f"{identifier}_molecules")
            builder.species(count, f"molecules of {_meaning(level, allele)}", 0)
            builder.starts_at(count, f"floor({molecules} * {start} + 0.5)")
            builder.computed(identifier, _meaning(level, allele), f"{count} / {molecules}")
            builder.reaction(builder.unused(f"make_{identifier}"), None, count, f"{molecules} {PER_HOUR} * {gain}")
            builder.reaction(builder.unused(f"lose_{identifier}"), count, None, f"{molecules} {PER_HOUR} * {loss}")

    def _named(self, node: Node, allele: int) -> str:
        if node in self._identifiers:
            return self._identifiers[node][allele if node.per_allele else 0]
        if node.operation == "key":
            return pure_number(self._model, node.name)
        if node.operation == "input" and node.name == "propensity" and has_propensities(self._zone):
            return f"propensity_{allele}"
        if node in self._traits:
            return repr(self._traits[node][allele])
        if node.name == "after_t1":
            return self._after_t1
        if node.name == "by_rule" and self._model["enhancers.rule"] == "rank":
            return f"piecewise(0, {self._active_before[allele]} > 0, active_{allele})"
        plain = {"day": f"(time / {HOURS_A_DAY} hour)", "held": "0"}
        return plain.get(node.name, f"active_{allele}")

    @cached_property
    def _after_t1(self) -> str:
        flag = self._builder.unused("fed_back")
        self._builder.parameter(flag, "1 once an allele has been active", 0, constant=False)
        self._builder.event(self._builder.unused("sudden_feedback"), "active > 0", {flag: "1"})
        return flag

    @cached_property
    def _active_before(self) -> list[str]:
        """For each allele, the number of active ones that outrank it."""
        counts = ["0"]
        for allele in range(1, self._zone.alleles):
            count = self._builder.unused(f"active_before_{allele}")
            formula = f"{counts[-1]} + active_{allele - 1}"
            self._builder.computed(count, f"active alleles that outrank allele {allele}", formula)
            counts.append(count)
        return counts


def has_propensities(zone: Zone) -> bool:
    return bool((zone.propensity != 1).any())


def _meaning(node: Node, allele: int) -> str:
    return _MEANINGS.get(node.name, node.name) + (f", on allele {allele}" if node.per_allele else "")
