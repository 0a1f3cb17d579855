"""Solves the equations ahead, over a window in which no allele's activity is taken to change.

Within a window, each variable and each enzyme is a cubic in time. It ends early if a comparison changes, a checked
name fails, or the cell dies.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from orjax.engines.exact.cell import DEATH, DEMETHYLASE, LEVELS, Floats, Record
from orjax.engines.exact.cubics import cubic_at, cubic_bounds, fit_cubic
from orjax.engines.exact.interpreter import MINUTE, run, run_bounds
from orjax.engines.exact.kernels import inner
from orjax.engines.exact.solver import (
    CHECKED_SHARE,
    SMALL,
    TOLERANCE,
    Solver,
    begin_steps,
    keep_sign,
    read_variables,
    try_step,
)
from orjax.engines.exact.tape import LARGEST, Layout, Tape
from orjax.model.constants import HOURS_A_DAY
from orjax.model.equations.system import ROUNDING

# What happens at the end of a window.
GOES_ON, CHANGES, FAILS, DIES = range(4)

FIRST_HOURS = 0.03
# A longer step could pass over a brief pulse unseen. So it is taken only while no variable moves by more than a share
# AT_REST in it, and nothing follows `day`.
LONGEST_HOURS_IN_MOTION = 1.0
AT_REST = 1e-4
LONGEST_HOURS = 1000.0
# A window this short is taken even if a name fails in it, or an enzyme fits no cubic because it jumps.
SHORT_HOURS = 1e-7
# Equations have no solution that can be followed if they need more steps in a minute, or a shorter one, than these.
MOST_TRIES = 10_000
LEAST_HOURS = 1e-100
# How closely a change is located, and how many pieces of a window are searched for it before the rest is given up.
LOCATED_HOURS = 1e-10
MOST_PIECES = 200

_SAMPLED_SHARES = np.array([0, 1 / 3, 2 / 3, 1, CHECKED_SHARE])


class Window(NamedTuple):
    """The rates of events over a window.

    Attributes:
        levels: For each of `LEVELS`, a cubic for the cell or for each allele. That of a demethylase is a rate of loss.
        samples: Scratch space for their values.
        low: The least of each register, over a piece of the window. A steady one has its value here.
        high: The most.
    """

    levels: Floats
    samples: Floats
    low: Floats
    high: Floats


def new_window(layout: Layout) -> Window:
    return Window(
        levels=np.zeros((len(LEVELS), layout.level_rows, 4)),
        samples=np.zeros((len(layout.tape.level_places), len(_SAMPLED_SHARES))),
        low=np.zeros(len(layout.blank)),
        high=np.zeros(len(layout.blank)),
    )


@inner
def settle(tape: Tape, solver: Solver, window: Window, state: Record) -> bool:
    """Work out every name from `values` and the inputs, and check it. Says whether the window has ceased to hold."""
    registers = solver.registers
    for variable in range(len(solver.values)):
        registers[variable] = solver.values[variable]
    run(tape.settle, registers, state.time)
    state.failure = _failure(tape, registers, registers)
    state.work += len(registers)
    has_changed = False
    for index in range(len(tape.steady)):
        place = tape.steady[index]
        has_changed |= window.low[place] != registers[place]
        window.low[place] = window.high[place] = registers[place]
    if has_changed:
        state.next_hours = min(state.next_hours, FIRST_HOURS)
        state.tries = 0
    return has_changed


@inner
def _failure(tape: Tape, low: Floats, high: Floats) -> int:
    """The first failure that can occur within these bounds, or 0."""
    for index in range(len(tape.checks)):
        check = tape.checks[index]
        if not (low[check.place] >= check.least and high[check.place] <= LARGEST):
            return int(check.failure)
    return 0


@inner
def open_window(
    tape: Tape, solver: Solver, window: Window, state: Record, constants: Record, random: Generator
) -> None:
    """Solve ahead from `values`, as far as the tolerance allows. If that is impossible, set the cell's failure."""
    if tape.has_day:
        solver.values[0] = state.time / HOURS_A_DAY
    if state.time > state.tries_since + MINUTE:
        state.tries_since = state.time
        state.tries = 0
    begin_steps(tape, solver)
    state.window_start = state.time
    while True:
        hours = state.window_hours = state.next_hours
        state.tries += 1
        state.work += len(solver.registers)
        if state.tries > MOST_TRIES or hours < LEAST_HOURS:
            state.failure = max(state.suspect, 1)
            return
        error = try_step(tape, solver, state, hours)
        if error <= 1:
            error = max(error, _fit_levels(tape, solver, window, state, constants, hours))
        state.next_hours = hours * min(5.0, max(0.1, 0.85 / math.sqrt(math.sqrt(error))))
        if error > 1:
            continue
        _find_change(tape, solver, window, state)
        if state.ending != FAILS or hours <= SHORT_HOURS:
            break
        # The step's own error may be the cause, as when x passes 1 in sqrt(1 - x). A true failure comes again.
        state.next_hours = hours * state.window_share / 2
    state.next_hours = min(state.next_hours, _longest_hours(tape, solver, hours))
    _draw_death(window.levels[DEATH, 0], state, random)
    state.window_end = state.window_start + state.window_share * hours


@inner
def _longest_hours(tape: Tape, solver: Solver, hours: float) -> float:
    if tape.follows_day:
        return LONGEST_HOURS_IN_MOTION
    motion = 0.0
    for variable in range(int(tape.has_day), len(solver.values)):
        start = solver.values[variable]
        change = cubic_at(solver.cubics[variable], 1.0) - start
        motion = max(motion, abs(change) / (abs(start) + SMALL * solver.sizes[variable]))
    return min(LONGEST_HOURS, max(LONGEST_HOURS_IN_MOTION, hours * AT_REST / motion))


@inner
def _fit_levels(tape: Tape, solver: Solver, window: Window, state: Record, constants: Record, hours: float) -> float:
    """Draw a cubic through each enzyme and the death rate. Returns the largest error, in units of the tolerance."""
    registers = solver.registers
    for sample in range(len(_SAMPLED_SHARES)):
        read_variables(solver.cubics, solver.sizes, _SAMPLED_SHARES[sample], registers)
        run(tape.levels, registers, 0.0)
        for index in range(len(tape.level_places)):
            level = registers[tape.level_places[index]]
            window.samples[index, sample] = 0.0 if -ROUNDING <= level < 0 else level
    worst = 0.0
    rows = window.levels.shape[1]
    for name in range(len(window.levels)):
        for row in range(rows):
            cubic = window.levels[name, row]
            samples = window.samples[name * rows + row]
            fit_cubic(cubic, samples[0], samples[1], samples[2], samples[3])
            miss = abs(cubic_at(cubic, CHECKED_SHARE) - samples[4])
            error = miss / (TOLERANCE * (max(abs(samples[0]), abs(samples[3])) + SMALL))
            if not math.isfinite(error):
                error = math.inf
            elif hours <= SHORT_HOURS:
                error = 0.0
            if error > max(worst, 1.0):
                state.suspect = tape.failures[len(solver.values) + name]
            worst = max(worst, error)
            if DEMETHYLASE <= name < DEATH:
                for power in range(4):
                    cubic[power] *= constants.demethylation
                cubic[0] += constants.turnover
    return worst


@inner
def _possible(tape: Tape, solver: Solver, window: Window, state: Record, first: float, last: float) -> int:
    """What can happen between two shares of the window: FAILS, CHANGES or GOES_ON. At one share, what has happened."""
    registers = low = high = solver.registers
    if first == last:
        read_variables(solver.cubics, solver.sizes, last, registers)
        run(tape.watch, registers, 0.0)
    else:
        low, high = window.low, window.high
        for variable in range(len(solver.cubics)):
            cubic = solver.cubics[variable]
            least, most = cubic_bounds(cubic, first, last)
            low[variable] = keep_sign(least, cubic[0], solver.sizes[variable])
            high[variable] = keep_sign(most, cubic[0], solver.sizes[variable])
        run_bounds(tape.watch, low, high)
    state.work += len(registers) // 8
    failure = _failure(tape, low, high)
    if failure != 0:
        if first == last:
            state.suspect = failure
        return FAILS
    time = state.window_start + last * state.window_hours
    for index in range(len(tape.latches)):
        latch = tape.latches[index]
        stays = low[latch.comparison] == registers[latch.place] == high[latch.comparison]
        if not stays and time >= registers[latch.free_from]:
            return CHANGES
    return GOES_ON


@inner
def _find_change(tape: Tape, solver: Solver, window: Window, state: Record) -> None:
    """End the window where a comparison first changes, or a name fails.

    A piece of the window is passed over only if its bounds rule that out, or if it is under a minute long and ends
    unchanged. So a comparison that turns true and false again within a long window is found.
    """
    hours = state.window_hours
    first = 0.0
    width = 1.0
    state.ending = GOES_ON
    for _ in range(MOST_PIECES):
        last = min(first + width, 1.0)
        if _possible(tape, solver, window, state, first, last) == GOES_ON:
            width *= 2
        elif (last - first) * hours > MINUTE:
            width = (last - first) / 2
            continue
        else:
            state.ending = _possible(tape, solver, window, state, last, last)
            while state.ending != GOES_ON and (last - first) * hours > LOCATED_HOURS:
                middle = (first + last) / 2
                found = _possible(tape, solver, window, state, middle, middle)
                if found == GOES_ON:
                    first = middle
                else:
                    last = middle
                    state.ending = found
        first = last
        if first == 1 or state.ending != GOES_ON:
            break
    state.window_share = first


@inner
def _draw_death(death_rate: Floats, state: Record, random: Generator) -> None:
    """End the window where the cell dies, if it does: deaths are proposed at a bound on their rate, and thinned."""
    bound = cubic_bounds(death_rate, 0.0, state.window_share)[1]
    share = 0.0
    while bound > 0:
        share += random.standard_exponential() / (bound * state.window_hours)
        if share >= state.window_share:
            return
        if random.random() * bound < cubic_at(death_rate, share):
            state.window_share = share
            state.ending = DIES
            return
