"""Runs a job's cells one after another, each on a random stream of its own."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from orjax.engines.cost import MAX_EVENTS, check_jump_pace
from orjax.engines.exact.cell import (
    NEITHER,
    STATE,
    UNDECIDED,
    A,
    Floats,
    R,
    Record,
    constants_of,
    new_alleles,
    new_chromatin,
)
from orjax.engines.exact.life import live
from orjax.engines.exact.solver import new_solver
from orjax.engines.exact.switching import catch_up
from orjax.engines.exact.tape import Layout
from orjax.engines.exact.window import new_window
from orjax.engines.job import Arrays, Control, Job
from orjax.engines.recorder import ACTIVE, EMPTY, REPRESSED, Moment, Recorder
from orjax.model.constants import HOURS_A_DAY
from orjax.model.timed import phases

# Fates are worked out for this many cells together, which takes about as long as for one.
_FATES_AT_ONCE = 32

_RECORDED_MARK = np.zeros(3, np.int8)
_RECORDED_MARK[[R, A, NEITHER]] = REPRESSED, ACTIVE, EMPTY


class _Phase(NamedTuple):
    hours: float
    constants: Record
    fixed_values: Floats


def stream(seed: int, cell: int) -> Generator:
    return Generator(SFC64(SeedSequence(seed, spawn_key=(cell,))))


@np.errstate(over="ignore")  # a value that has failed may be too large for single precision
def run_exact(job: Job, control: Control) -> Arrays:
    """Run each cell to its own age, pausing on the days that are recorded."""
    recorder = Recorder(job)
    layout = Layout(job.system, job.zone)
    cells = len(job.cells)
    by_phase = [
        (phase.day * HOURS_A_DAY, constants_of(phase.values, cells), layout.fixed_values(phase.values, cells))
        for phase in phases(job.values)
    ]
    ages = job.last_days.tolist()
    for first in range(0, cells, _FATES_AT_ONCE):
        rows = np.arange(first, min(first + _FATES_AT_ONCE, cells))
        last_moments, flipped = [], []
        for row in rows:
            own_phases = [_Phase(hours, constants[row], fixed[row]) for hours, constants, fixed in by_phase]
            cell = _Cell(job, layout, int(job.cells[row]), own_phases, control)
            time = np.zeros(1, np.int64)
            while time[0] < len(job.watch.days):
                time = recorder.observe(np.array([row]), time, cell.at(min(job.watch.days[time[0]], ages[row])))
            last_moments.append(cell.at(ages[row]))
            flipped.append(cell.chromatin.flipped)
            control.report(1)
        recorder.finish(rows, recorder.fate_at(rows, _joined(last_moments), np.array(flipped)))
    return recorder.arrays


def _joined(moments: list[Moment]) -> Moment:
    columns = dict(zip(Moment._fields, zip(*moments, strict=True), strict=True))
    variables = columns.pop("variables")
    return Moment(
        variables={name: np.concatenate([each[name] for each in variables]) for name in variables[0]},
        **{field: np.concatenate(parts) for field, parts in columns.items()},
    )


class _Cell:
    """One cell, which can be run to later and later days."""

    def __init__(self, job: Job, layout: Layout, number: int, own_phases: list[_Phase], control: Control) -> None:
        self.job = job
        self.layout = layout
        self.number = number
        self.control = control
        self.coming = deque(own_phases)
        self.nucleation = job.nucleation
        self.random = stream(job.seed, number)
        self.chromatin = new_chromatin(job.zone.propensity, len(self.nucleation), own_enzymes=layout.level_rows > 1)
        self.alleles = new_alleles(job.zone.functional, job.zone.energy)
        self.solver = new_solver(layout)
        self.window = new_window(layout)
        self.state = np.zeros(1, STATE)
        self._enter(self.coming.popleft())

        initial = self.constants["initial"]
        self.chromatin.marks[:] = initial
        self.chromatin.counts[:, initial] = len(self.nucleation)
        self.solver.values[:] = self.solver.registers[layout.start_places]
        self.state["t1"] = 0.0 if initial == A else np.nan
        self.state["end"] = np.nan
        self.state["next_jump"] = np.inf
        self.state["choice"] = UNDECIDED
        self.state["most_losses"] = MAX_EVENTS / max(job.days * HOURS_A_DAY, 1e-9)

    def _enter(self, phase: _Phase) -> None:
        """Go on under the values of a phase, at whose beginning the cell has paused."""
        self.constants = phase.constants
        self.solver.registers[self.layout.fixed_places] = phase.fixed_values
        self.alleles.energy[:] = self.job.zone.energy + self.constants["spread"] * self.job.zone.spacing
        self.state["time"] = phase.hours
        self.state["new_phase"] = True

    def at(self, day: float) -> Moment:
        hours = day * HOURS_A_DAY
        while self.coming and self.coming[0].hours < hours:
            self._live_until(self.coming[0].hours)
            self._enter(self.coming.popleft())
        self._live_until(hours)
        return self._moment(hours)

    def _live_until(self, hours: float) -> None:
        equations = self.layout.tape, self.solver, self.window
        parts = self.chromatin, self.alleles, *equations, self.state[0], self.constants, self.nucleation, self.random
        while not live(*parts, hours):
            self.control.report(0)
            check_jump_pace(self.job, self.number, self.state["jumps"][0], self.state["time"][0])

    def _moment(self, hours: float) -> Moment:
        # The choice is brought up to date in a copy, so that looking changes nothing.
        state = self.state.copy()
        alleles = self.alleles._replace(transcripts=self.alleles.transcripts.copy())
        catch_up(alleles, state[0], float(np.fmin(hours, state["end"][0])))
        return Moment(
            marks=_RECORDED_MARK[self.chromatin.marks][None],
            enhancers=self.alleles.held[None],
            choice=state["choice"],
            switches=state["switches"],
            t1_hours=state["t1"],
            variables={name: self.solver.values[places] for name, places in self.layout.variable_places.items()},
            end_hours=state["end"],
            failure=state["failure"],
        )
