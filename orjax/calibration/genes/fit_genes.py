"""The call that fits a propensity to each gene."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from orjax.calibration.genes.answer import GeneFit
from orjax.calibration.genes.conclusion import Conclusion
from orjax.calibration.genes.measured import (
    Counts,
    Target,
    checked_counts,
    counts_of_genes,
    targets_of,
    with_counted_genes,
)
from orjax.calibration.genes.samples import Sample, Sampler, by_name, repertoire_of
from orjax.calibration.genes.search import ROUNDS, Search
from orjax.calibration.problem.batches import arithmetic_on
from orjax.errors import InputError
from orjax.execution.placement import Cluster, Placement, as_placement
from orjax.execution.progress import Progress, reporting
from orjax.execution.workers import open_workers
from orjax.model import defaults
from orjax.model.genes import Repertoire
from orjax.model.model import Model
from orjax.model.parameters import check_number
from orjax.model.presets import as_model
from orjax.observation.observation import Tally
from orjax.results.ages import AgesLike
from orjax.results.plan import Plan
from orjax.results.settings import settings
from orjax.simulation.simulate import check_memory
from orjax.storage.checkpoint import Checkpoint
from orjax.storage.folder import GENE_FIT
from orjax.wording import argument

# Raised whenever a change makes this ask for other cells, or keep other things of them.
SEARCH_VERSION = 2
# By default a zone gets so many cells for each gene or, if that is more, as many as were counted, within this range.
CELLS_A_GENE = 40
CELLS_A_ZONE = (8000, 30_000)
MIN_CELLS_A_ZONE = 200
MAX_CELLS = 100_000_000

Simulate = Callable[[str, Mapping[str, float], int], list[Sample]]


def fit_genes(
    model: Model | str,
    counts: Counts,
    *,
    bulk: bool = False,
    cells: int | None = None,
    days: float = defaults.DAYS,
    ages: AgesLike = None,
    seed: int = defaults.SEED,
    engine: str = defaults.ENGINE,
    step: float | None = None,
    out: str | os.PathLike[str] | None = None,
    device: str = defaults.DEVICE,
    client: Cluster = None,
    placement: Placement | None = None,
    progress: Progress = False,
) -> GeneFit:
    """Find the propensities at which each gene has its measured share of its zone, and the median T1 is the model's.

    Args:
        model: A Model, or a preset's name. Without genes, it gets the counted ones, all functional and in one zone.
            Pseudogenes, and genes that `counts` does not list, keep their propensities.
        counts: The neurons that chose each gene, as `read_counts` gives them; or what `observe` returns, in which a
            gene that was counted and seen in no cell has none.
        bulk: Whether the counts are expression in bulk tissue. They then need not be whole, and give no error.
        cells: All the cells to simulate, of which 30% are the check. By default, 40 for each gene, and in each zone at
            least as many as were counted, from 8,000 to 30,000.
        days: The days that a cell lives.
        ages: The cells' ages, as `simulate` takes them. None observes all on the last day.
        seed: The seed of the random numbers.
        engine: "leap" or "exact".
        step: The leap engine's step. None takes the default.
        out: A folder for the checkpoint. The same call then resumes.
        device: "auto", "cpu" or "gpu".
        client: A Dask client, or a scheduler's address.
        placement: Where to run, in place of `device` and `client`.
        progress: True for a bar on a terminal, or a function of the cells done and their total.

    Returns:
        The propensities with their standard errors, the model that has them, and a check on fresh cells. Ctrl-C
        returns the best so far, marked as `interrupted`.

    Example:
        >>> small = Model({"chromatin.nucleosomes": 9, "chromatin.cooperativity": 1.1, "lsd1.level": 0.5})
        >>> found = fit_genes(small, {"Or1": 300, "Or2": 100, "Or3": 30}, cells=1000, days=10, engine="exact")
        >>> found.reached, found.propensity["Or1"] > found.propensity["Or3"]
        (True, True)
    """
    placement = as_placement(placement, device, client)
    model = as_model(model)
    if not isinstance(counts, Tally):
        counts = checked_counts(counts, bulk)  # here, so that a repeated name is warned of once
    if model.genes is None:
        model = with_counted_genes(model, counts, bulk)
    plan = Plan.checked(model, days, seed, engine, step, ages=ages)
    measured = counts_of_genes(repertoire_of(model), counts, bulk)
    targets = targets_of(model, measured, bool(bulk))
    needs = {target.zone.name: _default_cells(target) for target in targets}
    cells = _checked_cells(cells, needs)
    check_memory(plan, round(cells * (1 - sum(ROUNDS))))
    stored = {"method": "fit-genes", "counts": measured, "bulk": bool(bulk), "conditions": [settings(plan)]}
    checkpoint = Checkpoint(out, GENE_FIT, stored | {"cells": cells}, {}, SEARCH_VERSION)
    if answer := checkpoint.stored_answer(GeneFit):
        return answer
    searches = [Search(model, target, (plan.seed, number)) for number, target in enumerate(targets)]
    conclusion = Conclusion(plan, measured, searches, bool(bulk))
    with (
        open_workers(plan.engine, placement) as workers,
        reporting(progress, cells, "Fitting genes") as report,
        checkpoint.opened(),
        arithmetic_on(placement),
    ):
        sampler = Sampler(_with_zone_shares(plan, needs), targets, workers, checkpoint, report)
        try:
            return checkpoint.finish(run_rounds(conclusion, sampler.run, cells))
        except KeyboardInterrupt:
            return conclusion.so_far(sampler.cells_used)


def run_rounds(conclusion: Conclusion, simulate: Simulate, cells: int) -> GeneFit:
    """Take all zones through the rounds together, and then through the check."""
    searches: Sequence[Search] = conclusion.searches
    targets = [search.target for search in searches]
    sizes = [round(share * cells) for share in ROUNDS]
    for number, size in enumerate(sizes):
        trial = by_name(targets, [search.trial() for search in searches]) if number else {}
        samples = simulate(f"round-{number}", trial, size)
        if not number and not any(np.isfinite(sample.t1).any() for sample in samples):
            return conclusion.without_choices(size)
        for search, sample in zip(searches, samples, strict=True):
            search.learn(sample)
    return conclusion.checked(simulate("check", conclusion.estimates(), cells - sum(sizes)), cells)


def _default_cells(target: Target) -> int:
    counted = 0 if target.bulk else target.counts.sum()
    return max(CELLS_A_GENE * len(target.genes), int(np.clip(counted, *CELLS_A_ZONE)))


def _checked_cells(cells: object, needs: Mapping[str, int]) -> int:
    total = sum(needs.values())
    if cells is None:
        return total
    checked = check_number(argument("cells"), cells, 1, MAX_CELLS, whole=True)
    fewest = -(-MIN_CELLS_A_ZONE * total // min(needs.values()))
    if checked < fewest:
        raise InputError(
            f"{argument('cells')} is {checked:,}, and counts all the cells of the fit. Give at least {fewest:,}, or "
            f"leave it out for {total:,}."
        )
    return checked


def _with_zone_shares(plan: Plan, needs: Mapping[str, int]) -> Plan:
    """Zones do not act on each other, so each can have the cells that its fit needs."""
    genes = repertoire_of(plan.model)
    shares = {zone: needs.get(zone, 0) for zone, _ in genes.shares}
    return replace(plan, model=plan.model.with_genes(Repertoire(genes.genes, shares, genes.ranking_seed)))
