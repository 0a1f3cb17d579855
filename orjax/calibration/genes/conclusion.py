"""Gathers the zones' searches and checks into one answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from orjax.calibration.genes.answer import AT_LIMIT, FITTED, KEPT, RARE, GeneFit
from orjax.calibration.genes.check import judge, simulated_gini
from orjax.calibration.genes.level import median_t1
from orjax.calibration.genes.samples import Sample, by_name, repertoire_of, with_propensities
from orjax.calibration.genes.search import Search
from orjax.engines.job import Arrays
from orjax.io.genes.own import UNFINISHED
from orjax.io.tables.rows import quoted, some
from orjax.model.genes import WHOLE_EPITHELIUM
from orjax.model.model import Model
from orjax.results.plan import Plan
from orjax.statistics.diversity import diversity
from orjax.statistics.estimators import fraction_stderr
from orjax.wording import argument

_NUMBERS = ("stderr", "measured", "measured_stderr", "simulated", "simulated_stderr")
_BULK = (
    "Bulk expression is no count of neurons: genes also differ in their transcripts per neuron. The propensities "
    "rest on taking it for one, and their errors are those of the simulation alone."
)
_NO_CHOICE = "No cell of this model activates an allele, so it gives no shares. Run more days, or change the model."


@dataclass
class Conclusion:
    """`plan` has the model as it was given, and `counts` is by the names of its genes."""

    plan: Plan
    counts: Mapping[str, float]
    searches: Sequence[Search]
    bulk: bool

    def estimates(self) -> dict[str, float]:
        return by_name([search.target for search in self.searches], [search.estimate for search in self.searches])

    def without_choices(self, cells_used: int) -> GeneFit:
        genes = self._genes(self.plan.model)
        return GeneFit(
            self.plan.model, genes, pd.DataFrame(), False, False, cells_used, self.plan.days, self.bulk, (_NO_CHOICE,)
        )

    def so_far(self, cells_used: int) -> GeneFit:
        """Until a round has tried other propensities than the model's, there is nothing to give."""
        estimates = self.estimates() if all(len(search.samples) > 1 for search in self.searches) else {}
        model = with_propensities(self.plan.model, estimates)
        genes = self._genes(model)
        genes.loc[list(estimates), "fit"] = UNFINISHED
        return GeneFit(
            model, genes, pd.DataFrame(), False, False, cells_used, self.plan.days, self.bulk, interrupted=True
        )

    def checked(self, fresh: Sequence[Sample], cells_used: int) -> GeneFit:
        model = with_propensities(self.plan.model, self.estimates())
        genes = self._genes(model)
        zones = {}
        failures: list[str] = []
        undecided: list[str] = []
        for search, sample in zip(self.searches, fresh, strict=True):
            name = search.target.zone.name
            for column, values in _gene_columns(search, sample).items():
                genes.loc[list(search.target.genes), column] = values
            verdict = judge(search.target, search.samples[0], sample)
            zones[name] = _zone_row(search, sample) | {"reached": not verdict.failure}
            if verdict.failure:
                where = "In the check" if name == WHOLE_EPITHELIUM else f"In zone {quoted(name)}"
                (undecided if verdict.undecided else failures).append(f"{where}, {verdict.failure}.")
        if failures:
            failures.append(
                f"If a fit with more {argument('cells')} misses too, propensities cannot give these shares in this "
                "model. Where many alleles become active in a cell, rank decides: a lower lsd1.level makes them fewer."
            )
        if undecided:
            undecided.append(f"Give more {argument('cells')}, or more {argument('days')} if few cells have chosen.")
        deleted = [gene.name for gene in repertoire_of(model).genes if not gene.copies]
        if counted := [quoted(name) for name in deleted if self.counts.get(name)]:
            failures.append(f"These have a count, but 0 copies in the model: {some(counted)}. Correct one of the two.")
        return GeneFit(
            model,
            genes,
            pd.DataFrame.from_dict(zones, orient="index").rename_axis("zone"),
            reached=not (failures or undecided),
            undecided=bool(undecided) and not failures,
            cells_used=cells_used,
            days=self.plan.days,
            bulk=self.bulk,
            notes=(*failures, *undecided, *[_BULK] * self.bulk),
            checked_as_given=True,
        )

    def _genes(self, model: Model) -> pd.DataFrame:
        rows = {
            gene.name: (gene.zone or WHOLE_EPITHELIUM, self.counts.get(gene.name, np.nan), gene.propensity)
            for gene in repertoire_of(model).genes
        }
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["zone", "count", "propensity"])
        return table.rename_axis("gene").assign(**dict.fromkeys(_NUMBERS, np.nan), fit=KEPT)


def _gene_columns(search: Search, fresh: Sample) -> Arrays:
    target = search.target
    measured = target.shares
    found = target.by_gene(fresh.neurons)
    neurons = round(found.sum())
    simulated = found / (found.sum() or np.nan)
    return {
        "stderr": search.stderr(),
        "measured": measured,
        "measured_stderr": measured * np.nan if target.bulk else fraction_stderr(measured, int(target.counts.sum())),
        "simulated": simulated,
        "simulated_stderr": fraction_stderr(simulated, neurons),
        "fit": np.where(search.at_limit, AT_LIMIT, np.where(target.is_rare, RARE, FITTED)),
    }


def _zone_row(search: Search, fresh: Sample) -> dict[str, float]:
    gini, gini_stderr = simulated_gini(search.target, fresh, np.random.default_rng(search.seed))
    return {
        "genes": len(search.target.genes),
        "fresh_cells": len(fresh.t1),
        "measured_gini": diversity(search.target.counts).gini,
        "simulated_gini": gini,
        "simulated_gini_stderr": gini_stderr,
        "t1_before": median_t1(search.samples[0]),
        "t1_after": median_t1(fresh),
    }
