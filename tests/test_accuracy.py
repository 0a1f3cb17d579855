"""Whole cells: both engines against the reference table and against each other."""

import numpy as np
import pytest

import orjax
from benchmarks.common import differences, reference_cases
from tests.helpers import TINY, Z

CASES = reference_cases()


def against_reference(name, cells, engine, changes=None):
    case = CASES[name]
    result = orjax.simulate(case.model.replace(changes or {}), cells=cells, days=case.days, engine=engine)
    return differences(orjax.summarize(result), case.statistics)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("rank", 600),
        ("none", 600),
        ("high-lsd1", 600),
        ("sudden", 600),
        ("unifunctional-lsd1", 300),
        ("weak-enhancers", 250),
    ],
)
def test_leap_keeps_its_promise(name, cells):
    assert against_reference(name, cells, "leap")["z_beyond_promise"].max() < Z


@pytest.mark.parametrize(
    ("name", "cells"), [("rank", 100), ("high-lsd1", 150), ("sudden", 150), ("weak-enhancers", 150)]
)
def test_exact_matches_the_reference(name, cells):
    assert against_reference(name, cells, "exact")["z"].abs().max() < Z


@pytest.mark.parametrize(("engine", "column"), [("exact", "z"), ("leap", "z_beyond_promise")])
def test_the_reference_rejects_a_rate_that_is_10_percent_off(engine, column):
    table = against_reference("high-lsd1", 150, engine, {"enzymes.h3k4_methylase": 1.1})
    assert table[column].abs().max() > Z
    assert table.at["mean_active", "z_beyond_promise"] > Z


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"enhancers": {"rule": "dynamic", "interaction": -0.3, "count": 9, "capacity": 6, "needed": 3}},
        {"lsd1.removes": "h3k4", "enhancers.rule": "none", "enzymes.h3k9_demethylase": 0.4},
        {"lsd1.removes": "neither", "chromatin.nucleation_sites": 0, "enzymes.h3k9_demethylase": 0.3},
        {"feedback": {"kind": "sudden", "before": {"h3k4_methylase": 2, "h3k9_demethylase": 0.3}}},
        {"feedback.kind": "none", "chromatin.initial": "active", "lsd1.level": 1},
    ],
)
def test_the_engines_agree_on_every_scheme(changes):
    comparison = orjax.compare(TINY.replace(changes), cells=2000, days=20)
    assert comparison.agree, comparison.statistics
    assert comparison.statistics.at["mean_active", "exact"] > 0.3


def test_switches_agree_in_kind_and_do_not_move_with_the_step():
    model, settings = TINY.replace({"feedback.adcy3_synthesis_rate": 0}), {"cells": 2000, "days": 30}
    exact, *leaps = (
        orjax.simulate(model, engine="exact", **settings),
        *(orjax.simulate(model, step=step, **settings) for step in (0.25, 0.125)),
    )
    for name in ("switches_pseudogene", "switches_outcompeted", "switches_silenced"):
        assert exact[name].mean() > 0.2
        for first, second in ((exact, leaps[0]), leaps):
            stderr = np.sqrt((first[name].var() + second[name].var()) / settings["cells"])
            assert abs(first[name].mean() - second[name].mean()) < 0.05 * first[name].mean() + Z * stderr


def test_the_exact_switches_follow_their_definition():
    model, minutes = TINY.replace({"feedback.adcy3_synthesis_rate": 0, "enhancers.rule": "dynamic"}), 3
    trace = orjax.simulate(
        model, cells=4, days=30, engine="exact", record=orjax.Recording(trace=range(4), every=minutes / 1440)
    )
    kept, functional = np.exp(-minutes / 360), model.zones[0].functional
    expected = np.zeros((4, 3), int)
    for cell in range(4):
        level, choice = np.zeros(12), None
        for expressed, active in zip(
            trace["trace_expressed"].values[cell], trace["trace_active"].values[cell], strict=True
        ):
            level = level * kept + expressed * (1 - kept)
            if level.max() > 2 / 3 and (choice is None or level[choice] < 1 / 3):
                if choice is not None:
                    expected[cell, 0 if not functional[choice] else 1 if active[choice] else 2] += 1
                choice = level.argmax()
    assert expected.sum() > 5
    # Sampling every three minutes can miss a switch that only just happens.
    assert np.abs(trace["trace_switches"].values[:, -1] - expected).sum() <= 2
