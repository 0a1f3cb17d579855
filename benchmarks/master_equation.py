"""A short allele's master equation, written out in full. It shares no code with either engine."""

import itertools
import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

import orjax

R, E, A = range(3)

SHORT = orjax.Model(
    {
        "zone": {"alleles": 1, "pseudogenes": 0},
        "chromatin": {"nucleosomes": 7, "cooperativity": 0.9, "active_threshold": 0.85},
        "lsd1.level": 0.5,
        "feedback.kind": "none",
        "enhancers.rule": "none",
    }
)


class Allele:
    """All 3^sites states, the first being all repressed. Rates are per hour."""

    def __init__(self, model: orjax.Model) -> None:
        self.model, self.sites = model, model["chromatin.nucleosomes"]
        self.states = np.array(list(itertools.product((R, E, A), repeat=self.sites)))
        self.active_marks = (self.states == A).sum(axis=1)
        self.active = self.active_marks >= math.ceil(model["chromatin.active_threshold"] * self.sites)
        self.start = np.eye(1, len(self.states))[0]

    def neighbour(self, site: int, mark: int) -> np.ndarray:
        """The number of the state that each state becomes when `site` is set to `mark`."""
        return np.arange(len(self.states)) + (mark - self.states[:, site]) * 3 ** (self.sites - 1 - site)

    def marking(self, site: int, mark: int) -> np.ndarray:
        model, central = self.model, self.model["chromatin.nucleation_sites"]
        base = model[
            "chromatin.nucleation_rate"
            if 0 <= site - (self.sites - central) // 2 < central
            else "chromatin.methylation_rate"
        ]
        field = sum((self.states[:, other] == mark) / abs(site - other) for other in range(self.sites) if other != site)
        return (
            base
            * model[f"enzymes.{'h3k4' if mark == A else 'h3k9'}_methylase"]
            * np.exp(model["chromatin.cooperativity"] * field)
        )

    def loss(self, mark: int, lsd1: float) -> float:
        model, histone = self.model, "h3k4" if mark == A else "h3k9"
        level = lsd1 if model["lsd1.removes"] in ("both", histone) else model[f"enzymes.{histone}_demethylase"]
        return model["chromatin.demethylation_rate"] * level + model["chromatin.turnover_rate"]

    def generator(self, lsd1: float | None = None) -> sparse.csr_array:
        lsd1 = self.model["lsd1.level"] if lsd1 is None else lsd1
        size = len(self.states)
        rates = sparse.csr_array((size, size))
        for site, mark in itertools.product(range(self.sites), (R, A)):
            empty = np.flatnonzero(self.states[:, site] == E)
            marked = self.neighbour(site, mark)[empty]
            rates += sparse.csr_array((self.marking(site, mark)[empty], (empty, marked)), shape=(size, size))
            rates += sparse.csr_array((np.full(len(empty), self.loss(mark, lsd1)), (marked, empty)), shape=(size, size))
        return rates - sparse.diags_array(rates.sum(axis=1))

    def distribution(self, days: float) -> np.ndarray:
        return expm_multiply(self.generator().T * days * 24, self.start)

    def mean_first_passage_days(self) -> float:
        below = np.flatnonzero(~self.active)
        return spsolve(sparse.csc_array(self.generator()[below][:, below]), -np.ones(len(below)))[0] / 24

    def boltzmann(self) -> np.ndarray:
        """The equilibrium, built up one mark at a time from the empty allele by detailed balance."""
        weights, current = np.ones(len(self.states)), np.full(len(self.states), len(self.states) // 2)
        for site, mark in itertools.product(range(self.sites), (R, A)):
            has = self.states[:, site] == mark
            weights[has] *= self.marking(site, mark)[current[has]] / self.loss(mark, self.model["lsd1.level"])
            current[has] = self.neighbour(site, mark)[current[has]]
        return weights / weights.sum()
