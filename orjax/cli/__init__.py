"""The `orjax` command. Each subcommand parses, calls the API and prints; heavy imports wait until then."""

import gc
import os
import re
import signal
import sys
from typing import Annotated

import typer

from orjax._version import __version__
from orjax.cli import (
    compare,
    design,
    device,
    diversity,
    equations,
    fit,
    fit_genes,
    infer,
    observe,
    parameters,
    run,
    sbml,
    sensitivity,
    stored,
    sweep,
)
from orjax.cli.failure import BAD_INPUT, DONE, INTERRUPTED, VERDICT_OF_NO, report_crash
from orjax.cli.options import expand_option_groups
from orjax.cli.output import notes_and_warnings_told, tell
from orjax.cli.repeats import warn_of_repeats
from orjax.errors import OrjaxError
from orjax.wording import command_line

# At its usual 700, Python spends half a second of each start on looking for garbage among what JAX imports and traces.
OBJECTS_A_COLLECTION = 100_000

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    run.run,
    compare.compare,
    sweep.sweep,
    fit.fit,
    fit_genes.fit_genes,
    infer.infer,
    sensitivity.sensitivity,
    design.design,
    stored.show,
    stored.plot,
    stored.export,
    sbml.sbml,
    diversity.diversity,
    observe.observe,
    parameters.parameters,
    equations.equations,
    device.device,
):
    app.command()(expand_option_groups(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"orjax {__version__}")
        raise typer.Exit


@app.callback()
def _(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate how olfactory neurons choose one receptor allele (Tian et al., PNAS 2016)."""


def exit_status(arguments: list[str] | None = None) -> int:
    """Run a command line, and report any failure without a traceback."""
    with command_line(), notes_and_warnings_told():
        try:
            commands = typer.main.get_command(app)
            warn_of_repeats(commands, sys.argv[1:] if arguments is None else arguments)
            commands(arguments, prog_name="orjax")
        except OrjaxError as error:
            # An error about equations shows their line, and a mark under it, each indented.
            for line in re.split(r"\n(?=    )", f"Error: {error}"):
                tell(line)
            return BAD_INPUT
        except KeyboardInterrupt:
            return INTERRUPTED
        except SystemExit as end:
            return _status_of(end)
        except Exception as error:
            return report_crash(error)
    return DONE


def _status_of(end: SystemExit) -> int:
    """Typer also exits with 1 on a broken pipe or a file that ends early, which are no verdicts."""
    cause = end.__context__
    if end.code is None:
        return DONE
    if isinstance(end.code, int) and (end.code != VERDICT_OF_NO or isinstance(cause, typer.Exit)):
        return end.code
    if isinstance(cause, typer.Abort):
        cause = cause.__cause__
    return report_crash(cause or end)


def main() -> None:
    gc.set_threshold(OBJECTS_A_COLLECTION)
    status = exit_status()
    if status == INTERRUPTED:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # a second Ctrl-C would now only add a traceback
        tell("Interrupted.")
        sys.stdout.flush()
        os._exit(status)  # an orderly exit would wait for any compilation that is under way
    gc.freeze()  # spares a last search for garbage, in memory that is about to be given back
    sys.exit(status)
