"""A cheap stand-in for the engines: alleles race to become active, and feedback ends the race a day late."""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

import orjax
from orjax.calibration.genes.conclusion import Conclusion
from orjax.calibration.genes.fit_genes import run_rounds
from orjax.calibration.genes.measured import counts_of_genes, targets_of
from orjax.calibration.genes.samples import Sample, with_propensities
from orjax.calibration.genes.search import Search
from orjax.results.plan import Plan

MAX_ACTIVE = 24


@dataclass
class Race:
    """An allele of propensity 1 becomes active at `rate` a day. The logarithm of that has the slope `steepness`."""

    model: orjax.Model
    rate: float = 0.002
    steepness: float = 14
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def sample(self, propensities, cells):
        (zone,) = with_propensities(self.model, propensities).zones
        rates = self.rate * np.exp(self.steepness * (1 - 1 / zone.propensity))
        times = 2 / zone.propensity + self.random.standard_exponential((cells, zone.alleles), np.float32) / rates
        order = np.argsort(times, axis=1)[:, :MAX_ACTIVE]
        times = np.take_along_axis(times, order, axis=1)
        ranked = self.model["enhancers.rule"] != "none"
        leader = np.minimum.accumulate(order, axis=1) if ranked else order
        end = np.where(zone.functional[leader], times + 1, 100).min(axis=1, keepdims=True)
        active = times <= np.minimum(end, 100)
        chosen = np.where(active, order, zone.alleles)
        chosen = chosen.min(axis=1) if ranked else chosen.ravel()
        neurons = np.bincount(chosen, minlength=zone.alleles + 1)[:-1].astype(float)
        return Sample(zone.propensity, neurons, np.where(times[:, 0] <= 100, times[:, 0], np.inf))

    def counts(self, propensities, cells):
        neurons = self.sample(propensities, cells).neurons
        genes = np.array(self.model.zones[0].genes)
        return {gene.name: neurons[genes == gene.name].sum() for gene in self.model.genes.genes}

    def fit(self, counts, cells, bulk=False):
        counts = counts_of_genes(self.model.genes, counts, bulk)
        (target,) = targets_of(self.model, counts, bulk)
        plan = Plan.checked(self.model, 100, 0, "exact", None)
        conclusion = Conclusion(plan, counts, [Search(self.model, target, (0,))], bulk)
        return run_rounds(conclusion, lambda name, trial, size: [self.sample(trial, size)], cells)

    def hidden(self, spread, cells=4000):
        """Propensities for the functional genes, drawn at random and then scaled to keep the median T1."""
        names = [gene.name for gene in self.model.genes.genes if gene.functional]
        drawn = np.exp(self.random.normal(0, spread / self.steepness, len(names)))
        median = np.median(self.sample({}, 5 * cells).t1)
        (zone,) = self.model.zones

        def hazard(propensity):
            return np.sum(np.exp(self.steepness * (1 - 1 / propensity)) * np.maximum(median - 2 / propensity, 0))

        def miss(level):
            (changed,) = with_propensities(self.model, dict(zip(names, level * drawn, strict=True))).zones
            return hazard(changed.propensity) - hazard(zone.propensity)

        return dict(zip(names, optimize.brentq(miss, 0.3, 2) * drawn, strict=True))
