"""The histone marks, event by event."""

import math

import numpy as np
from numba import uint64
from numpy.random import Generator
from numpy.typing import NDArray

from orjax.engines.exact.cell import DEMETHYLASE, GAINED, LOST, NEITHER, A, Chromatin, Floats, R, Record
from orjax.engines.exact.cubics import cubic_at, cubic_bounds
from orjax.engines.exact.kernels import inlined, inner

# Why `run_marks` returned, when it is not the number of an allele that crossed the threshold.
REACHED, PAUSED, BUSY = -1, -2, -3
EVENTS_A_CALL = 100_000
# A new ceiling costs a pass over the empty sites, so that of a moving methylase is set this much too high.
HEADROOM = 1.05

# Throughout, unsigned indices spare Numba's test for negative ones.


@inlined
def _set_leaf(tree: Floats, allele: int, total: float) -> None:
    # Every partial sum is made afresh from its two halves, so rounding errors cannot build up.
    node = uint64(len(tree) // 2) + allele
    tree[node] = total
    while node > 1:
        total += tree[node ^ uint64(1)]
        node >>= uint64(1)
        tree[node] = total


@inlined
def _gains(rates: Floats, ceiling: Floats, vacant: NDArray[np.uint8], vacancies: int, allele: int) -> float:
    """The rate at which gains are proposed on an allele."""
    repressive = active = 0.0
    for place in range(uint64(vacancies)):
        site = vacant[allele, place]
        repressive += rates[allele, R, site]
        active += rates[allele, A, site]
    return repressive * ceiling[allele, R] + active * ceiling[allele, A]


@inlined
def _pick_allele(tree: Floats, point: float) -> tuple[int, float]:
    """The allele in whose share of the total `point` lies, and how far into that share."""
    node = uint64(1)
    leaves = uint64(len(tree) // 2)
    while node < leaves:
        node += node
        left = tree[node]
        right = point >= left
        point -= left * right
        node += uint64(right)
    return node - leaves, point


@inner
def set_rates(chromatin: Chromatin, constants: Record, nucleation: NDArray[np.bool_]) -> None:
    """Every rate, from the marks:  k(i) × exp(μ Σ 1/|i − j|),  over the sites j with the same mark.

    `run_marks` multiplies it by the methylase. That of the active mark is also multiplied by the allele's propensity.
    """
    alleles, sites = chromatin.marks.shape
    for distance in range(1, sites):
        for side in (sites - 1 - distance, sites - 1 + distance):
            chromatin.boost[LOST, side] = math.exp(-constants.cooperativity / distance)
            chromatin.boost[GAINED, side] = math.exp(constants.cooperativity / distance)
    for allele in range(alleles):
        for site in range(sites):
            base = constants.nucleation if nucleation[site] else constants.methylation
            chromatin.rates[allele, R, site] = base
            chromatin.rates[allele, A, site] = base * chromatin.propensity[allele]
        for other in range(sites):
            mark = chromatin.marks[allele, other]
            if mark != NEITHER:
                for site in range(sites):
                    chromatin.rates[allele, mark, site] *= chromatin.boost[GAINED, sites - 1 - other + site]
        # So the next window adds the rates up anew.
        chromatin.ceiling[allele, R] = chromatin.ceiling[allele, A] = math.inf


@inner
def set_bounds(chromatin: Chromatin, levels: Floats) -> None:
    """Propose events at rates that bound the true ones throughout a window, given its `levels`."""
    ceiling = chromatin.ceiling
    rows = levels.shape[1]
    for row in range(rows):
        loss = 0.0
        is_outdated = False
        for mark in (R, A):
            loss = max(loss, cubic_bounds(levels[DEMETHYLASE + mark, row], 0.0, 1.0)[1])
            low, high = cubic_bounds(levels[mark, row], 0.0, 1.0)
            high = max(high, 0.0)
            if not high <= ceiling[row, mark] <= high * HEADROOM**2:
                ceiling[row, mark] = high * HEADROOM if low < high else high
                is_outdated = True
        _set_leaf(chromatin.loss_tree, uint64(row), loss)
        if is_outdated:
            for allele in range(row, row + 1 if rows > 1 else len(ceiling)):
                ceiling[allele, R] = ceiling[row, R]
                ceiling[allele, A] = ceiling[row, A]
                vacancies = chromatin.counts[allele, NEITHER]
                gains = _gains(chromatin.rates, ceiling, chromatin.vacant, vacancies, uint64(allele))
                _set_leaf(chromatin.tree, uint64(allele), gains)


@inlined
def proposed_losses(chromatin: Chromatin) -> float:
    """The rate at which losses are proposed in the whole cell."""
    alleles, sites = chromatin.marks.shape
    return chromatin.loss_tree[1] * sites * (alleles if len(chromatin.loss_tree) == 2 else 1)


@inner
def run_marks(
    chromatin: Chromatin, levels: Floats, state: Record, constants: Record, random: Generator, pause: float
) -> int:
    """Run events up to the next jump, the window's end or a crossing of the threshold. A `pause` changes nothing.

    A mark is lost at  demethylation × demethylase + turnover.
    Events are proposed at rates that bound the true ones, and accepted at the ratio of the two at that very moment
    (thinning). That keeps the method exact while the enzymes change.
    """
    marks, vacant, counts, rates, tree, ceiling, loss_tree, boost, flipped, _ = chromatin
    alleles, sites = marks.shape
    own_enzymes = levels.shape[1] > 1
    until = min(state.window_end, state.next_jump)
    start = state.window_start
    to_share = 1 / state.window_hours
    proposed = proposed_losses(chromatin)
    bound = loss_tree[1]
    to_allele = 1 / (bound * sites)
    time = state.time
    wait = state.wait
    outcome = BUSY

    events = 0
    while events < EVENTS_A_CALL:
        events += 1
        total = proposed + tree[1]
        then = time + wait / total
        if min(then, until) > pause:
            outcome = PAUSED
            break
        if not then < until:
            wait = max(wait - (until - time) * total, 1e-300)
            time = until
            outcome = REACHED
            break
        time = then
        wait = random.standard_exponential()
        share = (time - start) * to_share

        # One uniform number is spent digit by digit: it has 53 bits, and the allele and the site take 20 at most.
        point = random.random() * total
        if point < proposed:
            if own_enzymes:
                allele, point = _pick_allele(loss_tree, point / sites)
                bound = loss_tree[uint64(len(loss_tree) // 2) + allele]
                if bound == 0:  # rounding put the point past the end
                    continue
                point *= sites / bound
            else:
                point *= to_allele
                allele = uint64(min(int(point), alleles - 1))
                point = (point - allele) * sites
            site = uint64(min(int(point), sites - 1))
            mark = uint64(marks[allele, site])
            row = allele if own_enzymes else uint64(0)
            if mark == NEITHER or (point - site) * bound >= cubic_at(levels[uint64(DEMETHYLASE) + mark, row], share):
                continue
            gained = uint64(LOST)
            marks[allele, site] = NEITHER
            vacant[allele, uint64(counts[allele, NEITHER])] = site
        else:
            allele, point = _pick_allele(tree, point - proposed)
            vacancies = uint64(counts[allele, NEITHER] if allele < uint64(alleles) else 0)
            place = site = uint64(0)
            while place < vacancies:
                site = uint64(vacant[allele, place])
                either = rates[allele, R, site] * ceiling[allele, R] + rates[allele, A, site] * ceiling[allele, A]
                if point < either:
                    break
                point -= either
                place += uint64(1)
            if place == vacancies:  # rounding put the point past the end
                continue
            repressive = rates[allele, R, site] * ceiling[allele, R]
            mark = uint64(point >= repressive)
            row = allele if own_enzymes else uint64(0)
            if point - repressive * mark >= rates[allele, mark, site] * cubic_at(levels[mark, row], share):
                continue
            vacant[allele, place] = vacant[allele, vacancies - uint64(1)]
            gained = uint64(GAINED)
            marks[allele, site] = mark

        counts[allele, mark] += 1 if gained else -1
        counts[allele, NEITHER] -= 1 if gained else -1
        offset = uint64(sites - 1) - site
        for other in range(uint64(rates.shape[2])):
            rates[allele, mark, other] *= boost[gained, offset + other]
        _set_leaf(tree, allele, _gains(rates, ceiling, vacant, counts[allele, NEITHER], allele))
        if counts[allele, mark] + (0 if gained else 1) == constants.marks_needed:
            flipped[allele] |= mark != constants.initial
            if mark == A:
                outcome = int(np.int64(allele))
                break

    state.time = time
    state.wait = wait
    state.work += events
    return outcome
