"""The `orjax` command. Each subcommand parses, calls the API and prints; heavy imports wait until then."""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

from orjax._version import __version__
from orjax.cli import compare, device, diversity, fit, parameters, run, stored, sweep
from orjax.cli.options import expand_option_groups
from orjax.cli.output import tell
from orjax.errors import OrjaxError, OrjaxWarning

BAD_INPUT, INTERRUPTED = 2, 130

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    run.run,
    compare.compare,
    sweep.sweep,
    fit.fit,
    stored.show,
    stored.plot,
    stored.export,
    diversity.diversity,
    parameters.parameters,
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


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    tell(f"Warning: {message}")


def exit_status(arguments: list[str] | None = None) -> int:
    """Run a command line, and report any failure without a traceback."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("always", OrjaxWarning)
        try:
            app(arguments, prog_name="orjax")
        except OrjaxError as error:
            tell(f"Error: {error}")
            return BAD_INPUT
        except KeyboardInterrupt:
            return INTERRUPTED
        except SystemExit as end:
            return int(end.code or 0)
    return 0


def main() -> None:
    status = exit_status()
    if status == INTERRUPTED:
        tell("Interrupted.")
        sys.stdout.flush()
        os._exit(status)  # an orderly exit would wait for any compilation that is under way
    sys.exit(status)
