"""What a posterior's draws say beyond their means: separate solutions, keys left open, and reasons for doubt."""

from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks
from scipy.stats import ks_2samp

from orjax.calibration.emulation.check import NO_LIVING_CELLS
from orjax.calibration.emulation.noise import Noise
from orjax.calibration.emulation.posterior import CLEAR_MISS, Posterior, describe
from orjax.calibration.emulation.study import is_model_key
from orjax.calibration.problem.space import Floats, axis_for, is_constant
from orjax.wording import argument

# A misfit that is less likely than the first is a verdict of no. One below the second gets a warning.
INCOMPATIBLE_BELOW = 0.001
DOUBTFUL_BELOW = 0.02
BINS = 100
SMOOTHING_BINS = 2.0
# Two peaks are separate solutions if the density between them falls below this share of the lower one.
DEEPEST_SADDLE = 0.3
MIN_REGION_SHARE = 0.03
# Draws are the prior's if their distribution function stays this near to it.
LIKE_THE_PRIOR = 0.1
STRONG_CORRELATION = 0.85
# Draws press on a bound if the last tenth of their range ends there, and holds more than this share of them.
PRESSED = 0.2
# The chains disagree if their means lie this many standard deviations apart.
CHAINS_APART = 0.5
# A mean is noisy if its standard error is this share of the posterior's sd.
NOISY = 0.5
# Bounds are very wide if they span this many times the default ones.
VERY_WIDE = 5.0


def separate_regions(values: pd.Series, noise: Noise | None = None) -> pd.DataFrame:
    """A row for each group of draws that a valley parts from the next, with its share and its own interval."""
    counts, edges = np.histogram(values, BINS)
    density = np.pad(gaussian_filter1d(counts.astype(float), SMOOTHING_BINS), 1)
    peaks, shape = find_peaks(density, prominence=0)
    peaks = peaks[shape["prominences"] >= (1 - DEEPEST_SADDLE) * density[peaks]]
    cuts = [edges[first + np.argmin(density[first:second]) - 1] for first, second in pairwise(peaks)]
    region_of_draw = np.searchsorted(cuts, values)
    rows = []
    for region in np.unique(region_of_draw):
        inside = region_of_draw == region
        if inside.mean() >= MIN_REGION_SHARE:
            errors = noise.stderr(values, inside) if noise else {}
            named = {f"{name}_stderr": error for name, error in errors.items()}
            rows.append({"share": inside.mean(), **describe(values[inside]), **named})
    return pd.DataFrame(rows)


def notes_on(found: Posterior, expected: Floats) -> Iterator[str]:
    """What the user should know before trusting the answer. The emulator `expected` these values of the fresh cells."""
    yield from _on_misfit(found)
    yield from _on_a_missed_solution(found, expected)
    yield from _on_bounds(found)
    if found.compatible:
        yield from _on_shape(found)
        yield from _on_noise(found)


def _more_effort() -> str:
    return f"{argument('rounds')} or {argument('cells')}"


def _on_noise(found: Posterior) -> Iterator[str]:
    assert found.stderr is not None
    noisy = found.draws.columns[found.stderr["mean"] > NOISY * found.draws.std()]
    if found.emulator_error > 1:
        yield (
            f"The emulator's error is {found.emulator_error:.1f} times that of the data, so the posterior is wider "
            f"than the data demand. Raise {_more_effort()} to narrow it."
        )
    elif len(noisy):
        yield f"Another seed may move the mean of {' and '.join(noisy)} by over half its sd. Raise {_more_effort()}."
    means = found.draws.groupby("chain").mean()
    if ((means.max() - means.min()) > CHAINS_APART * found.draws.std()).any():
        yield "The sampler's chains disagree, so the posterior's shape is in doubt. Narrow the bounds, or fix a key."


def _on_a_missed_solution(found: Posterior, expected: Floats) -> Iterator[str]:
    check = found.check
    allowed = CLEAR_MISS * np.hypot(check["error"], check["stderr"].fillna(0))
    if NO_LIVING_CELLS in check.index.get_level_values("measure"):
        yield "No fresh cell survives in a condition whose cells were observed. Lower the death rate, or the ages."
    elif ((check["value"] - expected).abs() > allowed).any():
        yield (
            "The fresh cells are not as the emulator expected, so it has not learnt the model well here, and may have "
            f"missed a solution. Narrow the bounds, or raise {_more_effort()}."
        )
    for key in filter(is_model_key, found.bounds):
        usual = axis_for(key)
        very_wide = not is_constant(key) and np.ptp(found.bounds[key]) > VERY_WIDE * (usual.high - usual.low)
        if very_wide and not found.compatible:
            yield (
                f"The bounds of {key} are so wide that a solution is easily missed. Narrow them: its default ones are "
                f"{usual.low:g} to {usual.high:g}."
            )


def _on_misfit(found: Posterior) -> Iterator[str]:
    misses = found.check["z"].abs().sort_values(ascending=False)
    worst = misses[: max(1, min(3, (misses > CLEAR_MISS).sum()))]
    named = "; ".join(f"{measure} in condition {condition!r}" for condition, measure in worst.index)
    if not found.compatible:
        yield (
            f"The model cannot give these data within the bounds (furthest off: {named}). The draws show only where it "
            "comes closest. Free another key, change the model, or check the data."
        )
    elif found.p_value < DOUBTFUL_BELOW:
        yield (
            f"The model only just gives these data (p = {found.p_value:.2g}; furthest off: {named}). More data, or "
            "more cells, would tell whether the miss is chance."
        )


def _on_bounds(found: Posterior) -> Iterator[str]:
    for key, (low, high) in found.bounds.items():
        draws = found.draws[key]
        tenth = (draws.max() - draws.min()) / 10
        for bound in (low, high):
            is_a_limit = bound == 0 or (key in ("detection", "doublets") and bound == 1)
            if not is_a_limit and ((draws - bound).abs() < tenth).mean() > PRESSED:
                yield f"{key} presses on its bound, {bound:g}. Widen the bounds if it may go further."


def _on_shape(found: Posterior) -> Iterator[str]:
    for key, before in found.prior_draws().items():
        if ks_2samp(found.draws[key], before, method="asymp").statistic < LIKE_THE_PRIOR:
            yield f"The data say next to nothing about {key} by itself: its draws are like the prior's."
    for key, regions in found.regions.items():
        listed = " and ".join(f"{row.median:.3g} ({row.share:.0%})" for row in regions.itertuples())
        yield f"There are several solutions: {key} lies near {listed}. Its mean is none of them. Add data to pick one."
    correlations = found.draws.corr(method="spearman")
    for first, second in combinations(found.bounds, 2):
        if abs(correlation := correlations.at[first, second]) > STRONG_CORRELATION:
            yield (
                f"The data cannot tell {first} and {second} apart (correlation {correlation:+.2f}). Add data that they "
                "move differently, or fix one."
            )
