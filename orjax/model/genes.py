"""A receptor repertoire as plain data."""

from dataclasses import dataclass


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
