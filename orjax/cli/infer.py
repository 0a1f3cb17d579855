"""`orjax infer`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import orjax
from orjax.calibration.emulation.limits import ROUNDS
from orjax.cli.options import Engine, Json, ModelOptions, PlotOptions, assignments, option
from orjax.cli.output import print_result, tell
from orjax.cli.problem import FreeKeys, free_and_conditions, with_targets
from orjax.cli.unfinished import is_finished, may_write
from orjax.errors import InputError
from orjax.io.output import check_distinct, check_writable
from orjax.model import defaults

if TYPE_CHECKING:
    from orjax.calibration.emulation.posterior import Posterior

_OUT_HELP = (
    "A folder for the checkpoint, posterior.nc, corner.png and check.png: the same command resumes. "
    "Or only the file for ArviZ."
)


def infer(
    options: ModelOptions,
    plot: PlotOptions,
    free: FreeKeys = None,
    targets: Annotated[
        list[str] | None, option("--target", "STATISTIC=VALUE+-ERROR", "A measured value. Repeats.")
    ] = None,
    priors: Annotated[
        list[str] | None,
        option("--prior", "KEY=PRIOR", "normal:MEAN,SD, lognormal:MEDIAN,FACTOR or loguniform. Repeats."),
    ] = None,
    observed: Annotated[
        str | None,
        option("--observed", "FILE", "What `orjax observe --out` saved, or cells by their genes: 0=5,1=20,2+=7."),
    ] = None,
    groups: Annotated[
        list[str] | None, option("--group", "NAME[=DAY|FROM:TO]", "Use this group of it, at that age. Repeats.")
    ] = None,
    ordered: Annotated[bool, typer.Option("--ordered", help="The groups are in order of age, youngest first.")] = False,
    detection: Annotated[
        str, option("--detection", "CHANCE", "The chance to see an expressed gene. `--free detection` infers it.")
    ] = "1",
    background: Annotated[str, option("--background", "MEAN", "Stray genes per cell. It can be free too.")] = "0",
    doublets: Annotated[str, option("--doublets", "CHANCE", "The chance of a second cell. It can be free too.")] = "0",
    rounds: Annotated[
        str, option("--rounds", "N", "The most rounds. The first has twice --cells, and each doubles the total.")
    ] = str(ROUNDS),
    engine: Engine = defaults.ENGINE,
    out: Annotated[Path | None, option("--out", "FOLDER|FILE.nc", _OUT_HELP)] = None,
    as_json: Json = False,
) -> None:
    """Find the parameter values that data allow. Exits 1 if the model cannot give the data.

    Beside the model's keys, --free takes age, age.GROUP, detection, background and doublets.
    """
    from orjax.calibration.emulation.posterior import holds_interrupted_posterior
    from orjax.calibration.emulation.study import by_key, is_model_key
    from orjax.calibration.problem.fit_file import priors_and_order
    from orjax.calibration.problem.observed import is_tally

    bounds, conditions = free_and_conditions(options, free, takes_priors=True)
    file_priors, file_is_ordered = priors_and_order(options.file_content, options.config or "")
    own_priors = assignments("--prior", priors, "lsd1.level=normal:1,0.2")
    model = options.model(varied=list(filter(is_model_key, by_key(bounds, "free parameters"))))
    conditions = with_targets(conditions, targets)
    folder = None if out is None or out.suffix.lower() == ".nc" else out
    file = folder / "posterior.nc" if folder else out
    plot.check()
    if file and not folder:
        check_writable(file)
    observed_file = None if is_tally(observed) else observed
    check_distinct(options.inputs | {"--observed": observed_file, "--out": out, "--plot": plot.path})

    settings: dict[str, Any] = {
        "detection": detection,
        "background": background,
        "doublets": doublets,
        "rounds": rounds,
        **options.arguments(engine),
    }
    found = orjax.infer(
        model,
        bounds,
        conditions,
        observed=observed,
        groups=_ages_by_group(groups, observed) if groups else None,
        ordered=ordered or file_is_ordered,
        priors=by_key(file_priors, "priors") | by_key(own_priors, "priors"),
        engine=engine,
        out=folder,
        **settings,
    )
    if found.interrupted and not found.rounds:  # the prior's draws must not pass for an answer, or replace one
        tell("The first round had not ended, so there is no posterior yet.")
        raise KeyboardInterrupt
    print_result(found, posterior_document(found) if as_json else None)
    if plot.path and may_write(plot.path, found.interrupted):
        plot.save(orjax.plots.corner(found), plot.path)
    if found.interrupted and is_finished(folder):
        tell(f"{folder} keeps the finished posterior that it had, and these unchecked draws are not saved.")
    elif file and may_write(file, found.interrupted, holds_interrupted_posterior(file)):
        found.save(file)
        if folder:
            plot.save(orjax.plots.corner(found), folder / "corner.png")
    if found.interrupted:
        raise KeyboardInterrupt
    if folder:
        plot.save(orjax.plots.posterior_check(found), folder / "check.png")
    if not found.compatible:
        raise typer.Exit(1)


def _ages_by_group(texts: list[str], observed: str | None) -> dict[str, Any]:
    """The values of --group. A text that is the name of a group is taken as that, whatever signs it holds."""
    from orjax.calibration.problem.observed import group_names, opened

    known = group_names(opened(observed))
    found: dict[str, Any] = {}
    for text in texts:
        is_a_name = text in known or text.strip() in known or "=" not in text
        name, _, age = (text, "", None) if is_a_name else text.rpartition("=")
        name = name if name in known else name.strip()
        if name in found:
            raise InputError(f"--group names {name} twice. Give it once.")
        found[name] = None if age is None else age.split(":")
    return found


def posterior_document(found: "Posterior") -> dict[str, object]:
    from orjax.model.names import model_name

    summary = found.summary
    errors = summary * math.nan if found.stderr is None else found.stderr
    rows = summary.join(errors.add_suffix("_stderr")).to_dict("index")
    plain = ("compatible", "p_value", "bounds", "priors", "ordered", "emulator_error", "notes", "cells_used", "rounds")
    return {
        "model": model_name(found.model),
        "posterior": {key: row | {"interval": [row["low"], row["high"]]} for key, row in rows.items()},
        "log_evidence": {"value": found.log_evidence, "stderr": found.log_evidence_stderr},
        **{name: getattr(found, name) for name in (*plain, "interrupted", "seed", "days", "engine", "step")},
        "regions": {key: table.to_dict("records") for key, table in found.regions.items()},
        "check": found.check.reset_index().to_dict("records"),
        "draws": found.draws.to_dict("list"),
    }
