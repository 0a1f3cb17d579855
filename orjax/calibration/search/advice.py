"""What the user should know before trusting a fit, and what more to measure."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orjax.calibration.problem.problem import Problem
from orjax.calibration.problem.space import Floats
from orjax.calibration.search.precision import NARROW, Solution
from orjax.calibration.search.sampler import Groups, coordinates
from orjax.calibration.search.surface import Surface, Surfaces
from orjax.calibration.search.verdict import Verdict, statistics_in_words
from orjax.statistics.catalogue import CATALOGUE, STATISTICS, SURVIVING
from orjax.wording import argument

# Advice supposes that a new statistic is measured on so many cells.
MEASURED_CELLS = 2000
# It is named if it parts two solutions by so many standard errors, or takes this share of a loose key's variance away.
MIN_SEPARATION = 3.0
MIN_GAIN = 0.4
AT_A_BOUND = 0.005
# Single-cell sequencing sees which receptors a cell expresses, and neither their chromatin nor the cell's past.
SEQUENCED = (
    "none_expressed",
    "single_expressed",
    "multi_expressed",
    "mean_expressed",
    "monoallelic",
    "pseudogene_expressed",
)
# A group of the search has too few cells to show a small change in diversity, and its surface would invent one.
ADVISABLE = [name for name in STATISTICS if CATALOGUE[name].kind != "diversity"]


class _Candidate(NamedTuple):
    """A statistic that is no target, and the `error` with which it could be measured."""

    name: str
    is_sequenced: bool
    surface: Surfaces
    error: float

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        values, stderrs = self.surface(points)
        return values[:, 0], stderrs[:, 0]

    @property
    def caveat(self) -> str:
        return (
            "" if self.is_sequenced else " Sequencing cannot measure that, and nothing that it can would clearly help."
        )


class Advice:
    """The first of the `solutions` is the answer, and the `verdict` is on it."""

    def __init__(self, problem: Problem, groups: Groups, solutions: list[Solution], verdict: Verdict) -> None:
        self.problem = problem
        self.groups = groups
        self.solutions = solutions
        self.best = solutions[0]
        self.verdict = verdict

    def notes(self) -> list[str]:
        return [*self._on_the_verdict(), *self._on_loose_keys(), *self._on_rivals(), *self._on_bounds()]

    def _on_the_verdict(self) -> Iterable[str]:
        verdict = self.verdict
        for name, table in zip(self.problem.names, verdict.fresh.statistics, strict=True):
            if table["value"].get(SURVIVING.name) == 0:
                yield f"No fresh cell survives in condition {name!r}, so all but surviving is undefined there."
        if verdict.undecided:
            cells = float(f"{verdict.cells_to_settle * 1.05:.2g}")
            yield (
                f"Undecided: {verdict.fresh.cells:,} fresh cells cannot tell whether the miss is within its allowance "
                f"({statistics_in_words(verdict.targets['undecided'])}). About {cells:,.0f} would settle it, "
                f"if the miss stays as it is. The check takes that many if {argument('cells')} is as large."
            )
        elif not verdict.reached:
            yield (
                f"The target was not reached ({statistics_in_words(verdict.missed)}). This is the best point "
                "found: free another parameter, or check the target."
            )

    def _ridge_keys(self, solution: Solution) -> np.ndarray:
        """The keys that change along a ridge of equally good values. There are none if the solution is a point."""
        loose = solution.loose
        if len(self.problem.targets) < len(loose):  # then there is a ridge, however it bends
            return solution.draws.std(axis=0) > NARROW
        tied = loose & solution.tied_to(loose)
        return loose if tied.sum() == 1 else tied  # one key is tied to the others together

    def _on_loose_keys(self) -> Iterable[str]:
        ridge = self._ridge_keys(self.best)
        loose = self.best.loose | ridge
        if not loose.any() or self.verdict.missed.any():
            return
        keys = np.array(self.problem.keys)
        findings = []
        if ridge.any():
            findings.append("The targets are met all along a ridge of values, and the answer is only one point on it.")
        # A key that moves along the ridge by itself is not mistaken for another.
        confused = ridge & (ridge.sum() > 1)
        if confused.any():
            findings.append(f"They cannot tell {' and '.join(keys[confused])} apart.")
        if (alone := loose & ~confused).any():
            subject = "They" if findings else "The targets"
            findings.append(f"{subject} do not pin down {', '.join(keys[alone])} within the bounds.")
        yield " ".join([*findings, self._remedy_for(loose)])

    def _remedy_for(self, loose: np.ndarray) -> str:
        """The statistic that changes most with a loose key, among the points that the targets allow."""
        draws = self.best.draws[:: 1 + len(self.best.draws) // 300]
        offsets = (draws - draws.mean(axis=0))[:, loose]
        gains = []
        for candidate in self._candidates:
            value, stderr = candidate.at(draws)
            covariances = (value - value.mean()) @ offsets / len(draws)
            variance = value.var() + np.mean(stderr**2) + candidate.error**2
            gains.append(covariances**2 / (offsets.var(axis=0) * variance + 1e-300))
        chosen = self._most_useful([gain.max() for gain in gains], MIN_GAIN)
        if chosen is None:
            return "No other statistic would clearly help. Fix a key at a known value, or add a condition."
        candidate = self._candidates[chosen]
        key = np.array(self.problem.keys)[loose][gains[chosen].argmax()]
        return f"A target for {candidate.name} would narrow {key}.{candidate.caveat}"

    def _on_rivals(self) -> Iterable[str]:
        if len(self.solutions) == 1:
            return
        points = np.array([solution.point for solution in self.solutions])
        separations = []
        for candidate in self._candidates:
            value, stderr = candidate.at(points)
            errors = np.sqrt(candidate.error**2 + stderr[1:] ** 2 + stderr[0] ** 2)
            separations.append(np.min(np.abs(value[1:] - value[0]) / errors))
        remedy = "No other statistic clearly tells them apart. Add a condition, or narrow the bounds."
        if (chosen := self._most_useful(separations, MIN_SEPARATION)) is not None:
            candidate = self._candidates[chosen]
            expected = " and ".join(f"{value:.3g}" for value in candidate.at(points)[0])
            remedy = f"To pick one, add a target for {candidate.name}, for which they give about {expected}."
            remedy += candidate.caveat
        if all(self._ridge_keys(solution).any() for solution in self.solutions):
            yield f"There are {len(points)} separate ridges, and a point on each is listed. {remedy}"
        else:
            yield f"There are several solutions within the bounds, and the targets fit them alike. {remedy}"

    def _most_useful(self, scores: list[float], least: float) -> int | None:
        """Which candidate to name, of those that score over `least`. What sequencing can measure comes first."""
        useful = [index for index, score in enumerate(scores) if score > least]
        return max(useful, key=lambda index: (self._candidates[index].is_sequenced, scores[index]), default=None)

    @cached_property
    def _candidates(self) -> list[_Candidate]:
        problem = self.problem
        fresh = self.verdict.fresh
        measured = {(target.condition, target.statistic) for target in problem.targets}
        found = []
        for condition, table in enumerate(fresh.statistics):
            where = f" in {problem.names[condition]!r}" if len(problem.names) > 1 else ""
            for name in (*ADVISABLE, *(own for own in table.index if own not in CATALOGUE)):
                error = table.at[name, "stderr"] * (fresh.cells / MEASURED_CELLS) ** 0.5
                if (condition, name) not in measured and error > 0:
                    surface = Surfaces.of([Surface(problem, self.groups, condition, name)])
                    found.append(_Candidate(name + where, name in SEQUENCED, surface, error))
        return found

    def _on_bounds(self) -> Iterable[str]:
        values = self.problem.values(coordinates(self.problem, self.best.point))
        for (key, value), at, loose in zip(values.items(), self.best.point, self.best.loose, strict=True):
            if min(at, 1 - at) < AT_A_BOUND and not (loose and self.verdict.reached):
                yield f"{key} ended at its bound, {value:.3g}. Widen the bounds if it may go further."
