"""`orjax fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import orjax
from orjax.cli.options import Engine, Json, ModelOptions, PlotOptions, option
from orjax.cli.output import print_result
from orjax.cli.problem import FreeKeys, free_and_conditions, with_targets
from orjax.cli.unfinished import is_finished, may_write
from orjax.errors import InputError
from orjax.io.output import atomic_path, check_distinct, check_writable
from orjax.io.toml import UNFINISHED
from orjax.model import defaults

if TYPE_CHECKING:
    from orjax.calibration.search.answer import Fit


def fit(
    options: ModelOptions,
    plot: PlotOptions,
    free: FreeKeys = None,
    targets: Annotated[
        list[str] | None, option("--target", "STATISTIC=VALUE[+-ERROR]", "A value to reach. Repeats.")
    ] = None,
    method: Annotated[
        str, option("--method", "gradient|cma", "How to descend: with optax, or by CMA-ES.")
    ] = "gradient",
    engine: Engine = defaults.ENGINE,
    check_exact: Annotated[
        bool, typer.Option("--check-exact", help="Check the answer on the exact engine too.")
    ] = False,
    out: Annotated[
        Path | None,
        option("--out", "FOLDER", "Keep a checkpoint, fitted.toml and plots here. The same command resumes."),
    ] = None,
    toml: Annotated[Path | None, option("--toml", "FILE", "Write the fitted model, for `orjax run`.")] = None,
    as_json: Json = False,
) -> None:
    """Fit parameters to target statistics. Exits 1 if a target is not reached or undecided, or if `exact` disagrees."""
    bounds, conditions = free_and_conditions(options, free)
    model = options.model(varied=list(bounds))
    conditions = with_targets(conditions, targets)
    plot.check()
    if toml:
        check_writable(toml)
    if out and out.suffix.lower() == ".toml":
        raise InputError(f"--out names a folder for the checkpoint. For the file {out}, use --toml.")
    check_distinct(options.inputs | {"--out": out, "--toml": toml, "--plot": plot.path})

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
    print_result(found, fit_document(found) if as_json else None)
    if found.path.empty:  # interrupted with nothing found, which must not replace an earlier answer
        raise KeyboardInterrupt
    if toml and may_write(toml, found.interrupted, _is_unfinished_model(toml)):
        _write_fitted(found, toml)
    draw = orjax.plots.fit_path if found.landscape is None else orjax.plots.fit_landscape
    if plot.path and may_write(plot.path, found.interrupted):
        plot.save(draw(found), plot.path)
    if out and not (found.interrupted and is_finished(out)):
        _write_fitted(found, out / "fitted.toml")
        plot.save(orjax.plots.fit_path(found), out / "path.png")
        if found.landscape is not None:
            plot.save(draw(found), out / "landscape.png")
    if found.interrupted:
        raise KeyboardInterrupt
    if not found.reached:
        raise typer.Exit(1)


def _write_fitted(found: "Fit", path: Path) -> None:
    with atomic_path(path) as draft:
        orjax.write_model(found.model, draft)
        if found.interrupted:
            draft.write_bytes(f"{UNFINISHED}\n".encode() + draft.read_bytes())


def _is_unfinished_model(path: Path) -> bool:
    try:
        return path.read_bytes().startswith(UNFINISHED.encode())
    except OSError:
        return False


def fit_document(found: "Fit") -> dict[str, object]:
    from orjax.model.names import model_name

    conditions = {name: table.to_dict("index") for name, table in found.statistics.items()}
    plain: tuple[str, ...] = ("reached", "undecided", "fitted", "stderr", "alternatives", "alternative_stderr", "notes")
    plain += ("cells_used", "check_cells", "exact_cells", "interrupted", "method", "seed", "days", "engine", "step")
    return {name: getattr(found, name) for name in plain} | {
        "model": model_name(found.model),
        "statistics": next(iter(conditions.values()), None),
        "conditions": conditions,
        "targets": found.targets.reset_index().to_dict("records"),
    }
