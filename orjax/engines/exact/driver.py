"""Runs a job's cells one after another, each on a random stream of its own."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from orjax.engines.cost import check_jump_pace
from orjax.engines.exact.cell import NEITHER, STATE, A, R, Record, constants_of, new_alleles, new_chromatin
from orjax.engines.exact.feedback import levels_at
from orjax.engines.exact.life import begin, change, live
from orjax.engines.exact.switching import catch_up
from orjax.engines.job import Arrays, Control, Job
from orjax.engines.recorder import ACTIVE, EMPTY, REPRESSED, Moment, Recorder
from orjax.model.constants import HOURS_A_DAY
from orjax.model.timed import phases

_RECORDED_MARK = np.zeros(3, np.int8)
_RECORDED_MARK[[R, A, NEITHER]] = REPRESSED, ACTIVE, EMPTY


class _Phase(NamedTuple):
    hours: float
    constants: Record


def stream(seed: int, cell: int) -> Generator:
    return Generator(SFC64(SeedSequence(seed, spawn_key=(cell,))))


def run_exact(job: Job, control: Control) -> Arrays:
    """Run each cell to its own age, pausing on the days that are recorded."""
    recorder = Recorder(job)
    by_phase = {phase.day: constants_of(phase.values, len(job.cells)) for phase in phases(job.values)}
    for row, (number, age) in enumerate(zip(job.cells.tolist(), job.last_days.tolist(), strict=True)):
        own_phases = [_Phase(day * HOURS_A_DAY, constants[row]) for day, constants in by_phase.items()]
        cell = _Cell(job, number, own_phases, control)
        rows = np.array([row])
        time = np.zeros(1, np.int64)
        while time[0] < len(job.watch.days):
            time = recorder.observe(rows, time, cell.at(min(job.watch.days[time[0]], age)))
        last = cell.at(age)
        recorder.finish(rows, recorder.fate_at(rows, last, cell.chromatin.flipped[None]))
        control.report(1)
    return recorder.arrays


class _Cell:
    """One cell, which can be run to later and later days."""

    def __init__(self, job: Job, number: int, own_phases: list[_Phase], control: Control) -> None:
        self.job = job
        self.number = number
        self.control = control
        self.coming = deque(own_phases)
        self.constants = self.coming.popleft().constants
        self.chromatin = new_chromatin(job.zone.propensity, job.values["chromatin.nucleosomes"])
        self.alleles = new_alleles(job.zone.functional, self._energy())
        self.state = np.zeros(1, STATE)
        self.nucleation = job.nucleation
        self.random = stream(job.seed, number)
        begin(*self._parts())

    def _parts(self) -> tuple[Record, ...]:
        return self.chromatin, self.alleles, self.state[0], self.constants, self.nucleation, self.random

    def _energy(self) -> Record:
        return self.job.zone.energy + self.constants["spread"] * self.job.zone.spacing

    def at(self, day: float) -> Moment:
        hours = day * HOURS_A_DAY
        while self.coming and self.coming[0].hours < hours:
            phase = self.coming.popleft()
            self._live_until(phase.hours)
            earlier = self.constants
            self.constants = phase.constants
            self.alleles.energy[:] = self._energy()
            change(*self._parts(), earlier, phase.hours)
        self._live_until(hours)
        return self._moment(hours)

    def _live_until(self, hours: float) -> None:
        while not live(*self._parts(), hours):
            self.control.report(0)
            check_jump_pace(self.job, self.number, self.state["jumps"][0], self.state["time"][0])

    def _moment(self, hours: float) -> Moment:
        # The choice is brought up to date in a copy, so that looking changes nothing.
        chosen = self.state.copy()
        catch_up(self.alleles._replace(transcripts=self.alleles.transcripts.copy()), chosen[0], hours)
        receptor, adcy3, lsd1 = np.array(levels_at(self.state[0], self.constants, hours))[:, None]
        return Moment(
            marks=_RECORDED_MARK[self.chromatin.marks][None],
            enhancers=self.alleles.held[None],
            choice=chosen["choice"],
            switches=chosen["switches"],
            t1_hours=self.state["t1"],
            variables={"receptor": receptor, "adcy3": adcy3, "lsd1": lsd1},
            end_hours=np.full(1, np.nan),
            failure=np.zeros(1, np.int16),
        )
