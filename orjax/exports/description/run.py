"""A run's statistics, as a document for scripts and as tables for people."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from orjax.engines import ENGINES
from orjax.io.reports import Report, with_error
from orjax.model.constants import SWITCH_KINDS
from orjax.model.genes import WHOLE_EPITHELIUM, Repertoire
from orjax.model.model import Model
from orjax.model.names import model_name
from orjax.model.words import counted
from orjax.model.zones import DRAWN_RANKING, ranking_is_drawn
from orjax.results.layout import ages_of, model_of
from orjax.results.living import ALIVE, NONE_SURVIVES, is_alive
from orjax.results.matrix import expression
from orjax.results.settings import METHOD
from orjax.statistics.accuracy import step_advice
from orjax.statistics.catalogue import SURVIVING, catalogue_of
from orjax.statistics.histogram import count_classes
from orjax.statistics.summary import AgeClasses, Estimate, fraction_stderr, summarize, unmasked

MAX_CLASSES = 16
BAR_WIDTH = 40
TOP_GENES = 5
# Below this many expressed alleles for each functional one, the correction of effective_alleles falls short.
ENOUGH_AN_ALLELE = 3
ZONE_STATISTICS = ("single_functional", "monoallelic", "mean_active", "t1_mean", "effective_alleles")
AGE_STATISTICS = ("mean_active", "mean_expressed", "none_expressed", "single_expressed", "multi_expressed")


def run_document(result: xr.Dataset, estimate: Estimate, by_age: AgeClasses) -> dict[str, Any]:
    result = unmasked(result)
    model = model_of(result)
    settings = result.attrs
    ages = ages_of(result)
    alive = is_alive(result)
    document: dict[str, Any] = {
        "cells": estimate.cells,
        **({"living_cells": estimate.living} if ALIVE in result else {}),
        "finished": "planned_cells" not in settings,
        **{name: settings[name] for name in ("days", "seed", "engine")},
        "step": settings["step"] or None,
        "ages": ages and ages.setting(),
        "model": model_name(model),
        "parameters": dict(model),
        "statistics": estimate.table().to_dict("index"),
        "cells_without_t1": estimate.living - estimate.cells_with_t1,
        "cells_by_active_alleles": np.trim_zeros(estimate.cells_by_active, "b"),
        "switches_by_kind": {kind: int(result[f"switches_{kind}"].values[alive].sum()) for kind in SWITCH_KINDS},
    }
    if "snapshot" in result.dims:
        document["snapshots"] = [_snapshot(*each) for each in summarize(result, by_snapshot=True).groupby("day")]
    if not isinstance(by_age, bool | None) or (by_age and ages):
        document["by_age"] = [_age_class(*each) for each in summarize(result, by_age=by_age).groupby("age")]
    if model.genes:
        by_zone = summarize(result, by_zone=True)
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
        document["expression"] = expression(result, by="gene")["cells"].to_dict()
    return document


def _snapshot(day: float, rows: pd.DataFrame) -> dict[str, object]:
    means = rows.droplevel("day")[["value", "stderr"]].to_dict("index")
    return {"day": day, "cells": rows["cells"].iloc[0], **means}


def _age_class(age: float, rows: pd.DataFrame) -> dict[str, object]:
    table = rows.droplevel("age")
    span = {name: table[name].iloc[0] for name in ("age_from", "age_to", "cells")}
    return {"age": age, **span, "statistics": table[["value", "stderr"]].to_dict("index")}


def run_report(result: xr.Dataset, estimate: Estimate, document: dict[str, Any]) -> Report:
    ages = ages_of(result)
    parts = [
        counted(document["cells"], "cell"),
        f"{estimate.living:,} of them alive" if ALIVE in result else "",
        counted(document["days"], "day"),
        ages.describe() if ages else "",
        f"seed {document['seed']}",
        f"{document['engine']} engine",
        document["step"] and f"step {document['step']:g}",
    ]
    report = Report(", ".join(filter(None, parts)), f"Model: {document['model']}", notes=_biases(result, estimate))
    if estimate.living:
        _add_statistics(report, document, model_of(result))
    else:
        report.line()
        report.line(f"{NONE_SURVIVES} So surviving is 0, and every other statistic is undefined.")
    surviving = [SURVIVING.name] if ALIVE in result else []
    if "snapshots" in document:
        header = ("day", "living cells" if surviving else "cells", "active alleles", "hybrid alleles", *surviving)
        report.table(header, [_snapshot_row(each, surviving) for each in document["snapshots"]])
    if "by_age" in document:
        shown = [*surviving, *AGE_STATISTICS]
        report.table(("age (days)", "cells", *shown), [_age_row(each, shown) for each in document["by_age"]])
    if repertoire := model_of(result).genes:
        _add_genes(report, document, repertoire, [*surviving, *ZONE_STATISTICS])
    return report


def _add_statistics(report: Report, document: dict[str, Any], model: Model) -> None:
    _add_active_alleles(report, document["cells_by_active_alleles"])
    declared = catalogue_of(model)
    rows = [(name, with_error(**found), declared[name].meaning) for name, found in document["statistics"].items()]
    report.table(("statistic", "value ± s.e.", "meaning"), rows)
    report.line()
    report.line(f"Cells with no T1, left out of t1_mean and t1_median: {document['cells_without_t1']:,}")
    switches = ", ".join(f"{count:,} {kind}" for kind, count in document["switches_by_kind"].items())
    report.line(f"Switches by old choice: {switches}")


def _biases(result: xr.Dataset, estimate: Estimate) -> Iterator[str]:
    model = model_of(result)
    settings = result.attrs
    functional = model["zone.alleles"] - model["zone.pseudogenes"]
    if 0 < estimate.expressions < ENOUGH_AN_ALLELE * functional:
        choices = counted(estimate.expressions, "choice")
        yield f"effective_alleles is biased low, with {choices} among {functional:,} alleles. Run more cells."
    takes_steps = ENGINES[settings["engine"]].takes_steps
    if takes_steps and estimate.living and (advice := step_advice(estimate.living, settings["step"], settings[METHOD])):
        yield advice


def _add_active_alleles(report: Report, counts: NDArray[np.int64]) -> None:
    cells = int(counts.sum())
    rows = []
    for each in count_classes([counts], MAX_CLASSES):
        share = each.cells(counts) / cells
        fraction = with_error(share, fraction_stderr(share, cells))
        rows.append((each.label(" or more"), f"{each.cells(counts):,}", fraction, "#" * round(BAR_WIDTH * share)))
    report.table(("active alleles", "cells", "fraction", ""), rows)


def _snapshot_row(snapshot: dict[str, Any], more: list[str]) -> tuple[str, ...]:
    means = (with_error(**snapshot[name]) for name in ("mean_active", "mean_hybrid", *more))
    return f"{snapshot['day']:g}", f"{snapshot['cells']:,}", *means


def _age_row(age_class: dict[str, Any], shown: list[str]) -> tuple[str, ...]:
    span = " to ".join(dict.fromkeys(f"{age_class[end]:.4g}" for end in ("age_from", "age_to")))
    return span, f"{age_class['cells']:,}", *(with_error(**age_class["statistics"][name]) for name in shown)


def _add_genes(report: Report, document: dict[str, Any], repertoire: Repertoire, shown: list[str]) -> None:
    pseudogenes = sum(not gene.functional for gene in repertoire.genes)
    ranked = "ranked by a draw" if repertoire.genes[0].energy is None else "ranked by energy, with ties drawn"
    report.line(
        f"Genes: {len(repertoire.genes):,}, of them {pseudogenes:,} pseudogenes; {ranked} from ranking seed "
        f"{repertoire.ranking_seed}"
    )
    if ranking_is_drawn(repertoire, document["parameters"]["enhancers.rule"]):
        report.line(DRAWN_RANKING)
    top = sorted(document["expression"].items(), key=lambda entry: -entry[1])[:TOP_GENES]
    report.table(("most expressed genes", "cells"), [entry for entry in top if entry[1]])
    if len(document["zones"]) > 1:
        rows = [
            (
                name,
                zone["genes"],
                zone["cells"],
                *(with_error(**zone["statistics"][each]) if zone["cells"] else "" for each in shown),
            )
            for name, zone in document["zones"].items()
        ]
        report.table(("zone", "genes", "cells", *shown), rows)
