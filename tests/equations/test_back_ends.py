"""Random formulas give one value in every back end."""

import jax
import jax.numpy as jnp
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orjax
from orjax.engines.exact.interpreter import run, run_bounds
from orjax.engines.exact.tape import Layout
from orjax.model.equations.evaluate import Alleles, Evaluation
from orjax.model.equations.system import key_value, system_of
from orjax.model.equations.tree import COMPARISONS, FUNCTIONS_OF_ONE, needed_for

ALLELES = 3
MODEL = orjax.Model({"zone.alleles": ALLELES, "zone.pseudogenes": 1, "constants.k": -1.5})
ZONE = MODEL.zones[0]
NUMBERS = [0.0, 1.0, 2.0, 3.0, 0.5, -1.0, -2.25, 0.375]

leaves = st.sampled_from(["x", "y", "day"] * 3 + ["active", "functional", "k", "lsd1.level", "0", "1", "2", "3", "0.5"])
formulas = st.recursive(
    leaves,
    lambda parts: st.one_of(
        st.builds("({} {} {})".format, parts, st.sampled_from(["+", "-", "*", "/", "^"]), parts),
        st.builds("({} {} {})".format, parts, st.sampled_from(COMPARISONS), parts),
        st.builds("({} < {} <= {})".format, parts, parts, parts),
        st.builds("{}({})".format, st.sampled_from([*FUNCTIONS_OF_ONE, "-"]), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
        st.builds("sum(y + {})".format, parts),
    ),
    max_leaves=8,
)
# The values of day, x, and y on each allele.
points = st.lists(st.sampled_from(NUMBERS), min_size=2 + ALLELES, max_size=2 + ALLELES).map(np.array)
ACTIVE = np.array([1.0, 0.0, 1.0])


@numba.njit
def run_program(program, registers):
    run(program, registers, 0.0)


@numba.njit
def run_program_on_bounds(program, low, high):
    run_bounds(program, low, high)


class Formula:
    def __init__(self, text):
        # The rate of z makes the formula part of what moves.
        equations = f"dx/dt = day\ndy/dt = active * functional\nf = {text}\ndz/dt = f"
        self.values = {**MODEL, "equations": equations}
        self.system = system_of(self.values)
        self.node = self.system.values["f"]
        self.layout = Layout(self.system, ZONE)
        self.inputs = {node.name: node for node in self.system.nodes if node.operation == "input"}

    def put(self, registers, point):
        nodes = self.inputs["day"], self.system.values["x"], self.system.values["y"]
        registers[np.concatenate([self.layout.places(node) for node in nodes])] = point
        return registers

    def registers(self, point):
        registers = self.put(self.layout.blank.copy(), point)
        registers[self.layout.fixed_places] = self.layout.fixed_values(self.values, 1)[0]
        registers[self.layout.places(self.inputs["active"])] = ACTIVE
        run_program(self.layout.tape.settle, registers)
        return registers

    def on_arrays(self, point, xp):
        keys = {key: xp.asarray(key_value(self.values, key), float) for key in self.system.keys}
        own = {"y": point[2:], "active": ACTIVE, "functional": 1.0 * ZONE.functional}
        alleles = Alleles({name: xp.asarray(values) for name, values in own.items()}, lambda value: value, xp.sum)
        known = keys | {"day": xp.asarray(point[0]), "x": xp.asarray(point[1])}
        return Evaluation(known, [alleles], xp, np.float64)

    def is_on_an_edge(self, evaluation):
        """Whether the last digit of a value that was rounded could decide the answer."""
        values = [np.ravel(evaluation[node]) for node in needed_for([self.node])]
        found = np.unique([0, *np.concatenate(values)])
        found = found[np.isfinite(found)]
        return np.isclose(found[1:], found[:-1], rtol=1e-9, atol=1e-9).any()


@pytest.mark.slow
@settings(max_examples=400)
@given(formulas, points)
def test_a_formula_has_one_value_on_a_tape_in_numpy_and_in_jax(text, point):
    formula = Formula(text)
    on_tape = formula.registers(point)[formula.layout.places(formula.node)]
    with np.errstate(all="ignore"), jax.enable_x64():
        evaluations = [formula.on_arrays(point, xp) for xp in (np, jnp)]
        if not any(map(formula.is_on_an_edge, evaluations)):
            for evaluation in evaluations:
                np.testing.assert_allclose(np.ravel(evaluation[formula.node]), on_tape, rtol=1e-9)


@pytest.mark.slow
@settings(max_examples=400)
@given(formulas, points, points)
def test_a_formula_stays_within_its_bounds(text, one, other):
    formula = Formula(f"({text}) > 0")
    program = formula.layout.tape.watch
    settled = formula.registers(one)
    low, high = (formula.put(settled.copy(), pick(one, other)) for pick in (np.minimum, np.maximum))
    run_program_on_bounds(program, low, high)
    results = [step["result"] + allele for step in program for allele in range(step["count"])]
    for shares in np.random.default_rng(0).choice([0, 0.25, 0.5, 0.75, 1], (20, len(one))):
        registers = formula.put(settled.copy(), one + shares * (other - one))
        run_program(program, registers)
        is_unknown = np.isnan(low) | np.isnan(high)
        assert (is_unknown | ((low <= registers) & (registers <= high)))[results].all()
