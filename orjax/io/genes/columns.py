"""Which column of a gene table plays which role. Where a wrong guess would change the model, the user is asked."""

import re
from collections.abc import Callable, Mapping

from orjax.errors import InputError, unknown
from orjax.io.genes.names import choose_names, note_choice
from orjax.io.genes.own import own_columns
from orjax.io.genes.status import is_functional, is_pseudogene, is_status, is_yes_or_no, meaning_of_yes
from orjax.io.notes import Doubt
from orjax.io.tables.headings import USUAL, simplified
from orjax.io.tables.numerals import readings
from orjax.io.tables.rows import is_missing, quoted, some
from orjax.io.tables.table import Table
from orjax.wording import argument, entry

MAX_ENERGY = 50.0
# The role pseudogene is the status, in a column where yes marks a pseudogene.
ROLES = (*USUAL, "pseudogene")
_MAX_LIKELY_ZONE = 10
_HINTS = {
    "status": ("pseudo", "functional", "intact", "status"),
    "zone": ("zone", "zonal"),
    "energy": ("energ",),
    "propensity": ("propens",),
    "copies": ("copies", "copynumber"),
}
_ZONE_HEADING = re.compile(
    r"(inferred|predicted|estimated|assigned|expression|spatial|dv|or|oe|moe)*zon(e|al)(index|idx|number|no|id|label)?"
)


def option(role: str, column: int | str = "COLUMN") -> str:
    """How the user chooses the column of a role. `column` is its index, or a word."""
    return entry("columns", role, str(column + 1) if isinstance(column, int) else column)


def checked_roles(columns: Mapping[str, str]) -> dict[str, str | None]:
    """The user's choices, with None for a role that is switched off."""
    chosen: dict[str, str | None] = {}
    for role, column in columns.items():
        if simplified(role) not in ROLES:
            raise unknown("gene column role", role, ROLES)
        chosen[simplified(role)] = None if str(column).strip().casefold() == "none" else str(column)
    if chosen.get("name", "") is None:
        raise InputError(f"Genes need names, so the role name cannot be none. Choose a column with {option('name')}.")
    if "pseudogene" in chosen:
        if "status" in chosen:
            raise InputError("The roles status and pseudogene both give the status. Give only one of them.")
        chosen["status"] = chosen["pseudogene"]
    return chosen


def assign_roles(table: Table, chosen: Mapping[str, str | None]) -> dict[str, int]:
    """The column of each role that has one: the user's choice, else a usual heading, else statuses in words."""
    roles = {role: table.find(column) for role, column in chosen.items() if column is not None and role in USUAL}
    if len(set(roles.values())) < len(roles):
        raise InputError(
            f"{table.path}: one column is given for two roles. Give each role its own with {argument('columns')}."
        )
    if "name" not in roles:
        roles["name"] = choose_names(table, {*roles.values(), *table.headed(USUAL["zone"])}, option("name"))
    for role in USUAL:
        if role not in chosen and role not in roles and (candidates := _candidates(table, role, _free(table, roles))):
            roles[role] = candidates[0]
            note_choice(table, role, candidates, option(role))
    if "status" not in chosen:
        _check_no_pseudogene_is_missed(table, roles)
    open_roles = [role for role in _HINTS if role not in chosen and role not in roles]
    if table.header:
        for role in open_roles:
            _check_near_headings(table, role, _free(table, roles))
    else:
        _check_unheaded_columns(table, open_roles, roles)
    if unused := [table.label(column) for column in _free(table, roles)]:
        table.notes.append(f"Not used: {some(unused, 30)}. To give a column a role, add {option('ROLE')}.")
    return roles


def _free(table: Table, roles: Mapping[str, int]) -> list[int]:
    taken = {*roles.values(), *own_columns(table)}
    return [index for index in range(table.width) if index not in taken]


def _candidates(table: Table, role: str, free: list[int]) -> list[int]:
    """The columns that could have a role, from the best down."""
    headed = [index for index in table.headed(USUAL[role]) if index in free]
    if role == "status":
        return _status_columns(table, headed, free)
    if role == "zone":
        headed += [
            index for index in free if _ZONE_HEADING.fullmatch(simplified(table.heading(index).partition("(")[0]))
        ]
    return list(dict.fromkeys(headed))


def _status_columns(table: Table, headed: list[int], free: list[int]) -> list[int]:
    # Old GENCODE tables have a status of KNOWN or NOVEL beside the biotype.
    readable = [
        index for index in headed if _mostly(table, index, lambda field: is_functional(field, True) is not None)
    ]
    worded = [index for index in free if _mostly(table, index, is_status) or _holds_pseudogene(table, index)]
    worded.sort(key=lambda index: _is_of_transcripts(table, index))
    return list(dict.fromkeys(readable + worded + headed))


def _holds_pseudogene(table: Table, column: int) -> bool:
    """Whether the column gives this status to any gene, and is not a column of descriptions."""
    fields = set(table.column(column))
    return any(map(is_pseudogene, fields)) and not any(len(field.split()) > 4 for field in fields)


def _is_of_transcripts(table: Table, column: int) -> bool:
    return "transcript" in simplified(table.heading(column))


def _check_no_pseudogene_is_missed(table: Table, roles: Mapping[str, int]) -> None:
    free = _free(table, roles)
    if "status" not in roles:
        for column in free:
            if mentions := sum("pseudogene" in field.casefold() for field in table.column(column)):
                note = (
                    f"All genes count as functional, since no column gives a status, though {table.label(column)} "
                    f"mentions a pseudogene for {mentions:,} of them. Add a column of statuses, "
                    f"or confirm this with {option('status', 'none')}."
                )
                table.notes.append(Doubt(note))
                break
        return
    status = roles["status"]
    yes = meaning_of_yes(table.heading(status)) is not False
    rivals = [index for index in free if _holds_pseudogene(table, index) and not _is_of_transcripts(table, index)]
    for rival in rivals:
        for row in table.rows:
            if is_pseudogene(row.fields[rival]) and is_functional(row.fields[status], yes):
                raise table.error(
                    row.line,
                    f"{table.label(status)} has {quoted(row.fields[status])}, but {table.label(rival)} has "
                    f"{quoted(row.fields[rival])}. Say which is the status with {option('status')}.",
                )


def _check_near_headings(table: Table, role: str, free: list[int]) -> None:
    """A heading such as `zone 2018` may or may not be the role's."""
    near = [index for index in free if any(hint in simplified(table.heading(index)) for hint in _HINTS[role])]
    for column in near:
        if _fits(table, role, column):
            raise InputError(
                f"{table.path}: {table.label(column)} may hold the {role}. If it does, say so with "
                f"{option(role, column)}; if not, with {option(role, 'none')}."
            )
    if near:
        table.notes.append(
            Doubt(f"No {role} was read. If {table.label(near[0])} holds it, say so with {option(role)}.")
        )


def _check_unheaded_columns(table: Table, open_roles: list[str], roles: Mapping[str, int]) -> None:
    """Without a header, a column of numbers could as well be counts as zones, energies or answers."""
    free = _free(table, roles)
    after_name = [index for index in free if index > roles["name"]]
    possible = {index: [role for role in open_roles if _fits(table, role, index)] for index in after_name}
    if doubts := [
        f"{table.label(index)} could be the {' or the '.join(fit)}" for index, fit in possible.items() if fit
    ]:
        in_doubt = [role for role in open_roles if any(role in fit for fit in possible.values())]
        raise InputError(
            f"{table.path} has no header, and {'; '.join(doubts[:4])}. Add a header, or give each of these roles a "
            f"column's number or none: {' '.join(option(role) for role in in_doubt)}."
        )


def _fits(table: Table, role: str, column: int) -> bool:
    """Whether the values suggest the role. Those of other roles look like any numbers, so only a heading can tell."""
    tests = {"status": _could_be_answers, "zone": _could_be_zones, "energy": _could_be_energies}
    return role in tests and tests[role](_values(table, column))


def _values(table: Table, column: int) -> list[str]:
    return [field for field in table.column(column)[:2000] if not is_missing(field)]


def _mostly(table: Table, column: int, test: Callable[[str], bool]) -> bool:
    fields = _values(table, column)
    return 2 * sum(map(test, fields)) > len(fields)


def _numbers(fields: list[str]) -> list[float]:
    return [min(values.values(), key=abs) for values in map(readings, fields) if values]


def _could_be_answers(fields: list[str]) -> bool:
    return bool(fields) and all(map(is_yes_or_no, fields))


def _could_be_zones(fields: list[str]) -> bool:
    numbers = _numbers(fields)
    if 2 * len(numbers) >= len(fields):
        return bool(numbers) and all(0.5 <= number <= _MAX_LIKELY_ZONE for number in numbers)
    labels = {field.casefold() for field in fields}
    other = any(label in ("+", "x", "y", "gene") or label.startswith("chr") or is_status(label) for label in labels)
    return not other and len(labels) < len(fields) and len(labels) <= _MAX_LIKELY_ZONE


def _could_be_energies(fields: list[str]) -> bool:
    numbers = _numbers(fields)
    return 2 * len(numbers) > len(fields) and all(abs(number) <= MAX_ENERGY for number in numbers)
