"""What orjax raises and warns with, and the wording that its messages share."""

import difflib
from collections.abc import Iterable


class OrjaxError(Exception):
    """A failure whose message names the cause and the remedy.

    Example:
        >>> issubclass(InputError, OrjaxError)
        True
    """


class InputError(OrjaxError, ValueError):
    """A parameter, option or file that orjax cannot use.

    Example:
        >>> import orjax
        >>> try:
        ...     orjax.simulate(cells=0)
        ... except InputError as error:
        ...     print(error)
        cells is 0. Give a whole number from 1 to 100,000,000.
    """


class OrjaxWarning(UserWarning):
    """Something that the user should know about a result that is still valid.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", OrjaxWarning)  # here, a doubt stops a script
    """


def unknown(what: str, name: object, choices: Iterable[str], remedy: str | None = None) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    known = list(choices)
    word = str(name).lower()
    lowered = {choice.lower(): choice for choice in known}
    nearest = [choice for choice in known if choice.lower().endswith(f".{word}")] or [
        lowered[each] for each in difflib.get_close_matches(word, lowered, n=1, cutoff=0.5)
    ]
    suggestion = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r}.{suggestion} {remedy or 'Choose from: ' + ', '.join(known) + '.'}")
