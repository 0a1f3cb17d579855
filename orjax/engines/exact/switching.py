"""Transcript levels and the cell's choice, followed in closed form between changes of expression."""

import math

from orjax.engines.exact import kernel
from orjax.engines.exact.cell import Alleles, Record
from orjax.engines.job import CHOSEN_ABOVE, DROPPED_BELOW, TRANSCRIPT_HOURS


@kernel
def _falls_below(level: float, limit: float) -> float:
    """Hours until a decaying level is under `limit`."""
    return TRANSCRIPT_HOURS * math.log(level / limit) if level > limit else 0.0


@kernel
def _relax(alleles: Alleles, hours: float) -> None:
    kept = math.exp(-hours / TRANSCRIPT_HOURS)
    for allele in range(len(alleles.transcripts)):
        level = alleles.transcripts[allele] * kept + alleles.expressed[allele] * (1 - kept)
        alleles.transcripts[allele] = level if level > 1e-100 else 0.0  # denormal numbers are slow


@kernel
def _next_choice(alleles: Alleles, choice: int) -> tuple[float, int]:
    """In how many hours the cell makes a new choice if expression stays as it is, and of which allele."""
    earliest, latest = 0.0, math.inf
    if choice >= 0:
        level = alleles.transcripts[choice]
        if not alleles.expressed[choice]:
            earliest = _falls_below(level, DROPPED_BELOW)
        elif level < DROPPED_BELOW:
            latest = _falls_below(1 - level, 1 - DROPPED_BELOW)
        else:
            return math.inf, choice
    soonest, highest, chosen = math.inf, 0.0, choice
    for allele in range(len(alleles.transcripts)):
        level, expressed = alleles.transcripts[allele], alleles.expressed[allele]
        if allele == choice or not (expressed or level > CHOSEN_ABOVE):
            continue
        hours = max(earliest, _falls_below(1 - level, 1 - CHOSEN_ABOVE)) if expressed else earliest
        then = expressed + (level - expressed) * math.exp(-hours / TRANSCRIPT_HOURS)
        if hours < latest and (expressed or then > CHOSEN_ABOVE) and (hours, -then) < (soonest, -highest):
            soonest, highest, chosen = hours, then, allele
    return soonest, chosen


@kernel
def catch_up(alleles: Alleles, state: Record, time: float) -> None:
    """Bring the transcripts and the choice up to `time`. Call it before anything about the alleles changes."""
    while True:
        hours, chosen = _next_choice(alleles, state.choice)
        if state.transcript_time + hours > time:
            break
        _relax(alleles, hours)
        if state.choice >= 0:
            state.switches[0 if not alleles.functional[state.choice] else 1 if alleles.active[state.choice] else 2] += 1
        state.choice = chosen
        state.transcript_time += hours
    _relax(alleles, time - state.transcript_time)
    state.transcript_time = time
