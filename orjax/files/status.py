"""The spellings of functional and pseudogene."""

import re

from orjax.files.headings import key

_FUNCTIONAL = frozenset(
    {"functional", "functionalgene", "intact", "intactgene", "coding", "proteincoding", "proteincodinggene"}
)
# protein_coding_LoF is Ensembl's newer name for polymorphic_pseudogene: broken in the reference genome.
_BROKEN = frozenset({"pseudo", "nonfunctional", "notfunctional", "proteincodinglof"})
_PSEUDOGENE = re.compile(r"(?!not?|is).*pseudogen(e|es|ic|icregion|icgenesegment|ized|ised)")
_ANSWERS = dict.fromkeys(("yes", "y", "true", "t", "1", "1.0", "1,0"), True) | dict.fromkeys(
    ("no", "n", "false", "f", "0", "0.0", "0,0"), False
)


def is_status(cell: str) -> bool:
    """Whether the cell gives a status in words, whatever its heading."""
    return _in_words(cell) is not None


def is_yes_or_no(cell: str) -> bool:
    """Whether the cell is an answer, whose meaning depends on its heading."""
    return cell.casefold() in _ANSWERS


def meaning_of_yes(heading: str) -> bool | None:
    """True if yes under this heading means functional, False if it means pseudogene, None if it does not say."""
    word = key(heading)
    broken, working = "pseudo" in word, re.search("functional|intact|coding", word) is not None
    if broken == working:
        return None
    return working != bool(re.search("(non|not|dys)a?(pseudo|functional|intact|coding|protein)", word))


def is_functional(cell: str, yes: bool) -> bool | None:
    """The status in a cell, or None if it is unknown. `yes` is what an answer of yes stands for."""
    return _ANSWERS[cell.casefold()] == yes if is_yes_or_no(cell) else _in_words(cell)


def _in_words(cell: str) -> bool | None:
    word = key(cell[:100])
    if word in _FUNCTIONAL:
        return True
    return False if word in _BROKEN or _PSEUDOGENE.fullmatch(word) else None
