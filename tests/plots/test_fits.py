import numpy as np
import pandas as pd
import pytest

import orjax
from tests.helpers import TINY

BOUNDS = {
    "lsd1.level": (0.01, 10),
    "enhancers.interaction": (-1, 0),
    "enzymes.h3k9_methylase": (0.6, 1.6),
    "6:lsd1.level": (0, 2),
}


def made_up_fit(keys):
    """Its loss is low where the first key and the last rise together."""
    bounds = dict(list(BOUNDS.items())[:keys])
    shares = np.random.default_rng(0).random((1000, keys))
    points = pd.DataFrame({key: np.interp(own, (0, 1), bounds[key]) for key, own in zip(bounds, shares.T, strict=True)})
    best, other = points.iloc[:2].to_dict("records")
    errors = dict.fromkeys(bounds, np.inf) | {"lsd1.level": 0.25}
    path = pd.DataFrame({"descent": 1, "cells_used": [500, 1000], "loss": [3.0, 0.2]})
    landscape = points.assign(loss=200 * (shares[:, 0] - shares[:, -1]) ** 2)
    more = {"alternative_stderr": (errors,), "bounds": bounds, "landscape": landscape, "days": 10}
    return orjax.Fit(True, best, errors, TINY, pd.DataFrame(), {}, (other,), (), path, 1000, **more)


@pytest.mark.parametrize(("keys", "pairs"), [(1, 0), (2, 1), (4, 3)])
def test_the_landscape_comes_first_with_every_solution_and_its_error(keys, pairs):
    found = made_up_fit(keys)
    panels = [axes for axes in orjax.plots.fit_landscape(found).axes if axes.get_title(loc="left")]
    assert len(panels) == pairs + keys + 1
    if pairs:
        assert panels[0].get_ylabel() == orjax.plots.parameter_label(list(found.fitted)[-1])
    bars = [marks.lines[2][0].get_segments()[0][:, 0] for marks in panels[pairs].containers]
    solutions = [each["lsd1.level"] for each in (*found.alternatives, found.fitted)]
    assert np.array(bars) == pytest.approx(np.add.outer(solutions, [-0.25, 0.25]))
