"""A receptor repertoire as plain data."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from typing import Any

from orjax.errors import InputError, unknown
from orjax.model.parameters import MAX_ALLELES, check_number

WHOLE_EPITHELIUM = "all"
MAX_ZONES = 1000


@dataclass(frozen=True)
class Gene:
    """One receptor gene, which gives a cell two alleles.

    `zone` is None when the table has no zones. `energy` is the enhancer binding energy in kT (lower binds harder),
    or None when the table has none.
    """

    name: str
    functional: bool = True
    zone: str | None = None
    energy: float | None = None


def _natural_order(label: str) -> list[int | str]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", label))]


@dataclass(frozen=True, init=False)
class Repertoire:
    """The genes of an epithelium, and each zone's share of the cells (equal unless given).

    `ranking_seed` draws the order of the alleles wherever energies do not settle it.
    """

    genes: tuple[Gene, ...]
    shares: tuple[tuple[str, float], ...]
    ranking_seed: int

    def __init__(self, genes: Iterable[Gene], shares: Mapping[str, float] | None = None, ranking_seed: int = 0) -> None:
        # Sorted, so that nothing depends on the order of the rows in a file.
        ordered = tuple(sorted(genes, key=lambda gene: (gene.name, repr(gene))))
        if not ordered:
            raise InputError("The repertoire has no genes. Give at least one.")
        for field in ("zone", "energy"):
            if len({getattr(gene, field) is None for gene in ordered}) > 1:
                raise InputError(f"Only some genes have a {field}. Give one to every gene or to none.")
        for gene in ordered:
            check_number(f"The energy of {gene.name!r}", gene.energy or 0.0, -50, 50)
        sizes = Counter(gene.zone or WHOLE_EPITHELIUM for gene in ordered)
        zone, largest = sizes.most_common(1)[0]
        if 2 * largest > MAX_ALLELES:
            raise InputError(
                f"Zone {zone!r} has {largest:,} genes, past the limit of {MAX_ALLELES // 2:,}. Split them into zones."
            )
        if len(sizes) > MAX_ZONES:
            raise InputError(f"There are {len(sizes):,} zones, past the limit of {MAX_ZONES:,}. Check the zone column.")
        object.__setattr__(self, "genes", ordered)
        object.__setattr__(self, "shares", _shares(sorted(sizes, key=_natural_order), shares))
        object.__setattr__(self, "ranking_seed", check_number("ranking_seed", ranking_seed, 0, 2**64 - 1, whole=True))

    def __repr__(self) -> str:
        return f"Repertoire({len(self.genes)} genes, {len(self.shares)} zones, ranking_seed={self.ranking_seed})"

    def to_dict(self) -> dict[str, Any]:
        rows = [list(astuple(gene)) for gene in self.genes]
        return {"genes": rows, "shares": dict(self.shares), "ranking_seed": self.ranking_seed}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Repertoire":
        return cls((Gene(*row) for row in data["genes"]), data["shares"], data["ranking_seed"])


def _shares(zones: list[str], given: Mapping[str, float] | None) -> tuple[tuple[str, float], ...]:
    if not given:
        return tuple((zone, 1.0) for zone in zones)
    by_lower_case = {zone.lower(): zone for zone in zones}
    shares = {}
    for label, share in given.items():
        zone = label if label in zones else by_lower_case.get(str(label).strip().lower())
        if zone is None:
            raise unknown("zone", label, zones)
        shares[zone] = check_number(f"The share of zone {zone!r}", share, 0, 1e12)
    if missing := [zone for zone in zones if zone not in shares]:
        raise InputError(
            f"No share is given for zone {', '.join(map(repr, missing))}. Give every zone one, 0 if empty."
        )
    if not any(shares.values()):
        raise InputError("Every zone's share is 0. Give at least one zone a share above 0.")
    return tuple((zone, shares[zone]) for zone in zones)
