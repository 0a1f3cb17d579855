"""Which genes of a file the user wants. Every option that takes genes matches them in this way."""

import fnmatch
import itertools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from orjax.io.genes.symbols import (
    is_named_after_neighbour,
    is_receptor,
    looks_like_receptor,
    plain_name,
    spellings,
    split_name,
    unversioned,
)
from orjax.io.notes import Doubt
from orjax.io.tables.rows import quoted, some
from orjax.wording import argument

RECEPTORS = "receptors"
_WILDCARD = re.compile(r"[*?\[]")


def select_hint() -> str:
    return f"To take only the olfactory receptors, add {argument('select', RECEPTORS)}."


def notes_on_lookalikes(names: Iterable[str]) -> list[str]:
    """Name what was left out although it looks like a receptor. An antisense transcript is no cause for doubt."""
    listed = sorted(dict.fromkeys(names), key=is_named_after_neighbour)
    if not listed:
        return []
    note = f"Left out, since these names only resemble a receptor's: {some([quoted(name) for name in listed], 20)}."
    return [note if is_named_after_neighbour(listed[0]) else Doubt(note)]


def _shortened(word: str) -> set[str]:
    """What a file may call the gene `mm10___Olfr17`, or one with a version to its id. `Olfr17.1` is not `Olfr17`."""
    _, symbol, gene_id = split_name(word)
    ids = [unversioned(part) for part in (symbol, gene_id) if part.upper().startswith("ENS")]
    return {plain_name(part) for part in (symbol, gene_id, *ids) if part}


@dataclass(frozen=True)
class Selection:
    """Genes that are chosen by name, by a pattern such as `Taar*`, or by the word `receptors`."""

    words: tuple[str, ...]
    aliases: Mapping[str, Sequence[str]]
    receptors: bool
    names: frozenset[str]
    short_names: frozenset[str]
    pattern: re.Pattern[str] | None

    @classmethod
    def of(cls, words: Iterable[str], aliases: Mapping[str, Sequence[str]] | None = None) -> "Selection":
        """The selection that these words describe. `aliases` has a word's other names for the same gene."""
        given = tuple(words)
        aliases = aliases or {}
        patterns = [fnmatch.translate(word) for word in given if _WILDCARD.search(word)]
        names = [word for word in itertools.chain(given, *aliases.values()) if word.casefold() != RECEPTORS]
        return cls(
            words=given,
            aliases=aliases,
            receptors=any(word.casefold() == RECEPTORS for word in given),
            names=frozenset(map(plain_name, names)),
            short_names=frozenset().union(*map(_shortened, names)),
            pattern=re.compile("|".join(patterns), re.IGNORECASE) if patterns else None,
        )

    def matches(self, name: str) -> bool:
        """Whether the gene is chosen."""
        if self.receptors and is_receptor(name):
            return True
        if not self.names:
            return False
        if plain_name(name) in self.short_names:
            return True
        return any(
            plain_name(each) in self.names or (self.pattern and self.pattern.match(each)) for each in spellings(name)
        )

    def nearly_matches(self, name: str) -> bool:
        """Whether receptors are chosen, and this gene is not, though its name is like theirs."""
        return self.receptors and looks_like_receptor(name) and name.count(" ") < 2 and not self.matches(name)

    def unmatched(self, names: Collection[str]) -> list[str]:
        """The words that choose none of these genes, under any of their names."""
        whole = set(map(plain_name, names))
        present = {plain_name(spelling) for name in names for spelling in spellings(name)}

        def is_listed(word: str) -> bool:
            return plain_name(word) in present or bool(_shortened(word) & whole)

        unlisted = [word for word in self.words if not any(map(is_listed, (word, *self.aliases.get(word, ()))))]
        broad = [word for word in unlisted if word.casefold() == RECEPTORS or _WILDCARD.search(word)]
        used = {word for word in broad if any(map(Selection.of([word]).matches, names))}
        return [word for word in unlisted if word not in used]
