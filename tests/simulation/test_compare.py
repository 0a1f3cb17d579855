"""`compare` against a finer step, and on retention."""

import pytest

import orjax
from orjax.model import defaults
from orjax.simulation.compare import judge
from tests.helpers import TINY, TINY_OPTIONS, Z, command, json_of

COLUMNS = ["leap", "finer", "difference", "stderr", "tolerance", "fails"]


def test_a_finer_comparison_runs_leap_at_a_quarter_of_the_step_with_other_random_numbers():
    found = orjax.compare(TINY, cells=400, days=8, step=0.4, finer=True, retention=True)
    assert (found.reference, list(found.statistics), found.agree) == ("finer", COLUMNS, True)
    assert [(run.attrs["engine"], run.attrs["step"]) for run in (found.leap, found.exact)] == [
        ("leap", 0.4),
        ("leap", 0.1),
    ]
    assert found.leap.attrs["seed"] != found.exact.attrs["seed"]
    retention = found.statistics.loc["retention"]
    assert retention["finer"] == pytest.approx(found.exact["retained"].mean() / 12)
    assert retention["tolerance"] == 0.005

    record = orjax.Recording(retention=True)
    wrong = orjax.simulate(TINY.replace({"enzymes.h3k9_methylase": 0.7}), cells=400, days=8, record=record)
    verdict = judge(wrong, found.exact)
    assert verdict.statistics.at["retention", "fails"]
    assert "the steps disagree" in verdict.advice


def test_the_command_takes_both_flags(capsys):
    words = ["compare", *TINY_OPTIONS, "--cells", 40, "--days", 2, "--finer"]
    statistics = json_of(capsys, *words, "--retention")["statistics"]
    assert list(statistics["retention"]) == COLUMNS
    status, out, _ = command(capsys, *words)
    assert (status, "40 cells at each step" in out, "finer" in out) == (0, True, True)
    assert [word for word in ("exact", "retention") if word in out] == []


def test_the_finest_step_has_no_finer_one():
    with pytest.raises(orjax.InputError, match="Give a longer step"):
        orjax.compare(TINY, step=defaults.FINEST_STEP, finer=True)


@pytest.mark.slow
@pytest.mark.parametrize("initial", ["active", "repressed"])
def test_retention_is_that_of_the_exact_engine_from_either_start(initial):
    changes = {"feedback.kind": "none", "enhancers.rule": "none", "lsd1.level": 2, "chromatin.initial": initial}
    model = orjax.Model({"zone.alleles": 30, "zone.pseudogenes": 0} | changes)
    result = orjax.simulate(model, cells=2000, days=20, record=orjax.Recording(retention=True))
    found = orjax.summarize(result).loc["retention"]
    # That is the exact engine's value. The two marks have the same rates, so the start cannot matter.
    assert abs(found["value"] - 0.757) < 0.005 + Z * found["stderr"] < 0.015
