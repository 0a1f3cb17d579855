"""Reads the text of equations. It is only ever parsed, and never run.

Python's parser finds the shape of a formula, but sees no word of the user's: each name and number is replaced by a
placeholder first. So `lambda` is a name like any other, and only the operators listed here can occur.
"""

import ast
import re
from bisect import bisect_right
from itertools import accumulate
from typing import NamedTuple

from orjax.errors import InputError, unknown
from orjax.model.equations.tree import FUNCTIONS, FUNCTIONS_OF_ONE
from orjax.model.parameters import CONSTANTS, MAX_CONSTANT

MAX_LINES = 200
MAX_NESTING = 50
# These four keep the time to read a text, and to find the name nearest to a wrong one, well under a second.
MAX_NAME_LENGTH = 40
MAX_FORMULA_LENGTH = 2000
MAX_TEXT_LENGTH = 50_000
MAX_TERMS = 20_000
_SHOWN_WIDTH = 100

NAME = r"[A-Za-z][A-Za-z0-9_]*"
_LEFT_SIDES = {
    "rate": re.compile(rf"\s*d\s*({NAME})\s*/\s*dt\s*=(?!=)", re.IGNORECASE),
    "start": re.compile(rf"\s*({NAME})\s*\(\s*0\s*\)\s*=(?!=)"),
    "value": re.compile(rf"\s*({NAME})\s*=(?!=)"),
}
_SETTING = re.compile(rf"\s*({NAME}(?:\.{NAME})+)\s*=(?!=)")
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME}(?:\.{NAME})*)"""
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<operator>\*\*|[<>=!]=|[-+*/^<>(),])|(?P<other>\S)"""
)
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^#])*""")
# What a word processor makes of the signs that were typed.
_PLAIN_SIGNS = str.maketrans("−–×·÷“”‘’\t\u200b\ufeff", "--**/\"\"''   ")  # noqa: RUF001
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_HOW_TO_WRITE = "A formula has numbers, names, + - * / ** ^, comparisons, brackets and functions."
_SPLIT_IT = "Give parts of it names of their own."
_NO_LOGIC = "A comparison is 1 or 0, so write (a > 1) * (b > 1) for both, max(a > 1, b > 1) for either."
_INSTEAD = {
    "=": "Compare with ==.",
    ";": "Put each equation on a line of its own.",
    "≤": "Write <=.",
    "≥": "Write >=.",
    "[": "Use round brackets.",
    **dict.fromkeys(("and", "or", "if", "&", "|"), _NO_LOGIC),
}


class Term(NamedTuple):
    """A step of a formula in postfix order: it takes the last `operands` results. A leaf has a `label`."""

    operation: str
    operands: int
    label: str | float | None
    column: int


class Line(NamedTuple):
    """An equation for `name`. Its `kind` is "value" (x = ...), "rate" (d x/dt = ...) or "start" (x(0) = ...).

    `number` counts from 1 in the user's text, and is 0 for a built-in line. `column` is where the name stands.
    """

    name: str
    kind: str
    terms: tuple[Term, ...]
    text: str
    number: int
    column: int

    def error(self, message: object, column: int | None = None) -> InputError:
        """An error that shows this line, with a mark under the place."""
        column = self.column if column is None else column
        first = max(0, min(column - _SHOWN_WIDTH // 2, len(self.text) - _SHOWN_WIDTH))
        shown = "".join(sign if sign.isprintable() else "?" for sign in self.text[first : first + _SHOWN_WIDTH])
        where = f"Line {self.number} of the equations" if self.number else "A built-in equation"
        return InputError(f"{where}: {message}\n    {shown.rstrip()}\n    {' ' * (column - first)}^")


def parse(text: str) -> list[Line]:
    """The equations in `text`, less its comments and blank lines."""
    if len(text) > MAX_TEXT_LENGTH:
        raise InputError(f"The equations have {len(text):,} characters; the limit is {MAX_TEXT_LENGTH:,}. Use fewer.")
    lines: list[Line] = []
    terms = 0
    for number, written in enumerate(re.split(r"\r\n|\r|\n", text.translate(_PLAIN_SIGNS)), 1):
        code = _BEFORE_COMMENT.match(written)
        assert code
        if code[0].strip():
            line = Line("", "", (), code[0].rstrip(), number, 0)
            if len(lines) == MAX_LINES:
                raise line.error(f"There are over {MAX_LINES} equations, which is the limit. Join some.")
            lines.append(_equation(line))
            terms += len(lines[-1].terms)
            if terms > MAX_TERMS:
                raise _too_many_terms(line, 0)
    return lines


def _too_many_terms(line: Line, column: int) -> InputError:
    return line.error(f"The equations have over {MAX_TERMS:,} values and operations, the limit. Use fewer.", column)


def _name(line: Line, word: str, column: int) -> str:
    name = word.lower()
    if len(name.removeprefix(CONSTANTS)) > MAX_NAME_LENGTH:
        raise line.error(f"This name has over {MAX_NAME_LENGTH} characters, the limit. Shorten it.", column)
    return name


def _equation(line: Line) -> Line:
    for kind, pattern in _LEFT_SIDES.items():
        if left := pattern.match(line.text):
            line = line._replace(name=_name(line, left[1], left.start(1)), kind=kind, column=left.start(1))
            return line._replace(terms=tuple(_Formula(line, left.end()).terms))
    if setting := _SETTING.match(line.text):
        raise line.error("A line cannot set a key. Set it outside the text of the equations.", setting.start(1))
    forms = "Write `x = formula`, `d x/dt = formula` or `x(0) = formula` on one line."
    names = "A name has the letters a to z, digits and _, and begins with a letter."
    raise line.error(f"This is no equation. {forms} {names}", len(line.text) - len(line.text.lstrip()))


class _Formula:
    """Reads the formula that begins at the column `start` of a line into `terms`."""

    def __init__(self, line: Line, start: int) -> None:
        self.line = line
        self.terms: list[Term] = []
        if len(line.text) - start > MAX_FORMULA_LENGTH:
            problem = f"The formula has over {MAX_FORMULA_LENGTH:,} characters, the limit."
            raise line.error(f"{problem} {_SPLIT_IT}", start)
        self.tokens = list(_TOKEN.finditer(line.text, start))
        if not self.tokens:
            raise line.error("The formula is missing. Write it after the equals sign, on the same line.", start)
        self._check_tokens()
        words = [f"{token[0].replace('^', '**') if token['operator'] else 'x'} " for token in self.tokens]
        self.offsets = [0, *accumulate(map(len, words))]
        try:
            shape = ast.parse("".join(words), mode="eval").body
        except SyntaxError as error:
            raise self._unreadable((error.offset or self.offsets[-1]) - 1) from None
        except (RecursionError, MemoryError):
            raise self._too_deep(start) from None
        self._add(shape, 0)

    def _check_tokens(self) -> None:
        open_brackets = []
        after_a_value = False
        for index, token in enumerate(self.tokens):
            if token["other"] or (after_a_value and token[0].lower() in _INSTEAD):
                remedy = _INSTEAD.get(token[0].lower(), _HOW_TO_WRITE)
                raise self.line.error(f"{token[0]!r} cannot stand here. {remedy}", token.start())
            is_call = token[0] == "(" and index > 0 and self.tokens[index - 1]["name"]
            if after_a_value and (token[0] == "(" or not token["operator"]) and not is_call:
                raise self.line.error("An operator is missing here. Write * for a product.", token.start())
            after_a_value = token[0] == ")" or not token["operator"]
            if token[0] == "(":
                open_brackets.append(token.start())
            elif token[0] == ")" and not open_brackets:
                raise self.line.error("This bracket was never opened. Remove it, or add a (.", token.start())
            elif token[0] == ")":
                open_brackets.pop()
            if len(open_brackets) > MAX_NESTING:
                raise self._too_deep(token.start())
        if open_brackets:
            raise self.line.error("This bracket is never closed. Add a ).", open_brackets[-1])

    def _token(self, offset: int) -> re.Match[str]:
        return self.tokens[min(bisect_right(self.offsets, max(offset, 0)), len(self.tokens)) - 1]

    def _unreadable(self, offset: int) -> InputError:
        return self.line.error(f"The formula cannot be read here. {_HOW_TO_WRITE}", self._token(offset).start())

    def _too_deep(self, column: int) -> InputError:
        return self.line.error(f"The formula has over {MAX_NESTING} levels of nesting, the limit. {_SPLIT_IT}", column)

    def _add(self, shape: ast.expr, depth: int) -> None:
        token = self._token(shape.col_offset)
        column = token.start()
        if depth > MAX_NESTING:
            raise self._too_deep(column)
        if isinstance(shape, ast.Name):
            self.terms.append(self._leaf(token))
        elif isinstance(shape, ast.BinOp):
            self._add_chain(shape, depth)
        elif isinstance(shape, ast.UnaryOp):
            self._add(shape.operand, depth + 1)
            if isinstance(shape.op, ast.USub):
                self.terms.append(Term("negative", 1, None, column))
        elif isinstance(shape, ast.Compare):
            self._add_comparisons(shape, depth, column)
        elif isinstance(shape, ast.Call) and isinstance(shape.func, ast.Name) and not shape.keywords:
            self._add_call(self._token(shape.func.col_offset), shape.args, depth)
        elif isinstance(shape, ast.Tuple) and shape.elts:
            comma = self.line.text.index(",", self._token(shape.elts[0].end_col_offset or 0).start())
            raise self.line.error("A comma cannot stand here. Write decimals with a point.", comma)
        else:
            raise self._unreadable(shape.col_offset)

    def _leaf(self, token: re.Match[str]) -> Term:
        if token["name"]:
            return Term("name", 0, _name(self.line, token[0], token.start()), token.start())
        if token["text"]:
            raise self.line.error('Only a gene\'s name is quoted, as in gene("Olfr17").', token.start())
        if float(token[0]) > MAX_CONSTANT:
            raise self.line.error(f"This number is over {MAX_CONSTANT:g}, the limit. Use other units.", token.start())
        return Term("number", 0, float(token[0]), token.start())

    def _add_chain(self, shape: ast.expr, depth: int) -> None:
        """A long sum or product leans to the left in Python's tree, but is no deep nesting."""
        links = []
        while isinstance(shape, ast.BinOp):
            links.append(shape)
            shape = shape.left
        self._add(shape, depth + 1)
        for link in reversed(links):
            self._add(link.right, depth + 1)
            self.terms.append(Term(_OPERATORS[type(link.op)], 2, None, self._token(link.col_offset).start()))

    def _add_comparisons(self, shape: ast.Compare, depth: int, column: int) -> None:
        """`a < b < c` means that both comparisons hold."""
        left = self._terms_of(shape.left, depth + 1)
        for index, (relation, operand) in enumerate(zip(shape.ops, shape.comparators, strict=True)):
            right = self._terms_of(operand, depth + 1)
            self.terms += [*left, *right, Term(_OPERATORS[type(relation)], 2, None, column)]
            if index:
                self.terms.append(Term("and", 2, None, column))
            left = right
            # A middle operand is written out twice, which nesting would double again and again.
            if len(self.terms) > MAX_TERMS:
                raise _too_many_terms(self.line, column)

    def _terms_of(self, shape: ast.expr, depth: int) -> list[Term]:
        first = len(self.terms)
        self._add(shape, depth)
        terms = self.terms[first:]
        del self.terms[first:]
        return terms

    def _add_call(self, token: re.Match[str], arguments: list[ast.expr], depth: int) -> None:
        column = token.start()
        function = _name(self.line, token[0], column)
        if function not in FUNCTIONS:
            remedy = f"Write * for a product. The functions are {', '.join(FUNCTIONS)}."
            raise self.line.error(unknown("function", token[0], FUNCTIONS, remedy), column)
        if function == "gene":
            self.terms.append(self._gene(arguments, column))
            return
        takes_one = function in (*FUNCTIONS_OF_ONE, "sum")
        if not arguments or takes_one != (len(arguments) == 1):
            raise self.line.error(f"Give {function} {'one value' if takes_one else 'two or more values'}.", column)
        for index, argument in enumerate(arguments):
            self._add(argument, depth + 1)
            if takes_one or index:
                self.terms.append(Term(function, 1 if takes_one else 2, None, column))

    def _gene(self, arguments: list[ast.expr], column: int) -> Term:
        if len(arguments) == 1 and isinstance(arguments[0], ast.Name):
            token = self._token(arguments[0].col_offset)
            if token["text"]:
                return Term("gene", 0, token[0][1:-1].strip(), token.start())
        raise self.line.error('Give gene one name in quotes, as in gene("Olfr17").', column)
