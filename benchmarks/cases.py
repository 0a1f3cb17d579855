"""Tables of exact results, and how far a run lies from them."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import platformdirs
import xarray as xr

import orjax
from orjax.engines import METHOD_VERSIONS
from orjax.model import defaults
from orjax.statistics.accuracy import promised, tolerance

# The first is by an independent exact simulator. The others are by our own: see `benchmarks.probe` and `.audit`.
REFERENCE = Path(__file__).parents[1] / "tests" / "data" / "reference.csv"
PROBES = REFERENCE.with_name("probes.csv")
AUDIT = REFERENCE.with_name("audit.csv")
MAX_PROPENSITY = 1.5


@dataclass(frozen=True)
class Experiment:
    model: orjax.Model
    days: float
    ages: str | None = None

    @classmethod
    def of(cls, command_line: str) -> "Experiment":
        options = re.findall(r"--(\w+) (\S+)", command_line)
        changes = dict(value.split("=") for option, value in options if option in ("set", "at"))
        single = dict(options)
        genes = _genes_that_differ(changes, int(single["propensities"])) if "propensities" in single else None
        model = orjax.preset(single.get("preset", "wild-type")).replace(changes)
        if genes:
            model = model.with_genes(genes)
        if "genes" in single:
            model = model.with_genes(orjax.read_genes(REFERENCE.with_name(single["genes"])))
        return cls(model, float(single["days"]), single.get("ages"))

    def run(
        self, cells: int, engine: str = "leap", step: float | None = None, out: Path | None = None, seed: int = 0
    ) -> xr.Dataset:
        settings: dict[str, Any] = {"days": self.days, "ages": self.ages, "record": orjax.Recording(retention=True)}
        return orjax.simulate(self.model, cells=cells, engine=engine, step=step, out=out, seed=seed, **settings)

    def store(self, *method: object) -> Path:
        """Where a long run is kept, so that a benchmark resumes, and the next one that wants the run finds it."""
        folder = platformdirs.user_cache_path("orjax") / "benchmarks"
        folder.mkdir(parents=True, exist_ok=True)
        return folder / f"{hashlib.sha256(repr((self, method)).encode()).hexdigest()[:16]}.zarr"

    def summary(self, cells: int, engine: str = "leap", step: float | None = None) -> pd.DataFrame:
        """The statistics of a stored run."""
        step = None if step == defaults.STEP else step
        return promised(self.run(cells, engine, step, self.store(cells, engine, METHOD_VERSIONS[engine], step)))


@dataclass(frozen=True, eq=False)
class Case:
    """`statistics` are the exact results of so many `cells`, laid out as `orjax.summarize` gives them."""

    experiment: Experiment
    cells: int
    statistics: pd.DataFrame


def _genes_that_differ(changes: dict[str, str], seed: int) -> orjax.Repertoire:
    """Genes of one copy that take the place of the zone in `changes`, with propensities drawn from 0 to 1.5."""
    alleles, pseudogenes = (int(changes.pop(f"zone.{name}")) for name in ("alleles", "pseudogenes"))
    random = np.random.default_rng(seed)
    propensities = random.uniform(0, MAX_PROPENSITY, alleles).round(2).tolist()
    is_functional = (random.permutation(alleles) >= pseudogenes).tolist()
    return orjax.Repertoire(
        [
            orjax.Gene(f"gene{number}", functional=functional, propensity=propensity, copies=1)
            for number, (functional, propensity) in enumerate(zip(is_functional, propensities, strict=True))
        ]
    )


def read_cases(table: Path) -> dict[str, Case]:
    cases = {}
    for name, rows in pd.read_csv(table).groupby("case", sort=False):
        statistics = rows.set_index("statistic")[["value", "stderr"]]
        cases[name] = Case(Experiment.of(rows["options"].iloc[0]), int(rows["cells"].iloc[0]), statistics)
    return cases


def write_case(table: Path, name: str, options: str, cells: int, statistics: pd.DataFrame) -> None:
    """Add a case to a table, in place of any of that name."""
    rows = statistics.rename_axis("statistic").reset_index()
    rows = pd.DataFrame({"case": name, "options": options, "cells": cells} | dict(rows))
    rows.loc[1:, "options"] = ""  # long, and the same in every row
    others = [pd.read_csv(table).query("case != @name")] if table.exists() else []
    pd.concat([*others, rows]).sort_values("case", kind="stable").to_csv(table, index=False, float_format="%.5g")


def differences(found: pd.DataFrame, truth: pd.DataFrame, model: orjax.Model | None = None) -> pd.DataFrame:
    """For each statistic of `truth`: the difference, in standard errors as `z`, and what of it the promise leaves."""
    table = pd.DataFrame({"truth": truth["value"], "difference": found.loc[truth.index, "value"] - truth["value"]})
    table["stderr"] = (found.loc[truth.index, "stderr"] ** 2 + truth["stderr"] ** 2) ** 0.5
    table["z"] = table["difference"] / table["stderr"]
    table["tolerance"] = [tolerance(name, value, model) for name, value in truth["value"].items()]
    table["z_beyond_promise"] = (table["difference"].abs() - table["tolerance"]) / table["stderr"]
    return table
