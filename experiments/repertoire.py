"""Two causes of an uneven repertoire, propensities and rank, and what loss of G9a does under each.

The counts are those that the table of genes was fitted to. Each run is stored in --out, and so resumes.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import orjax
from orjax.io.reports import Report, with_error

GENOTYPES = ("wild-type", "g9a-ko")
RESAMPLES = 200
Counts = NDArray[np.int64]


def commonest_fifth(counts: Counts) -> float:
    return float(counts[-round(len(counts) / 5) :].sum() / counts.sum())


def ordered_gini(counts: Counts) -> float:
    """The Gini, if the genes are in their true order. Sampling does not raise it, since the counts are not sorted."""
    return float((2 * np.arange(len(counts)) + 1 - len(counts)) @ counts / (len(counts) * counts.sum()))


def simpson_genes(counts: Counts) -> float:
    """One over the chance that two neurons have the same gene, which few neurons do not bias either."""
    return float(counts.sum() * (counts.sum() - 1) / (counts @ (counts - 1)))


# Each takes counts that are in the data's order, from the rarest gene up.
MEASURES: dict[str, Callable[[Counts], float]] = {
    "share of the data's commonest fifth": commonest_fifth,
    "Gini in the data's order": ordered_gini,
    "Simpson's effective genes": simpson_genes,
}


def measures(counts: Counts) -> list[str]:
    again = np.random.default_rng(0).multinomial(counts.sum(), counts / counts.sum(), RESAMPLES)
    return [with_error(each(counts), float(np.std(list(map(each, again))))) for each in MEASURES.values()]


def ranked_by(counts: pd.Series, genes: orjax.Repertoire) -> orjax.Repertoire:
    """Equal propensities, and the commonest gene first in rank. Under the rule `rank`, only the order counts."""
    place = counts.rank(ascending=False, method="first") / len(counts)
    return genes.with_members(replace(gene, propensity=1, energy=place[gene.name]) for gene in genes.genes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fit", type=Path, help="the folder of `orjax fit-genes --out`")
    parser.add_argument("--out", type=Path, default=Path("repertoire-study"))
    parser.add_argument("--cells", type=int, default=4000, help="in each of the four runs")
    arguments = parser.parse_args()
    orjax.cache_compilations()
    arguments.out.mkdir(exist_ok=True)
    found = orjax.load(arguments.fit)
    if not isinstance(found, orjax.GeneFit) or not found.model.genes or found.genes["count"].isna().any():
        parser.error("give a fit of genes in which every gene has a count")
    measured = found.genes["count"].sort_values(kind="stable")
    causes = {"propensities": found.model.genes, "ranking": ranked_by(measured, found.model.genes)}
    rows = [("data", "", *measures(measured.to_numpy(int)), "")]
    for cause, genes in causes.items():
        runs = {}
        for genotype in GENOTYPES:
            model = found.model.replace(orjax.PRESETS[genotype]).with_genes(genes)
            store = arguments.out / f"{cause}-{genotype}.zarr"
            runs[genotype] = orjax.simulate(model, cells=arguments.cells, days=found.days, out=store, progress=True)
            counts = orjax.expression(runs[genotype], by="gene")["cells"][measured.index]
            active = orjax.summarize(runs[genotype]).loc["mean_active"]
            rows.append((cause, genotype, *measures(counts.to_numpy()), with_error(active["value"], active["stderr"])))
        orjax.plots.save(orjax.plots.gene_shares(runs), arguments.out / f"{cause}.png")
    report = Report()
    report.table(("cause", "genotype", *MEASURES, "active alleles"), rows)
    print(report.text())


if __name__ == "__main__":
    main()
