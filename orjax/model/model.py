"""The model: an immutable, validated set of parameters."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orjax.errors import InputError
from orjax.model.genes import Repertoire
from orjax.model.limits import check_together
from orjax.model.parameters import PARAMETERS, parameter
from orjax.model.zones import Zone, anonymous_zone, zones_of

ZONE_KEYS = ("zone.alleles", "zone.pseudogenes")


def flatten(changes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The entries of nested tables, under dotted keys."""
    for key, value in changes.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


class Model(Mapping[str, Any]):
    """The wild type with `changes` made, as a read-only mapping from key to value.

    With `genes`, the alleles come from that repertoire, and `zone.alleles` and `zone.pseudogenes` report its totals.

    >>> Model({"lsd1.level": 0.8})["lsd1.level"]
    0.8
    """

    _values: dict[str, Any]
    genes: Repertoire | None

    def __init__(self, changes: Mapping[str, Any] | None = None, genes: Repertoire | None = None) -> None:
        if not isinstance(changes, Mapping | None):
            raise InputError(f"Changes map keys to values, as in {{'lsd1.level': 0.8}}, but got {changes!r}.")
        if not isinstance(genes, Repertoire | None):
            raise InputError(f"genes is {genes!r}. Give a Repertoire, such as orjax.read_genes(path) returns.")
        values = {key: spec.default for key, spec in PARAMETERS.items()}
        if genes is not None:
            values["zone.alleles"] = 2 * len(genes.genes)
            values["zone.pseudogenes"] = 2 * sum(not gene.functional for gene in genes.genes)
        for key, value in flatten(changes or {}):
            spec = parameter(key)
            if genes is None or spec.key not in ZONE_KEYS:
                values[spec.key] = spec.parse(value)
            elif str(value) != str(values[spec.key]):
                raise InputError(f"{spec.key} comes from the gene table. Leave it unset, or leave out the table.")
        self.__dict__.update(_values=values, genes=genes)
        self._check(values)

    def replace(self, changes: Mapping[str, Any]) -> "Model":
        """A copy with `changes` made."""
        if not isinstance(changes, Mapping):
            return Model(changes)  # raises the error that says what is wanted
        model = Model({**self._values, **dict(flatten(changes))}, self.genes)
        if self.genes is not None:
            model.__dict__["zones"] = self.zones  # ranking a large repertoire again at each point of a sweep is slow
        return model

    def with_genes(self, genes: Repertoire | None) -> "Model":
        """A copy whose alleles come from `genes`, or are the anonymous 100 again for None."""
        return Model({key: value for key, value in self.items() if key not in ZONE_KEYS}, genes)

    def changes(self) -> dict[str, Any]:
        """The parameters that differ from the wild type."""
        return {key: value for key, value in self.items() if value != PARAMETERS[key].default}

    @cached_property
    def zones(self) -> tuple[Zone, ...]:
        if self.genes is None:
            return (anonymous_zone(self["zone.alleles"], self["zone.pseudogenes"]),)
        return zones_of(self.genes)

    def check_per_cell(self, per_cell: Mapping[str, ArrayLike], cells: int) -> dict[str, NDArray[np.float64]]:
        """Values that differ from cell to cell, checked as the model's own are."""
        arrays = {}
        for key, values in per_cell.items():
            spec = parameter(key)
            if not spec.per_cell:
                raise InputError(f"{spec.key} is a {spec.kind}, which all cells of a run share. Use a sweep for it.")
            array = np.asarray(values)
            if array.shape != (cells,) or array.dtype.kind not in "iuf":
                raise InputError(f"{spec.key} needs one number for each of the {cells:,} cells.")
            for value in np.unique(array) if spec.kind == "count" else (array.min(), array.max()):
                spec.parse(value)
            arrays[spec.key] = array.astype(float)
        self._check({**self, **arrays})
        return arrays

    def _check(self, values: Mapping[str, Any]) -> None:
        energies = [gene.energy for gene in self.genes.genes if gene.energy is not None] if self.genes else []
        check_together(values, np.ptp(energies) if energies else values["enhancers.affinity_spread"])

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Model cannot be changed. Use model.replace({key: value}) to get a changed copy.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self._values, self.genes) == (other._values, other.genes)

    def __hash__(self) -> int:
        return hash((tuple(self._values.items()), self.genes))

    def __repr__(self) -> str:
        return f"Model({self.changes()}{f', genes={self.genes}' if self.genes else ''})"
