"""The stored answers of search version 1, which aimed at smoothed counts and checked against those too."""

import pandas as pd

# Such a verdict stands if smoothing moved no more than this share of a zone's neurons.
MOST_MOVED = 0.05


def doubt_about(genes: pd.DataFrame, bulk: bool) -> str:
    """Why the "reached" of such an answer does not hold for the data as given, or nothing if it does."""
    zones = genes.dropna(subset="measured").groupby("zone")["count"]
    moved = max((_share_moved(counts, bulk) for _, counts in zones), default=0)
    if moved <= MOST_MOVED:
        return ""
    return (
        f"An earlier release made this fit. It moved {moved:.0%} of a zone's neurons from common genes to rare ones, "
        "and checked against those shares, not against the data. Fit again, in another folder."
    )


def _share_moved(counts: pd.Series, bulk: bool) -> float:
    smoothed = counts.clip(lower=counts[counts > 0].min() / 2) if bulk else counts + 0.5
    return float((smoothed / smoothed.sum() - counts / counts.sum()).abs().sum() / 2)
