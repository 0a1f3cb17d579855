"""Movie S1: one cell's marks.

Our choices: the cell of Fig. 3A, every six hours for 25 days.
"""

import numpy as np
import pandas as pd
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.colors import ListedColormap

import orjax
from experiments.claims import Claim
from experiments.lab import NO_ENHANCERS, Lab, first_cell

DAYS = 25


def run(lab: Lab) -> list[Claim]:
    cell = first_cell(lab.run(NO_ENHANCERS)["active"] == 1)
    trace = lab.trace(NO_ENHANCERS, [cell], DAYS, every=2.5 if lab.quick else 0.25, nucleosomes=True).isel(
        traced_cell=0
    )
    page, (axes,) = orjax.plots.figure(width=7, height=3.4)
    marks = trace["trace_marks"].values.transpose(0, 2, 1)
    colours = ListedColormap([orjax.plots.COLOURS[0], "white", orjax.plots.COLOURS[4]])
    image = axes.imshow(
        marks[0], cmap=colours, vmin=-1.5, vmax=1.5, origin="lower", aspect="auto", interpolation="nearest"
    )
    page.colorbar(image).set_ticks([-1, 0, 1], labels=["repressed", "empty", "active"])
    axes.set(xlabel="Allele", ylabel="Nucleosome")

    def draw(frame: int) -> list:
        image.set_data(marks[frame])
        axes.set_title(
            f"Day {trace['day'].values[frame]:.1f}, LSD1 {trace['trace_lsd1'].values[frame]:.2f}", loc="left"
        )
        return [image]

    FuncAnimation(page, draw, frames=len(marks)).save(lab.folder / "movie.gif", PillowWriter(fps=8), dpi=70)
    repressed = (trace["trace_repressed_marks"] > trace["trace_active_marks"]).mean("allele").values
    lab.save(
        "movie",
        page,
        [],
        movie=pd.DataFrame({"day": trace["day"], "lsd1": trace["trace_lsd1"], "mostly_repressed": repressed}),
    )
    return [
        Claim(
            "Most alleles only fluctuate around the repressed state",
            f"in every frame, at least {np.min(repressed):.2f} of them are mostly repressed",
            np.min(repressed) > 0.5,
        )
    ]
