"""Fig. 5: switching.

Our choices: what counts as a switch (see the model), and that each example is the cell with the fewest switches among
those that have its kind.
"""

import numpy as np
import xarray as xr

import orjax
from experiments.claims import Claim, mean, statistic
from experiments.lab import Lab, bars

PRESETS = ("wild-type", "adcy3-ko")
KINDS = ("pseudogene", "outcompeted", "silenced")


def example(result: xr.Dataset, kind: str) -> int:
    return int(np.where(result[f"switches_{kind}"] > 0, result["switches"], np.inf).argmin())


def run(lab: Lab) -> list[Claim]:
    wild, knockout = results = [lab.run(name) for name in PRESETS]
    page, panels = orjax.plots.figure(2, 3)
    for axes, kind, name in zip(panels, KINDS, ("wild-type", "wild-type", "adcy3-ko"), strict=False):
        trace = lab.trace(name, [example(lab.run(name), kind)], every=0.1)
        orjax.plots.cell_trace(axes, trace)
        switched = trace["day"].values[(trace["trace_switches"].sel(kind=kind)[0] > 0).values.argmax()]
        axes.axvline(switched, ymax=0.85, color="black", lw=0.8)
        axes.set_xlim(max(0, switched - 15), min(100, switched + 10))
    by_kind = {kind: [mean(result[f"switches_{kind}"]) for result in results] for kind in KINDS}
    fractions = {
        name: [statistic(result, name) for result in results] for name in ("monoallelic", "pseudogene_expressed")
    }
    tables = {
        "D": bars(panels[3], PRESETS, by_kind, "Switches per cell"),
        "E": bars(panels[4], PRESETS, fractions, "Fraction of cells"),
    }
    panels[5].remove()
    titles = (
        "A  From a pseudogene (at the line)",
        "B  Out-competed",
        "C  Silenced, in adcy3-ko",
        "D  Switching",
        "E  Day 100",
    )
    lab.save("fig5", page, titles, **tables)

    switches = [statistic(result, "mean_switches") for result in results]
    (pseudogene, _), (outcompeted, outcompeted_ko), (silenced, silenced_ko) = by_kind.values()
    surplus = mean(2 * wild["switches_pseudogene"] - wild["switches"])
    cells_outcompeted, cells_silenced = mean(wild["switches_outcompeted"] > 0), mean(wild["switches_silenced"] > 0)
    functional, pseudo = fractions.values()
    return [
        Claim("Most wild-type switches are from a pseudogene", f"{pseudogene} of {switches[0]} a cell", surplus > 0),
        Claim(
            "A functional allele is rarely out-competed in the wild type, and more in the Adcy3 knockout",
            f"in {cells_outcompeted} of wild-type cells; {outcompeted} against {outcompeted_ko} times a cell",
            cells_outcompeted < 0.1 and outcompeted_ko > outcompeted,
            "for the comparison; in the wild type it is not clearly rare",
            outcompeted_ko > outcompeted,
        ),
        Claim(
            "A chosen allele is silenced only in the Adcy3 knockout",
            f"{silenced} a wild-type cell, in {cells_silenced} of them; {silenced_ko} a knockout cell",
            not wild["switches_silenced"].any() and bool(knockout["switches_silenced"].any()),
            'reading "only" as "mostly"',
            cells_silenced < 0.1 and silenced_ko > silenced,
        ),
        Claim("The Adcy3 knockout switches more", f"{switches[1]} against {switches[0]}", switches[1] > switches[0]),
        Claim(
            "It expresses more pseudogenes and fewer functional alleles",
            f"pseudogenes {pseudo[1]} against {pseudo[0]}; functional {functional[1]} against {functional[0]}",
            pseudo[1] > pseudo[0] and functional[1] < functional[0],
        ),
    ]
