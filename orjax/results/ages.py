"""The age at which each cell of a tissue is observed."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from orjax.errors import InputError
from orjax.io.ages import MAX_AGES, read_ages
from orjax.model.defaults import MAX_DAYS
from orjax.model.parameters import check_number
from orjax.model.words import counted

FORMS = "Give uniform, exponential:MEAN (in days), a list of days such as 5,10,20, or a file that lists them."

_WORD = 2**32
_FLOAT_BITS = 23


@dataclass(frozen=True)
class Ages:
    """How the ages of a run's cells are spread: evenly, as an exponential with this `mean`, or as `listed`."""

    kind: Literal["uniform", "exponential", "list"]
    mean: float | None = None
    listed: tuple[float, ...] = ()

    def setting(self) -> str | list[float]:
        """What `ages=` takes to give these ages again."""
        if self.kind == "list":
            return list(self.listed)
        return f"exponential:{self.mean!r}" if self.kind == "exponential" else "uniform"

    def describe(self) -> str:
        if self.kind == "uniform":
            return "uniform ages"
        if self.kind == "exponential":
            return f"exponential ages with a mean of {self.mean:g} days"
        return counted(len(self.listed), "listed age")

    def check_within(self, days: float) -> None:
        if self.listed and (oldest := float(self._array.max())) > days:
            raise InputError(f"The age {oldest:g} is past the end, day {days:g}. Run at least {oldest:g} days.")

    def of_cells(self, cells: NDArray[np.int64], seed: int, days: float, zones: int = 1) -> NDArray[np.float64]:
        """The age in days of each of these cells."""
        seed_words = (np.uint32(seed % _WORD), np.uint32(seed // _WORD))
        ages = self.draw(cells.astype(np.uint32), seed_words, days, zones)
        return np.minimum(ages.astype(float), days)  # single precision may have rounded `days` up

    def draw(self, cells: Any, seed_words: tuple[Any, Any], days: float, zones: int = 1, xp: ModuleType = np) -> Any:
        """`of_cells` in the array namespace `xp`. The cells and the seed's low and high word are uint32, maybe traced.

        With u uniform on (0, 1), a uniform age is u × days. An exponential one below `days` is
        −mean × ln(1 − u × (1 − exp(−days / mean))).
        """
        if self.kind == "list":
            return xp.asarray(self._array)[self._place_in_list(cells, zones)]
        uniform = _uniform(cells, seed_words)
        if self.mean is None:
            return uniform * days
        return xp.minimum(-self.mean * xp.log1p(uniform * math.expm1(-days / self.mean)), days)

    @cached_property
    def _array(self) -> NDArray[np.float64]:
        return np.array(self.listed)

    def _place_in_list(self, cells: Any, zones: int) -> Any:
        """Cells take the ages in turn, as they take the zones. If those would keep in step, each round moves on one."""
        length = len(self.listed)
        shift = cells // math.lcm(length, zones) if math.gcd(length, zones) > 1 else 0
        return (cells % length + shift) % length


def _uniform(cells: Any, seed_words: tuple[Any, Any]) -> Any:
    """A float32 in (0, 1) for each cell, from a hash that the engines do not use."""
    bits = cells
    for word in (*seed_words, *seed_words):
        bits = _mixed(bits + np.uint32(0x9E3779B9)) ^ word
    top_bits = _mixed(bits) >> (32 - _FLOAT_BITS)
    return (top_bits.astype(np.float32) + 0.5) * 2.0**-_FLOAT_BITS


def _mixed(bits: Any) -> Any:
    """The finaliser of Appleby's MurmurHash3, in which every bit affects every other."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


AgesLike = Ages | str | os.PathLike[str] | Iterable[float] | None


def as_ages(ages: AgesLike) -> Ages | None:
    """What a user gave as `ages`, checked."""
    if ages is None or isinstance(ages, Ages):
        return ages
    if isinstance(ages, os.PathLike):
        return _listed(read_ages(ages))
    if isinstance(ages, str):
        return _from_text(ages.strip())
    if isinstance(ages, Mapping | set | bytes) or not isinstance(ages, Iterable) or getattr(ages, "ndim", 1) != 1:
        raise InputError(f"ages is a {type(ages).__name__}, not a spread of ages. {FORMS}")
    return _listed(np.asarray(ages).tolist() if hasattr(ages, "ndim") else ages)


def _from_text(text: str) -> Ages:
    word, _, mean = text.lower().replace("=", ":").partition(":")
    if text.lower() == "uniform":
        return Ages("uniform")
    if word.strip() in ("exponential", "exp"):
        if not mean.strip():
            raise InputError("Exponential ages need their mean in days, as in exponential:30.")
        return Ages("exponential", check_number("The mean age", mean, 1e-6, 1e9))
    parts = text.rstrip(",").split(",")
    if _is_number(parts[0]):
        return _listed(parts)
    if text and (Path(text).suffix or os.path.exists(text)):  # noqa: PTH110 (it never raises for a long name)
        return _listed(read_ages(text))
    raise InputError(f"Unknown ages {text!r}. {FORMS}")


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _listed(ages: Iterable[Any]) -> Ages:
    checked = []
    for age in ages:
        checked.append(check_number("An age", age, 0, MAX_DAYS))
        if len(checked) > MAX_AGES:
            raise InputError(f"The list has more than {MAX_AGES:,} ages, the limit. Cells reuse a shorter one.")
    if not checked:
        raise InputError(f"The list of ages is empty. {FORMS}")
    return Ages("list", listed=tuple(checked))
