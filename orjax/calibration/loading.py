"""Opens a store of any kind."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

import orjax
from orjax.errors import InputError
from orjax.storage.checkpoint import as_answer, latest_answer
from orjax.storage.folder import FIT, GENE_FIT, POSTERIOR, RUN, SENSITIVITY, SWEEP, Folder
from orjax.storage.store import load_run
from orjax.sweeps.store import is_sweep_table, load_sweep, read_sweep_table

if TYPE_CHECKING:
    from orjax import Fit, GeneFit, Posterior, Sensitivity

# By name, so that opening a run imports no JAX.
_ANSWER_TYPES = {FIT: "Fit", POSTERIOR: "Posterior", SENSITIVITY: "Sensitivity", GENE_FIT: "GeneFit"}


def load(
    path: str | os.PathLike[str], *, partial: bool = False
) -> "xr.Dataset | Fit | GeneFit | Posterior | Sensitivity":
    """Open what any release has stored. A run's chunks are checked, and its values stay on disk until they are used.

    Args:
        path: The folder that was given as `out` to `simulate`, `sweep`, `fit`, `fit_genes`, `infer` or `sensitivity`.
        partial: Give the cells or points that an unfinished store has so far, where it would otherwise be refused.

    Returns:
        What that function returned, the last time that it finished. The result of an unfinished run has the attribute
        `planned_cells`.

    Example:
        >>> import orjax, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = orjax.simulate(cells=4, days=1, out=folder)
        ...     load(folder).sizes["cell"]
        4
    """
    if is_sweep_table(Path(path)):
        return read_sweep_table(Path(path))
    folder = Folder(Path(path))
    if folder.kind == RUN:
        return load_run(folder, partial)
    if folder.kind == SWEEP:
        return load_sweep(folder, partial)
    answer_type = getattr(orjax, _ANSWER_TYPES[folder.kind])
    if (answer := latest_answer(folder, answer_type)) is not None:
        return answer
    fields = None
    if folder.version == 1:
        from orjax.calibration.legacy import replay_alone
        from orjax.calibration.problem.batches import arithmetic_on

        with arithmetic_on(orjax.Placement(device="cpu")):
            fields = replay_alone(folder.record, folder.path)
    if not fields:
        raise InputError(
            f"{path} holds a {folder.kind.name} that is unfinished, or has not stored its answer. Repeat "
            f"{folder.kind.maker} with the settings that made it."
        )
    return as_answer(answer_type, fields, folder)
