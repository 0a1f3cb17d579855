"""What `orjax run`, `orjax sweep` and `orjax show` print."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from orjax.errors import InputError
from orjax.exports.description.run import run_document, run_report
from orjax.exports.description.sweep import sweep_document, sweep_report
from orjax.io.reports import Report, Reported
from orjax.statistics.summary import AgeClasses, Estimate
from orjax.sweeps.table import is_grid, shown_of
from orjax.wording import argument


@dataclass(frozen=True, eq=False, repr=False)
class Description(Reported):
    """What `describe` gives. It prints as the tables of `orjax show`.

    Example:
        >>> import orjax
        >>> print(describe(orjax.simulate(cells=4, days=1, engine="exact")))  # doctest: +ELLIPSIS
        4 cells, 1 day, seed 0, exact engine
        ...
    """

    _tables: Report
    _document: dict[str, Any]

    def _report(self) -> Report:
        return self._tables

    def to_dict(self) -> dict[str, Any]:
        """The numbers behind the tables.

        Returns:
            What `--json` prints.

        Example:
            >>> import orjax
            >>> describe(orjax.simulate(cells=4, days=1, engine="exact")).to_dict()["cells_without_t1"]
            4
        """
        return self._document


def describe(result: xr.Dataset, *, by_age: AgeClasses = True, statistics: Sequence[str] = ()) -> Description:
    """A run or a sweep as its command shows it.

    Args:
        result: What `simulate`, `sweep` or `load` gave.
        by_age: For a run with ages, the classes of age, as for `summarize`.
        statistics: For a sweep, those to show in its table. The usual few are shown without it.

    Returns:
        An object that prints as text, and as HTML in a notebook.

    Example:
        >>> import orjax
        >>> grid = orjax.sweep("wild-type", {"lsd1.level": [1, 2]}, cells=4, days=1, engine="exact")
        >>> str(describe(grid, statistics=["none_active"])).splitlines()[0]
        '2 points of 4 cells, 1 day, exact engine'
    """
    if not isinstance(result, xr.Dataset):
        raise InputError(f"Only a run or a sweep can be described, and this is a {type(result).__name__}. Print it.")
    refuse_unsuited(result, statistics, by_age=not isinstance(by_age, bool))
    if is_grid(result):
        shown = shown_of(result, statistics)
        return Description(sweep_report(result, shown), sweep_document(result))
    estimate = Estimate(result)
    document = run_document(result, estimate, by_age)
    return Description(run_report(result, estimate, document), document)


def refuse_unsuited(result: xr.Dataset, statistics: object, **arguments_of_a_run: object) -> None:
    """Refuse an argument that only the other kind of result can honour."""
    if statistics and not is_grid(result):
        raise InputError(f"{argument('statistics')} chooses what a sweep shows, and this is one run. Leave it out.")
    for name, value in arguments_of_a_run.items():
        if value and is_grid(result):
            raise InputError(f"{argument(name)} needs the cells of one run, and this is a sweep. Leave it out.")
