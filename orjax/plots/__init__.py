"""Figures of results. None of them touches pyplot or Matplotlib's global settings."""

from orjax.plots.figures import comparison, fit_path, lorenz, overview
from orjax.plots.panels import active_alleles, allele_expression, cell_trace, t1_distribution
from orjax.plots.style import COLOURS, figure, legend_above, save
from orjax.plots.sweeps import sweep, sweep_heat_map, sweep_lines

__all__ = [
    "COLOURS",
    "active_alleles",
    "allele_expression",
    "cell_trace",
    "comparison",
    "figure",
    "fit_path",
    "legend_above",
    "lorenz",
    "overview",
    "save",
    "sweep",
    "sweep_heat_map",
    "sweep_lines",
    "t1_distribution",
]
