"""`orjax sbml`."""

from pathlib import Path
from typing import Annotated, Any

import orjax
from orjax.cli.options import ModelOptions, option
from orjax.cli.output import say, tell
from orjax.errors import InputError
from orjax.io.output import check_distinct


def sbml(
    options: ModelOptions,
    out: Annotated[Path, option("--out", "FILE.xml", "The file to write.")],
    zone: Annotated[str | None, option("--zone", "NAME", "The cell's zone, if the gene table has several.")] = None,
    molecules: Annotated[
        str | None, option("--molecules", "N", "Write the equations as reactions, with N molecules for a level of 1.")
    ] = None,
) -> None:
    """Write one cell of the model as SBML, for other simulators."""
    from orjax.exports.sbml.contents import levels_written
    from orjax.model.effects import warn_of_idle_keys
    from orjax.model.names import model_name

    if options.ages is not None:
        raise InputError("SBML describes one cell, so it cannot express --ages. Simulate the file to each age instead.")
    check_distinct(options.inputs | {"--out": out})
    model = options.recipe().model()
    warn_of_idle_keys(model, days=None, named=options.settings)
    count: Any = molecules
    orjax.write_sbml(model, out, zone=zone, molecules=count)
    say(f"Model: {model_name(model)}")
    say(f"Wrote one cell to {out}. Its time is in hours. Simulate it stochastically.")
    if unused := options.run_options_given():
        tell(f"Note: the file holds a model and no run, so it leaves out {', '.join(unused)}.")
    if molecules is None and (levels := levels_written(model)):
        tell(
            f"Note: the file has differential equations, for {', '.join(levels)}, which need a hybrid solver. For "
            "plain Gillespie, as in libRoadRunner, add --molecules 100."
        )
