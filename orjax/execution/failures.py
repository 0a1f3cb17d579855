"""What is said of a cell whose equations ceased to make sense."""

import numpy as np

from orjax.engines.job import Arrays, Job
from orjax.model.constants import HOURS_A_DAY
from orjax.model.equations.system import NEVER_NEGATIVE
from orjax.model.parameters import CONSTANTS
from orjax.model.words import describe_changes

FAILURE = "failure"


def first_failure(job: Job, arrays: Arrays) -> str | None:
    """The variable, the cell and the day, in words, for the first cell of `job` that failed, if any did."""
    if not arrays[FAILURE].any():
        return None
    row = int(np.flatnonzero(arrays[FAILURE])[0])
    name = job.system.checked_names[arrays[FAILURE][row] - 1]
    what = "fell below 0, or ceased to be finite," if name in NEVER_NEGATIVE else "ceased to be finite"
    day = arrays["end_hours"][row] / HOURS_A_DAY
    varied = [key for key, value in job.values.items() if CONSTANTS in key or isinstance(value, np.ndarray)]
    values = {key: f"{job.for_each_cell(job.values[key])[row]:.4g}" for key in varied}
    where = f", with {describe_changes(values)}" if values else ""
    return f"{name} {what} in cell {job.cells[row]} on day {day:.4g}{where}."
