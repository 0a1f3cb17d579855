"""What a parameter is, and how a value for it is checked."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from orjax.errors import InputError, unknown
from orjax.model.plain import plain

# A "real" or a "count" can differ from cell to cell. The others hold for a whole batch.
Kind = Literal["real", "count", "size", "choice", "text", "factor"]


@dataclass(frozen=True)
class SearchRange:
    """A fit's default bounds, and a scale such that 0.05 of it has about the effect of 5% more LSD1."""

    low: float
    high: float
    scale: float = 1.0


@dataclass(frozen=True)
class Parameter:
    """One key of the model.

    Attributes:
        key: Its name, such as "lsd1.level", "6:lsd1.level" for a timed change, or "lsd1.level*" for a relative one.
        default: Its value in the wild type.
        unit: The unit of its values.
        meaning: What it stands for.
        kind: "real", "count", "size", "choice", "text" for the equations, or "factor" for a relative change.
        low: The lowest value allowed.
        high: The highest value allowed.
        choices: The values that a choice can take.
        ours: Whether the default is this project's, since the paper gives none.
        label: Its name in words, for an axis.
        search: Where a fit looks for it. None stands for a weak lever, with no range of its own.
        constant: Whether it holds for a cell's whole life, though cells may differ in it.
        day: The day of a timed change, and None for a plain key.
    """

    key: str
    default: float | int | str | None
    unit: str
    meaning: str
    kind: Kind = "real"
    low: float = 0
    high: float = 1e12
    choices: tuple[str, ...] = ()
    ours: bool = False
    label: str = ""
    search: SearchRange | None = None
    constant: bool = False
    day: float | None = None

    @property
    def plain_key(self) -> str:
        """The key without the day of a timed change, or the star of a relative one."""
        return self.key.rpartition(":")[2].removesuffix("*")

    @property
    def is_factor(self) -> bool:
        """Whether it is a relative change, whose value multiplies that of `plain_key`."""
        return self.kind == "factor"

    @property
    def can_change(self) -> bool:
        """Whether a timed change may give it a new value."""
        return self.per_cell and not self.constant

    @property
    def per_cell(self) -> bool:
        return self.kind in ("real", "count")

    def parse(self, value: object) -> Any:
        """`value`, or the text of one, checked and in this parameter's type."""
        value = plain(value)
        if self.kind == "text":
            if not isinstance(value, str):
                raise InputError(f"{self.key} is {value!r}. Give them as one text, with an equation on each line.")
            return value.replace("\r\n", "\n")
        if self.kind == "choice":
            word = str(value).strip().strip("'\"").lower()
            if word not in self.choices:
                raise unknown(f"{self.key} value", value, self.choices)
            return word
        if self.default is None and (value is None or str(value).strip().lower() in ("none", "unset")):
            return None
        return check_number(self.key, value, self.low, self.high, whole=self.kind in ("count", "size"))


def check_number(name: str, value: object, low: float, high: float, *, whole: bool = False) -> Any:
    """`value` as an int (if `whole`) or a float from `low` to `high`, or an error that names `name`."""
    limits = " to ".join(f"{limit:,}" if isinstance(limit, int) else f"{limit:g}" for limit in (low, high))
    wanted = f"Give a {'whole ' if whole else ''}number from {limits}."
    value = plain(value)
    try:
        if isinstance(value, bool) or not isinstance(value, Real | str):
            raise ValueError
        # Whole numbers stay exact: a float would round a 64-bit seed.
        number = int(str(value)) if str(value).strip().isdecimal() else float(value)
    except (ValueError, OverflowError):
        comma = " Write decimals with a point." if isinstance(value, str) and "," in value else ""
        raise InputError(f"{name} is {value!r}, which is not a number. {wanted}{comma}") from None
    if not low <= number <= high or (whole and number != math.floor(number)):
        percent = f" It is a fraction: write {number / 100:g} for {number:g}%." if high == 1 < number <= 100 else ""
        raise InputError(f"{name} is {value}. {wanted}{percent}")
    return int(number) if whole else float(number)
