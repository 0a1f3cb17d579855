"""The accuracy that the leap engine promises, and when its step is what limits a result."""

from orjax.analysis.statistics import FRACTIONS

FRACTION_TOLERANCE = 0.02
RELATIVE_TOLERANCE = 0.05
T1_TOLERANCE_DAYS = 0.25
# The bias of the wild type's worst fraction, as measured at steps from 0.125 to 1 (docs/accuracy.md).
BIAS_A_STEP = 0.025


def tolerance(statistic: str, exact: float) -> float:
    """How far the leap engine may lie from the `exact` value of a statistic, beyond sampling error."""
    if statistic in FRACTIONS:
        return FRACTION_TOLERANCE
    return max(RELATIVE_TOLERANCE * abs(exact), T1_TOLERANCE_DAYS if statistic.startswith("t1") else 0)


def step_advice(cells: int, step: float) -> str | None:
    """A line for the user when the step, not the number of cells, sets the error of a fraction."""
    sampling, bias = 0.5 / cells**0.5, BIAS_A_STEP * step
    if bias <= sampling:
        return None
    balanced = sampling / BIAS_A_STEP
    return (
        f"The step sets the error here: sampling error is at most {sampling:.2g} on a fraction, and step {step:g} can "
        f"bias one by about {min(bias, 1):.1g}. Use --step {balanced:.2g} or --engine exact to match them."
    )
