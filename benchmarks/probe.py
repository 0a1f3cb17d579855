"""Where the accuracy promise holds: leap against exact, with each rate halved and doubled, and at other sizes."""

import argparse
from typing import Any

import orjax
from benchmarks.common import differences, exact_result, header, row
from benchmarks.reference import relative, worst_fraction
from orjax.analysis.statistics import FRACTIONS

DAYS = 20
RATES = (
    "chromatin.methylation_rate",
    "chromatin.nucleation_rate",
    "chromatin.demethylation_rate",
    "chromatin.turnover_rate",
    "lsd1.decay_rate",
    "lsd1.adcy3_decay_rate",
    "feedback.adcy3_synthesis_rate",
    "feedback.receptor_decay_rate",
    "feedback.adcy3_decay_rate",
)
OTHERS: list[dict[str, Any]] = [
    {"enhancers.rule": "dynamic", "enhancers.jump_rate": 0.5},
    {"enhancers.rule": "dynamic", "enhancers.jump_rate": 2},
    {"enhancers.rule": "dynamic", "enzymes.h3k9_methylase": 0.8},
    {"zone.alleles": 20, "zone.pseudogenes": 6, "lsd1.level": 1.5},
    {"zone.alleles": 400, "zone.pseudogenes": 120},
    {"chromatin.nucleosomes": 7, "chromatin.cooperativity": 0.9, "lsd1.level": 0.15},
    {"chromatin.nucleosomes": 21, "lsd1.level": 0.5},
    {"chromatin.nucleosomes": 64, "lsd1.level": 1.6},
    {"enzymes.h3k9_methylase": 0.8, "lsd1.level": 2},
]
PROMISED = [*FRACTIONS, "mean_active", "t1_mean"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=250, help="cells for exact; leap gets three times as many")
    cells = parser.parse_args().cells
    orjax.cache_compilations()
    header("change", "worst fraction", "`mean_active`", "`t1_mean`", "`mean_switches`", "z beyond the promise")
    for number, changes in enumerate(
        [{key: orjax.Model()[key] * factor} for key in RATES for factor in (0.5, 2)] + OTHERS
    ):
        model = orjax.Model(changes)
        leap = orjax.summarize(orjax.simulate(model, cells=3 * cells, days=DAYS, seed=number))
        table = differences(leap, orjax.summarize(exact_result(model, cells, DAYS, seed=number)))
        name = ", ".join(f"`{key}` {value}" for key, value in changes.items())
        gaps = [
            relative(table, each) if table.at[each, "truth"] > 0 else "none"
            for each in (*PROMISED[-2:], "mean_switches")
        ]
        row(name, worst_fraction(table), *gaps, f"{table.loc[PROMISED, 'z_beyond_promise'].max():.1f}")


if __name__ == "__main__":
    main()
