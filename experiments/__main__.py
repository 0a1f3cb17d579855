"""Redo the paper's experiments: a figure and a table of numbers for each, and a verdict on each claim."""

import argparse
import os
import sys
import time
from importlib import import_module
from pathlib import Path

import orjax
from experiments import NAMES
from experiments.claims import verdicts_page
from experiments.lab import Lab


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument(
        "name",
        type=lambda name: {"2": "fig2", "3": "fig3", "4": "fig4", "5": "fig5"}.get(name, name.lower()),
        choices=("all", *NAMES),
    )
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the figures and numbers")
    parser.add_argument("--quick", action="store_true", help="small samples, too few for the verdicts to count")
    parser.add_argument("--engine", choices=("leap", "exact"), default="leap")
    arguments = parser.parse_args()
    orjax.cache_compilations()
    lab, sections = Lab(arguments.out, arguments.quick, arguments.engine), {}
    try:
        lab.folder.mkdir(parents=True, exist_ok=True)
        for name in NAMES if arguments.name == "all" else [arguments.name]:
            start, module = time.perf_counter(), import_module(f"experiments.{name}")
            sections[name] = (module.__doc__ or "", module.run(lab))
            print(
                f"{name} ({time.perf_counter() - start:.0f} s)",
                *(f"  {claim.verdict}: {claim.text}" for claim in sections[name][1]),
                sep="\n",
                flush=True,
            )
        page = "verdicts.md" if arguments.name == "all" else f"{arguments.name}_verdicts.md"
        (lab.folder / page).write_text(verdicts_page(sections, lab.quick, lab.engine), encoding="utf-8")
    except (orjax.OrjaxError, OSError) as error:
        parser.exit(2, f"Error: {error}\n")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr, flush=True)
        os._exit(130)  # an orderly exit would wait for any compilation that is under way


if __name__ == "__main__":
    main()
