"""Parameter files."""

import re
import tomllib
import warnings
from typing import Any

from orjax.errors import InputError, OrjaxWarning
from orjax.io.text import MEGABYTE, PathLike, read_text

MAX_BYTES = 16 * MEGABYTE  # a written model lists its genes
# The first line of a file that an interrupted fit wrote.
UNFINISHED = "# Unfinished: the best point of a fit that was interrupted."

_HINTS = (
    (re.compile("[\u2018\u2019\u201c\u201d\u201e]"), 'Replace the curly quotes with straight ones (").'),
    (re.compile("[\u2212\u2013]"), "Write a minus sign as a plain hyphen (-)."),
    (re.compile("[\u200b\u202f]"), "Replace the invisible or narrow spaces with ordinary ones."),
    (re.compile(r"=\s*[+-]?\d+,\d"), "Write numbers with a decimal point and no thousands separators."),
    (re.compile(r"=\s*(True|False|TRUE|FALSE)\b"), "Write true and false in lower case."),
    (re.compile(r'".*\\'), "Put text with backslashes in single quotes."),
)
_GENERAL_HINT = "Write each setting once, as name = value, with text in quotes."


def read_toml(path: PathLike) -> dict[str, Any]:
    """The content of a TOML file, in any encoding and with any line ends that `read_text` takes."""
    text = read_text(path, MAX_BYTES).replace("\xa0", " ")  # Text pasted from a web page has non-breaking spaces.
    if text.startswith(UNFINISHED):
        message = f"{path} is from a fit that was interrupted, so its values are unchecked. Finish the fit."
        warnings.warn(message, OrjaxWarning, stacklevel=2)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _explained(path, text, str(error)) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} holds a value that is too long or too deeply nested. Simplify it.") from None


def _explained(path: PathLike, text: str, message: str) -> InputError:
    # Before Python 3.14 the position is only in the message.
    cause, _, position = message.rpartition(" (at ")
    found = re.match(r"line (\d+)", position)
    number = int(found[1]) if found else text.rstrip("\n").count("\n") + 1
    line = text.split("\n")[number - 1]
    hint = next((hint for pattern, hint in _HINTS if pattern.search(line)), _GENERAL_HINT)
    return InputError(f"{path}, line {number}: {line.strip()[:80]!r} is not valid TOML ({cause or message}). {hint}")
