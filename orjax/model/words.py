"""Values as a person reads them."""

from collections.abc import Mapping


def describe_value(value: object) -> str:
    if isinstance(value, str) and "\n" in value:
        return "(several lines)"
    return "unset" if value is None else str(value)


def describe_changes(changes: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {describe_value(value)}" for key, value in changes.items()) or "wild type"


def counted(number: float, noun: str) -> str:
    """A number with its noun, as in "1 day" and "2,000 cells"."""
    digits = f"{number:g}" if isinstance(number, float) else f"{number:,}"
    return f"{digits} {noun}" if number == 1 else f"{digits} {noun}s"


def percent(share: float) -> str:
    """A share that is never rounded to none or to all."""
    if 0 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"
