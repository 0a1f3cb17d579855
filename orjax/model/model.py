"""The model: an immutable, validated set of parameters."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orjax.errors import InputError, unknown
from orjax.model.equations.system import system_of, text_in_force
from orjax.model.genes import Repertoire
from orjax.model.limits import check_together
from orjax.model.parameters import CONSTANTS, EQUATIONS, PARAMETERS, parameter
from orjax.model.plain import as_mapping, plain
from orjax.model.relative import factors_in, multiplied_out, product, without_factors
from orjax.model.timed import phases
from orjax.model.zones import Zone, anonymous_zone, zones_of

ZONE_KEYS = ("zone.alleles", "zone.pseudogenes")
MAX_CHANGE_DAYS = 100


def flatten(changes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The entries of nested tables, under dotted keys."""
    for key, value in changes.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def parse_entries(entries: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Keys in their one spelling, with checked values. A key's last value holds unless timed, and factors multiply."""
    parsed: dict[str, Any] = {}
    spellings: dict[str, str] = {}
    for key, given in entries:
        spec = parameter(key)
        if spec.key.startswith(CONSTANTS) and spellings.setdefault(spec.key, key) != key:
            raise InputError(f"{spellings[spec.key]} and {key} are one constant: names ignore letter case. Rename one.")
        value = spec.parse(given)
        if spec.is_factor:
            value = spec.parse(product(value, parsed.get(spec.key, 1.0)))
        elif spec.day is not None and parsed.get(spec.key, value) != value:
            raise InputError(
                f"{spec.plain_key} is given two values on day {spec.day:g}: {parsed[spec.key]} and {value}. Keep one."
            )
        parsed[spec.key] = value
    return parsed


def _in_order(values: Mapping[str, Any]) -> dict[str, Any]:
    """The declared keys, the equations, their constants and then the timed keys, so equal models are written alike."""
    text = [EQUATIONS] if values.get(EQUATIONS, "").strip() else []
    constants = sorted(key for key in values if key.startswith(CONSTANTS))
    timed = sorted((key for key in values if parameter(key).day is not None), key=lambda key: (parameter(key).day, key))
    days = {parameter(key).day for key in timed}
    if len(days) > MAX_CHANGE_DAYS:
        raise InputError(f"There are changes on {len(days):,} days; the limit is {MAX_CHANGE_DAYS}. Use fewer days.")
    return {key: values[key] for key in (*PARAMETERS, *text, *constants, *timed)}


def check_constant(model: Mapping[str, Any], key: str) -> None:
    """Refuse the key of a constant that has no value in `model`. Any other key passes."""
    if key.startswith(CONSTANTS) and key not in model:
        known = [each for each in model if each.startswith(CONSTANTS) and not parameter(each).is_factor]
        raise unknown("constant", key, known, "Give it a value beside the equations first.")


def refuse_mistyped_constants(model: Mapping[str, Any], keys: Iterable[str]) -> None:
    """Refuse a constant among `keys` that no line reads, if one that is read has nearly its name."""
    read = [key.removeprefix(CONSTANTS) for key in system_of(model).keys if key.startswith(CONSTANTS)]
    for key in (parameter(each).plain_key for each in keys):
        name = key.removeprefix(CONSTANTS)
        if key.startswith(CONSTANTS) and name not in read and difflib.get_close_matches(name, read):
            raise unknown("constant", key, [CONSTANTS + each for each in read], "No line of the equations reads it.")


def changes_in(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `values` that the wild type does not have."""
    return {key: value for key, value in values.items() if key not in PARAMETERS or value != PARAMETERS[key].default}


def scaled_per_cell(model: "Model", per_cell: Mapping[str, Any]) -> dict[str, Any]:
    """Arrays of values for each cell, after the model's relative changes. A timed one adds a key."""
    values = multiplied_out(model.as_given() | dict(per_cell))
    return {key: values[key] for key in (*per_cell, *values) if hasattr(values[key], "shape")}


def _as_changes(changes: object) -> Mapping[str, Any]:
    return as_mapping(changes, "Changes", "{'lsd1.level': 0.8}")


def _totals(genes: Repertoire) -> dict[str, int]:
    return {
        "zone.alleles": sum(gene.copies for gene in genes.genes),
        "zone.pseudogenes": sum(gene.copies for gene in genes.genes if not gene.functional),
    }


class Model(Mapping[str, Any]):
    """The wild type with `changes` made, as a read-only mapping from key to value.

    Args:
        changes: New values by key, or in nested tables. The key `DAY:KEY` changes KEY from that day on. The keys
            `KEY*` and `DAY:KEY*` multiply it. The mapping has the products, and `as_given` the factors.
        genes: A repertoire to take the alleles from. `zone.alleles` and `zone.pseudogenes` then report its totals.

    Example:
        >>> Model({"lsd1.level": 0.8})["lsd1.level"]
        0.8
        >>> Model({"lsd1.level": 0.8, "lsd1.level*": 0.5})["lsd1.level"]
        0.4
    """

    _values: dict[str, Any]
    _given: dict[str, Any]
    genes: Repertoire | None

    def __init__(self, changes: Mapping[str, Any] | None = None, genes: Repertoire | None = None) -> None:
        if not isinstance(genes, Repertoire | None):
            raise InputError(f"genes is {genes!r}. Give a Repertoire, such as orjax.read_genes(path) returns.")
        totals = _totals(genes) if genes else {}
        entries = []
        for given, value in flatten(_as_changes(changes)):
            spec = parameter(given)
            key = spec.plain_key
            if key not in totals:
                entries.append((given, value))
            elif spec.is_factor or str(value).removesuffix(".0") != str(totals[key]):
                raise InputError(f"{key} comes from the gene table. Leave it unset, or leave out the table.")
        values = {key: spec.default for key, spec in PARAMETERS.items()} | totals | parse_entries(entries)
        factors = dict(sorted(factors_in(values).items()))
        for key in factors:
            check_constant(values, parameter(key).plain_key)
        as_given = _in_order(without_factors(values)) | factors
        self.__dict__.update(_given=as_given, _values=_in_order(multiplied_out(as_given)), genes=genes)
        self._check(self)
        self._check_equations()

    def replace(self, changes: Mapping[str, Any]) -> "Model":
        """Make a changed copy.

        Args:
            changes: New values by key. The key `KEY*` multiplies KEY, and goes on multiplying any value that KEY is
                given later. Several factors for one key all apply.

        Returns:
            The copy. This model stays as it is.

        Example:
            >>> Model().replace({"lsd1.level": 0.8})
            Model({'lsd1.level': 0.8})
            >>> Model().replace({"lsd1.level*": 0.5}).replace({"lsd1.level": 0.8})["lsd1.level"]
            0.4
        """
        changed = parse_entries([*factors_in(self._given).items(), *flatten(_as_changes(changes))])
        return Model(self._given | changed, self.genes)

    def at(self, day: float, changes: Mapping[str, Any]) -> "Model":
        """Make a copy with a timed change, as an induced knockout or a drug gives.

        Args:
            day: The cell's age, in days, from which the new values hold.
            changes: New values by key. Sizes, choices and the threshold cannot change, and a key that already changes
                on that day cannot get another value; `replace` can give it one.

        Returns:
            The copy, in which each new value is under the key `DAY:KEY`.

        Example:
            >>> Model().at(6, {"lsd1.level": 0.3})
            Model({'6:lsd1.level': 0.3})
        """
        earlier = [entry for entry in without_factors(self._given).items() if parameter(entry[0]).day is not None]
        added = [(f"{plain(day)}:{key}", value) for key, value in flatten(_as_changes(changes))]
        return self.replace(parse_entries([*earlier, *added]))

    def with_genes(self, genes: Repertoire | None) -> "Model":
        """Make a copy with other alleles.

        Args:
            genes: The repertoire that they come from, or None for the 100 anonymous alleles.

        Returns:
            The copy.

        Example:
            >>> from orjax import Gene
            >>> Model().with_genes(Repertoire([Gene("Or1"), Gene("Or2")]))["zone.alleles"]
            4
        """
        kept = {key: value for key, value in self._given.items() if parameter(key).plain_key not in ZONE_KEYS}
        return Model(kept, genes)

    def with_equations(self, equations: str, constants: Mapping[str, float] | None = None) -> "Model":
        """Make a copy with equations of your own, which add to the built-in ones or replace them.

        Args:
            equations: The text, with an equation on each line. It takes the place of any that this model has.
            constants: Values for names that the text uses. Each becomes the key `constants.NAME`. This model's own
                constants stay, unless they are given here.

        Returns:
            The copy.

        Example:
            >>> mine = Model().with_equations("death_rate = risk * (sum(expressed) > 1)", constants={"risk": 0.02})
            >>> mine["constants.risk"]
            0.02
        """
        given = as_mapping({} if constants is None else constants, "Constants", "{'risk': 0.02}")
        keyed = {CONSTANTS + str(name).removeprefix(CONSTANTS): value for name, value in given.items()}
        return self.replace({EQUATIONS: equations, **keyed})

    def equations_in_force(self) -> str:
        """Give every line that leads from active alleles to the enzymes, as `orjax equations` prints them.

        Returns:
            The built-in lines that remain, then your own, and the constants as comments. `with_equations` takes
            this text, or any line of it that you have changed.

        Example:
            >>> print(Model().with_equations("expressed = active").equations_in_force())  # doctest: +ELLIPSIS
            # Built in
            d receptor/dt = sum(expressed * functional) - feedback.receptor_decay_rate * receptor
            ...
            # Your own
            expressed = active
        """
        return text_in_force(self)

    def changes(self) -> dict[str, Any]:
        """List what differs from the wild type.

        Returns:
            The changed values by key, with every timed change.

        Example:
            >>> Model({"lsd1.level": 1, "enhancers.rule": "none"}).changes()
            {'enhancers.rule': 'none'}
        """
        return changes_in(self)

    def as_given(self) -> dict[str, Any]:
        """List the values before any relative change, and then the factors.

        Returns:
            What `Model` takes to make this one again. With no relative change, that is `dict(model)`.

        Example:
            >>> given = Model({"lsd1.level*": 0.5}).as_given()
            >>> given["lsd1.level"], given["lsd1.level*"]
            (1.0, 0.5)
        """
        return dict(self._given)

    @cached_property
    def zones(self) -> tuple[Zone, ...]:
        """The alleles of each zone. There is one zone, unless a gene table gives more."""
        if self.genes is None:
            return (anonymous_zone(self["zone.alleles"], self["zone.pseudogenes"]),)
        return zones_of(self.genes)

    def check_per_cell(self, per_cell: Mapping[str, ArrayLike], cells: int) -> dict[str, NDArray[np.float64]]:
        """Check values that differ from cell to cell, as the model's own are.

        Args:
            per_cell: For each key, one value for each cell.
            cells: The number of cells.

        Returns:
            The values as arrays, under the keys in their one spelling, and after the model's relative changes.

        Example:
            >>> Model().check_per_cell({"LSD1.level": [1, 2]}, cells=2)
            {'lsd1.level': array([1., 2.])}
        """
        arrays: dict[str, NDArray[np.float64]] = {}
        for key, values in as_mapping(per_cell, "Per-cell values", "{'lsd1.level': [0.8, 1.2]}").items():
            spec = parameter(key)
            if not spec.per_cell:
                raise InputError(f"{spec.key} is a {spec.kind}, which all cells of a run share. Use a sweep for it.")
            check_constant(self, spec.plain_key)
            if spec.key in arrays:
                raise InputError(f"{spec.key} is given twice. Give it once.")
            array = np.asarray(values)
            if array.dtype == object:  # a pandas column may hold its numbers so
                array = np.asarray(array.tolist())
            if array.shape != (cells,) or array.dtype.kind not in "iuf":
                raise InputError(f"{spec.key} needs one number for each of the {cells:,} cells.")
            arrays[spec.key] = array.astype(float)
        arrays = scaled_per_cell(self, arrays)
        for key, array in arrays.items():
            spec = parameter(key)
            for value in np.unique(array) if spec.kind == "count" else (array.min(), array.max()):
                spec.parse(value)
        self._check({**self, **arrays})
        return arrays

    def energy_range(self, values: Mapping[str, Any]) -> Any:
        """How far the alleles' energies for enhancers differ.

        Args:
            values: The values in force, whose `enhancers.affinity_spread` counts unless the genes have energies.

        Returns:
            The highest energy less the lowest, in kT.

        Example:
            >>> Model().energy_range(Model())
            0.5
        """
        energies = [gene.energy for gene in self.genes.genes if gene.energy is not None] if self.genes else []
        return max(energies) - min(energies) if energies else values["enhancers.affinity_spread"]

    def _check_equations(self) -> None:
        system_of(self).check_genes([gene.name for gene in self.genes.genes] if self.genes else [])
        for key in self:
            check_constant(self, parameter(key).plain_key)

    def _check(self, values: Mapping[str, Any]) -> None:
        for day, in_force in phases(values):
            try:
                check_together(in_force, self.energy_range(in_force))
            except InputError as error:
                raise (InputError(f"From day {day:g} on: {error}") if day else error) from None

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Model cannot be changed. Use model.replace({key: value}) to get a changed copy.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self._given, self.genes) == (other._given, other.genes)

    def __hash__(self) -> int:
        return hash((tuple(self._given.items()), self.genes))

    def __repr__(self) -> str:
        return f"Model({changes_in(self._given)}{f', genes={self.genes}' if self.genes else ''})"
