"""`orjax equations`."""

from orjax.cli.options import Json, ModelOptions
from orjax.cli.output import print_json, say, tell


def equations(options: ModelOptions, as_json: Json = False) -> None:
    """Print the equations in force: the built-in ones that remain, and your own."""
    from orjax.model.effects import warn_of_idle_keys
    from orjax.model.equations.system import system_of
    from orjax.model.names import model_name

    model = options.recipe().model()
    warn_of_idle_keys(model, days=None, named=options.settings)
    if as_json:
        lines = [{"text": line.text.strip(), "built_in": not line.number} for line in system_of(model).lines]
        print_json({"model": model_name(model), "lines": lines, "parameters": model})
    else:
        say(f"# Model: {model_name(model)}")
        say()
        for line in model.equations_in_force().expandtabs(4).split("\n"):
            say(line)
    if unused := options.run_options_given() + ["--ages"] * (options.ages is not None):
        tell(f"Note: nothing is simulated, so the equations do not depend on {', '.join(unused)}.")
