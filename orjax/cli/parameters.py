"""`orjax parameters`."""

from dataclasses import asdict

import orjax
from orjax.cli.options import Json
from orjax.cli.output import print_json, print_table, say
from orjax.model.words import describe_changes, describe_value


def parameters(as_json: Json = False) -> None:
    """List every parameter with its default, unit and meaning, and the presets."""
    if as_json:
        print_json(
            {"parameters": {key: asdict(spec) for key, spec in orjax.PARAMETERS.items()}, "presets": orjax.PRESETS}
        )
        return
    say("A default marked * is ours: the paper gives none.")
    rows = [
        (
            key,
            describe_value(spec.default) + ("*" if spec.ours else ""),
            spec.unit,
            spec.meaning + (f": {', '.join(spec.choices)}" if spec.choices else ""),
        )
        for key, spec in orjax.PARAMETERS.items()
    ]
    print_table(("key", "default", "unit", "meaning"), rows)
    say()
    say("A parameter file may add `equations` of its own. Each of their constants is the key constants.NAME.")
    print_table(("preset", "changes"), [(name, describe_changes(changes)) for name, changes in orjax.PRESETS.items()])
