"""Which column of a gene table plays which role."""

from collections.abc import Callable, Mapping

from orjax.errors import InputError, unknown
from orjax.files.cells import is_missing
from orjax.files.headings import USUAL, key
from orjax.files.names import choose_names, note_choice, note_guess
from orjax.files.numerals import readings
from orjax.files.status import is_status, is_yes_or_no
from orjax.files.table import Table

MAX_ENERGY = 50.0
_HIGHEST_GUESSED_ZONE = 10
_HINTS = {"status": ("pseudo", "functional", "status"), "zone": ("zone", "zonal"), "energy": ("energ",)}


def option(role: str) -> str:
    """The command-line option that names the column of a role."""
    return f"--gene-column {role}=COLUMN"


def checked_roles(columns: Mapping[str, str]) -> dict[str, str | None]:
    """The user's choices, with None for a role that is switched off."""
    chosen: dict[str, str | None] = {}
    for role, column in columns.items():
        if key(role) not in USUAL:
            raise unknown("gene column role", role, USUAL)
        chosen[key(role)] = None if str(column).strip().casefold() == "none" else str(column)
    if chosen.get("name", "") is None:
        raise InputError(f"Genes need names, so the role name cannot be none. Choose a column with {option('name')}.")
    return chosen


def assign_roles(table: Table, chosen: Mapping[str, str | None]) -> dict[str, int]:
    """The column of each role that has one: the user's choice, else a usual heading, else a guess from the values."""
    roles = {role: table.find(column) for role, column in chosen.items() if column is not None}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{table.path}: one column is given for two roles. Give each role its own with --gene-column.")
    if "name" not in roles:
        roles["name"] = choose_names(table, {*roles.values(), *table.headed(USUAL["zone"])}, option("name"))
    for role in (role for role in _HINTS if role not in chosen):
        free = [index for index in range(table.width) if index not in roles.values()]
        candidates = [index for index in table.headed(USUAL[role]) if index in free]
        if role == "status":
            # Old GENCODE tables have a status of KNOWN or NOVEL beside the biotype.
            candidates.sort(key=lambda index: not _mostly(table, index, lambda c: is_status(c) or is_yes_or_no(c)))
        if candidates:
            roles[role] = candidates[0]
            note_choice(table, role, candidates, option(role))
        elif (guess := _guess(table, role, free, roles["name"])) is not None:
            roles[role] = guess
            note_guess(table, role, guess, option(role))
        elif near := [index for index in free if any(hint in key(table.heading(index)) for hint in _HINTS[role])]:
            table.notes.append(f"No {role} was read. If {table.label(near[0])} holds it, say so with {option(role)}.")
    if not table.header and len(roles) < table.width:
        table.notes.append("The other columns were not used; --gene-column ROLE=NUMBER gives one a role.")
    return roles


def _guess(table: Table, role: str, free: list[int], name: int) -> int | None:
    if role == "status":
        worded = next((index for index in free if _mostly(table, index, is_status)), None)
        if worded is not None:
            return worded
    # Numbers and labels could be anything in a wide table, and a header would have said what they are.
    if table.header or table.width - name > len(USUAL):
        return None
    fits = {"status": _could_be_answers, "zone": _could_be_zones, "energy": _could_be_energies}[role]
    return next((index for index in free if index > name and fits(_values(table, index))), None)


def _values(table: Table, column: int) -> list[str]:
    return [cell for cell in table.column(column)[:2000] if not is_missing(cell)]


def _mostly(table: Table, column: int, test: Callable[[str], bool]) -> bool:
    cells = _values(table, column)
    return 2 * sum(map(test, cells)) > len(cells)


def _numbers(cells: list[str]) -> list[float]:
    return [min(values.values(), key=abs) for values in map(readings, cells) if values]


def _could_be_answers(cells: list[str]) -> bool:
    return bool(cells) and all(map(is_yes_or_no, cells))


def _could_be_zones(cells: list[str]) -> bool:
    numbers = _numbers(cells)
    if 2 * len(numbers) >= len(cells):
        return bool(numbers) and all(0.5 <= number <= _HIGHEST_GUESSED_ZONE for number in numbers)
    labels = {cell.casefold() for cell in cells}
    other = any(label in ("+", "x", "y") or label.startswith("chr") or is_status(label) for label in labels)
    return not other and len(labels) < len(cells) and len(labels) <= _HIGHEST_GUESSED_ZONE


def _could_be_energies(cells: list[str]) -> bool:
    numbers = _numbers(cells)
    return 2 * len(numbers) > len(cells) and all(abs(number) <= MAX_ENERGY for number in numbers)
