"""How a result shows itself: as plain text in a terminal, and as HTML in a notebook."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from orjax.io.output import printable

_Rows = list[list[str]]


class Report:
    """Lines and tables, in order, with remarks at the end. Whatever is put in stays text, and is never markup."""

    def __init__(self, *lines: str, warnings: Iterable[str] = (), notes: Iterable[str] = ()) -> None:
        self._parts: list[str | _Rows] = [printable(line) for line in lines]
        self.remarks = [f"Warning: {printable(warning)}" for warning in warnings]
        self.remarks += [f"Note: {printable(note)}" for note in notes]

    def line(self, text: str = "") -> None:
        self._parts.append(printable(text))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        self._parts.append([[printable(str(field)) for field in row] for row in (header, *rows)])

    def lines(self) -> list[str]:
        """The text without the remarks, which a command puts on standard error."""
        return [line for part in self._parts for line in ([part] if isinstance(part, str) else ["", *_aligned(part)])]

    def text(self) -> str:
        return "\n".join([*self.lines(), *self.remarks])

    def html(self) -> str:
        parts = [part for part in (*self._parts, *self.remarks) if part]
        elements = [_element("p", part) if isinstance(part, str) else _html_table(part) for part in parts]
        # The classes keep a notebook from reading the text between two dollar signs as a formula.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *elements, "</div>"])


class Reported(ABC):
    """A result that prints its report. A dataclass must be declared with `repr=False`, or it prints its fields."""

    @abstractmethod
    def _report(self) -> Report: ...

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def report_of(result: Reported) -> Report:
    return result._report()


def run_in_words(days: float, seed: int, engine: str, step: float) -> str:
    """Such as "10 days, seed 0, leap engine, step 0.25". An engine that takes no steps has a `step` of 0."""
    parts = [f"{days:g} day{'s' * (days != 1)}", f"seed {seed}", f"{engine} engine", f"step {step:g}" * bool(step)]
    return ", ".join(filter(None, parts))


def with_error(value: float, stderr: float, sign: str = "") -> str:
    """A value to the second digit of its error."""
    if math.isnan(value):
        return "undefined"
    if not 0 < stderr < math.inf:
        return f"{value:{sign}.4g}"
    decimals = max(0, 1 - math.floor(math.log10(stderr)))
    return f"{value:{sign}.{decimals}f} ± {stderr:.{decimals}f}"


def _aligned(rows: _Rows) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(field.ljust(width) for field, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def _element(tag: str, text: str) -> str:
    return f'<{tag} style="text-align: left">{html.escape(text)}</{tag}>'


def _html_table(rows: _Rows) -> str:
    header = "".join(_element("th", field) for field in rows[0])
    body = "".join(f"<tr>{''.join(_element('td', field) for field in row)}</tr>" for row in rows[1:])
    return f"<table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>"
