"""The few kinds of SBML element that the model needs, on top of libSBML."""

import re
from collections.abc import Iterable, Mapping
from xml.sax.saxutils import escape

import libsbml

LEVEL = 3
VERSION = 1  # the one that every simulator of Level 3 reads
SECONDS_AN_HOUR = 3600
COMPARTMENT = "cell"
PURE_NUMBER = "dimensionless"
PER_HOUR = "per_hour"

_NAME = re.compile(r"[A-Za-z_]\w*")
# A number, unless it is part of a name or has its unit after it.
_BARE_NUMBER = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?(?:e[+-]?\d+)?)(?![\w.]| \w)")


def _math(formula: str) -> libsbml.ASTNode:
    """A formula as libSBML's tree. Each number states its unit, so that the units can be checked."""
    tree = libsbml.parseL3Formula(_BARE_NUMBER.sub(rf"\1 {PURE_NUMBER}", formula))
    if tree is None:
        raise ValueError(libsbml.getLastParseL3Error())
    return tree


def _as_text(name: str) -> str:
    """libSBML escapes every character for XML but the & of what looks like an entity, as in `a&amp;b`."""
    return name.replace("&", "&amp;")


class Builder:
    """A document with one compartment. Time is in hours, and amounts are pure numbers."""

    def __init__(self, identifier: str, name: str, notes: Iterable[str]) -> None:
        self.document = libsbml.SBMLDocument(LEVEL, VERSION)
        self._species: set[str] = set()
        self._taken = {identifier, COMPARTMENT}
        model = self.document.createModel(identifier)
        self._model = model
        model.setName(_as_text(name))
        paragraphs = "".join(f"<p>{escape(note)}</p>" for note in notes)
        model.setNotes(f'<body xmlns="http://www.w3.org/1999/xhtml">{paragraphs}</body>')
        self._power_of_hour("hour", 1)
        self._power_of_hour(PER_HOUR, -1)
        model.setTimeUnits("hour")
        model.setSubstanceUnits(PURE_NUMBER)
        model.setExtentUnits(PURE_NUMBER)
        compartment = model.createCompartment()
        compartment.setId(COMPARTMENT)
        compartment.setSpatialDimensions(3)
        compartment.setSize(1)
        compartment.setUnits(PURE_NUMBER)
        compartment.setConstant(True)

    def _power_of_hour(self, identifier: str, exponent: int) -> None:
        definition = self._model.createUnitDefinition()
        definition.setId(identifier)
        unit = definition.createUnit()
        unit.setKind(libsbml.UNIT_KIND_SECOND)
        unit.setMultiplier(SECONDS_AN_HOUR)
        unit.setScale(0)
        unit.setExponent(exponent)

    def unused(self, wanted: str) -> str:
        """Take an identifier. It gets a last _ if another has it, or if it means something to libSBML, as `pi` does."""
        while wanted in self._taken or _math(wanted).getType() != libsbml.AST_NAME:
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def parameter(
        self, identifier: str, name: str, value: float | None, unit: str = PURE_NUMBER, constant: bool = True
    ) -> None:
        self._taken.add(identifier)
        made = self._model.createParameter()
        made.setId(identifier)
        made.setName(_as_text(name))
        made.setUnits(unit)
        made.setConstant(constant)
        if value is not None:
            made.setValue(value)

    def computed(self, identifier: str, name: str, formula: str) -> None:
        """A quantity that always equals `formula`."""
        self.parameter(identifier, name, None, constant=False)
        rule = self._model.createAssignmentRule()
        rule.setVariable(identifier)
        rule.setMath(_math(formula))

    def integrated(self, identifier: str, name: str, start: str, slope: str) -> None:
        """A quantity that follows a differential equation."""
        self.parameter(identifier, name, 0, constant=False)
        self.starts_at(identifier, start)
        rule = self._model.createRateRule()
        rule.setVariable(identifier)
        rule.setMath(_math(slope))

    def starts_at(self, identifier: str, formula: str) -> None:
        assignment = self._model.createInitialAssignment()
        assignment.setSymbol(identifier)
        assignment.setMath(_math(formula))

    def species(self, identifier: str, name: str, amount: int) -> None:
        made = self._model.createSpecies()
        made.setId(identifier)
        made.setName(_as_text(name))
        made.setCompartment(COMPARTMENT)
        made.setInitialAmount(amount)
        made.setHasOnlySubstanceUnits(True)
        made.setBoundaryCondition(False)
        made.setConstant(False)
        self._species.add(identifier)

    def reaction(self, identifier: str, reactant: str | None, product: str | None, rate: str) -> None:
        """An irreversible reaction. The other species in `rate` are its modifiers."""
        made = self._model.createReaction()
        made.setId(identifier)
        made.setReversible(False)
        made.setFast(False)
        for species, create in ((reactant, made.createReactant), (product, made.createProduct)):
            if species:
                reference = create()
                reference.setSpecies(species)
                reference.setStoichiometry(1)
                reference.setConstant(True)
        for name in dict.fromkeys(_NAME.findall(rate)):
            if name in self._species and name not in (reactant, product):
                made.createModifier().setSpecies(name)
        made.createKineticLaw().setMath(_math(rate))

    def event(self, identifier: str, condition: str, formulas: Mapping[str, str]) -> None:
        """Set some quantities when `condition` becomes true, or at time 0 if it is true then."""
        self._taken.add(identifier)
        made = self._model.createEvent()
        made.setId(identifier)
        made.setUseValuesFromTriggerTime(True)
        trigger = made.createTrigger()
        trigger.setInitialValue(False)
        trigger.setPersistent(True)
        trigger.setMath(_math(condition))
        for variable, formula in formulas.items():
            assignment = made.createEventAssignment()
            assignment.setVariable(variable)
            assignment.setMath(_math(formula))

    def text(self) -> str:
        return libsbml.writeSBMLToString(self.document)
