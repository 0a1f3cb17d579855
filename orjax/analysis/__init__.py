"""Statistics, sweeps, the comparison of the engines, and closed forms."""
