"""Tables for people and JSON for scripts. Whatever is printed is plain text, never markup."""

import json
import logging
import math
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from orjax.errors import OrjaxWarning
from orjax.io.output import printable
from orjax.io.reports import Report, Reported, report_of

if TYPE_CHECKING:
    from orjax.exports.description.describe import Description


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    if "±".encode(encoding, "ignore") == b"":
        text = text.replace("±", "+-")
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. The command may still have files to write.
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def say(line: str = "") -> None:
    _write(printable(line), sys.stdout)


def tell(message: str) -> None:
    # With nowhere to put a message, the exit status must still be the right one.
    if sys.stderr is not None:
        with suppress(OSError):
            # Only an indented line is one of its own, as the quote of an equation and the mark under it are.
            _write("\n".join(map(printable, re.split(r"\n(?= {4})", message))), sys.stderr)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"Note: {record.getMessage()}")


@contextmanager
def notes_and_warnings_told() -> Iterator[None]:
    """Put what orjax logs, and each warning once, on standard error."""
    told: set[str] = set()

    def tell_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            told.add(str(message))
            tell(f"Warning: {message}")

    logger = logging.getLogger("orjax")
    level = logger.level
    handler = _Notes()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = tell_once
            warnings.simplefilter("always", OrjaxWarning)
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def print_report(result: Report | Reported) -> None:
    report = result if isinstance(result, Report) else report_of(result)
    for line in report.lines():
        say(line)
    for remark in report.remarks:
        tell(remark)


def print_result(result: Reported, document: Mapping[str, object] | None) -> None:
    """Print its report, or else `document` as JSON. The remarks are told either way."""
    if document is None:
        print_report(result)
        return
    print_json(document)
    for remark in report_of(result).remarks:
        tell(remark)


def print_description(description: "Description", as_json: bool) -> None:
    print_result(description, description.to_dict() if as_json else None)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    report = Report()
    report.table(header, rows)
    print_report(report)


def _strict(value: object) -> object:
    if isinstance(value, Mapping):
        return {str(key): _strict(each) for key, each in value.items()}
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Mapping[str, object]) -> None:
    _write(json.dumps(_strict(document), indent=2, allow_nan=False), sys.stdout)
