"""What `infer` returns, and the file that ArviZ opens."""

import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from orjax._version import __version__
from orjax.calibration.emulation.priors import UNIFORM, JointPrior
from orjax.io.hdf5_output import atomic_hdf5
from orjax.io.reports import Report, Reported, run_in_words, with_error
from orjax.model import defaults
from orjax.model.model import Model
from orjax.model.names import model_name

INTERVAL = 0.9
# A datum is missed if fresh cells are this many standard errors from it.
CLEAR_MISS = 3.0
PRIOR_DRAWS = 50_000


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Reported):
    """The values of the free keys that the data allow. It prints as the tables of `orjax infer`.

    Attributes:
        draws: A column for each free key, in its own unit, and equally likely rows by `chain` and `draw`.
        bounds: Each key's bounds, at which its prior is cut off.
        compatible: Whether fresh cells from the posterior give the data. If not, the draws are only the least bad.
        p_value: The chance of a misfit as large as theirs, if the model is right.
        check: For each condition and measure: the `observed` value and its `error`, the `value` and `stderr` in fresh
            cells, and the difference in standard errors, `z`.
        regions: For each key whose draws fall into separate groups, a table with the `share` and interval of each,
            and their errors, such as `share_stderr`.
        emulator_error: The emulator's error over that of the data, for the datum at which this is largest.
        notes: What to know before trusting the answer.
        model: The model that was given, without its values of the free keys.
        days: The days of the longest condition.
        cells_used: How many cells were simulated.
        rounds: How many rounds of simulation the emulator learnt from.
        settings: All that is needed to make it again.
        interrupted: Whether Ctrl-C stopped the work. The draws are then those of the last round, and unchecked.
        priors: The prior of each key for which it is not uniform, such as "normal:1,0.2".
        ordered: The free ages that were declared to rise from one to the next.
        stderr: The method's own error in each entry of `summary`, from the simulation and the sampler: how far another
            seed would move it. It is None if the work was interrupted, or done by release 0.2.
        log_evidence: The natural logarithm of the chance of the data, averaged over the prior, or else NaN.
        log_evidence_stderr: The method's own error in that.
        seed: The seed of the random numbers.
        engine: The engine that simulated the cells.
        step: Its step, or 0 for the exact engine.

    Example:
        >>> import orjax
        >>> found = orjax.infer("wild-type", {"lsd1.level": (1, 2)}, {"t1_mean": (3, 0.5)}, cells=50, rounds=1, days=5)
        >>> list(found.summary.columns)
        ['mean', 'sd', 'median', 'low', 'high']
    """

    draws: pd.DataFrame
    bounds: dict[str, tuple[float, float]]
    compatible: bool
    p_value: float
    check: pd.DataFrame
    regions: dict[str, pd.DataFrame]
    emulator_error: float
    notes: tuple[str, ...]
    model: Model
    days: float
    cells_used: int
    rounds: int
    settings: dict[str, Any]
    interrupted: bool = False
    priors: dict[str, str] = field(default_factory=dict)
    ordered: tuple[str, ...] = ()
    stderr: pd.DataFrame | None = None
    log_evidence: float = math.nan
    log_evidence_stderr: float = math.nan
    seed: int = defaults.SEED
    engine: str = defaults.ENGINE
    step: float = defaults.STEP

    @property
    def summary(self) -> pd.DataFrame:
        """For each key: the mean, sd and median, and the `low` and `high` end of the central 90% interval."""
        return pd.DataFrame({key: describe(values) for key, values in self.draws.items()}).T.rename_axis("key")

    def prior_draws(self) -> pd.DataFrame:
        """Draw from the prior, to set beside the posterior's draws.

        Returns:
            A column for each free key, and the same 50,000 rows each time.

        Example:
            >>> import orjax
            >>> targets = {"t1_mean": (3, 0.5)}
            >>> found = orjax.infer("wild-type", {"lsd1.level": (1, 2)}, targets, cells=50, rounds=1, days=5)
            >>> found.prior_draws().mean().round(1).to_dict()
            {'lsd1.level': 1.5}
        """
        prior = JointPrior.of(self.bounds, self.priors, self.ordered)
        return pd.DataFrame(prior.values(prior.sample(PRIOR_DRAWS, np.random.default_rng(0))))

    def to_datatree(self) -> xr.DataTree:
        """The posterior in ArviZ's layout.

        Returns:
            The groups `posterior`, with a variable for each free key, and `observed_data`, with the table `check`.

        Example:
            >>> import orjax
            >>> targets = {"t1_mean": (3, 0.5)}
            >>> found = orjax.infer("wild-type", {"lsd1.level": (1, 2)}, targets, cells=50, rounds=1, days=5)
            >>> dict(found.to_datatree()["posterior"].sizes)
            {'chain': 4, 'draw': 500}
        """
        attributes = {
            "inference_library": "orjax",
            "inference_library_version": __version__,
            "model": model_name(self.model, self.bounds),
            "settings": json.dumps(self.settings),
            "compatible": int(self.compatible),
            "interrupted": int(self.interrupted),
            "log_evidence": self.log_evidence,
            "log_evidence_stderr": self.log_evidence_stderr,
        }
        draws = self.draws.rename(columns=lambda key: key.replace("/", "_"))  # NetCDF's names have no slash
        groups = {"posterior": xr.Dataset.from_dataframe(draws).assign_attrs(attributes)}
        if not self.check.empty:
            names = [f"{condition}: {measure}" for condition, measure in self.check.index]
            columns = {str(name): ("datum", column.to_numpy()) for name, column in self.check.items()}
            groups["observed_data"] = xr.Dataset(columns, {"datum": names})
        return xr.DataTree.from_dict(groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the posterior for `arviz.from_netcdf`.

        Args:
            path: The file, whose name usually ends in .nc.

        Example:
            >>> import orjax
            >>> targets = {"t1_mean": (3, 0.5)}
            >>> found = orjax.infer("wild-type", {"lsd1.level": (1, 2)}, targets, cells=50, rounds=1, days=5)
            >>> found.save("posterior.nc")
        """
        with atomic_hdf5(path) as draft:
            self.to_datatree().to_netcdf(draft, engine="h5netcdf")

    def _report(self) -> Report:
        verdict = f"The model {'can' if self.compatible else 'cannot'} give these data ({p_in_words(self.p_value)})"
        report = Report(
            f"{'Interrupted' if self.interrupted else verdict}, after {self.cells_used:,} cells",
            f"Model: {model_name(self.model, self.bounds)}",
            f"Cells: {run_in_words(self.days, self.seed, self.engine, self.step)}",
            warnings=self.notes,
        )
        if not math.isnan(self.log_evidence):
            report.line(f"Log evidence: {with_error(self.log_evidence, self.log_evidence_stderr)}")
        header = ("parameter", "mean ± sd", "90% interval", "bounds", "prior", "noise of mean, ends")
        shown = [True, True, True, True, bool(self.priors or self.ordered), self.stderr is not None]
        report.table(list(compress(header, shown)), [list(compress(row, shown)) for row in self._rows()])
        if not self.check.empty:
            checks = [
                (
                    *row.Index,
                    with_error(row.observed, row.error),
                    with_error(row.value, row.stderr),
                    "missed" * (abs(row.z) > CLEAR_MISS),
                )
                for row in self.check.itertuples()
            ]
            report.table(("condition", "measure", "data", "fresh cells", ""), checks)
        return report

    def _rows(self) -> Iterator[tuple[str, ...]]:
        for key, row in self.summary.iterrows():
            prior = self.priors.get(key, UNIFORM) + ", in order" * (key in self.ordered)
            noise = "" if self.stderr is None else _noise(self.stderr.loc[key])
            yield (key, *_mean_and_interval(row), "{:g} to {:g}".format(*self.bounds[key]), prior, noise)
            for _, region in self.regions[key].iterrows() if key in self.regions else ():
                share, noise = f"{region['share']:.0%}", ""
                if "share_stderr" in region:
                    share += f" ± {max(region['share_stderr'], 0.01):.0%}"
                    noise = _noise(region, "_stderr")
                yield (f"  {share} of the draws", *_mean_and_interval(region), "", "", noise)


def p_in_words(p_value: float) -> str:
    return f"p = {p_value:.2g}" if p_value >= 1e-6 else "p < 1e-06"


def _noise(errors: pd.Series, ending: str = "") -> str:
    return ", ".join(f"{errors[name + ending]:.2g}" for name in ("mean", "low", "high"))


def _mean_and_interval(row: pd.Series) -> tuple[str, str]:
    """The mean with its sd, and the interval to as many decimals."""
    low, high = (with_error(row[end], row["sd"]).partition(" ")[0] for end in ("low", "high"))
    return with_error(row["mean"], row["sd"]), f"{low} to {high}"


def holds_interrupted_posterior(path: str | os.PathLike[str]) -> bool:
    try:
        with xr.open_dataset(path, group="posterior", engine="h5netcdf") as saved:
            return bool(saved.attrs["interrupted"])
    except (OSError, ValueError, KeyError):
        return False


def describe(values: pd.Series) -> dict[str, float]:
    return {
        "mean": float(values.mean()),
        "sd": float(values.std()),
        "median": float(values.median()),
        "low": float(values.quantile((1 - INTERVAL) / 2)),
        "high": float(values.quantile((1 + INTERVAL) / 2)),
    }
