"""Sorts plausible points into the valleys of a landscape."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from orjax.calibration.problem.space import Floats
from orjax.calibration.search.landscape import Landscape

NEIGHBOURS = 4
# Two points lie in one valley unless the landscape between them rises by this much above both.
MIN_BARRIER = 2.0


def valleys(landscape: Landscape, points: Floats) -> np.ndarray:
    """For each point, the row of the lowest in its valley."""
    heights = landscape.height(points)
    order = np.argsort(heights, kind="stable")
    points = points[order]
    heights = heights[order]
    bottoms = _joined(landscape, points, heights, _downhill(landscape, points, heights))
    return order[bottoms][np.argsort(order)]


def _highest_between(landscape: Landscape, starts: Floats, ends: Floats) -> Floats:
    return np.max([landscape.height(starts + share * (ends - starts)) for share in (0.15, 0.5, 0.85)], axis=0)


def _downhill(landscape: Landscape, points: Floats, heights: Floats) -> np.ndarray:
    """Where each point ends, if it keeps going to a near, lower one with no barrier between. The lowest is first."""
    distances = cdist(points, points)
    distances[np.triu_indices(len(points))] = np.inf
    nearest = np.argsort(distances, axis=1)[:, :NEIGHBOURS]
    parents = np.arange(len(points))
    for neighbours in nearest.T:
        rows = np.flatnonzero((parents == np.arange(len(points))) & (neighbours < np.arange(len(points))))
        between = _highest_between(landscape, points[rows], points[neighbours[rows]])
        joined = rows[between < heights[rows] + MIN_BARRIER]
        parents[joined] = neighbours[joined]
    for row, parent in enumerate(parents):
        parents[row] = parents[parent]
    return parents


def _joined(landscape: Landscape, points: Floats, heights: Floats, bottoms: np.ndarray) -> np.ndarray:
    """Join the pieces of a level valley that bends. Going downhill ends at each slight dip of its floor."""
    floor = np.flatnonzero(heights < heights[bottoms] + MIN_BARRIER / 2)
    # The tree takes a distance near 0 for no link, and its shape depends only on the distances' order.
    first, second = floor[np.array(minimum_spanning_tree(1 + cdist(points[floor], points[floor])).nonzero())]
    apart = bottoms[first] != bottoms[second]
    first, second = first[apart], second[apart]
    passes = np.max([_highest_between(landscape, points[first], points[second]), heights[first], heights[second]], 0)
    for link in np.argsort(passes):
        lower, higher = sorted(bottoms[[first[link], second[link]]])
        if passes[link] < heights[higher] + MIN_BARRIER:
            bottoms = np.where(bottoms == higher, lower, bottoms)
    return bottoms
