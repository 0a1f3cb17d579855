"""One step of the differential equations, by RODAS: a Rosenbrock method of order 4, which is stable at any rate.

See Hairer and Wanner, Solving Ordinary Differential Equations II, section VI.4 (doi:10.1007/978-3-642-05221-7).
"""

import math
from typing import NamedTuple

import numpy as np

from orjax.engines.exact.cell import Floats, Record
from orjax.engines.exact.cubics import cubic_at, cubic_slope
from orjax.engines.exact.interpreter import run
from orjax.engines.exact.kernels import inlined, inner
from orjax.engines.exact.linear import Linear, factor, new_linear, solve
from orjax.engines.exact.tape import Layout, Tape

# The error of a step, as a share of the value. Near 0, it is a share of SMALL × the variable's size instead.
TOLERANCE = 1e-6
SMALL = 1e-3
# A variable's size is the most that it has been, kept between this and 1. So small units lose no accuracy.
LEAST_SIZE = 1e-6
# Decay stops here, so that it never reaches 0 or the slow numbers just above.
TINY = 1e-100
# A cubic is checked at this share of its window, where its error is near the largest.
CHECKED_SHARE = 0.2
_SIGN_MARGIN = 10 * TOLERANCE * SMALL
# For differences, as a share of the value.
_NUDGE = 3e-8

_GAMMA = 0.25
_STAGES = 6
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
# How the earlier stages enter the point at which a stage takes its slopes, its right side, and the cubic.
_POINT = np.array(
    [
        (0, 0, 0, 0, 0),
        (1.544, 0, 0, 0, 0),
        (0.9466785280815826, 0.2557011698983284, 0, 0, 0),
        (3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0),
        (*_FIFTH, 0),
        (*_FIFTH, 1),
    ]
)
_RIGHT_SIDE = np.array(
    [
        (0, 0, 0, 0, 0),
        (-5.6688, 0, 0, 0, 0),
        (-2.430093356833875, -0.2063599157091915, 0, 0, 0),
        (-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0),
        (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160, 0),
        (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
    ]
)
_CUBIC = np.array(
    [
        (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
        (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
    ]
)


class Solver(NamedTuple):
    """One cell's variables.

    Attributes:
        registers: What the tape works on.
        values: The variables when the cell last paused, or its window last ended.
        cubics: Each variable's course over the window.
        sizes: See `LEAST_SIZE`.
        slopes: What stood at the tape's `slope_places` at the start of the window.
        stages: Scratch space for a step.
        linear: The Jacobian at the start of the window.
    """

    registers: Floats
    values: Floats
    cubics: Floats
    sizes: Floats
    slopes: Floats
    stages: Floats
    linear: Linear


def new_solver(layout: Layout) -> Solver:
    return Solver(
        registers=layout.blank.copy(),
        values=np.zeros(layout.variables),
        cubics=np.zeros((layout.variables, 4)),
        sizes=np.full(layout.variables, LEAST_SIZE),
        slopes=np.zeros(len(layout.tape.slope_places)),
        stages=np.zeros((_STAGES + 1, layout.variables)),
        linear=new_linear(layout),
    )


@inlined
def keep_sign(value: float, start: float, size: float) -> float:
    """A variable has changed its sign only once it is past 0 by more than its error. So its root stays defined."""
    sign = -1.0 if start < 0 else 1.0
    if -_SIGN_MARGIN * size < sign * value < TINY:
        return sign * TINY if start != 0 else max(value, 0.0)
    return value


@inner
def read_variables(cubics: Floats, sizes: Floats, share: float, values: Floats) -> None:
    """Begin `values` with the variables at a share of the window."""
    for variable in range(len(cubics)):
        values[variable] = keep_sign(cubic_at(cubics[variable], share), cubics[variable, 0], sizes[variable])


@inner
def begin_steps(tape: Tape, solver: Solver) -> None:
    """Take the slopes at `values`, and their Jacobian by differences."""
    registers, values, cubics, sizes, slopes, _, linear = solver
    alleles, own, _ = linear.blocks.shape
    of_cell = linear.cell_variables
    border = len(tape.border)
    for variable in range(len(values)):
        registers[variable] = cubics[variable, 0] = values[variable]
        sizes[variable] = max(sizes[variable], min(abs(values[variable]), 1.0))
    run(tape.slopes, registers, 0.0)
    for slope in range(len(slopes)):
        slopes[slope] = registers[tape.slope_places[slope]]

    nudges = solver.stages[0]
    for variable in range(len(values)):
        nudges[variable] = _NUDGE * (abs(values[variable]) + SMALL * (sizes[variable] if values[variable] else 1.0))
    for row in range(border):
        place = tape.border[row]
        value = registers[place]
        nudge = nudges[row] if row < of_cell else _NUDGE * (abs(value) + SMALL)
        registers[place] += nudge
        run(tape.slopes_but_sums, registers, 0.0)
        for slope in range(len(slopes)):
            linear.jacobian[row, slope] = _derivative(registers[tape.slope_places[slope]] - slopes[slope], nudge)
        registers[place] = value
    for row in range(own):
        for variable in range(of_cell + row, len(values), own):
            registers[variable] += nudges[variable]
        run(tape.slopes_but_sums, registers, 0.0)
        for slope in range(of_cell, len(slopes)):
            allele = (slope - of_cell) // own if slope < len(values) else (slope - len(values)) % alleles
            change = registers[tape.slope_places[slope]] - slopes[slope]
            linear.jacobian[border + row, slope] = _derivative(change, nudges[of_cell + allele * own + row])
        for variable in range(of_cell + row, len(values), own):
            registers[variable] = values[variable]


@inlined
def _derivative(change: float, nudge: float) -> float:
    """0 at the edge of where a formula is defined."""
    return change / nudge if math.isfinite(change) else 0.0


@inner
def try_step(tape: Tape, solver: Solver, state: Record, hours: float) -> float:
    """Fill `cubics` with a step of this length, and return its largest error, in units of the tolerance.

    The error at its end comes from an embedded method of order 3. That of the cubic comes from how far it misses the
    equations at one point within.
    """
    registers, values, cubics, sizes, slopes, stages, linear = solver
    variables = len(values)
    per_hour = 1 / hours
    factor(linear, per_hour / _GAMMA)
    # The last turn is no stage of the method: it checks the cubics.
    for stage in range(_STAGES + 1):
        if stage == _STAGES:
            _draw_cubics(cubics, stages)
            read_variables(cubics, sizes, CHECKED_SHARE, registers)
            for variable in range(variables):
                stages[stage, variable] = -cubic_slope(cubics[variable], CHECKED_SHARE) * per_hour
        else:
            for variable in range(variables):
                moved = carried = 0.0
                for earlier in range(stage):
                    moved += _POINT[stage, earlier] * stages[earlier, variable]
                    carried += _RIGHT_SIDE[stage, earlier] * stages[earlier, variable]
                registers[variable] = keep_sign(values[variable] + moved, values[variable], sizes[variable])
                stages[stage, variable] = carried * per_hour
        if stage:
            run(tape.slopes, registers, 0.0)
        for variable in range(variables):
            slope = registers[tape.slope_places[variable]] if stage else slopes[variable]
            if not math.isfinite(slope):
                state.suspect = tape.failures[variable]
                return math.inf
            stages[stage, variable] += slope
        solve(linear, stages[stage])

    worst = 0.0
    for variable in range(variables):
        value = max(abs(values[variable]), abs(cubic_at(cubics[variable], 1.0)))
        miss = max(abs(stages[_STAGES - 1, variable]), abs(stages[_STAGES, variable]))
        error = miss / (TOLERANCE * (value + SMALL * sizes[variable]))
        if not error <= worst:
            worst = error if math.isfinite(error) else math.inf
            if worst > 1:
                state.suspect = tape.failures[variable]
    return worst


@inlined
def _draw_cubics(cubics: Floats, stages: Floats) -> None:
    for variable in range(len(cubics)):
        change = stages[_STAGES - 1, variable]
        bend = twist = 0.0
        for stage in range(_STAGES - 1):
            change += _POINT[_STAGES - 1, stage] * stages[stage, variable]
            bend += _CUBIC[0, stage] * stages[stage, variable]
            twist += _CUBIC[1, stage] * stages[stage, variable]
        cubics[variable, 1] = change + bend
        cubics[variable, 2] = twist - bend
        cubics[variable, 3] = -twist
