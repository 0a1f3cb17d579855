"""Fig. S2: the size of the zone.

Our choices: the sizes, with 30% pseudogenes in each.
"""

import xarray as xr

import orjax
from experiments.claims import Claim, statistic
from experiments.lab import NO_ENHANCERS, Lab, grid_table

SIZES = (10, 30, 60, 100, 200, 400)
QUICK_SIZES = (10, 100)  # each size is a compilation
SHOWN = ("single_active", "single_functional")


def run(lab: Lab) -> list[Claim]:
    zones = {
        size: NO_ENHANCERS.replace({"zone.alleles": size, "zone.pseudogenes": size * 3 // 10})
        for size in (QUICK_SIZES if lab.quick else SIZES)
    }
    grid = xr.concat(
        [lab.sweep(model, {"zone.alleles": [size]}, days=20) for size, model in zones.items()], "zone.alleles"
    )
    page, (axes,) = orjax.plots.figure(width=5.6, height=3.8)
    for name in SHOWN:
        orjax.plots.sweep_lines(axes, grid, name, label=name)
    axes.set(xscale="log", xlabel="Alleles in the zone", ylabel="Fraction of cells")
    orjax.plots.legend_above(axes, 2, room=0.15)
    lab.save("s2", page, ["Day 20"], S2=grid_table(grid, *SHOWN))

    peak = int(grid["single_active"].values.argmax())
    first, best, last = (statistic(grid.isel({"zone.alleles": index}), "single_active") for index in (0, peak, -1))
    evidence = f"{first} in the smallest zone, {best} at {list(zones)[peak]} alleles, {last} in the largest"
    return [
        Claim(
            "The single-allele fraction rises and then falls with the size of the zone",
            evidence,
            best > first and best > last,
        )
    ]
