"""An estimator for each kind of statistic, for the arrays of NumPy and of JAX alike.

Each statistic is, to first order, its value plus the mean of one number for each cell: that cell's influence. The
spread of the influences gives the standard error, and their covariance with a perturbed parameter gives a gradient.
An estimator sees every block of cells through `add`. After that it has a `value`, and can give influences.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

from orjax.results.blocks import Block, CellReader
from orjax.results.living import ALIVE
from orjax.statistics.catalogue import Kind, Statistic


def fraction_stderr(fraction: Any, cells: int) -> Any:
    """The standard error of a fraction of cells. It is Agresti and Coull's, which does not vanish at 0 or 1.

    Args:
        fraction: A number or an array, from 0 to 1.
        cells: How many cells it is a fraction of.

    Returns:
        The standard error, as a fraction, in the shape of `fraction`.

    Example:
        >>> round(fraction_stderr(0.5, 96), 3)
        0.05
    """
    share = (fraction * cells + 2) / (cells + 4)
    return (share * (1 - share) / (cells + 4)) ** 0.5


class Estimator(ABC):
    """Nothing but `stderr` branches on a value, so JAX can trace it."""

    def __init__(self, statistic: Statistic, reader: CellReader) -> None:
        self.statistic = statistic
        self.reader = reader
        self.xp = reader.xp
        self.counted: Any = 0  # the cells that count

    @abstractmethod
    def add(self, block: Block) -> None: ...

    @property
    @abstractmethod
    def value(self) -> Any:
        """The statistic, or NaN if it is undefined."""

    @abstractmethod
    def influence(self, block: Block) -> Any:
        """Each cell's influence. No cell has any on an undefined statistic."""

    def stderr(self, squared_influences: float) -> float:
        if math.isnan(self.value) or self.counted < 2:
            return math.nan
        return math.sqrt(squared_influences * self.counted / (self.counted - 1)) / self.reader.cells

    def _count(self, block: Block) -> Any:
        """Count the cells that have a value, and give those of all."""
        each = self.statistic.of_each_cell(block, self.xp)
        self.counted += self.xp.sum(~self.xp.isnan(each))
        return each

    def _weighted(self, deviations: Any) -> Any:
        """A cell that is left out has no influence, and the others have more."""
        return self.xp.nan_to_num(deviations) * (self.reader.cells / self.xp.maximum(self.counted, 1))


class Mean(Estimator):
    total: Any = 0.0

    def add(self, block: Block) -> None:
        self.total += self.xp.nansum(self._count(block))

    @property
    def value(self) -> Any:
        return self.xp.where(self.counted > 0, self.total / self.xp.maximum(self.counted, 1), math.nan)

    def influence(self, block: Block) -> Any:
        return self._weighted(self.statistic.of_each_cell(block, self.xp) - self.value)


class Fraction(Mean):
    def stderr(self, squared_influences: float) -> float:
        return fraction_stderr(float(self.value), int(self.counted))


class Median(Estimator):
    seen: tuple[Any, ...] = ()

    def add(self, block: Block) -> None:
        self.seen += (self._count(block).astype("float32"),)

    @cached_property
    def _median_and_slope(self) -> tuple[Any, Any]:
        """The slope is that of the quantile function, over Hall and Sheather's bandwidth."""
        xp = self.xp
        defined = self.counted > 0
        width = xp.minimum(0.5, xp.maximum(self.counted, 1) ** (-1 / 3))
        seen = xp.where(defined, xp.concatenate(self.seen), 0)  # NumPy warns if all are NaN
        low, median, high = xp.nanquantile(seen, 0.5 + width * xp.asarray([-1, 0, 1]))
        return xp.where(defined, median, math.nan), (high - low) / (2 * width)

    @property
    def value(self) -> Any:
        return self._median_and_slope[0]

    def influence(self, block: Block) -> Any:
        median, slope = self._median_and_slope
        return self._weighted(self.xp.sign(self.statistic.of_each_cell(block, self.xp) - median) / 2 * slope)


class EffectiveAlleles(Estimator):
    """exp(H), where H is the entropy of expression over the functional alleles."""

    counts: Any = 0

    def add(self, block: Block) -> None:
        self.counts += self.reader.count_expressed(block) * self.reader.functional
        self.counted += self.xp.sum(block[ALIVE]) if ALIVE in block else len(block["expression_bits"])

    @cached_property
    def expressions(self) -> Any:
        return self.counts.sum()

    @cached_property
    def _divisor(self) -> Any:
        return self.xp.maximum(self.expressions, 1)

    @cached_property
    def _surprise(self) -> Any:
        """For each allele, minus the logarithm of its share. Its mean over all expressions is H."""
        return self.xp.log(self._divisor / self.xp.maximum(self.counts, 1))

    @cached_property
    def _entropy(self) -> Any:
        return self.xp.sum(self.counts * self._surprise) / self._divisor

    @cached_property
    def _bias(self) -> Any:
        """Miller and Madow's correction of the entropy, allowing for cells that express several alleles."""
        shares = self.counts / self.xp.maximum(self.counted, 1)
        return self.xp.sum((self.counts > 0) * (1 - shares)) / self._divisor / 2

    @property
    def value(self) -> Any:
        effective = self.xp.minimum(self.xp.exp(self._entropy + self._bias), int(self.reader.functional.sum()))
        return self.xp.where(self.expressions > 0, effective, math.nan)

    def influence(self, block: Block) -> Any:
        excess = self.reader.sum_over_expressed(block, (self.counts > 0) * (self._surprise - self._entropy))
        return self.xp.nan_to_num(self.value) * self.reader.cells / self._divisor * excess

    def stderr(self, squared_influences: float) -> float:
        if not self.expressions:
            return math.nan
        # Near an even spread the first order vanishes, and the second, a chi-square, is what remains.
        # The sample's own unevenness has added twice that to the first order.
        second_order = self.value**2 * self._bias / self.expressions
        first_order = self.xp.maximum(super().stderr(squared_influences) ** 2 - 2 * second_order, 0)
        return math.sqrt(first_order + second_order)


_BY_KIND: dict[Kind, type[Estimator]] = {
    "fraction": Fraction,
    "mean": Mean,
    "median": Median,
    "diversity": EffectiveAlleles,
}


def estimator_of(statistic: Statistic, reader: CellReader) -> Estimator:
    return _BY_KIND[statistic.kind](statistic, reader)


def measure(statistic: Statistic, reader: CellReader, block: Block) -> tuple[Any, Any]:
    """The value and the influences, where all cells are in one block."""
    estimator = estimator_of(statistic, reader)
    estimator.add(block)
    return estimator.value, estimator.influence(block)
