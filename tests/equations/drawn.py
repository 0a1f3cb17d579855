"""Formulas drawn at random, each with a plain function for its value that owes nothing to the parser."""

import math
import operator
from typing import NamedTuple

import numpy as np

from orjax.model.equations.evaluate import Alleles, Evaluation
from orjax.model.equations.system import key_value, system_of, trait_values

OF_ONE = {"-": operator.neg, "abs": abs, "exp": math.exp, "log": math.log, "sqrt": math.sqrt}
OF_TWO = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: 0.0 if a == b == 0 else a / b,
    "**": math.pow,
    "^": math.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "min": min,
    "max": max,
}
NUMBERS = ("0", "1", "2", "3", ".5", "2.5e-1", "1.75")


class Drawn(NamedTuple):
    """A formula's text, and its value on each allele. That is None if some part of it is not finite."""

    text: str
    values: list | None


def _applied(function, *operands):
    if any(each.values is None for each in operands):
        return None
    try:
        values = [float(function(*each)) for each in zip(*(each.values for each in operands), strict=True)]
    except (ValueError, ArithmeticError):
        return None
    return values if all(abs(value) < 1e30 for value in values) else None


def draw(random, known, depth=4):
    """A formula of the names in `known`, which has their values on each allele, `active` among them."""
    kind = random.choice(["leaf", "one", "two", "two", "two", "sum"]) if depth else "leaf"
    if kind == "leaf":
        word = random.choice([*known, *NUMBERS])
        return Drawn(word, known.get(word) or [float(word)] * len(known["active"]))
    a = draw(random, known, depth - 1)
    if kind == "sum":
        terms = _applied(operator.mul, a, Drawn("", known["active"]))
        return Drawn(f"sum(({a.text}) * active)", terms and [sum(terms)] * len(terms))
    if kind == "one":
        name = random.choice(list(OF_ONE))
        return Drawn(f"{name}({a.text})", _applied(OF_ONE[name], a))
    b = draw(random, known, depth - 1)
    name = random.choice(list(OF_TWO))
    text = f"{name}({a.text}, {b.text})" if name.isalpha() else f"({a.text}) {name} ({b.text})"
    return Drawn(text, _applied(OF_TWO[name], a, b))


def finite_formulas(random, known, count):
    found = []
    while len(found) < count:
        if (formula := draw(random, known)).values is not None:
            found.append(formula)
    return found


def evaluation_of(model, cell=None, alleles=None):
    """The formulas of a model in one cell, whose inputs and variables are given."""
    system = system_of(model)
    keys = {key: key_value(model, key) for key in system.keys}
    names = [f"gene:{trait.name}" if trait.operation == "gene" else trait.name for trait in system.traits]
    traits = {name: trait_values(trait, model.zones[0]) for name, trait in zip(names, system.traits, strict=True)}
    group = Alleles(traits | (alleles or {}), lambda value: value, np.sum)
    return Evaluation(keys | (cell or {}), [group], np, np.float64)
