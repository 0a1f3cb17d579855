"""Simulates cells at trial propensities, and keeps what a fit needs of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from orjax.calibration.genes.measured import Floats, Target
from orjax.calibration.problem.batches import FIRST_SEARCH_CELL
from orjax.engines.job import Arrays
from orjax.errors import InputError
from orjax.execution.runner import Request, fulfil
from orjax.execution.workers import Workers
from orjax.model.genes import Repertoire
from orjax.model.model import Model
from orjax.results.blocks import Blocks
from orjax.results.layout import model_of
from orjax.results.living import is_alive
from orjax.results.plan import Plan
from orjax.storage.checkpoint import Checkpoint


class Sample(NamedTuple):
    """A zone's living cells: each allele's propensity and the neurons that express it, and each T1 or infinity."""

    propensity: Floats
    neurons: Floats
    t1: Floats


def repertoire_of(model: Model) -> Repertoire:
    assert model.genes is not None
    return model.genes


def with_propensities(model: Model, propensities: Mapping[str, float]) -> Model:
    repertoire = repertoire_of(model)
    genes = (replace(gene, propensity=propensities.get(gene.name, gene.propensity)) for gene in repertoire.genes)
    return model.with_genes(repertoire.with_members(genes))


def by_name(targets: Sequence[Target], values: Sequence[Floats]) -> dict[str, float]:
    """The value of every fitted gene, from an array for each target."""
    return {
        gene: value
        for target, of_zone in zip(targets, values, strict=True)
        for gene, value in zip(target.genes, of_zone.tolist(), strict=True)
    }


@dataclass
class Sampler:
    """Runs the cells of `plan`, whose zones have the shares of the cells that their fits need."""

    plan: Plan
    targets: Sequence[Target]
    workers: Workers
    checkpoint: Checkpoint
    report: Callable[[int], None]
    cells_used: int = 0

    def run(self, name: str, propensities: Mapping[str, float], cells: int) -> list[Sample]:
        """A sample for each target, of cells that no other has had."""
        model = with_propensities(self.plan.model, propensities)
        arrays = self.checkpoint.remembered_arrays(name, lambda: self._simulate(model, cells))
        self.cells_used += cells
        self.report(self.cells_used)
        ends = np.cumsum([zone.alleles for zone in model.zones])[:-1]
        by_zone = zip(model.zones, np.split(arrays["propensity"], ends), np.split(arrays["neurons"], ends), strict=True)
        samples = {
            zone.name: Sample(propensity, neurons, arrays["t1"][arrays["zone"] == number].astype(float))
            for number, (zone, propensity, neurons) in enumerate(by_zone)
        }
        return [samples[target.zone.name] for target in self.targets]

    def _simulate(self, model: Model, cells: int) -> Arrays:
        request = Request(replace(self.plan, model=model), FIRST_SEARCH_CELL + self.cells_used + np.arange(cells))
        list(fulfil([request], self.workers, cells, lambda done: self.report(self.cells_used + done)))
        result = request.result(self.workers.name)
        alive = is_alive(result)
        zone_of_cell = result["zone"].values
        if extinct := set(zone_of_cell) - set(zone_of_cell[alive]):
            where = f" of zone {model.zones[min(extinct)].name!r}" if len(model.zones) > 1 else ""
            raise InputError(f"No cell{where} survives to be counted. Run more cells or fewer days, or let fewer die.")
        return {
            "propensity": np.concatenate([zone.propensity for zone in model.zones]),
            "neurons": _neurons_by_allele(result),
            "t1": np.nan_to_num(result["t1"].values[alive], nan=np.inf),
            "zone": zone_of_cell[alive],
        }


def _neurons_by_allele(result: xr.Dataset) -> Floats:
    """A neuron counts once for a gene, so the gene's alleles that it expresses share it."""
    genes = [gene for zone in model_of(result).zones for gene in zone.genes]
    names, gene_of_allele = np.unique(genes, return_inverse=True)
    neurons = np.zeros(len(gene_of_allele))
    blocks = Blocks(result)
    for block in blocks:
        rows, alleles = blocks.expressed(block)
        pairs = rows * len(names) + gene_of_allele[alleles]
        _, pair, sharing = np.unique(pairs, return_inverse=True, return_counts=True)
        neurons += np.bincount(alleles, 1 / sharing[pair], len(neurons))
    return neurons
