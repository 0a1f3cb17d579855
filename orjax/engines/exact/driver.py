"""Runs a job's cells one after another, each on a random stream of its own."""

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from orjax.engines.cost import check_jump_pace
from orjax.engines.exact.cell import NEITHER, STATE, A, Alleles, R, Record, constants_of, new_alleles, new_chromatin
from orjax.engines.exact.feedback import levels_at
from orjax.engines.exact.life import begin, live
from orjax.engines.exact.switching import catch_up
from orjax.engines.job import HOURS_A_DAY, Arrays, Control, Job
from orjax.engines.recorder import ACTIVE, EMPTY, REPRESSED, Fate, Moment, Recorder

_RECORDED_MARK = np.zeros(3, np.int8)
_RECORDED_MARK[[R, A, NEITHER]] = REPRESSED, ACTIVE, EMPTY


def stream(seed: int, cell: int) -> Generator:
    return Generator(SFC64(SeedSequence(seed, spawn_key=(cell,))))


def run_exact(job: Job, control: Control) -> Arrays:
    recorder, zone, nucleation = Recorder(job), job.zone, job.nucleation
    for row, (cell, constants) in enumerate(zip(job.cells.tolist(), constants_of(job), strict=True)):
        chromatin = new_chromatin(zone.alleles, len(nucleation))
        alleles = new_alleles(zone.functional, zone.energy + constants["spread"] * zone.spacing)
        state = np.zeros(1, STATE)
        arguments = (chromatin, alleles, state[0], constants, nucleation, stream(job.seed, cell))
        begin(*arguments)
        rows = np.array([row])
        for index, day in enumerate((*job.watch.days, job.days)):
            while not live(*arguments, day * HOURS_A_DAY):
                control.report(0)
                check_jump_pace(job, cell, state["jumps"][0], state["time"][0])
            chosen = _choice_at(alleles, state, day * HOURS_A_DAY)
            levels = np.array(levels_at(state[0], constants, day * HOURS_A_DAY))[:, None]
            expressed, switches = alleles.expressed[None], chosen["switches"]
            if index < len(job.watch.days):
                marks, held = _RECORDED_MARK[chromatin.marks][None], alleles.held[None]
                moment = Moment(marks, expressed, held, chosen["choice"], switches, state["t1"], *levels)
                recorder.observe(rows, np.array([index]), moment)
        recorder.finish(
            rows, Fate(state["t1"], alleles.active[None], expressed, levels[2], switches, chromatin.flipped[None])
        )
        control.report(1)
    return recorder.arrays


def _choice_at(alleles: Alleles, state: Record, hours: float) -> Record:
    """The state with its choice brought up to `hours`. It is a copy, so that looking changes nothing."""
    copy = state.copy()
    catch_up(alleles._replace(transcripts=alleles.transcripts.copy()), copy[0], hours)
    return copy
