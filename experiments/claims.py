"""Measurements with errors, and verdicts computed from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import orjax

CLEARLY = 3.0


@dataclass(frozen=True)
class Measured:
    """`a > b` means that a exceeds b by more than three standard errors of the difference."""

    value: float
    stderr: float = 0.0

    def __sub__(self, other: "Measured | float") -> "Measured":
        other = other if isinstance(other, Measured) else Measured(other)
        return Measured(self.value - other.value, math.hypot(self.stderr, other.stderr))

    def __gt__(self, other: "Measured | float") -> bool:
        return (gap := self - other).value > CLEARLY * gap.stderr

    def __lt__(self, other: "Measured | float") -> bool:
        return (gap := self - other).value < -CLEARLY * gap.stderr

    def near(self, other: "Measured | float", within: float = 0.0) -> bool:
        return abs((gap := self - other).value) <= within + CLEARLY * gap.stderr

    def __str__(self) -> str:
        if not 0 < self.stderr < math.inf:
            return f"{self.value:.4g}"
        decimals = max(0, 1 - math.floor(math.log10(self.stderr)))
        return f"{self.value:.{decimals}f} ± {self.stderr:.{decimals}f}"


def statistic(source: xr.Dataset, name: str) -> Measured:
    """A statistic of a run, or of one point of a sweep."""
    if "cell" in source.dims:
        return Measured(*orjax.summarize(source).loc[name])
    return Measured(source[name].item(), source[f"{name}_stderr"].item())


def mean(values: Any) -> Measured:
    values = np.asarray(values)
    if len(values) < 2:
        return Measured(math.nan, math.nan)
    error = (
        orjax.fraction_stderr(values.mean(), len(values))
        if values.dtype == bool
        else values.std(ddof=1) / len(values) ** 0.5
    )
    return Measured(float(values.mean()), float(error))


@dataclass(frozen=True)
class Claim:
    """`holds` tests the claim as the paper states it. If that fails, `holds_if` tests it under `condition`."""

    text: str
    evidence: str
    holds: bool
    condition: str = ""
    holds_if: bool = False

    @property
    def verdict(self) -> str:
        if self.holds:
            return "holds"
        return f"holds with a condition ({self.condition})" if self.holds_if else "does not hold"


def verdicts_page(sections: Mapping[str, tuple[str, list[Claim]]], quick: bool, engine: str) -> str:
    """Each experiment's description, figure and claims, as Markdown."""
    verdicts = [claim.verdict.split(" (")[0] for _, claims in sections.values() for claim in claims]
    tally = "; ".join(
        f"{kind}: {verdicts.count(kind)}" for kind in ("holds", "holds with a condition", "does not hold")
    )
    lines = [
        "# The paper's claims, tested",
        "",
        f"Written by `python -m experiments`, with the `{engine}` engine and seed 0. The code computes every verdict.",
        "Errors are standard errors, and one value counts as above another only when it is by three of them.",
        'Where the paper says "most", that is taken as over half, and "rare" or "low" as under a tenth.',
        "",
        "**These are quick runs, too small for the verdicts to count.**"
        if quick
        else f"Of {len(verdicts)} claims, {tally}.",
    ]
    for name, (description, claims) in sections.items():
        title, _, choices = description.strip().partition("\n")
        picture = f"{name}.gif" if name == "movie" else f"{name}.png"
        lines += [
            "",
            f"## {title.rstrip('.')}",
            choices,
            "",
            f"![{title}]({picture})",
            "",
            "| claim | found | verdict |",
            "|---|---|---|",
        ]
        lines += [f"| {claim.text} | {claim.evidence} | {claim.verdict} |" for claim in claims]
    return "\n".join(lines) + "\n"
