"""A receptor repertoire as plain data."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import groupby
from typing import Any, NamedTuple

from orjax.errors import InputError, OrjaxWarning, unknown
from orjax.model.parameters import MAX_ALLELES, check_number
from orjax.model.plain import as_mapping, is_missing, plain
from orjax.wording import argument

WHOLE_EPITHELIUM = "all"
MAX_ZONES = 1000
MAX_PROPENSITY = 100.0
MAX_COPIES = 100
# Every release stores a gene's first four fields.
_FIELDS_ALWAYS_STORED = 4


class Trait(NamedTuple):
    """A number that every gene has, from 0 to `highest`."""

    highest: float
    whole: bool = False


# Each is a field of `Gene`. Its checks, its column of a table, and its place in stores and exports follow from here.
TRAITS = {"propensity": Trait(MAX_PROPENSITY), "copies": Trait(MAX_COPIES, whole=True)}


@dataclass(frozen=True)
class Gene:
    """One receptor gene.

    Args:
        name: The gene's name.
        functional: False for a pseudogene, which triggers no feedback.
        zone: The label of its zone of the epithelium, or None if there are no zones.
        energy: Its enhancer binding energy in kT (lower binds harder), or None if unknown.
        propensity: The factor on the rate at which its empty nucleosomes gain the active mark. The effect is steep:
            10% more makes it about four times as likely to be chosen. At 0 it gains no active mark.
        copies: Its alleles in a cell: 1 for a transgene or a heterozygous deletion, and 0 for a homozygous one.

    Example:
        >>> Gene("Or1", zone=2)
        Gene(name='Or1', functional=True, zone='2', energy=None, propensity=1.0, copies=2)
    """

    name: str
    functional: bool = True
    zone: str | None = None
    energy: float | None = None
    propensity: float = 1.0
    copies: int = 2

    def __post_init__(self) -> None:
        name = label_of(self.name)
        if name is None:
            raise InputError("A gene has no name. Give it one, or leave it out.")
        functional = plain(self.functional)
        if not isinstance(functional, int | float) or functional not in (0, 1):
            raise InputError(f"functional is {functional!r} for the gene {name!r}. Give True or False.")
        energy = plain(self.energy)
        energy = None if is_missing(energy) else check_number(f"The energy of {name!r}", energy, -50, 50)
        self.__dict__.update(name=name, functional=bool(functional), zone=label_of(self.zone), energy=energy)
        for trait, (highest, whole) in TRAITS.items():
            what = f"The {'number of ' if whole else ''}{trait} of {name!r}"
            self.__dict__[trait] = check_number(what, plain(getattr(self, trait)), 0, highest, whole=whole)


GENE_DEFAULTS: dict[str, Any] = {field.name: field.default for field in fields(Gene)}


def _stored_row(gene: Gene) -> list[Any]:
    """A gene's fields, less the last ones if they are at their defaults, so that earlier releases' rows stay equal."""
    names = list(GENE_DEFAULTS)
    while len(names) > _FIELDS_ALWAYS_STORED and getattr(gene, names[-1]) == GENE_DEFAULTS[names[-1]]:
        names.pop()
    return [getattr(gene, name) for name in names]


def is_heterozygous(namesakes: Sequence[Gene]) -> bool:
    """Whether entries of one name are the unlike alleles of one gene: one copy each, in one zone."""
    one_place = {(gene.zone, gene.copies) for gene in namesakes} == {(namesakes[0].zone, 1)}
    return one_place and len(set(namesakes)) > 1


def _warn_of_repeats(ordered: Sequence[Gene]) -> None:
    by_name = {name: list(genes) for name, genes in groupby(ordered, lambda gene: gene.name)}
    if repeated := [name for name, genes in by_name.items() if len(genes) > 1 and not is_heterozygous(genes)]:
        more = f" So it is with {len(repeated) - 1:,} more names." if len(repeated) > 1 else ""
        warnings.warn(
            f"Several genes are called {repeated[0]!r}, and all their alleles count under that name.{more} "
            "Remove or rename the repeats, or give each allele of a heterozygous gene copies=1.",
            OrjaxWarning,
            stacklevel=3,
        )


def label_of(value: object) -> str | None:
    """A name or a zone as text, or None if it is blank. pandas turns the zone 1 into 1.0 if its column has a gap."""
    value = plain(value)
    if is_missing(value) or not str(value).strip():
        return None
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _natural_order(label: str) -> list[int | str]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", label))]


@dataclass(frozen=True, init=False)
class Repertoire:
    """The genes of an epithelium, and each zone's share of the cells.

    Args:
        genes: The genes, in any order. A heterozygous gene comes once for each allele, with `copies=1`.
        shares: Each zone's share of the cells, on any scale. They are equal unless given.
        ranking_seed: Draws the order of the alleles wherever energies do not settle it.

    Example:
        >>> Repertoire([Gene("Or1", zone="1"), Gene("Or2", zone="2")], shares={"1": 3, "2": 1})
        Repertoire(2 genes, 2 zones, ranking_seed=0)
    """

    genes: tuple[Gene, ...]
    shares: tuple[tuple[str, float], ...]
    ranking_seed: int

    def __init__(self, genes: Iterable[Gene], shares: Mapping[str, float] | None = None, ranking_seed: int = 0) -> None:
        genes = list(genes) if isinstance(genes, Iterable) else [genes]
        if not all(isinstance(gene, Gene) for gene in genes):
            raise InputError("A repertoire is made of Genes. Give a list such as [orjax.Gene('Or1'), ...].")
        # Sorted, so that nothing depends on the order of the rows in a file.
        ordered = tuple(sorted(genes, key=lambda gene: (gene.name, repr(gene))))
        if not ordered:
            raise InputError("The repertoire has no genes. Give at least one.")
        for field, what in (("zone", "a zone"), ("energy", "an energy")):
            if len({getattr(gene, field) is None for gene in ordered}) > 1:
                raise InputError(f"Only some genes have {what}. Give one to every gene or to none.")
        sizes = Counter(gene.zone or WHOLE_EPITHELIUM for gene in ordered)
        _check_zone_sizes(ordered, sizes)
        if len(sizes) > MAX_ZONES:
            raise InputError(f"There are {len(sizes):,} zones, past the limit of {MAX_ZONES:,}. Check the zone column.")
        _warn_of_repeats(ordered)
        object.__setattr__(self, "genes", ordered)
        object.__setattr__(self, "shares", _shares(sorted(sizes, key=_natural_order), shares))
        object.__setattr__(
            self, "ranking_seed", check_number(argument("ranking_seed"), ranking_seed, 0, 2**64 - 1, whole=True)
        )

    def __repr__(self) -> str:
        return f"Repertoire({len(self.genes)} genes, {len(self.shares)} zones, ranking_seed={self.ranking_seed})"

    def replace(self, gene: str, /, **traits: Any) -> "Repertoire":
        """Make a copy with one gene changed. Unless its energy or zone changes, the others keep their order of rank.

        Args:
            gene: The gene's name.
            **traits: New values for any fields of `Gene`.

        Returns:
            The copy. This repertoire stays as it is.

        Example:
            >>> genes = Repertoire([Gene("Or1"), Gene("Or2")]).replace("Or2", propensity=1.1, copies=1)
            >>> [(gene.propensity, gene.copies) for gene in genes.genes]
            [(1.0, 2), (1.1, 1)]
        """
        names = [each.name for each in self.genes]
        if gene not in names:
            raise unknown("gene", gene, names, "Give the name of a gene of this repertoire.")
        for trait in traits.keys() - GENE_DEFAULTS.keys():
            raise unknown("trait", trait, GENE_DEFAULTS)
        return self.with_members(replace(each, **traits) if each.name == gene else each for each in self.genes)

    def with_members(self, genes: Iterable[Gene]) -> "Repertoire":
        """Make a repertoire of other genes, with this one's ranking seed and shares of the zones.

        Args:
            genes: The genes. They can bring a new zone only if all zones have equal shares.

        Returns:
            The new repertoire.

        Example:
            >>> genes = Repertoire([Gene("Or1")], ranking_seed=3)
            >>> genes.with_members([*genes.genes, Gene("Transgene", copies=1)])
            Repertoire(2 genes, 1 zones, ranking_seed=3)
        """
        genes = list(genes)
        zones = {gene.zone or WHOLE_EPITHELIUM for gene in genes if isinstance(gene, Gene)}
        shares = {zone: share for zone, share in self.shares if zone in zones}
        if len({share for _, share in self.shares}) == 1:
            shares = dict.fromkeys(zones, self.shares[0][1])
        return Repertoire(genes, shares, self.ranking_seed)

    def traits_in_use(self) -> list[str]:
        """List the traits that some gene has at another value than the default.

        Returns:
            Any of "propensity" and "copies".

        Example:
            >>> Repertoire([Gene("Or1"), Gene("Or2", copies=1)]).traits_in_use()
            ['copies']
        """
        return [trait for trait in TRAITS if any(getattr(gene, trait) != GENE_DEFAULTS[trait] for gene in self.genes)]

    def to_dict(self) -> dict[str, Any]:
        """Describe the repertoire in plain values.

        Returns:
            The genes, the shares and the ranking seed, as JSON can hold them.

        Example:
            >>> Repertoire([Gene("Or1")]).to_dict()["genes"]
            [['Or1', True, None, None]]
        """
        rows = [_stored_row(gene) for gene in self.genes]
        return {"genes": rows, "shares": dict(self.shares), "ranking_seed": self.ranking_seed}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Repertoire":
        """Make a repertoire from its description.

        Args:
            data: What `to_dict` returns.

        Returns:
            The repertoire that was described.

        Example:
            >>> genes = Repertoire([Gene("Or1")])
            >>> Repertoire.from_dict(genes.to_dict()) == genes
            True
        """
        return cls((Gene(*row) for row in data["genes"]), data["shares"], data["ranking_seed"])


def _check_zone_sizes(genes: Iterable[Gene], sizes: Mapping[str, int]) -> None:
    alleles: Counter[str] = Counter()
    for gene in genes:
        alleles[gene.zone or WHOLE_EPITHELIUM] += gene.copies
    for zone, size in sizes.items():
        if 2 * size > MAX_ALLELES:
            raise InputError(
                f"Zone {zone!r} has {size:,} genes, past the limit of {MAX_ALLELES // 2:,}. Split them into zones."
            )
        if alleles[zone] > MAX_ALLELES:
            raise InputError(
                f"Zone {zone!r} has {alleles[zone]:,} alleles, past the limit of {MAX_ALLELES:,}. Give fewer copies."
            )
        if not alleles[zone]:
            raise InputError(f"Every gene of zone {zone!r} has 0 copies. Give one a copy, or leave the zone out.")


def _shares(zones: list[str], given: Mapping[str, float] | None) -> tuple[tuple[str, float], ...]:
    given = as_mapping(given, "Shares", "{'1': 0.4, '2': 0.6}")
    if not given:
        return tuple((zone, 1.0) for zone in zones)
    by_lower_case = {zone.lower(): zone for zone in zones}
    shares = {}
    for label, share in given.items():
        zone = str(label) if label in zones else by_lower_case.get(str(label_of(label)).strip().lower())
        if zone is None:
            raise unknown("zone", label, zones)
        if zone in shares:
            raise InputError(f"Zone {zone!r} is given two shares. Give it one.")
        shares[zone] = check_number(f"The share of zone {zone!r}", share, 0, 1e12)
    if missing := [zone for zone in zones if zone not in shares]:
        raise InputError(
            f"No share is given for zone {', '.join(map(repr, missing))}. Give every zone one, 0 if empty."
        )
    if not any(shares.values()):
        raise InputError("Every zone's share is 0. Give at least one zone a share above 0.")
    return tuple((zone, shares[zone]) for zone in zones)
