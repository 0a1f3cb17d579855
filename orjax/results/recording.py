"""What to record besides each cell's fate."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from orjax.engines.job import Watch
from orjax.errors import InputError
from orjax.model import defaults
from orjax.model.parameters import check_number
from orjax.wording import argument

LAST_CELL = 2**32 - 1
MAX_SNAPSHOTS = 1000
MAX_TIMES = 100_001


def is_listed(values: object) -> bool:
    """Whether this is several values. A NumPy array of no dimensions claims to be iterable, but is one number."""
    return isinstance(values, Iterable) and not isinstance(values, str) and getattr(values, "ndim", 1) > 0


def _sorted_set(name: str, values: Any, high: float, whole: bool = False) -> tuple[Any, ...]:
    listed = values if is_listed(values) else [values]
    return tuple(sorted({check_number(name, value, 0, high, whole=whole) for value in listed}))


@dataclass(frozen=True, init=False)
class Recording:
    """What to record. None of it changes a cell's fate.

    Args:
        snapshots: Days on which every cell's alleles are counted.
        retention: Count the alleles whose opposite mark never reached the threshold.
        trace: The numbers of the cells to follow through time.
        every: Days between the points of a trace.
        nucleosomes: Follow each nucleosome of the traced cells too.

    Example:
        >>> Recording(trace=[7], every=0.1).trace_days(0.3)
        (0.0, 0.1, 0.2, 0.3)
    """

    snapshots: tuple[float, ...]
    retention: bool
    trace: tuple[int, ...]
    every: float
    nucleosomes: bool

    def __init__(
        self,
        *,
        snapshots: Iterable[float] | float = (),
        retention: bool = False,
        trace: Iterable[int] | int = (),
        every: float = defaults.TRACE_EVERY_DAYS,
        nucleosomes: bool = False,
    ) -> None:
        self.__dict__.update(
            snapshots=_sorted_set("A snapshot's day", snapshots, 1e9),
            retention=bool(retention),
            trace=_sorted_set("A traced cell", trace, LAST_CELL, whole=True),
            every=check_number(argument("every"), every, 1e-6, 1e9),
            nucleosomes=bool(nucleosomes),
        )
        if len(self.snapshots) > MAX_SNAPSHOTS:
            raise InputError(f"{len(self.snapshots):,} snapshots are past the limit of {MAX_SNAPSHOTS:,}. Take fewer.")
        if self.nucleosomes and not self.trace:
            raise InputError("Nucleosomes are recorded only in traced cells. Name the cells to trace.")

    def trace_days(self, days: float) -> tuple[float, ...]:
        """When a trace is recorded.

        Args:
            days: The length of the run.

        Returns:
            Day 0, every so often, and the last day exactly once.

        Example:
            >>> Recording(every=2).trace_days(3)
            (0.0, 2.0, 3)
        """
        before_end = max(1, math.ceil(days / self.every * (1 - 1e-9)))
        if before_end >= MAX_TIMES:
            raise InputError(
                f"Tracing every {self.every:g} days passes the limit of {MAX_TIMES:,} times. Trace less often."
            )
        return (*(round(index * self.every, 12) for index in range(before_end)), days)

    def for_all_cells(self) -> Watch:
        """Say what the engines record of every cell.

        Returns:
            The days of the snapshots, and whether retention is counted.

        Example:
            >>> Recording(snapshots=[8]).for_all_cells().days
            (8.0,)
        """
        return Watch(self.snapshots, "counts", self.retention)

    def for_traced_cells(self, days: float) -> Watch:
        """Say what the engines record of a traced cell.

        Args:
            days: The length of the run.

        Returns:
            The days of the trace, and how much detail it has.

        Example:
            >>> Recording(trace=[0], nucleosomes=True).for_traced_cells(1).detail
            'nucleosomes'
        """
        return Watch(self.trace_days(days), "nucleosomes" if self.nucleosomes else "alleles", self.retention)
