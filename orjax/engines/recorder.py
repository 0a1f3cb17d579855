"""Turns what an engine sees of its cells into result arrays, in the same way for both engines."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orjax.engines.job import HOURS_A_DAY, SWITCH_KINDS, Arrays, Job
from orjax.model.limits import enzyme_levels, is_lsd1

REPRESSED, EMPTY, ACTIVE = -1, 0, 1


class Fate(NamedTuple):
    """Cells at their last day. The first axis is the cell, the second the allele or the kind of switch."""

    t1_hours: NDArray[Any]
    active: NDArray[np.bool_]
    expressed: NDArray[np.bool_]
    lsd1: NDArray[Any]
    switches: NDArray[Any]
    flipped: NDArray[np.bool_]


class Moment(NamedTuple):
    """Cells at a recorded time, with the axes cell, allele and nucleosome."""

    marks: NDArray[np.int8]
    expressed: NDArray[np.bool_]
    enhancers: NDArray[Any]
    choice: NDArray[Any]
    switches: NDArray[Any]
    t1_hours: NDArray[Any]
    receptor: NDArray[Any]
    adcy3: NDArray[Any]
    lsd1: NDArray[Any]


class Recorder:
    """Collects the arrays of one job, each with a row for each cell."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.arrays: Arrays = {}
        self.marks_needed = job.marks_needed

    def finish(self, rows: NDArray[np.int64], fate: Fate) -> None:
        functional = self.job.zone.functional
        counts = {
            "active": fate.active,
            "functional": fate.active & functional,
            "expressed": fate.expressed,
            "expressed_functional": fate.expressed & functional,
        }
        if self.job.watch.retention:
            counts["retained"] = ~fate.flipped
        found: Arrays = {"t1": (fate.t1_hours / HOURS_A_DAY).astype(np.float32)}
        found |= {name: mask.sum(axis=1, dtype=np.int16) for name, mask in counts.items()}
        found["expressed_allele"] = np.where(found["expressed"], fate.expressed.argmax(axis=1), -1).astype(np.int32)
        found["lsd1"] = self._lsd1(rows, fate.lsd1, fate.t1_hours)
        found["switches"] = fate.switches.sum(axis=1, dtype=np.int32)
        for column, kind in enumerate(SWITCH_KINDS):
            found[f"switches_{kind}"] = fate.switches[:, column].astype(np.int32)
        found["expression_bits"] = np.packbits(fate.expressed, axis=1).astype(np.int16)
        self._put((rows,), (), found)

    def observe(self, rows: NDArray[np.int64], times: NDArray[np.int64], moment: Moment) -> None:
        """Record each row's state at its own index into the watched days."""
        sites = moment.marks.shape[2]
        active_marks = (moment.marks == ACTIVE).sum(axis=2, dtype=np.int16)
        repressed_marks = (moment.marks == REPRESSED).sum(axis=2, dtype=np.int16)
        active = active_marks >= self.marks_needed[rows, None]
        if self.job.watch.detail == "counts":
            hybrid = 4 * np.minimum(active_marks, repressed_marks) >= sites
            histogram = np.zeros((len(rows), sites + 1), np.int16)
            np.add.at(histogram, (np.arange(len(rows))[:, None], active_marks), 1)
            found = {
                "snapshot_active": active.sum(axis=1, dtype=np.int16),
                "snapshot_hybrid": hybrid.sum(axis=1, dtype=np.int16),
                "snapshot_alleles": histogram,
            }
        else:
            found = {
                "trace_active_marks": active_marks,
                "trace_repressed_marks": repressed_marks,
                "trace_active": active.astype(np.int8),
                "trace_expressed": moment.expressed.astype(np.int8),
                "trace_enhancers": moment.enhancers.astype(np.int16),
                "trace_choice": moment.choice.astype(np.int32),
                "trace_switches": moment.switches.astype(np.int32),
                "trace_receptor": moment.receptor.astype(np.float32),
                "trace_adcy3": moment.adcy3.astype(np.float32),
                "trace_lsd1": self._lsd1(rows, moment.lsd1, moment.t1_hours),
            }
            if self.job.watch.detail == "nucleosomes":
                found["trace_marks"] = moment.marks
        self._put((rows, times), (len(self.job.watch.days),), found)

    def _lsd1(self, rows: NDArray[np.int64], level: NDArray[Any], t1_hours: NDArray[Any]) -> NDArray[np.float32]:
        """Under sudden feedback, LSD1 is reported as the level of the demethylase that it stands for."""
        values = self.job.values
        enzyme = next((name for name in ("h3k9_demethylase", "h3k4_demethylase") if is_lsd1(values, name)), None)
        if values["feedback.kind"] == "sudden" and enzyme:
            before, after = (self.job.for_each_cell(side)[rows] for side in enzyme_levels(values, enzyme))
            level = np.where(np.isnan(t1_hours), before, after)
        return level.astype(np.float32)

    def _put(self, index: tuple[NDArray[np.int64], ...], time_axis: tuple[int, ...], found: Arrays) -> None:
        for name, values in found.items():
            if name not in self.arrays:
                self.arrays[name] = np.zeros((len(self.job.cells), *time_axis, *values.shape[1:]), values.dtype)
            self.arrays[name][index] = values
