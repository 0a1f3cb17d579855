"""The stages of a fit: survey the bounds, descend in each valley, add cells until all are known, and check."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from orjax.calibration.problem.batches import SOME_IMPOSSIBLE
from orjax.calibration.problem.space import Floats, values_at
from orjax.calibration.search.advice import Advice
from orjax.calibration.search.answer import Fit
from orjax.calibration.search.barrier import Barrier
from orjax.calibration.search.landscape import Landscape, even_points
from orjax.calibration.search.precision import Solution, standard_errors
from orjax.calibration.search.sampler import Impossible, Sampler, coordinates
from orjax.calibration.search.surface import Surface, Surfaces
from orjax.calibration.search.valleys import valleys
from orjax.calibration.search.verdict import (
    Verdict,
    allowances,
    check,
    target_errors,
    target_table,
    units,
)
from orjax.model.model import Model
from orjax.storage.folder import run_settings

MIN_GROUP_CELLS = 8
MAX_SURVEY_GROUP_CELLS = 64
GROUPS_A_ROUND = 20
# These first rounds have `cells` cells each, and put all of them at plausible points and none at the solutions.
MIN_ROUNDS = 3
MAX_ROUNDS = 16
# The most cells, in each condition, that later rounds add for precise targets.
MAX_EXTRA_CELLS = 60_000
# New groups are drawn by this power of the likelihood, so that they look a little further than seems needed.
EXPLORING_POWER = 0.4
# A solution is known once the surfaces' errors there are at most this share of the targets' own.
KNOWN = 0.65
# If the best point misses by more units than this, the units widen to match. There is no use in more precision.
MAX_MISS = 3.0
MAX_SOLUTIONS = 5
# A valley is left out if it has less than this share of the likelihood. With ten times as much it is a rival,
MIN_SHARE = 0.01
# and so is one whose squared misses exceed the best by less than this: it is at least a twentieth as likely.
RIVAL_CHI_SQUARE = 6.0
# Among solutions that differ by less than this, the answer is the one nearest to the model's own values.
TIED_CHI_SQUARE = 1.0
MAX_CHECKS = 3
# So often a fit closes in on the edge of the impossible values, and so often it backs away from a point past it.
MAX_TRIES_AT_AN_EDGE = 8
# The errors come from so many sets of draws.
SETS_OF_DRAWS = 3
# The answer keeps the loss at so many even points, beside the plausible ones.
MAPPED_POINTS = 512

Method = Callable[[Landscape, Floats, np.random.Generator], Floats]


class Solver:
    def __init__(self, sampler: Sampler, cells: int, method: str, descend: Method, model: Model) -> None:
        self.sampler = sampler
        self.problem = problem = sampler.problem
        self.cells = cells
        self.method = method
        self.descend = descend
        self.model = model
        self.random = np.random.default_rng(problem.plans[0].seed)
        low, high = problem.bounds
        self.start = np.clip((problem.start - low) / (high - low), 0, 1)
        self.path: list[dict[str, float]] = []
        self.surfaces: list[Surface] = []
        self.solutions: list[Solution] = []
        self.rounds: list[int] = []
        self.widening = 1.0

    def solve(self) -> Fit:
        self._survey()
        verdict = self._settle_and_check()
        for _ in range(MAX_CHECKS - 1):
            expected = np.abs(self.solutions[0].miss) * self.landscape.units
            if not verdict.missed.any() or np.any(expected > allowances(self.problem)):
                break
            # The surfaces were wrong here. New cells correct them, so that those of the check stay fresh.
            self._add_round(max(verdict.fresh.cells, sum(self.rounds) // 2))
            verdict = self._settle_and_check()
        return self._conclude(verdict)

    def _survey(self) -> None:
        keys = len(self.start)
        count = 2 ** min(4 + keys, 7)
        cells_each = np.clip(self.cells * (2 + keys) / 2 / count, MIN_GROUP_CELLS, MAX_SURVEY_GROUP_CELLS)
        points = np.vstack([self.start, even_points(count, keys, self.random)])
        self.sampler.add(points, np.full(len(points), cells_each))
        self._learn(int(self.sampler.groups.cells.sum()))

    def _settle_and_check(self) -> Verdict:
        while cells := self._cells_wanted():
            self._add_round(cells)
        for _ in range(MAX_TRIES_AT_AN_EDGE):
            try:
                return check(self.problem, partial(self.sampler.fresh, self.solutions[0].point), self.cells)
            except Impossible:
                self._learn(0)
        raise self.sampler.batches.nothing_possible()

    def _cells_wanted(self) -> int:
        """The size of the next round, or 0. No round more than triples the cells, since the valleys may yet move."""
        spent = sum(self.rounds)
        most = 2 * int(self.sampler.groups.cells.sum())
        left = MAX_EXTRA_CELLS + MIN_ROUNDS * self.cells - spent
        at_an_edge = np.any(self.landscape.barred(self.solutions[0].point[None]))
        if len(self.rounds) < MIN_ROUNDS + at_an_edge * MAX_TRIES_AT_AN_EDGE or spent < MIN_ROUNDS * self.cells:
            return min(self.cells, most)
        shortfall = self._shortfalls().max()
        if shortfall == 0 or left <= 0 or len(self.rounds) >= MAX_ROUNDS:
            return 0
        return int(min(spent * np.clip(shortfall / 2, 0.25, 1.5), most, max(left, self.cells)))

    def _shortfalls(self) -> Floats:
        """For each solution, by what share its cells must grow for it to be known."""
        return np.array([max((each.stderr.max() / KNOWN) ** 2 - 1, 0) for each in self.solutions])

    def _add_round(self, cells: int) -> None:
        """Cells at plausible points give the valleys' shapes, and those at the solutions tell the rivals apart."""
        at_solutions = cells / 2 * (len(self.rounds) >= MIN_ROUNDS)
        count = GROUPS_A_ROUND // 2 if at_solutions else GROUPS_A_ROUND
        points = _spread_out(self.plausible.points, count, self.random)
        sizes = np.full(count, max((cells - at_solutions) / count, MIN_GROUP_CELLS))
        if at_solutions:
            needs = np.minimum(self._shortfalls(), 2)
            needs[0] += 0.1
            points = np.vstack([points, [each.point for each in self.solutions]])
            sizes = np.append(sizes, np.maximum(at_solutions * needs / needs.sum(), MIN_GROUP_CELLS))
        self.sampler.add(points, sizes)
        self.rounds.append(cells)
        self._learn(cells)

    def _learn(self, cells: int) -> None:
        """Draw the surfaces through all cells so far, and find their solutions."""
        problem = self.problem
        groups = self.sampler.groups
        scales = [surface.scales for surface in self.surfaces]
        self.surfaces = [
            Surface(problem, groups, target.condition, target.statistic, own)
            for target, own in zip_longest(problem.targets, scales)
        ]
        for _ in range(3):
            self._find_solutions()
            earlier = self.widening
            self.widening = max(1.0, earlier * float(np.abs(self.solutions[0].miss).max()) / MAX_MISS)
            if 2 / 3 < self.widening / earlier < 3 / 2:
                break
        for number, solution in enumerate(self.solutions, start=1):
            row = {"descent": number, "cells": cells, "cells_used": self.sampler.cells_used}
            self.path.append(row | {"loss": solution.expected_loss * earlier**2} | self._values(solution.point))

    def _find_solutions(self) -> None:
        targets = np.array([target.value for target in self.problem.targets])
        landscape = Landscape(Surfaces.of(self.surfaces), targets, self.widening * units(self.problem), self.start)
        if self.sampler.impossible:
            barrier = Barrier(self.sampler.groups.points, np.array(self.sampler.impossible))
            landscape = replace(landscape, barrier=barrier)
        self.landscape = landscape
        self.plausible = landscape.draws(EXPLORING_POWER, self.random)
        self.chain = landscape.draws(1, self.random, self.plausible)
        draws = self.chain.points
        points = np.vstack([draws, *(each.point for each in self.solutions)])
        labels = valleys(landscape, points)
        losses = landscape.loss(points)
        shares = np.bincount(labels[: len(draws)], minlength=len(points)) / len(draws)
        lowest = labels[losses.argmin()]
        widest = [label for label in np.argsort(-shares)[:MAX_SOLUTIONS] if shares[label] >= MIN_SHARE]
        starts = [points[np.where(labels == label, losses, np.inf).argmin()] for label in {lowest, *widest}]
        ends = np.array([self.descend(landscape, start, self.random) for start in starts])
        self.solutions = self._ranked(self._solutions_at(ends, draws))

    def _solutions_at(self, ends: Floats, draws: Floats) -> list[Solution]:
        """One for each valley in which a descent ended, with the draws that lie there."""
        ends = ends[np.argsort(self.landscape.loss(ends))]
        labels = valleys(self.landscape, np.vstack([ends, draws]))
        found = []
        for row in np.unique(labels[: len(ends)], return_index=True)[1]:
            own = draws[labels[len(ends) :] == labels[row]]
            miss, stderr = self.landscape.misses(ends[row : row + 1])
            found.append(Solution(ends[row], own, len(own) / len(draws), miss[0], stderr[0]))
        return found

    def _ranked(self, solutions: list[Solution]) -> list[Solution]:
        """The answer, and then the rivals that the targets do not rule out."""
        best = min(solutions, key=lambda each: each.expected_loss)
        rivals = [
            each
            for each in solutions
            if each is best or each.share >= 10 * MIN_SHARE or each.chi_square < best.chi_square + RIVAL_CHI_SQUARE
        ]

        def rank(each: Solution) -> tuple[float, float]:
            known = each is best or each.stderr.max() <= KNOWN
            behind = 2 * (each.loss - best.loss) if known else math.inf
            return max(behind, TIED_CHI_SQUARE), float(np.linalg.norm(each.point - self.start))

        return sorted(rivals, key=rank)

    def _conclude(self, verdict: Verdict) -> Fit:
        problem = self.problem
        landscape = self.landscape
        allowed = allowances(problem) / landscape.units
        best, *others = self.solutions
        rivals = [each for each in others if np.all(np.abs(each.miss) < allowed) and not verdict.missed.any()]
        solutions = self._with_more_draws([best, *rivals])
        errors = target_errors(problem) / units(problem) if self.widening == 1 else np.ones(len(allowed))
        stderrs = [
            self._in_own_units(each.point, standard_errors(each, landscape, errors, verdict.fresh.correlation))
            for each in solutions
        ]
        notes = Advice(problem, self.sampler.groups, solutions, verdict).notes()
        notes += [SOME_IMPOSSIBLE] if self.sampler.impossible else []
        if self._shortfalls().max() > 1 and not verdict.reached:
            notes.append("The search met its limit on cells before it settled. Narrow the bounds, or give more cells.")
        return self._answer(
            self._values(best.point),
            reached=verdict.reached,
            undecided=verdict.undecided,
            stderr=stderrs[0],
            targets=verdict.targets,
            statistics=dict(zip(problem.names, verdict.fresh.statistics, strict=True)),
            check_cells=verdict.fresh.cells,
            alternatives=tuple(self._values(each.point) for each in rivals),
            alternative_stderr=tuple(stderrs[1:]),
            notes=tuple(notes),
        )

    def _with_more_draws(self, solutions: list[Solution]) -> list[Solution]:
        """Enough draws for the errors. A solution in whose valley none fell has those nearest to it."""
        chains = [self.chain]
        while len(chains) < SETS_OF_DRAWS:
            chains.append(self.landscape.draws(1, self.random, chains[-1]))
        draws = np.vstack([chain.points for chain in chains])
        points = np.array([each.point for each in solutions])
        own_labels, labels = np.split(valleys(self.landscape, np.vstack([points, draws])), [len(points)])
        distances = np.linalg.norm(draws - points[:, None], axis=2)
        parted = own_labels[:, None] != labels
        # A sparse stretch can cut a long valley in two. The piece must count, or the errors would be too small.
        counted = ~parted.all(axis=0) | (np.bincount(labels)[labels] > 5 * MIN_SHARE * len(draws))
        owners = np.where(counted, np.argmin(distances + len(self.start) * parted, axis=0), -1)
        rows = [np.union1d(np.flatnonzero(owners == row), np.argsort(own)[:5]) for row, own in enumerate(distances)]
        return [replace(each, draws=draws[own]) for each, own in zip(solutions, rows, strict=True)]

    def _values(self, point: Floats) -> dict[str, float]:
        return self.problem.values(coordinates(self.problem, point))

    def _in_own_units(self, point: Floats, errors: Floats) -> dict[str, float]:
        low, high = self.problem.bounds
        places = zip(self.problem.axes, coordinates(self.problem, point), errors * (high - low), strict=True)
        return {axis.key: axis.slope(at) * float(error) for axis, at, error in places}

    def best_so_far(self) -> Fit:
        """The answer of a fit that was interrupted."""
        fitted = self._values(self.solutions[0].point if self.path else self.start)
        note = "The fit was interrupted. This is the best point so far, not checked on fresh cells."
        if not self.path:
            note = "The fit was interrupted before its survey was done. These are only the starting values."
        return self._answer(
            fitted,
            reached=False,
            stderr=dict.fromkeys(fitted, math.nan),
            targets=target_table(self.problem, []),
            statistics={},
            alternatives=(),
            notes=(note,),
            interrupted=True,
        )

    def _answer(self, fitted: dict[str, float], **rest: Any) -> Fit:
        path = pd.DataFrame(self.path, columns=["descent", "cells", "cells_used", "loss", *fitted])
        return Fit(
            fitted=fitted,
            model=self.model.replace(fitted),
            path=path,
            cells_used=self.sampler.cells_used,
            method=self.method,
            bounds={axis.key: (axis.low, axis.high) for axis in self.problem.axes},
            landscape=self._mapped() if self.path else None,
            **run_settings(self.problem.settings()["conditions"]),
            **rest,
        )

    def _mapped(self) -> pd.DataFrame:
        """The loss all over the bounds, and more densely where it is low. Even points would miss a narrow valley."""
        even = even_points(MAPPED_POINTS, len(self.start), self.random)
        points = np.unique(np.vstack([even, self.plausible.points, *(each.point for each in self.solutions)]), axis=0)
        misses = self.landscape.misses(points).value * self.landscape.units / units(self.problem)
        values = values_at(self.problem.axes, coordinates(self.problem, points))
        return pd.DataFrame(values | {"loss": np.sum(misses**2, axis=1) / 2})


def _spread_out(points: Floats, count: int, random: np.random.Generator) -> Floats:
    """Some of the points, each likelier the further it lies from those before, so that no valley is passed over."""
    chosen = [points[random.integers(len(points))]]
    gaps = np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.linalg.norm(points - chosen[-1], axis=1) + 1e-12)
        chosen.append(random.choice(points, p=gaps / gaps.sum()))
    return np.array(chosen)
