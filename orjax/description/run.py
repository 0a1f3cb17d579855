"""The report on a run, for `run` and `show`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import orjax
from orjax.cli.age_report import age_document, print_ages
from orjax.cli.options import age_classes
from orjax.cli.output import print_json, print_table, say, tell
from orjax.engines import ENGINES
from orjax.model.constants import SWITCH_KINDS
from orjax.model.genes import WHOLE_EPITHELIUM
from orjax.model.names import model_name
from orjax.model.words import counted
from orjax.planning.ages import Ages
from orjax.planning.settings import METHOD
from orjax.reports import with_error
from orjax.results.layout import ages_of
from orjax.statistics.accuracy import step_advice
from orjax.statistics.catalogue import CATALOGUE
from orjax.statistics.histogram import count_classes
from orjax.statistics.summary import Estimate, fraction_stderr

MAX_CLASSES = 16
BAR_WIDTH = 40
TOP_GENES = 5
# Below this many expressed alleles for each functional one, the correction of effective_alleles falls short.
ENOUGH_AN_ALLELE = 3
ZONE_STATISTICS = ("single_functional", "monoallelic", "mean_active", "t1_mean", "effective_alleles")


def report(result: xr.Dataset, as_json: bool, by_age: str | None = None) -> None:
    """Print a run's statistics. `by_age` is the text of --by-age."""
    estimate = Estimate(result)
    document = _document(result, estimate, by_age)
    if as_json:
        print_json(document)
    else:
        _print_heading(document, ages_of(result))
        _print_tables(document, orjax.model_of(result))
    _tell_of_biases(result, estimate)


def _document(result: xr.Dataset, estimate: Estimate, by_age: str | None) -> dict[str, Any]:
    model = orjax.model_of(result)
    settings = result.attrs
    ages = ages_of(result)
    document: dict[str, Any] = {
        "cells": estimate.cells,
        "finished": "planned_cells" not in settings,
        **{name: settings[name] for name in ("days", "seed", "engine")},
        "step": settings["step"] or None,
        "ages": ages and ages.setting(),
        "model": model_name(model),
        "parameters": dict(model),
        "statistics": estimate.table().to_dict("index"),
        "cells_without_t1": estimate.cells - estimate.cells_with_t1,
        "cells_by_active_alleles": np.trim_zeros(estimate.cells_by_active, "b"),
        "switches_by_kind": {kind: int(result[f"switches_{kind}"].values.sum()) for kind in SWITCH_KINDS},
    }
    if "snapshot" in result.dims:
        document["snapshots"] = [_snapshot(*each) for each in orjax.summarize(result, by_snapshot=True).groupby("day")]
    if ages or by_age is not None:
        document["by_age"] = age_document(result, age_classes(by_age))
    if model.genes:
        by_zone = orjax.summarize(result, by_zone=True)
        cells = np.bincount(result["zone"].values, minlength=len(model.zones))
        document["ranking_seed"] = model.genes.ranking_seed
        document["zones"] = {
            zone.name: {
                "genes": sum((gene.zone or WHOLE_EPITHELIUM) == zone.name for gene in model.genes.genes),
                "cells": count,
                "statistics": by_zone.loc[zone.name].to_dict("index") if count else None,
            }
            for zone, count in zip(model.zones, cells.tolist(), strict=True)
        }
        document["expression"] = orjax.expression(result, by="gene")["cells"].to_dict()
    return document


def _tell_of_biases(result: xr.Dataset, estimate: Estimate) -> None:
    model = orjax.model_of(result)
    settings = result.attrs

    functional = model["zone.alleles"] - model["zone.pseudogenes"]
    if 0 < estimate.expressions < ENOUGH_AN_ALLELE * functional:
        tell(
            f"Note: effective_alleles is biased low, with {counted(estimate.expressions, 'choice')} among "
            f"{functional:,} alleles. Run more cells."
        )
    if ENGINES[settings["engine"]].takes_steps and (
        advice := step_advice(estimate.cells, settings["step"], settings[METHOD])
    ):
        tell(f"Note: {advice}")


def _snapshot(day: float, rows: pd.DataFrame) -> dict[str, object]:
    means = rows.droplevel("day")[["value", "stderr"]].to_dict("index")
    return {"day": day, "cells": rows["cells"].iloc[0], **means}


def _print_statistics(statistics: dict[str, dict[str, Any]]) -> None:
    print_table(
        ("statistic", "value ± s.e.", "meaning"),
        [(name, with_error(**found), CATALOGUE[name].meaning) for name, found in statistics.items()],
    )


def _print_heading(document: dict[str, Any], ages: Ages | None) -> None:
    parts = [
        counted(document["cells"], "cell"),
        counted(document["days"], "day"),
        ages.describe() if ages else "",
        f"seed {document['seed']}",
        f"{document['engine']} engine",
        document["step"] and f"step {document['step']:g}",
    ]
    say(", ".join(filter(None, parts)))
    say(f"Model: {document['model']}")


def _print_tables(document: dict[str, Any], model: orjax.Model) -> None:
    cells = document["cells"]
    counts = document["cells_by_active_alleles"]
    grouped = {each.label(" or more"): each.cells(counts) for each in count_classes([counts], MAX_CLASSES)}
    shares = {label: count / cells for label, count in grouped.items()}
    print_table(
        ("active alleles", "cells", "fraction", ""),
        [
            (
                label,
                f"{grouped[label]:,}",
                with_error(share, fraction_stderr(share, cells)),
                "#" * round(BAR_WIDTH * share),
            )
            for label, share in shares.items()
        ],
    )
    _print_statistics(document["statistics"])
    say()
    say(f"Cells with no T1, left out of t1_mean and t1_median: {document['cells_without_t1']:,}")
    say(
        "Switches by old choice: "
        + ", ".join(f"{count:,} {kind}" for kind, count in document["switches_by_kind"].items())
    )
    if "snapshots" in document:
        rows = [
            (
                f"{each['day']:g}",
                f"{each['cells']:,}",
                with_error(**each["mean_active"]),
                with_error(**each["mean_hybrid"]),
            )
            for each in document["snapshots"]
        ]
        print_table(("day", "cells", "active alleles", "hybrid alleles"), rows)
    if "by_age" in document:
        print_ages(document["by_age"])
    if model.genes:
        _print_genes(document, model.genes)


def _print_genes(document: dict[str, Any], repertoire: orjax.Repertoire) -> None:
    pseudogenes = sum(not gene.functional for gene in repertoire.genes)
    ranked = "ranked by a draw" if repertoire.genes[0].energy is None else "ranked by energy, with ties drawn"
    say(
        f"Genes: {len(repertoire.genes):,}, of them {pseudogenes:,} pseudogenes; {ranked} from ranking seed "
        f"{repertoire.ranking_seed}"
    )
    top = sorted(document["expression"].items(), key=lambda entry: -entry[1])[:TOP_GENES]
    print_table(("most expressed genes", "cells"), [entry for entry in top if entry[1]])
    if len(document["zones"]) > 1:
        rows = [
            (
                name,
                zone["genes"],
                zone["cells"],
                *(with_error(**zone["statistics"][each]) if zone["cells"] else "" for each in ZONE_STATISTICS),
            )
            for name, zone in document["zones"].items()
        ]
        print_table(("zone", "genes", "cells", *ZONE_STATISTICS), rows)
