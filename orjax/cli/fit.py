"""`orjax fit`."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import orjax
from orjax.cli.options import Engine, Json, ModelOptions, Plot, assignments, check_plot, option
from orjax.cli.output import print_json, print_table, say, tell, with_error
from orjax.errors import InputError
from orjax.files.output import check_distinct, check_writable

if TYPE_CHECKING:
    from orjax.fitting.answer import Fit


def fit(
    options: ModelOptions,
    free: Annotated[list[str] | None, option("--free", "KEY[=LOW:HIGH]", "A parameter to fit. Repeats.")] = None,
    targets: Annotated[
        list[str] | None, option("--target", "STATISTIC=VALUE[+-ERROR]", "A value to reach. Repeats.")
    ] = None,
    method: Annotated[str, option("--method", "gradient|cma", "Optax on estimated gradients, or CMA-ES.")] = "gradient",
    engine: Engine = "leap",
    check_exact: Annotated[bool, typer.Option("--check-exact", help="Run the answer on the exact engine too.")] = False,
    out: Annotated[
        Path | None,
        option("--out", "FOLDER", "Keep a checkpoint, fitted.toml and path.png here. The same command resumes."),
    ] = None,
    toml: Annotated[Path | None, option("--toml", "FILE", "Write the fitted model, for `orjax run`.")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit parameters to target statistics. Exits 1 if a target is not reached."""
    from orjax.fitting.fit_file import fit_table

    model = options.model()
    bounds, conditions = fit_table(options.file_content, options.config or "")
    for key, text in assignments("--free", free, "lsd1.level=0.5:2", value_optional=True).items():
        if text and text.count(":") != 1:
            raise InputError(f"The bounds of {key} are {text!r}. Write them as --free {key}=LOW:HIGH.")
        bounds[key] = text.split(":") if text else bounds.get(key)
    wanted = {name: _target(text) for name, text in assignments("--target", targets, "t1_mean=8+-0.5").items()}
    if wanted or not conditions:
        conditions.insert(0, orjax.Condition("model", wanted))
    check_plot(plot)
    if toml:
        check_writable(toml)
    if out and out.suffix.lower() == ".toml":
        raise InputError(f"--out names a folder for the checkpoint. For the file {out}, use --toml.")
    check_distinct(options.inputs | {"--out": out, "--toml": toml, "--plot": plot})

    found = orjax.fit(
        model,
        bounds,
        conditions,
        method=method,
        engine=engine,
        check_exact=check_exact,
        out=out,
        **options.arguments(engine),
    )
    (_print_json if as_json else _print_tables)(found)
    for note in found.notes:
        tell(f"Warning: {note}")
    if found.path.empty:  # interrupted with nothing found, which must not replace an earlier answer
        raise KeyboardInterrupt
    for path in filter(None, (toml, out and out / "fitted.toml")):
        orjax.write_model(found.model, path)
    for path in filter(None, (plot, out and out / "path.png")):
        orjax.plots.save(orjax.plots.fit_path(found), path)
    if found.interrupted:
        raise KeyboardInterrupt
    if not found.reached:
        raise typer.Exit(1)


def _target(text: str) -> Any:
    parts = re.split(r"±|\+/?-", text, maxsplit=1)
    return tuple(parts) if len(parts) == 2 else text


def _print_json(found: "Fit") -> None:
    conditions = {name: table.to_dict("index") for name, table in found.statistics.items()}
    plain = ("reached", "fitted", "stderr", "alternatives", "notes", "cells_used", "interrupted")
    print_json(
        {name: getattr(found, name) for name in plain}
        | {
            "statistics": next(iter(conditions.values()), None),
            "conditions": conditions,
            "targets": found.targets.reset_index().to_dict("records"),
        }
    )


def _print_tables(found: "Fit") -> None:
    outcome = "Interrupted" if found.interrupted else "Reached" if found.reached else "Not reached"
    say(f"{outcome}, after {found.cells_used:,} cells")
    rows = [
        (key, with_error(value, found.stderr[key]), "not pinned down" * math.isinf(found.stderr[key]))
        for key, value in found.fitted.items()
    ]
    print_table(("parameter", "fitted ± s.e.", ""), rows)
    if found.statistics:
        exact = "exact" in found.targets
        print_table(
            ("condition", "statistic", "target", "fresh cells", *["exact engine"] * exact, ""),
            [
                (
                    *row.Index,
                    with_error(row.target, row.uncertainty),
                    with_error(row.value, row.stderr),
                    *([with_error(row.exact, row.exact_stderr)] if exact else []),
                    "reached" if row.reached else "missed",
                )
                for row in found.targets.itertuples()
            ],
        )
    for other in found.alternatives:
        say()
        say("Another solution: " + ", ".join(f"{key} = {value:.3g}" for key, value in other.items()))
