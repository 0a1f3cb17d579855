"""Checks that SBML can hold a model, and writes it."""

import warnings
from dataclasses import replace

import numpy as np

from orjax._version import __version__
from orjax.errors import InputError, OrjaxError, OrjaxWarning, unknown
from orjax.exports.sbml.contents import levels_written, nodes_written
from orjax.exports.sbml.molecules import flows_of
from orjax.io.output import atomic_path, check_writable, printable
from orjax.io.text import PathLike
from orjax.model.equations.evaluate import Evaluation
from orjax.model.equations.system import key_value, system_of, unnamed
from orjax.model.model import Model
from orjax.model.names import model_name
from orjax.model.parameters import check_number
from orjax.model.plain import plain
from orjax.model.presets import as_model
from orjax.model.timed import phases
from orjax.model.zones import Zone
from orjax.wording import argument

# Every marking rate names every other site of its allele, so a file grows with alleles × nucleosomes².
MAX_PAIRS_OF_SITES = 400_000
MAX_SITES = 50_000
MAX_OPERATIONS = 400_000
MAX_MOLECULES = 1_000_000

_NOTES = (
    "One olfactory neuron that chooses a receptor allele, after Tian, Zhang, Sannerud and Xing, Achieving diverse and "
    "monoallelic olfactory receptor selection through dual-objective optimization design, PNAS (2016).",
    "R_l_i, E_l_i and A_l_i are 1 when nucleosome i of allele l is repressed, empty or active. Time is in hours.",
    "Simulate the reactions stochastically: their rates are propensities, and an ODE solver gives another model.",
    f"Written by orjax {__version__}, whose manual marks what it adds to the paper.",
)


def write_sbml(model: Model | str, path: PathLike, *, zone: str | None = None, molecules: int | None = None) -> None:
    """Write one cell as core SBML, with an irreversible reaction for each transition of each nucleosome.

    Args:
        model: A model, or the name of a preset. The rule `dynamic` and death are refused: SBML cannot express them.
        path: The file to write.
        zone: The cell's zone, if the gene table has several.
        molecules: Write each differential equation as a gain and a loss, with this many molecules for a level of 1,
            for simulators that cannot join such equations to Gillespie's method. It adds noise, which falls as the
            number grows. By default the file has the model's own differential equations.

    Example:
        >>> import tempfile
        >>> small = Model({"zone.alleles": 4, "zone.pseudogenes": 1, "chromatin.nucleosomes": 5})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_sbml(small, f"{folder}/model.xml")
    """
    model = as_model(model)
    chosen = _chosen_zone(model, zone)
    _check_expressible(model, chosen)
    if molecules is not None:
        molecules = check_number("molecules", molecules, 1, MAX_MOLECULES, whole=True)
        _check_countable(model)
    check_writable(path)
    try:
        from orjax.exports.sbml.builder import Builder
        from orjax.exports.sbml.cell import add_cell
    except ImportError:
        raise OrjaxError(
            'Writing SBML needs libSBML. Install it with pip install python-libsbml, or with pip install ".[sbml]" in '
            "the orjax folder."
        ) from None
    name = f"Olfactory receptor choice: {model_name(model)}" + (f"; zone {chosen.name}" if zone is not None else "")
    builder = Builder("olfactory_receptor_choice", printable(name), _NOTES)
    add_cell(builder, model, replace(chosen, genes=tuple(map(printable, chosen.genes))), molecules)
    with atomic_path(path) as draft:
        draft.write_text(builder.text(), encoding="utf-8")


def _chosen_zone(model: Model, name: str | None) -> Zone:
    zones = {zone.name: zone for zone in model.zones}
    if name is None and len(zones) > 1:
        raise InputError(
            f"SBML describes one cell, so it cannot express a gene table's {len(zones):,} zones. Choose one with "
            f"{argument('zone')}: {', '.join(zones)}."
        )
    if name is None:
        return model.zones[0]
    if str(plain(name)) not in zones:
        raise unknown("zone", name, zones)
    return zones[str(plain(name))]


def _check_expressible(model: Model, zone: Zone) -> None:
    if model["enhancers.rule"] == "dynamic":
        raise InputError(
            "Core SBML cannot express enhancers.rule = dynamic: freed enhancers bind at once to an allele drawn by "
            "weight, and SBML has no such draw. Set enhancers.rule to rank or none."
        )
    if unnamed(system_of(model).values["death_rate"]).label != 0:
        raise InputError(
            "SBML cannot express death_rate: a file is one cell, and has no way to end its life. Leave out that line, "
            "or give the rate another name and work out survival from its time course."
        )
    operations = zone.alleles * sum(node.per_allele for node in nodes_written(model))
    if operations > MAX_OPERATIONS:
        raise InputError(
            f"Written out for each allele, the equations have {operations:,} operations; the limit for an SBML file is "
            f"{MAX_OPERATIONS:,}. Use fewer alleles, or shorter equations."
        )
    sites = model["chromatin.nucleosomes"]
    most_alleles = min(MAX_PAIRS_OF_SITES // sites**2, MAX_SITES // sites)
    if zone.alleles > most_alleles:
        raise InputError(
            f"{zone.alleles:,} alleles are too many for an SBML file; with {sites} nucleosomes the limit is "
            f"{most_alleles:,}. Use fewer alleles or nucleosomes."
        )


def _check_countable(model: Model) -> None:
    """Whether the levels can be numbers of molecules."""
    levels = levels_written(model)
    if not levels:
        warnings.warn("molecules has no effect: the file has no differential equation.", OrjaxWarning, stacklevel=3)
    system = system_of(model)
    at_birth = Evaluation({key: key_value(phases(model)[0].values, key) for key in system.keys}, [], np, np.float64)
    for name in levels:
        with np.errstate(all="ignore"):
            start = at_birth[system.starts[name]]
        if not 0 <= start < np.inf:
            raise InputError(
                f"{name} starts at {start:g}, which is no number of molecules. Leave out {argument('molecules')}."
            )
        if not flows_of(model, name).stops_at_zero:
            problem = f"The rate of {name} subtracts a term that may go on when {name} is 0."
            advice = (
                f"Its molecules could then fall below 0, which some simulators refuse. Multiply that term by {name}."
            )
            warnings.warn(f"{problem} {advice}", OrjaxWarning, stacklevel=3)
