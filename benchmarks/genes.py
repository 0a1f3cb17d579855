"""Two trials of `fit_genes`.

hidden: propensities are drawn at random, `exact` makes counts from them, and the fits run on `leap`. It exits 1 if a
fit is not reached, or a propensity is further from the truth than its error allows.

verdict: repertoires are drawn at random, from even ones to those where nine genes in ten have no neuron. Each fitted
model then runs new cells, which played no part in its verdict. It exits 1 if a fit that was reached misses the data.
"""

import argparse
import sys
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import orjax
from benchmarks.common import header, row

# Over some hundreds of genes, chance passes this less than once in a hundred runs.
CRITICAL_Z = 4.2
DAYS = 15
RULES = ("rank", "none", "dynamic")
# Short chromatin makes an `exact` cell cheap.
SMALL = {"chromatin.nucleosomes": 9, "chromatin.cooperativity": 1.1, "lsd1.level": 0.5}
SMALL_RUN: dict[str, Any] = {"days": 10, "engine": "exact"}
MOST_ZEROS = 0.9
FIT_CELLS = 4000
# With that many cells, no fit that is reached may miss a gene's share, that of all zeros, or the Gini by more.
WORST_SHARE = 0.08
WORST_ZEROS = 0.03
WORST_GINI = 0.08


def problem(number: int, genes: int) -> tuple[orjax.Model, orjax.Model]:
    """The truth, and the model to start from.

    A fit keeps the T1 of the model that it is given. So the start has the true propensities, dealt to other genes.
    """
    random = np.random.default_rng(number)
    functional = random.random(genes) > 0.2
    hidden = np.where(functional, random.lognormal(0.06, 0.06, genes), 1)
    truth = [orjax.Gene(f"Rec{n:02}", bool(functional[n]), propensity=hidden[n]) for n in range(genes)]
    dealt = iter(random.permutation(hidden[functional]))
    start = [replace(gene, propensity=next(dealt)) if gene.functional else gene for gene in truth]
    changes = {"enhancers.rule": RULES[number % len(RULES)], "lsd1.level": round(random.uniform(0.9, 1.2), 2)}
    return (
        orjax.Model(changes, orjax.Repertoire(truth, ranking_seed=number)),
        orjax.Model(changes, orjax.Repertoire(start, ranking_seed=number)),
    )


def hidden_propensities(problems: int, genes: int, cells: int) -> bool:
    header("rule", "LSD1", "genes fitted", "reached", "median error", "misses, rms in errors", "at the start", "worst")
    misses = []
    reached = []
    for number in range(problems):
        truth, start = problem(number, genes)
        counted = orjax.simulate(truth, cells=cells, days=DAYS, engine="exact", seed=number)
        table = orjax.expression(counted, by="gene")
        found = orjax.fit_genes(start, table["cells"], days=DAYS, seed=number)
        fitted = found.genes.dropna(subset="stderr")
        hidden = table["propensity"][fitted.index]
        z = (fitted["propensity"] - hidden) / fitted["stderr"]
        assert start.genes is not None
        begun = pd.Series({gene.name: gene.propensity for gene in start.genes.genes})[fitted.index]
        spreads = (f"{np.sqrt(np.mean(each**2)):.2f}" for each in (z, (begun - hidden) / fitted["stderr"]))
        settings = truth["enhancers.rule"], truth["lsd1.level"], len(fitted)
        row(*settings, found.reached, f"{fitted['stderr'].median():.4f}", *spreads, f"{z.abs().max():.1f}")
        misses.append(z.abs())
        reached.append(found.reached)
    z = pd.concat(misses)
    print(f"\nOf {len(z)} genes, {(z < 1).mean():.0%} are within one error, and {(z < 2).mean():.0%} within two.")
    return z.max() <= CRITICAL_Z and all(reached)


def repertoire(number: int, unevenness: float) -> tuple[pd.Series, bool]:
    """Counts by gene, and whether they are bulk expression. At an `unevenness` of 0 all genes are equally common."""
    random = np.random.default_rng(number)
    genes = int(random.choice([10, 20, 30]))
    shares = random.lognormal(0, 1.5 * unevenness, genes)
    shares[random.permutation(genes)[: round(MOST_ZEROS * unevenness * genes)]] = 0
    shares /= shares.sum()
    bulk = bool(number % 2)
    counts = 1e4 * shares if bulk else random.multinomial(round(10 ** random.uniform(1.5, 4)), shares)
    return pd.Series(counts, [f"Rec{n:02}" for n in range(genes)]), bulk


def tried(number: int, problems: int, cells: int) -> tuple[bool, tuple[float, float, float]]:
    """Whether one fit is reached, and how far new cells miss the worst share, the share of the zeros and the Gini."""
    counts, bulk = repertoire(number, number / max(problems - 1, 1))
    genes = orjax.Repertoire(map(orjax.Gene, counts.index), ranking_seed=number)
    rule = RULES[number // 2 % 2]
    model = orjax.Model(SMALL | {"enhancers.rule": rule}, genes)
    found = orjax.fit_genes(model, counts, bulk=bulk, cells=cells, seed=number, **SMALL_RUN)
    new = orjax.simulate(found.model, cells=cells, seed=problems + number, **SMALL_RUN)
    neurons = orjax.expression(new, by="gene")["cells"]
    shares = neurons / neurons.sum()
    ginis = [orjax.diversity(each).gini for each in (counts, neurons)]
    misses = (shares - counts / counts.sum()).abs().max(), shares[counts == 0].sum(), abs(ginis[0] - ginis[1])
    verdict = "reached" if found.reached else "undecided" if found.undecided else "not reached"
    given = len(counts), (counts == 0).sum(), "bulk" if bulk else counts.sum()
    row(rule, *given, verdict, *(f"{each:.3f}" for each in (*ginis, *misses[:2])))
    return found.reached, misses


def verdicts(problems: int, cells: int) -> bool:
    header("rule", "genes", "zeros", "counts", "verdict", "Gini", "new cells", "worst gene's miss", "share of zeros")
    fits = [tried(number, problems, cells) for number in range(problems)]
    reached = [misses for is_reached, misses in fits if is_reached]
    worst = np.max(reached, axis=0, initial=0)
    print(f"\nReached: {len(reached)} of {problems}. Their worst share, zeros and Gini miss by {worst.round(3)}.")
    limits = np.array([WORST_SHARE, WORST_ZEROS, WORST_GINI]) * np.sqrt(max(FIT_CELLS / cells, 1))
    return bool(reached) and bool(np.all(worst <= limits))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", nargs="?", choices=("hidden", "verdict"), default="hidden")
    parser.add_argument("--problems", type=int, help="6 for hidden, and 24 for verdict")
    parser.add_argument("--genes", type=int, default=16, help="for hidden")
    parser.add_argument("--cells", type=int, help="1,500 that are counted for hidden, and 4,000 a fit for verdict")
    arguments = parser.parse_args()
    orjax.cache_compilations()
    if arguments.trial == "hidden":
        passed = hidden_propensities(arguments.problems or 6, arguments.genes, arguments.cells or 1500)
    else:
        passed = verdicts(arguments.problems or 24, arguments.cells or FIT_CELLS)
    if not passed:
        sys.exit("Failed")


if __name__ == "__main__":
    main()
