"""The per-cell arrays that `simulator` returns, and how they become a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from orjax.errors import InputError
from orjax.model import defaults
from orjax.model.model import Model
from orjax.model.parameters import EQUATIONS
from orjax.results.layout import Layout, attributes
from orjax.results.living import ALIVE
from orjax.results.plan import Plan


class SimulatedCells(dict[str, Any]):
    """Arrays by name. They keep their `plan` through JAX's transformations, since statistics need to know the zones."""

    def __init__(self, arrays: Any = (), plan: Plan | None = None) -> None:
        super().__init__(arrays)
        self.plan = plan


def plan_of(cells: Mapping[str, Any]) -> Plan | None:
    return cells.plan if isinstance(cells, SimulatedCells) else None


def as_result(cells: Mapping[str, Any]) -> xr.Dataset:
    """Arrays that have lost their plan are taken to be of one zone, with no pseudogenes."""
    try:
        arrays = {name: np.asarray(array) for name, array in cells.items()}
    except TypeError:
        raise InputError("Cells that JAX is tracing have no values yet. Summarize them outside jit and vmap.") from None
    plan = plan_of(cells)
    if plan is None:
        width = np.shape(arrays.get("expression_bits", 0))[-1:] or (1,)
        model = Model({"zone.alleles": 8 * width[0], "zone.pseudogenes": 0})
        model = model.with_equations("death_rate = 0") if ALIVE in arrays else model
        plan = Plan.checked(model, defaults.MIN_DAYS, defaults.SEED, defaults.ENGINE, None)
    layout = Layout(plan)
    if missing := [name for name in layout.variables if name not in arrays]:
        raise InputError(f"These cells have no array {missing[0]!r}. Give all that simulate or simulator returns.")
    if any(arrays[name].shape != layout.shape(name, arrays["active"].size) for name in layout.variables):
        raise InputError(
            "These arrays are not those of one run. After vmap, take one run with jax.tree.map(lambda a: a[0], cells)."
        )
    if invalid := np.sum(arrays["active"] < 0):
        failed = " Or their equations failed, and `simulate` says where." if EQUATIONS in plan.model else ""
        raise InputError(
            f"{invalid:,} of these cells had parameters past their limits, and were not simulated.{failed}"
        )
    return layout.dataset(np.arange(len(arrays["active"])), arrays).assign_attrs(attributes(plan, "unknown"))
