"""The rounds of an inference: simulate, learn and sample, then again where the posterior lies."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jax.tree_util import Partial

from orjax.calibration.emulation.chains import PARTICLES, draw
from orjax.calibration.emulation.check import Check, as_table, check_on_fresh_cells
from orjax.calibration.emulation.diagnostics import INCOMPATIBLE_BELOW, notes_on, separate_regions
from orjax.calibration.emulation.emulator import train
from orjax.calibration.emulation.likelihood import Emulators, changes_with_other_cells, forecast, log_likelihood
from orjax.calibration.emulation.noise import Noise
from orjax.calibration.emulation.posterior import Posterior
from orjax.calibration.emulation.readouts import split
from orjax.calibration.emulation.study import Study
from orjax.calibration.emulation.training import Training, even_points
from orjax.calibration.problem.batches import SOME_IMPOSSIBLE, Batches
from orjax.calibration.problem.space import Axis, Floats, axis_for, is_constant
from orjax.calibration.problem.tempering import Chain
from orjax.model.model import Model
from orjax.storage.folder import run_settings

CHAINS = 4
MIN_ROUNDS = 2
# The rounds end once the emulator's error is this share of the data's. It then widens the posterior by 12%.
SMALL_ENOUGH = 0.5
# Later cells come from a posterior whose errors are this many times wider, so that its flanks are learnt too.
WIDENING = 2.5
# This share of them still comes from the prior, where an early emulator may have missed a solution.
FROM_THE_PRIOR = 0.2
# Up to so many of them share a draw, before another chain is run.
CELLS_AT_A_DRAW = 4
# There is a fresh cell for every so many that the emulator learnt from.
LEARNT_FOR_A_FRESH_CELL = 4
# The emulator sees an age on a logarithmic scale, down to this share of its upper bound.
YOUNGEST_SHARE = 0.05


class Rounds:
    """The first round has twice `cells` in each condition, and each later one as many as all before it."""

    def __init__(self, study: Study, batches: Batches, cells: int, model: Model, settings: dict[str, Any]) -> None:
        self.study = study
        self.data = study.data
        self.batches = batches
        self.cells = cells
        self.model = model
        self.settings = settings
        self.random = np.random.default_rng(study.problem.plans[0].seed)
        self.training = Training(batches, study.outputs, 2 * cells, study.plans_at)
        self.scales = _scales(study)
        self.points = study.prior.sample(CHAINS * PARTICLES, self.random)
        self.finished = 0
        self.emulator_error = math.nan

    def run(self, most: int) -> Posterior:
        """Run at most so many rounds, and check the last one's posterior on fresh cells."""
        emulators, chain = self._round(self._anywhere(2 * self.cells))
        while self.finished < most and (self.finished < MIN_ROUNDS or self.emulator_error > SMALL_ENOUGH):
            emulators, chain = self._round(self._where_to_look(emulators, len(self.training.points)))
        chains = [chain, *(self._chain(emulators) for _ in range(CHAINS - 1))]
        self.points = np.concatenate([each.points for each in chains])
        changes = np.concatenate([changes_with_other_cells(emulators, self.data, each.points) for each in chains])
        noise = Noise([each.log_evidence for each in chains], changes.astype(float))
        expected = forecast(emulators, self.data, chain.points)
        fresh = self.random.choice(self.points, max(self.cells, len(self.training.points) // LEARNT_FOR_A_FRESH_CELL))
        check = check_on_fresh_cells(self.study, self.batches, fresh, np.asarray(expected.spread))
        found = self._posterior(check, noise)
        notes = [SOME_IMPOSSIBLE] if self.training.failed.any() else []
        return replace(found, notes=(*notes_on(found, np.asarray(expected.means)), *notes))

    def so_far(self) -> Posterior:
        """The answer of an inference that was interrupted."""
        note = f"The inference was interrupted. These draws are from round {self.finished}, not checked on fresh cells."
        if not self.finished:
            note = "The inference was interrupted before its first round ended. These draws are only the prior's."
        return replace(self._posterior(Check(as_table([]), math.nan)), notes=(note,), interrupted=True)

    def _round(self, new_points: Floats) -> tuple[Emulators, Chain]:
        """Simulate, learn and sample. One chain is enough to tell whether another round is needed."""
        self.training.add(new_points)
        emulators = self._learn()
        chain = self._chain(emulators)
        self.emulator_error = float(np.max(forecast(emulators, self.data, chain.points).relative_errors))
        self.points = chain.points
        self.finished += 1
        return emulators, chain

    def _learn(self) -> Emulators:
        """The conditions share their cells' random numbers, so all emulators take the same resamples of the cells."""
        training = self.training
        outcomes = split(training.readouts, training.outcomes)
        seed = self.random.integers(2**63)
        views = self.study.views
        emulators = [
            train(
                [self.scales[column] for column in view.columns],
                tuple(training.readouts[output] for output in view.outputs),
                training.points[:, list(view.columns)],
                np.hstack([outcomes[output] for output in view.outputs]),
                np.random.default_rng(seed),
            )
            for view in views
        ]
        return Emulators(tuple(emulators), views)

    def _chain(self, emulators: Emulators, power: float = 1.0) -> Chain:
        return draw(Partial(log_likelihood, emulators, self.data), self.study.prior, self.random, power)

    def _anywhere(self, count: int) -> Floats:
        """Points from the prior. Where it is uniform, half are spread on the emulator's scale, to cover low values."""
        prior = self.study.prior
        shares = even_points(count, len(prior.priors), self.random)
        for column, axis in enumerate(self.scales):
            if axis.logarithmic and axis.key not in prior.texts:
                ratio = axis.high / axis.low
                shares[: count // 2, column] = (ratio ** shares[: count // 2, column] - 1) / (ratio - 1)
        return self.random.permutation(prior.points(shares))

    def _where_to_look(self, emulators: Emulators, count: int) -> Floats:
        chains = min(CHAINS, math.ceil(count / (CELLS_AT_A_DRAW * PARTICLES)))
        widened = np.concatenate([self._chain(emulators, WIDENING**-2).points for _ in range(chains)])
        anywhere = self._anywhere(round(FROM_THE_PRIOR * count))
        return self.random.permutation(np.concatenate([anywhere, self.random.choice(widened, count - len(anywhere))]))

    def _posterior(self, check: Check, noise: Noise | None = None) -> Posterior:
        prior = self.study.prior
        chains = len(self.points) // PARTICLES
        index = pd.MultiIndex.from_product([range(chains), range(PARTICLES)], names=["chain", "draw"])
        draws = pd.DataFrame(prior.values(self.points), index)
        regions = {key: separate_regions(draws[key], noise) for key in draws}
        errors = pd.DataFrame({key: noise.stderr(draws[key]) for key in draws}).drop("share").T if noise else None
        return Posterior(
            draws=draws,
            bounds=prior.bounds,
            compatible=check.p_value >= INCOMPATIBLE_BELOW,
            p_value=check.p_value,
            check=check.table,
            regions={key: table for key, table in regions.items() if len(table) > 1},
            emulator_error=self.emulator_error,
            notes=(),
            model=self.model,
            **run_settings(self.study.problem.settings()["conditions"]),
            cells_used=self.batches.cells_used,
            rounds=self.finished,
            settings=self.settings,
            priors=prior.texts,
            ordered=prior.ordered,
            stderr=errors,
            log_evidence=noise.log_evidence if noise else math.nan,
            log_evidence_stderr=noise.log_evidence_stderr if noise else math.nan,
        )


def _scales(study: Study) -> list[Axis]:
    """How the emulator sees each key that needs cells. Bounds from 0 must not squeeze the usual values together."""
    axes = [*study.problem.axes, *(Axis(age.key, age.low, age.high, False, 1.0) for age in study.ages)]
    floors = [0 if is_constant(key) else axis_for(key).low for key in study.problem.keys]
    floors += [YOUNGEST_SHARE * age.high for age in study.ages]
    return [
        replace(axis, low=max(axis.low, floor), logarithmic=True)
        if not axis.logarithmic and axis.low >= 0 and 0 < floor < axis.high
        else axis
        for axis, floor in zip(axes, floors, strict=True)
    ]
