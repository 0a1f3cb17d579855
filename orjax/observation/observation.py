"""How many receptor genes measured cells express, and the file that keeps it."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import UnionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orjax.errors import InputError
from orjax.io.output import atomic_path
from orjax.io.reports import Report, Reported, with_error
from orjax.io.tables.rows import some
from orjax.io.text import MEGABYTE, PathLike, read_text
from orjax.model.parameters import check_number
from orjax.model.plain import as_mapping, plain
from orjax.statistics.diversity import Diversity, diversity
from orjax.statistics.estimators import fraction_stderr
from orjax.wording import argument, phrase

FORMAT_VERSION = 1
MAX_BYTES = 100 * MEGABYTE
_MAX_CELLS = 10**12
_SUMMARY = ("no gene", "one gene", "two or more", "genes per cell", "effective genes", "Gini")


@dataclass(frozen=True, repr=False)
class Tally(Reported):
    """The receptor genes that some cells express.

    Args:
        per_cell: Entry k counts the cells with k receptor genes, up to the largest k seen.
        gene_cells: The cells that express each gene, for the genes that any does.
        receptors: How many receptor genes were looked for, expressed or not.
        counted: Their names, or None if they are not known. A gene that is not among them was not measured.

    Example:
        >>> tally = Tally(per_cell=(1, 2, 1), gene_cells={"Or5b1": 2, "Or5b2": 2}, receptors=2)
        >>> tally.cells, tally.mean, tally.diversity.gini
        (4, 1.0, 0.0)
    """

    per_cell: tuple[int, ...]
    gene_cells: Mapping[str, int] = field(default_factory=dict)
    receptors: int = 0
    counted: tuple[str, ...] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        per_cell = tuple(check_number("An entry of per_cell", n, 0, _MAX_CELLS, whole=True) for n in self.per_cell)
        gene_cells = {
            str(gene): check_number(f"The number of cells of {gene!r}", cells, 0, _MAX_CELLS, whole=True)
            for gene, cells in as_mapping(self.gene_cells, "gene_cells' entries", "{'Olfr17': 30}").items()
        }
        receptors = check_number("receptors", self.receptors, 0, _MAX_CELLS, whole=True)
        counted = None if self.counted is None else tuple(map(str, self.counted))
        self.__dict__.update(per_cell=per_cell, gene_cells=gene_cells, counted=counted)
        self.__dict__["receptors"] = receptors or len(counted or ())

    @property
    def cells(self) -> int:
        """How many cells there are."""
        return sum(self.per_cell)

    @property
    def fractions(self) -> NDArray[np.float64]:
        """The fraction of cells with 0, 1, 2, ... genes."""
        return np.array(self.per_cell) / self.cells

    @property
    def stderr(self) -> NDArray[np.float64]:
        """The standard error of each fraction, if the cells are independent."""
        return fraction_stderr(self.fractions, self.cells)

    @property
    def mean(self) -> float:
        """Receptor genes per cell."""
        return float(self.fractions @ np.arange(len(self.per_cell)))

    @property
    def mean_stderr(self) -> float:
        """The standard error of the mean, which is NaN for one cell."""
        variance = self.fractions @ (np.arange(len(self.per_cell)) - self.mean) ** 2
        return math.sqrt(variance / (self.cells - 1)) if self.cells > 1 else math.nan

    @property
    def diversity(self) -> Diversity | None:
        """How evenly the cells use all the receptors that were looked for, or None if they express none."""
        unused = [0] * (self.receptors - len(self.gene_cells))
        return diversity([*self.gene_cells.values(), *unused]) if any(self.gene_cells.values()) else None

    def none_one_several(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The fractions of cells with no gene, with one, and with two or more; then their standard errors."""
        shares = np.array([self.per_cell[0], sum(self.per_cell[1:2]), sum(self.per_cell[2:])]) / self.cells
        return shares, fraction_stderr(shares, self.cells)

    def to_dict(self) -> dict[str, Any]:
        """The tally as strict JSON holds it, with None for what is undefined."""
        found = self.diversity
        return {
            "cells": self.cells,
            "per_cell": list(self.per_cell),
            "fractions": self.fractions.tolist(),
            "stderr": self.stderr.tolist(),
            "mean": self.mean,
            "mean_stderr": self.mean_stderr if self.cells > 1 else None,
            "receptors": self.receptors,
            "effective": found.effective if found else None,
            "gini": found.gini if found else None,
            "gene_cells": dict(self.gene_cells),
            "counted": None if self.counted is None else list(self.counted),
        }

    def _report(self) -> Report:
        report = Report(f"{self.cells:,} cells. ± is one standard error.")
        self._add_tables(report, {})
        return report

    def _add_tables(self, report: Report, groups: Mapping[str, "Tally"]) -> None:
        if not self.cells:
            return
        histogram = enumerate(zip(self.per_cell, self.fractions, self.stderr, strict=True))
        report.table(
            ("receptor genes", "cells", "fraction"),
            [(genes, f"{cells:,}", with_error(share, error)) for genes, (cells, share, error) in histogram if cells],
        )
        tallies = [("all cells", self), *groups.items()]
        report.table(
            ("group", "cells", *_SUMMARY), [(name, f"{each.cells:,}", *_summary(each)) for name, each in tallies]
        )


def _summary(tally: Tally) -> list[str]:
    shares = [with_error(share, error) for share, error in zip(*tally.none_one_several(), strict=True)]
    found = tally.diversity
    evenness = [f"{found.effective:,.1f}", f"{found.gini:.3f}"] if found else ["undefined"] * 2
    return [*shares, with_error(tally.mean, tally.mean_stderr), *evenness]


@dataclass(frozen=True, repr=False)
class Observation(Tally):
    """What `observe` found: the tally of all cells, and the tallies of their groups and at other thresholds.

    Args:
        per_cell: Entry k counts the cells with k receptor genes, up to the largest k seen.
        gene_cells: The cells that express each gene, for the genes that any does.
        receptors: How many receptor genes were looked for, expressed or not.
        counted: Their names, or None if they are not known, as in a file of an earlier release.
        groups: The tally of each group of cells. It has the same four attributes.
        thresholds: The tally of all cells at each of several values of `min_count`.
        min_count: The least count at which a gene was called expressed, in the matrix's unit.
        source: The matrix.
        excluded: The genes that were left out.

    Example:
        >>> Observation(per_cell=(10, 80, 10)).fractions.tolist()
        [0.1, 0.8, 0.1]
    """

    groups: Mapping[str, Tally] = field(default_factory=dict)
    thresholds: Mapping[float, Tally] = field(default_factory=dict)
    min_count: float | None = None
    source: str = ""
    excluded: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.__dict__.update(
            groups={str(name): self._with_counted(tally) for name, tally in self.groups.items()},
            thresholds={plain(least): self._with_counted(tally) for least, tally in self.thresholds.items()},
            min_count=plain(self.min_count),
            source=str(self.source),
            excluded=tuple(map(str, self.excluded)),
        )

    def _with_counted(self, part: Tally) -> Tally:
        """The same genes were counted in every part, so the file lists them once."""
        return replace(part, counted=self.counted) if part.counted is None and self.counted is not None else part

    def _part_to_dict(self, part: Tally) -> dict[str, Any]:
        document = part.to_dict()
        if part.counted == self.counted:
            del document["counted"]
        return document

    def to_dict(self) -> dict[str, Any]:
        """Describe the observation in plain values.

        Returns:
            The document that `save` writes and `orjax observe --json` prints.

        Example:
            >>> Observation(per_cell=(10, 80, 10)).to_dict()["cells"]
            100
        """
        return {
            "orjax_observation": FORMAT_VERSION,
            "source": self.source,
            "min_count": self.min_count,
            "excluded": list(self.excluded),
            **super().to_dict(),
            "groups": {name: self._part_to_dict(tally) for name, tally in self.groups.items()},
            "thresholds": [{"min_count": least} | self._part_to_dict(each) for least, each in self.thresholds.items()],
        }

    def _report(self) -> Report:
        source = f"{self.source}: " if self.source else ""
        receptors = f" and {self.receptors:,} receptor genes" if self.receptors else ""
        report = Report(f"{source}{self.cells:,} cells{receptors}.")
        if self.min_count is not None:
            meaning = f"a count of {self.min_count:g} or more in a cell"
            report.line(f"{len(self.gene_cells):,} genes are expressed, which means {meaning}.")
        if self.excluded:
            report.line(f"Left out: {some(self.excluded, 10)}.")
        report.line("± is one standard error.")
        self._add_tables(report, self.groups)
        if self.thresholds:
            rows = [(f"{least:g}", *_summary(each)) for least, each in self.thresholds.items()]
            report.table((argument("min_count"), *_SUMMARY), rows)
        return report

    def save(self, path: PathLike) -> None:
        """Write the observation as JSON, for `read_observation` and `orjax infer`.

        Args:
            path: The file, which appears only once it is whole.

        Example:
            >>> import tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     Observation(per_cell=(10, 80, 10)).save(f"{folder}/observed.json")
        """
        if not all(tally.cells for tally in (self, *self.groups.values(), *self.thresholds.values())):
            raise InputError("This observation, or a group of it, has no cells. Give each at least one to save it.")
        with atomic_path(path) as draft:
            draft.write_text(json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def read_observation(path: PathLike) -> Observation:
    """Read what `orjax observe --out` saved, or `--json` printed. Only `per_cell` is required.

    Args:
        path: A JSON file.

    Returns:
        The counts of cells, for all of them and by group.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "observed.json")
        ...     Observation(per_cell=(10, 80, 10)).save(path)
        ...     read_observation(path).cells
        100
    """
    remedy = phrase(
        python="Make it with orjax.observe(matrix).save(path).",
        command="Make it with `orjax observe MATRIX --out FILE.json`.",
    )
    text = read_text(path, MAX_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not the JSON of an observation ({error}). {remedy}") from None
    if isinstance(document, dict) and document.get("orjax_observation", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path} is in format {document['orjax_observation']!r}, which needs a newer orjax. Upgrade.")
    try:
        return _observation(document)
    except ValueError as error:
        raise InputError(f"{path} is not an observation: {error}. {remedy}") from None


def _field(document: object, name: str, kind: type | UnionType, default: object = None) -> Any:
    value = document.get(name) if isinstance(document, dict) else None
    value = default if value is None else value
    if not isinstance(value, kind):
        raise ValueError(f"{name} is missing or of the wrong kind")
    return value


def _count(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= _MAX_CELLS or value % 1:
        raise ValueError(f"{name} has {str(value)[:30]}, which is not a whole number of 0 or more")
    return int(value)


def _tally(document: object) -> Tally:
    per_cell = tuple(_count(cells, "per_cell") for cells in _field(document, "per_cell", list))
    if not any(per_cell):
        raise ValueError("per_cell counts no cell")
    if _field(document, "cells", int | float, sum(per_cell)) != sum(per_cell):
        raise ValueError(f"per_cell adds up to {sum(per_cell):,}, which is not its number of cells")
    genes = {gene: _count(cells, "gene_cells") for gene, cells in _field(document, "gene_cells", dict, {}).items()}
    counted = _field(document, "counted", list | None)
    receptors = _field(document, "receptors", int, len(counted or genes))
    return Tally(per_cell, genes, _count(receptors, "receptors"), counted=counted)


def _observation(document: object) -> Observation:
    whole = _tally(document)
    thresholds = _field(document, "thresholds", list, [])
    return Observation(
        whole.per_cell,
        whole.gene_cells,
        whole.receptors,
        counted=whole.counted,
        groups={name: _tally(group) for name, group in _field(document, "groups", dict, {}).items()},
        thresholds={_field(each, "min_count", int | float): _tally(each) for each in thresholds},
        min_count=_field(document, "min_count", int | float | None),
        source=_field(document, "source", str, ""),
        excluded=tuple(map(str, _field(document, "excluded", list, []))),
    )
