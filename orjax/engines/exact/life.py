"""One cell's life: marks, enhancers, equations and choice, in the order in which things happen."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from orjax.engines.exact.cell import DEMETHYLASE, DYNAMIC, RANK, A, Alleles, Chromatin, Floats, R, Record
from orjax.engines.exact.chromatin import BUSY, PAUSED, REACHED, proposed_losses, run_marks, set_bounds, set_rates
from orjax.engines.exact.enhancers import bind_free, choose_jump, schedule_jump
from orjax.engines.exact.kernels import inlined, inner, kernel_with
from orjax.engines.exact.solver import Solver, read_variables
from orjax.engines.exact.switching import catch_up
from orjax.engines.exact.tape import UNREAD, Tape
from orjax.engines.exact.window import DIES, FIRST_HOURS, GOES_ON, Window, open_window, settle
from orjax.model.equations.tree import ACTIVITY_INPUTS

# A call returns after about as much work as this many events, so that Ctrl-C is heard.
WORK_A_CALL = 1_000_000

_ACTIVE, _HELD, _BY_RULE = (ACTIVITY_INPUTS.index(name) for name in ("active", "held", "by_rule"))
_AFTER_T1 = len(ACTIVITY_INPUTS)


@inner
def _list_active(chromatin: Chromatin, alleles: Alleles, state: Record, constants: Record, random: Generator) -> None:
    """List the alleles with  active marks ≥ threshold × sites,  and update the enhancers."""
    state.listed = 0
    for allele in range(len(alleles.active)):
        alleles.active[allele] = chromatin.counts[allele, A] >= constants.marks_needed
        if alleles.active[allele]:
            alleles.listed[state.listed] = allele
            state.listed += 1
    if constants.rule == DYNAMIC:
        bind_free(alleles, state, constants, random)
        schedule_jump(alleles, state, constants, random)


@inner
def _set_inputs(
    inputs: NDArray[np.int64], registers: Floats, alleles: Alleles, state: Record, constants: Record
) -> None:
    """Tell the equations of the alleles.

    `by_rule` is 1 on all active alleles (`none`), the one with the lowest number (`rank`), or those with enough
    enhancers.
    """
    for allele in range(len(alleles.active)):
        by_rule = alleles.active[allele]
        if constants.rule == RANK:
            by_rule &= allele == alleles.listed[0]
        elif constants.rule == DYNAMIC:
            by_rule &= alleles.held[allele] >= constants.needed
        if inputs[_ACTIVE] != UNREAD:
            registers[inputs[_ACTIVE] + allele] = alleles.active[allele]
        if inputs[_HELD] != UNREAD:
            registers[inputs[_HELD] + allele] = alleles.held[allele]
        if inputs[_BY_RULE] != UNREAD:
            registers[inputs[_BY_RULE] + allele] = by_rule
    if inputs[_AFTER_T1] != UNREAD:
        registers[inputs[_AFTER_T1]] = not math.isnan(state.t1)


@inlined
def _share_at(state: Record, time: float) -> float:
    return min((time - state.window_start) / state.window_hours, state.window_share)


@inner
def _runaway_demethylase(levels: Floats) -> int:
    """The place among `LEVELS` of the demethylase that is highest at the start of the window."""
    repressive = active = 0.0
    for row in range(levels.shape[1]):
        repressive = max(repressive, levels[DEMETHYLASE + R, row, 0])
        active = max(active, levels[DEMETHYLASE + A, row, 0])
    return DEMETHYLASE + (A if active > repressive else R)


@kernel_with(_nrt=False)
def live(
    chromatin: Chromatin,
    alleles: Alleles,
    tape: Tape,
    solver: Solver,
    window: Window,
    state: Record,
    constants: Record,
    nucleation: NDArray[np.bool_],
    random: Generator,
    pause: float,
) -> bool:
    """Run toward `pause`, and say whether the cell got there or has ended. Pausing has no effect on what follows.

    At a new phase the waiting times are drawn anew. They have no memory, so that keeps the method exact.
    """
    state.work = 0
    while math.isnan(state.end):
        if state.work > WORK_A_CALL:
            return False
        has_crossed = needs_settling = needs_window = state.new_phase
        if state.new_phase:
            state.new_phase = False
            state.wait = random.standard_exponential()
            state.next_hours = FIRST_HOURS
            set_rates(chromatin, constants, nucleation)
        else:
            outcome = run_marks(chromatin, window.levels, state, constants, random, pause)
            if outcome == BUSY:
                continue
            share = _share_at(state, pause if outcome == PAUSED else state.time)
            if outcome >= 0:
                has_crossed = needs_settling = True
                state.t1 = state.time if math.isnan(state.t1) else state.t1
            elif outcome == REACHED and state.next_jump <= state.window_end:
                source, target = choose_jump(alleles, state, random)
                schedule_jump(alleles, state, constants, random)
                state.work += state.listed
                passes_need = alleles.held[source] == constants.needed - 1 or alleles.held[target] == constants.needed
                needs_settling = passes_need or tape.inputs[_HELD] != UNREAD
                if not needs_settling:
                    continue
            elif outcome == REACHED:
                share = state.window_share
                needs_window = True
                needs_settling = state.ending != GOES_ON
            read_variables(solver.cubics, solver.sizes, share, solver.values)
            if outcome == PAUSED:
                return True
            if needs_window and state.ending == DIES:
                state.end = state.time
                break

        if needs_settling:
            catch_up(alleles, state, state.time)
            if has_crossed:
                _list_active(chromatin, alleles, state, constants, random)
            _set_inputs(tape.inputs, solver.registers, alleles, state, constants)
            needs_window |= settle(tape, solver, window, state)
            for allele in range(len(alleles.expressed)):
                alleles.expressed[allele] = solver.registers[tape.expressed[allele]] > 0
        if needs_window and not state.failure:
            open_window(tape, solver, window, state, constants, random)
            set_bounds(chromatin, window.levels)
            if not state.failure and proposed_losses(chromatin) > state.most_losses:
                state.failure = tape.failures[len(solver.values) + _runaway_demethylase(window.levels)]
        if state.failure:
            state.end = state.time
    return True
