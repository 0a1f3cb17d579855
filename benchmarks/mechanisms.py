"""Holds `leap` to exact results under equations of a user's own. Exits 1 if it breaks the promise with no warning.

The five examples have results from an independent simulator. The other mechanisms are drawn at random, with time
constants from three minutes to three days, and are run with `exact`.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd

import orjax
from benchmarks.audit import CRITICAL_Z, REFERENCE_SEED
from benchmarks.cases import REFERENCE, Case, Experiment, differences
from benchmarks.common import header, row
from benchmarks.random_models import RULES, SEED
from orjax.statistics.accuracy import promised

FOLDER = REFERENCE.with_name("mechanisms")
EXAMPLES = ("lineage", "silencing", "recruitment", "repression", "death")
HOURS = (0.05, 72)
STRENGTHS = (0.3, 1.5)
DAYS = 6

# Each makes a `signal` between 0 and 1 from the cell's alleles, with the time constants `first` and `second`.
SOURCES = {
    "relaxing": "d signal/dt = ((sum(active) > 0) - signal) / first",
    "delayed": "d early/dt = (sum(expressed) - early) / first\nd late/dt = (early - late) / second\n"
    "signal = late^4 / (0.1 + late^4)",
    "binding": "d free/dt = (sum(active) - free) / 12 - (free * (1 - bound) - bound) / first\n"
    "d bound/dt = (free * (1 - bound) - bound) / first\nsignal = bound",
    "oscillating": "d swing/dt = speed / (first + 1)\n"
    "d speed/dt = (sum(expressed) - swing - 0.2 * speed) / (first + 1)\nsignal = swing^2 / (1 + swing^2)",
    "transcribed": "d rna/dt = (active / (1 + sum(rna) - rna) - rna) / first\nsignal = sum(rna) / (1 + sum(rna))",
}
TARGETS = {
    "repression": "h3k9_methylase = enzymes.h3k9_methylase * (1 + 0.3 * strength * signal)",
    "demethylation": "h3k9_demethylase = lsd1 / (1 + 0.2 * strength * signal)",
    "death": "death_rate = 0.02 * strength * signal",
    "own mark": "d mark/dt = (active * signal - mark) / second\n"
    "h3k4_methylase = enzymes.h3k4_methylase * (1 + 0.3 * strength * mark)",
}


def example(name: str) -> Case:
    rows = pd.read_csv(FOLDER / "reference.csv").query("case == @name")
    experiment = Experiment(orjax.read_model(FOLDER / f"{name}.toml"), float(rows["options"].iloc[0].split()[-1]))
    return Case(experiment, int(rows["cells"].iloc[0]), rows.set_index("statistic")[["value", "stderr"]])


def drawn(number: int) -> tuple[str, Experiment]:
    """The sources and the targets take turns, so that twenty mechanisms have every pair."""
    random = np.random.default_rng([SEED, number, 1])
    source, target = list(SOURCES)[number % len(SOURCES)], list(TARGETS)[number % len(TARGETS)]
    first, second = np.exp(random.uniform(np.log(HOURS[0]), np.log(HOURS[1]), size=2))
    changes = {"zone.alleles": 10, "zone.pseudogenes": 3, "lsd1.level": round(random.uniform(1.3, 1.8), 2)}
    model = orjax.Model(changes | {"enhancers.rule": RULES[number % len(RULES)]})
    text = f"{SOURCES[source]}\n{TARGETS[target]}\nis_high = signal > 0.4"
    constants = {"first": first, "second": second, "strength": random.uniform(*STRENGTHS)}
    return f"{number}: {source}, {target}, {first:.2g} h", Experiment(model.with_equations(text, constants), DAYS)


def against(case: Case, cells: int) -> pd.DataFrame:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = promised(case.experiment.run(cells))
    table = differences(found, case.statistics, case.experiment.model).query("stderr > 0")
    return table.assign(warned=any("too coarse" in str(each.message) for each in caught))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*EXAMPLES, *map(str, range(16))], help="examples, or numbers")
    parser.add_argument("--cells", type=int, default=20_000)
    parser.add_argument("--exact-cells", type=int, default=6000, help="for each mechanism that is drawn")
    arguments = parser.parse_args()
    orjax.cache_compilations()
    warnings.simplefilter("ignore", orjax.OrjaxWarning)
    header("mechanism", "worst statistic", "exact", "difference", "excess, in errors", "scatter ÷ error", "warned")
    failed = []
    for name in arguments.names:
        if name in EXAMPLES:
            case = example(name)
        else:
            name, experiment = drawn(int(name))
            exact = experiment.run(arguments.exact_cells, "exact", seed=REFERENCE_SEED)
            case = Case(experiment, arguments.exact_cells, promised(exact))
        table = against(case, arguments.cells)
        worst = table.loc[table["z_beyond_promise"].idxmax()]
        found = f"{worst.truth:.3g}", f"{worst.difference:+.4f} ± {worst.stderr:.4f}", f"{worst.z_beyond_promise:+.1f}"
        row(name, f"`{worst.name}`", *found, f"{(table['z'] ** 2).mean() ** 0.5:.2f}", "yes" if worst.warned else "no")
        if worst.z_beyond_promise > CRITICAL_Z and not worst.warned:
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
