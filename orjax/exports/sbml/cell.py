"""One cell as SBML: the chromatin of docs/model.md, and the counts that a result has."""

from itertools import compress

from orjax.exports.sbml.builder import Builder
from orjax.exports.sbml.equations import Equations, has_propensities
from orjax.exports.sbml.keys import add_keys
from orjax.model.model import Model
from orjax.model.zones import Zone

# The slack keeps 0.7 of 10 nucleosomes from needing 8.
ROUNDING_SLACK = 1e-9

_STATES = {"R": "repressed", "E": "empty", "A": "active"}
_HISTONE_OF_MARK = {"R": "h3k9", "A": "h3k4"}


def add_cell(builder: Builder, model: Model, zone: Zone, molecules: int | None) -> None:
    """Write a cell of `zone`. With `molecules`, the feedback is reactions among that many molecules a unit."""
    add_keys(builder, model)
    for allele in range(zone.alleles):
        _add_allele(builder, model, zone, allele)
    equations = Equations(builder, model, zone)
    for allele in range(zone.alleles):
        _add_reactions(builder, model, zone, allele, equations)
    _add_counts(builder, zone, equations)
    equations.write(molecules)


def _add_allele(builder: Builder, model: Model, zone: Zone, allele: int) -> None:
    """Three species for each site, of which one is 1."""
    sites = model["chromatin.nucleosomes"]
    name = f"allele {allele}" + (f" ({zone.genes[allele]})" if zone.genes else "")
    for site in range(sites):
        for state, word in _STATES.items():
            amount = int(word == model["chromatin.initial"])
            builder.species(f"{state}_{allele}_{site}", f"{name}, site {site}, {word}", amount)
    if has_propensities(zone):
        builder.parameter(f"propensity_{allele}", f"propensity of {name}", float(zone.propensity[allele]))
    marks = " + ".join(f"A_{allele}_{site}" for site in range(sites))
    enough = f"{marks} >= chromatin_active_threshold * {sites} - {ROUNDING_SLACK!r}"
    builder.computed(f"active_{allele}", f"1 while {name} is active", f"piecewise(1, {enough}, 0)")


def _add_reactions(builder: Builder, model: Model, zone: Zone, allele: int, equations: Equations) -> None:
    """The four reactions of each site."""
    sites = model["chromatin.nucleosomes"]
    factor = {"R": "", "A": f"propensity_{allele} * " if has_propensities(zone) else ""}
    central = model["chromatin.nucleation_sites"]
    nucleation = range((sites - central) // 2, (sites - central) // 2 + central)
    for site in range(sites):
        empty = f"E_{allele}_{site}"
        base = "chromatin_nucleation_rate" if site in nucleation else "chromatin_methylation_rate"
        for mark, histone in _HISTONE_OF_MARK.items():
            marked = f"{mark}_{allele}_{site}"
            methylase = equations.identifier(f"{histone}_methylase", allele)
            promotion = f"exp(chromatin_cooperativity * ({_neighbours(f'{mark}_{allele}', site, sites)}))"
            gain = f"{factor[mark]}{methylase} * {base} * {promotion}"
            builder.reaction(f"mark_{marked}", empty, marked, f"{gain} * {empty}")
            demethylase = equations.identifier(f"{histone}_demethylase", allele)
            loss = f"chromatin_demethylation_rate * {demethylase} + chromatin_turnover_rate"
            builder.reaction(f"unmark_{marked}", marked, empty, f"({loss}) * {marked}")


def _neighbours(row: str, site: int, sites: int) -> str:
    """The sum of 1 / distance over the other sites of `row` that have its mark."""
    terms = []
    for distance in range(1, sites):
        pair = " + ".join(f"{row}_{other}" for other in (site - distance, site + distance) if 0 <= other < sites)
        if pair:
            terms.append(f"({pair}) / {distance}")
    return " + ".join(terms) or "0"


def _add_counts(builder: Builder, zone: Zone, equations: Equations) -> None:
    """The counts that a result of orjax has, under the same names."""
    active = [f"active_{allele}" for allele in range(zone.alleles)]
    expressed = [equations.identifier("expressed", allele) for allele in range(zone.alleles)]
    for count, functional_count, flags in (
        ("active", "functional", active),
        ("expressed", "expressed_functional", expressed),
    ):
        builder.computed(count, f"{count} alleles", " + ".join(flags))
        functional = " + ".join(compress(flags, zone.functional)) or "0"
        builder.computed(functional_count, f"{count} functional alleles", functional)
