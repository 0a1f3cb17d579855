"""Figures of results. None of them touches pyplot or Matplotlib's global settings."""

from orjax.plots.ages import by_age
from orjax.plots.colours import COLOURS, series_colours
from orjax.plots.designs import cells_needed
from orjax.plots.figures import comparison, fit_path, lorenz, overview
from orjax.plots.fits import fit_landscape
from orjax.plots.genes import gene_fit, gene_shares
from orjax.plots.inference import corner, posterior_check, sobol_indices
from orjax.plots.labels import name_page, parameter_label, statistic_label, title_page
from orjax.plots.observed import observation
from orjax.plots.panels import active_alleles, allele_expression, t1_distribution
from orjax.plots.style import figure, key_for_errors, legend_above, letter_panels, page_of, save
from orjax.plots.sweeps import sweep, sweep_heat_map, sweep_lines
from orjax.plots.traces import cell_trace

__all__ = [
    "COLOURS",
    "active_alleles",
    "allele_expression",
    "by_age",
    "cell_trace",
    "cells_needed",
    "comparison",
    "corner",
    "figure",
    "fit_landscape",
    "fit_path",
    "gene_fit",
    "gene_shares",
    "key_for_errors",
    "legend_above",
    "letter_panels",
    "lorenz",
    "name_page",
    "observation",
    "overview",
    "page_of",
    "parameter_label",
    "posterior_check",
    "save",
    "series_colours",
    "sobol_indices",
    "statistic_label",
    "sweep",
    "sweep_heat_map",
    "sweep_lines",
    "t1_distribution",
    "title_page",
]
