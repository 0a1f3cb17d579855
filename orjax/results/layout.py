"""The layout of a result: its variables, their units, and the attributes that say how to make it again."""

import json
import math
from collections.abc import Mapping
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from orjax._version import __version__
from orjax.engines.job import NO_ALLELE, Arrays, Job
from orjax.errors import InputError
from orjax.model.constants import SWITCH_KINDS
from orjax.model.equations.system import System, system_of
from orjax.model.genes import Repertoire
from orjax.model.model import Model
from orjax.results.ages import Ages, as_ages
from orjax.results.living import ALIVE
from orjax.results.plan import Cells, Plan
from orjax.results.settings import settings

FORMAT_VERSION = 2
FINISHED = "finished"
MAX_CELLS_A_CHUNK = 2**16
MAX_BYTES_A_CHUNK = 2**25
_NO_RESULT = "This is not an orjax result, or it has lost its attributes. Give what simulate or load returns."


class Variable(NamedTuple):
    dtype: str
    units: str
    meaning: str
    dims: tuple[str, ...] = ()

    @property
    def attributes(self) -> dict[str, str]:
        return {"units": self.units, "long_name": self.meaning}


# The unit "d" is the day. Spelled out, it would make some versions of xarray read the values as timedeltas.
_CELL_VARIABLES = {
    "t1": Variable("f4", "d", "when the first allele became active, NaN if none did"),
    "active": Variable("i2", "alleles", "active alleles"),
    "functional": Variable("i2", "alleles", "active functional alleles"),
    "expressed": Variable("i2", "alleles", "expressed alleles"),
    "expressed_functional": Variable("i2", "alleles", "expressed functional alleles"),
    "expressed_allele": Variable("i4", "1", "number of the lowest expressed allele, -1 if none"),
    "lsd1": Variable("f4", "1", "LSD1 level"),
    "switches": Variable("i4", "switches", "switches of the chosen allele"),
    **{f"switches_{kind}": Variable("i4", "switches", f"switches of the kind '{kind}'") for kind in SWITCH_KINDS},
    "expression_bits": Variable(
        "u1", "1", "expressed alleles of the cell's zone, 8 to a value, high bit first", ("byte",)
    ),
}
_ZONE = {"zone": Variable("i2", "1", "number of the cell's zone")}
_AGE = Variable("f8", "d", "age at which the cell was observed")
_RETAINED = {"retained": Variable("i2", "alleles", "alleles whose opposite mark never reached the threshold")}
_SNAPSHOTS = {
    "snapshot_active": Variable("i2", "alleles", "active alleles", ("snapshot",)),
    "snapshot_hybrid": Variable("i2", "alleles", "hybrid alleles", ("snapshot",)),
    "snapshot_alleles": Variable(
        "i2", "alleles", "alleles with this share of active marks", ("snapshot", "active_share")
    ),
}
_TRACES = {
    "trace_active_marks": Variable("i2", "nucleosomes", "active marks", ("day", "allele")),
    "trace_repressed_marks": Variable("i2", "nucleosomes", "repressive marks", ("day", "allele")),
    "trace_active": Variable("i1", "1", "1 if the allele is active", ("day", "allele")),
    "trace_expressed": Variable("i1", "1", "1 if the allele is expressed", ("day", "allele")),
    "trace_enhancers": Variable("i2", "enhancers", "enhancers held", ("day", "allele")),
    "trace_choice": Variable("i4", "1", "chosen allele within the zone, -1 before the first choice", ("day",)),
    "trace_switches": Variable("i4", "switches", "switches so far", ("day", "kind")),
    "trace_receptor": Variable("f4", "1", "receptor level", ("day",)),
    "trace_adcy3": Variable("f4", "1", "Adcy3 level", ("day",)),
    "trace_lsd1": Variable("f4", "1", "LSD1 level", ("day",)),
}
_MARKS = {"trace_marks": Variable("i1", "1", "-1 repressed, 0 empty, 1 active", ("day", "allele", "nucleosome"))}
_ALIVE = {ALIVE: Variable("?", "1", "whether the cell was alive when it was observed")}
_ALIVE_AT_SNAPSHOTS = {"snapshot_alive": Variable("i1", "1", "1 if the cell is alive", ("snapshot",))}
_ALIVE_IN_TRACES = {"trace_alive": Variable("i1", "1", "1 if the cell is alive", ("day",))}


def _own_variables(system: System) -> dict[str, Variable]:
    return {name: Variable("f4", "1", f"{name}, of the equations") for name in system.cell_outputs}


def _own_traces(system: System) -> dict[str, Variable]:
    dims = dict.fromkeys(system.cell_outputs, ("day",)) | dict.fromkeys(system.allele_outputs, ("day", "allele"))
    return {f"trace_{name}": Variable("f4", "1", f"{name}, of the equations", dims[name]) for name in system.own_names}


class Layout:
    """The arrays that a plan gives for its cells or, with `traces`, for its traced cells."""

    def __init__(self, plan: Plan, traces: bool = False) -> None:
        self.plan = plan
        record = plan.record
        system = system_of(plan.model)
        sites = plan.model["chromatin.nucleosomes"]
        self.rows = "traced_cell" if traces else "cell"
        axes: dict[str, tuple[Any, dict[str, str]]]
        if traces:
            self.variables = _TRACES | (_MARKS if record.nucleosomes else {})
            self.variables |= {"trace_age": _AGE} if plan.ages else {}
            self.variables |= _ALIVE_IN_TRACES if system.has_death else {}
            self.variables |= _own_traces(system)
            axes = {
                "day": (np.array(record.trace_days(plan.days)), {"units": "d"}),
                "allele": (np.arange(plan.widest), {"long_name": "number within the cell's zone"}),
                "kind": (np.array(SWITCH_KINDS, dtype=object), {}),
                "nucleosome": (np.arange(sites), {}),
            }
        else:
            self.variables = dict(_CELL_VARIABLES)
            self.variables |= _ZONE if plan.model.genes else {}
            self.variables |= {"age": _AGE} if plan.ages else {}
            self.variables |= _RETAINED if record.retention else {}
            self.variables |= _SNAPSHOTS if record.snapshots else {}
            self.variables |= _ALIVE_AT_SNAPSHOTS if record.snapshots and system.has_death else {}
            self.variables |= _ALIVE if system.has_death else {}
            self.variables |= _own_variables(system)
            axes = {
                "byte": (np.arange(-(-plan.widest // 8)), {}),
                "snapshot": (np.array(record.snapshots), {"units": "d"}),
                "active_share": (np.arange(sites + 1) / sites, {"units": "1"}),
            }
        used = {dim for variable in self.variables.values() for dim in variable.dims}
        self.coords = {dim: (dim, *axis) for dim, axis in axes.items() if dim in used}

    def shape(self, name: str, cells: int) -> tuple[int, ...]:
        return (cells, *(len(self.coords[dim][1]) for dim in self.variables[name].dims))

    def bytes_a_cell(self) -> int:
        return sum(
            int(np.prod(self.shape(name, 1))) * np.dtype(spec.dtype).itemsize for name, spec in self.variables.items()
        )

    def allocate(self, cells: int) -> Arrays:
        return {name: np.zeros(self.shape(name, cells), spec.dtype) for name, spec in self.variables.items()}

    def place(self, into: Arrays, rows: Cells, job: Job, arrays: Arrays) -> None:
        """Copy a job's arrays to its `rows`. A zone with fewer alleles than the largest leaves zeros after its own."""
        zones = self.plan.model.zones
        zone = [zone.name for zone in zones].index(job.zone.name)
        first_allele = sum(earlier.alleles for earlier in zones[:zone])
        allele = arrays["expressed_allele"]
        arrays = arrays | {
            "zone": np.array(zone),
            "expressed_allele": np.where(allele < 0, NO_ALLELE, allele + first_allele),
        }
        if job.ages is not None:
            arrays |= {"age": job.ages, "trace_age": job.ages}
        for name, target in into.items():
            index: Any = (rows, *map(slice, arrays[name].shape[1:]))
            target[index] = arrays[name]

    def dataset(self, cells: Cells, arrays: Arrays) -> xr.Dataset:
        data = {name: ((self.rows, *spec.dims), arrays[name], spec.attributes) for name, spec in self.variables.items()}
        return xr.Dataset(data, {self.rows: cells, **self.coords})


@cache
def _versions() -> str:
    return json.dumps({"orjax": __version__} | {name: version(name) for name in ("jax", "jaxlib", "numba", "numpy")})


def attributes(plan: Plan, device: str) -> dict[str, Any]:
    return {"orjax_format": FORMAT_VERSION, **settings(plan), "versions": _versions(), "device": device}


def with_per_cell(result: xr.Dataset, per_cell: Mapping[str, NDArray[np.float64]]) -> xr.Dataset:
    return result.assign({key: ("cell", values) for key, values in per_cell.items()})


@lru_cache(maxsize=16)
def _parse_model(parameters: str, genes: str) -> Model:
    repertoire = json.loads(genes)
    return Model(json.loads(parameters), Repertoire.from_dict(repertoire) if repertoire else None)


def model_of(result: xr.Dataset) -> Model:
    """The model that a result or a sweep was made with.

    Args:
        result: What `simulate`, `load` or `sweep` returns, or an AnnData that orjax made.

    Returns:
        The Model, with its gene table, its timed changes and its equations.

    Example:
        >>> import orjax
        >>> model_of(orjax.simulate("g9a-ko", cells=2, days=1)).changes()
        {'enzymes.h3k9_methylase': 0.9}
    """
    described = result.attrs if isinstance(result, xr.Dataset) else getattr(result, "uns", {})
    if "parameters" not in described or "genes" not in described:
        raise InputError(_NO_RESULT)
    return _parse_model(described["parameters"], described["genes"])


def ages_of(result: xr.Dataset) -> Ages | None:
    """How the ages of a result or a sweep are spread, or None if every cell was observed on the last day."""
    return as_ages(json.loads(result.attrs.get("ages", "null")))


def checked_cells(result: xr.Dataset) -> xr.Dataset:
    """`result`, once it is known to hold cells and no blanks. A store that xarray opened gets its integers back."""
    if not isinstance(result, xr.Dataset):
        raise InputError(_NO_RESULT)
    if "axes" in result.attrs:
        raise InputError(
            "This is a sweep, which holds statistics and no cells. Read its variables, or simulate a point."
        )
    model_of(result)
    if not result.sizes.get("cell"):
        raise InputError("There are no cells here. Give a result of simulate or load with at least one.")
    if FINISHED not in result and "status" not in result.attrs:
        return result
    stored = result[FINISHED] == 1 if FINISHED in result else result["active"] >= 0
    if not stored.all():
        raise InputError(
            f"This store was opened by xarray, and {int((~stored).sum()):,} of its {stored.size:,} cells are missing. "
            "Finish the run, or open it with orjax.load(path, partial=True)."
        )
    result = result.drop_vars(FINISHED, errors="ignore")
    result.attrs = {name: value for name, value in result.attrs.items() if name != "status"}
    types = {name: array.encoding.get("dtype", array.dtype) for name, array in result.data_vars.items()}
    masked = {name: result[name].astype(dtype) for name, dtype in types.items() if dtype != result[name].dtype}
    return result.assign(masked).drop_encoding()


def cells_a_chunk(shape: tuple[int, ...], dtype: DTypeLike) -> int:
    """How many cells of an array share one file of a store. It is a power of two, so all arrays' chunks line up."""
    fitting = MAX_BYTES_A_CHUNK // (math.prod(shape[1:]) * np.dtype(dtype).itemsize)
    return min(MAX_CELLS_A_CHUNK, 1 << (max(1, fitting).bit_length() - 1))


def rows_to_read(variable: xr.Variable) -> list[slice]:
    """Slices that cover a variable's cells, a chunk at a time."""
    cells = len(variable)
    length = cells_a_chunk(variable.shape, variable.dtype)
    return [slice(start, min(cells, start + length)) for start in range(0, cells, length)]
