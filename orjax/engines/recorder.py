"""Turns what an engine sees of its cells into result arrays, in the same way for both engines."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orjax.engines.job import NO_ALLELE, Arrays, Job, marks_needed
from orjax.model.constants import HOURS_A_DAY, HYBRID_SHARE, SWITCH_KINDS
from orjax.model.equations.evaluate import Alleles, Evaluation, leaf_name
from orjax.model.equations.system import key_value, trait_values
from orjax.model.timed import phases

Indices = NDArray[np.int64]

REPRESSED, EMPTY, ACTIVE = -1, 0, 1


class Fate(NamedTuple):
    """Cells at their last day, a row each, as NumPy or JAX arrays. `switches` has a column for each kind.

    `outputs` has one for each of the system's `cell_outputs`. A cell ends early, at `end_hours`, if it ceases to be
    `alive`, or if its equations have a `failure` (see `System.checked_names`). `coarse_steps` counts the steps that
    were too long for what happened in them.
    """

    t1_hours: Any
    lsd1: Any
    active: Any
    functional: Any
    expressed: Any
    expressed_functional: Any
    retained: Any
    expressed_allele: Any
    switches: Any
    expression_bits: Any
    outputs: Any
    alive: Any
    failure: Any
    end_hours: Any
    coarse_steps: Any

    @classmethod
    def blank(cls, cells: int, alleles: int, outputs: int) -> "Fate":
        return cls(
            t1_hours=np.zeros(cells, np.float32),
            lsd1=np.zeros(cells, np.float32),
            active=np.zeros(cells, np.int16),
            functional=np.zeros(cells, np.int16),
            expressed=np.zeros(cells, np.int16),
            expressed_functional=np.zeros(cells, np.int16),
            retained=np.zeros(cells, np.int16),
            expressed_allele=np.zeros(cells, np.int32),
            switches=np.zeros((cells, len(SWITCH_KINDS)), np.int32),
            expression_bits=np.zeros((cells, -(-alleles // 8)), np.uint8),
            outputs=np.zeros((cells, outputs), np.float32),
            alive=np.zeros(cells, np.bool_),
            failure=np.zeros(cells, np.int16),
            end_hours=np.zeros(cells, np.float32),
            coarse_steps=np.zeros(cells, np.int32),
        )

    def variables(self, job: Job) -> dict[str, Any]:
        """The arrays under their names in a result. `failure`, `end_hours` and `coarse_steps` are for the runner."""
        found = self._asdict()
        found["t1"] = (found.pop("t1_hours") / np.float32(HOURS_A_DAY)).astype(np.float32)
        found["expression_bits"] = self.expression_bits[:, : -(-job.zone.alleles // 8)]
        found["switches"] = self.switches.sum(axis=1, dtype=np.int32)
        for column, kind in enumerate(SWITCH_KINDS):
            found[f"switches_{kind}"] = self.switches[:, column]
        if not job.watch.retention:
            del found["retained"]
        if not job.system.has_death:
            del found["alive"]
        del found["outputs"]
        return found | {name: self.outputs[:, column] for column, name in enumerate(job.system.cell_outputs)}


class Moment(NamedTuple):
    """Cells at a recorded time, with the axes cell, allele and nucleosome.

    `variables` are those of the equations. A cell that has ended early is as it was at `end_hours`, which else is NaN.
    """

    marks: NDArray[np.int8]
    enhancers: NDArray[np.number]
    choice: NDArray[np.integer]
    switches: NDArray[np.integer]
    t1_hours: NDArray[np.floating]
    variables: Mapping[str, NDArray[np.floating]]
    end_hours: NDArray[np.floating]
    failure: NDArray[np.integer]


class Recorder:
    """Collects the arrays of one job, each with a row for each cell."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.arrays: Arrays = {}
        self._phases = phases(job.values)

    def finish(self, rows: Indices, fate: Fate) -> None:
        self._put((rows,), (), fate.variables(self.job))
        if "trace_switches" in self.arrays:
            # A switch that only just happens in the cut-short step to a recorded time may not in the whole step.
            backward = self.arrays["trace_switches"][rows, ::-1]
            self.arrays["trace_switches"][rows] = np.minimum.accumulate(backward, axis=1)[:, ::-1]

    def fate_at(self, rows: Indices, moment: Moment, flipped: NDArray[np.bool_]) -> Fate:
        """The fate of cells whose last moment this is."""
        days = self.job.last_days[rows]
        functional = self.job.zone.functional
        active = self._active(rows, moment)
        levels = self._levels(rows, days, moment)
        expressed = levels["expressed"] > 0
        outputs = [levels[name] for name in self.job.system.cell_outputs]
        fate = Fate(
            t1_hours=moment.t1_hours,
            lsd1=levels["lsd1"],
            active=active.sum(axis=1),
            functional=(active & functional).sum(axis=1),
            expressed=expressed.sum(axis=1),
            expressed_functional=(expressed & functional).sum(axis=1),
            retained=(~flipped).sum(axis=1),
            expressed_allele=np.where(expressed.any(axis=1), expressed.argmax(axis=1), NO_ALLELE),
            switches=moment.switches,
            expression_bits=np.packbits(expressed, axis=1),
            outputs=np.reshape(outputs, (-1, len(rows))).T if outputs else np.zeros((len(rows), 0)),
            alive=np.isnan(moment.end_hours),
            failure=moment.failure,
            end_hours=np.fmin(moment.end_hours, days * HOURS_A_DAY),
            coarse_steps=np.zeros(len(rows)),
        )
        typed = Fate(*(column.astype(blank.dtype) for column, blank in zip(fate, Fate.blank(0, 0, 0), strict=True)))
        return typed._replace(t1_hours=moment.t1_hours)  # rounded only once, as days

    def observe(self, rows: Indices, times: Indices, moment: Moment) -> Indices:
        """Record each row's state at its own index into the watched days, and return the index of its next time.

        A cell that has reached its age stays as it is, at all later times.
        """
        watched = np.array(self.job.watch.days)
        ages = self.job.last_days[rows]
        ended = watched[times] >= ages
        days = np.minimum(watched[times], ages)
        found = self._counts(rows, moment) if self.job.watch.detail == "counts" else self._course(rows, days, moment)
        self._put((rows, times), (len(watched),), found)
        for place in np.flatnonzero(ended & (times + 1 < len(watched))):
            for name, values in found.items():
                self.arrays[name][rows[place], times[place] :] = values[place]
        return np.where(ended, len(watched), times + 1)

    def _counts(self, rows: Indices, moment: Moment) -> Arrays:
        sites = moment.marks.shape[2]
        active_marks = _count(moment, ACTIVE)
        hybrid = np.minimum(active_marks, _count(moment, REPRESSED)) >= HYBRID_SHARE * sites
        histogram = np.zeros((len(rows), sites + 1), np.int16)
        np.add.at(histogram, (np.arange(len(rows))[:, None], active_marks), 1)
        return {
            "snapshot_active": self._active(rows, moment).sum(axis=1, dtype=np.int16),
            "snapshot_hybrid": hybrid.sum(axis=1, dtype=np.int16),
            "snapshot_alleles": histogram,
            **({"snapshot_alive": np.isnan(moment.end_hours).astype(np.int8)} if self.job.system.has_death else {}),
        }

    def _course(self, rows: Indices, days: NDArray[np.float64], moment: Moment) -> Arrays:
        levels = self._levels(rows, days, moment)
        found: Arrays = {
            "trace_active_marks": _count(moment, ACTIVE),
            "trace_repressed_marks": _count(moment, REPRESSED),
            "trace_active": self._active(rows, moment).astype(np.int8),
            "trace_expressed": levels["expressed"].astype(np.int8),
            "trace_enhancers": moment.enhancers.astype(np.int16),
            "trace_choice": moment.choice.astype(np.int32),
            "trace_switches": moment.switches.astype(np.int32),
        }
        found |= {f"trace_{name}": levels[name].astype(np.float32) for name in self.job.system.traced_names}
        if self.job.system.has_death:
            found["trace_alive"] = np.isnan(moment.end_hours).astype(np.int8)
        if self.job.watch.detail == "nucleosomes":
            found["trace_marks"] = moment.marks
        return found

    def _active(self, rows: Indices, moment: Moment) -> NDArray[np.bool_]:
        return _count(moment, ACTIVE) >= self.job.for_each_cell(marks_needed(self.job.values))[rows, None]

    def _by_rule(self, rows: Indices, days: NDArray[np.float64], moment: Moment) -> NDArray[np.bool_]:
        rule = self.job.values["enhancers.rule"]
        if rule == "dynamic":
            needed = self._in_force(rows, days, [phase.values["enhancers.needed"] for phase in self._phases])
            return moment.enhancers >= needed[:, None]
        active = self._active(rows, moment)
        return active & (active.cumsum(axis=1) == 1) if rule == "rank" else active

    def _levels(self, rows: Indices, days: NDArray[np.float64], moment: Moment) -> Arrays:
        """The values of `expressed` and of each name that a trace shows."""
        system = self.job.system
        days = np.fmin(days, moment.end_hours / HOURS_A_DAY)
        active = self._active(rows, moment)
        by_phase = {key: [key_value(phase.values, key) for phase in self._phases] for key in system.keys}
        known: Arrays = {key: self._in_force(rows, days, values) for key, values in by_phase.items()}
        known |= {"day": days, "after_t1": 1.0 * ~np.isnan(moment.t1_hours), **moment.variables}
        own = {
            "active": 1.0 * active,
            "held": 1.0 * moment.enhancers,
            "by_rule": 1.0 * self._by_rule(rows, days, moment),
        }
        own |= {leaf_name(trait): trait_values(trait, self.job.zone) for trait in system.traits}
        alleles = Alleles(
            known={**own, **moment.variables},
            spread=lambda values: values[:, None],
            total=lambda values: np.broadcast_to(values, active.shape).sum(axis=1),
        )
        evaluation = Evaluation(known, [alleles], np, np.float64)

        def level(name: str) -> NDArray[np.float64]:
            node = system.values[name]
            if node.per_allele:
                return np.broadcast_to(evaluation[node][0], active.shape)
            return np.broadcast_to(evaluation[node], len(rows))

        with np.errstate(all="ignore"):
            return {name: level(name) for name in ("expressed", *system.traced_names)}

    def _in_force(self, rows: Indices, days: NDArray[np.float64], by_phase: Sequence[ArrayLike]) -> NDArray[np.float64]:
        """Each row's value in the phase that led up to its day. A change on that very day has not acted yet."""
        phase = np.searchsorted([phase.day for phase in self._phases[1:]], days)
        values = np.stack([self.job.for_each_cell(value)[rows] for value in by_phase])
        return values[phase, np.arange(len(rows))]

    def _put(self, index: tuple[Indices, ...], time_axis: tuple[int, ...], found: Arrays) -> None:
        for name, values in found.items():
            if name not in self.arrays:
                self.arrays[name] = np.zeros((len(self.job.cells), *time_axis, *values.shape[1:]), values.dtype)
            self.arrays[name][index] = values


def _count(moment: Moment, mark: int) -> NDArray[np.int16]:
    return (moment.marks == mark).sum(axis=2, dtype=np.int16)
