"""The exact engine on equations of the user's own, against closed forms and an independent simulator."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, special

import orjax
from benchmarks.master_equation import SHORT, Allele
from orjax.engines.exact.driver import run_exact
from orjax.engines.job import Control, Job, Stopped, Watch
from tests.helpers import FROZEN, TINY, Z, z_of_mean, z_of_shares

CASES = Path(__file__).parents[1] / "data" / "mechanisms"
MINUTE = 1 / 60
# Four alleles, of which two are pseudogenes, stay active and expressed. So the equations alone act.
STILL = SHORT.replace(FROZEN | {"zone.alleles": 4, "zone.pseudogenes": 2, "enhancers.rule": "none"})


def job_of(model, hours, cells=1, watched=(), detail="alleles", per_cell=None):
    watch = Watch(tuple(np.divide(watched, 24)), detail)
    return Job("exact", {**model, **(per_cell or {})}, model.zones[0], np.arange(cells), hours / 24, 0, 0, watch)


def run(*arguments, **options):
    return run_exact(job_of(*arguments, **options), Control())


def course(equations, hours, changes=None):
    """The traces of one still cell."""
    found = run(STILL.replace({"equations": equations} | (changes or {})), hours[-1], watched=hours)
    assert found["failure"] == 0
    return {name.removeprefix("trace_"): values[0] for name, values in found.items() if name.startswith("trace_")}


HOURS = np.concatenate([np.geomspace(1e-8, 1, 17), np.linspace(1.7, 240, 60)])


@pytest.mark.parametrize(
    ("equations", "truth"),
    [
        ("dx/dt = 1 - x / 5", lambda t: -5 * np.expm1(-t / 5)),
        ("dx/dt = 1e6 * (1 - x)", lambda t: -np.expm1(-1e6 * t)),
        ("dx/dt = 1e6 * (exp(-day) - x)", lambda t: np.exp(-t / 24) - np.exp(-1e6 * t)),
        ("dx/dt = x * (1 - x) / 9\nx(0) = 1e-6", lambda t: special.expit(t / 9 + special.logit(1e-6))),
        ("dy/dt = (1e-9 - y) / 5\nx = 1e9 * y", lambda t: -np.expm1(-t / 5)),
        ("dx/dt = -sqrt(x)\nx(0) = 1", lambda t: np.maximum(1 - t / 2, 0) ** 2),
        ("dy/dt = -1e3 * y\ny(0) = 1\ndx/dt = 2.5e3 * y ^ 2.5", lambda t: -np.expm1(-2.5e3 * t)),
        ("dy/dt = 1\ndx/dt = y / y", lambda t: t),
        ("dx/dt = max(0, 1 - abs(24 * day - 201))", lambda t: 1.0 * (t > 201)),
        ("dclock/dt = 1\ndx/dt = max(0, 1 - abs(clock - 201))", lambda t: 1.0 * (t > 201)),
        (
            "da/dt = 1\ndb/dt = a\ndc/dt = b\ndd/dt = c\ndy/dt = d\nx = (120 * y) ^ 0.2 * (day > 0.01)",
            lambda t: t * (t > 0.24),
        ),
        ("dy/dt = 1 - y\nx = (1 - y) ^ 1.5", lambda t: np.exp(-1.5 * t)),
    ],
    ids=[
        "plain",
        "stiff",
        "driven",
        "logistic",
        "units",
        "root",
        "power",
        "0/0",
        "pulse",
        "clocked pulse",
        "chain",
        "saturation",
    ],
)
def test_a_variable_follows_its_closed_form(equations, truth):
    np.testing.assert_allclose(course(equations, HOURS)["x"], truth(HOURS), rtol=2e-5, atol=1e-7)


RATES = ["lsd1.decay_rate", "lsd1.adcy3_decay_rate"] + [
    f"feedback.{name}"
    for name in ("adcy3_synthesis_rate", "half_saturation", "receptor_decay_rate", "adcy3_decay_rate")
]


@given(st.fixed_dictionaries({key: st.sampled_from([0, 1e-6, 1e-2, 1, 1e3, 1e6]) for key in RATES}))
def test_the_built_in_feedback_is_solved_at_any_rates(rates):
    hours = HOURS[::8]
    values = {**STILL, **rates, "feedback.kind": "adcy3"}
    found = run_exact(replace(job_of(STILL, 2400, watched=hours), values=values), Control())
    assert found["failure"] == 0
    decay = rates["feedback.receptor_decay_rate"]
    np.testing.assert_allclose(found["trace_receptor"][0], 2 * hours * special.exprel(-decay * hours), rtol=2e-5)
    assert np.all((found["trace_lsd1"] >= 0) & (found["trace_lsd1"] <= 1 + 1e-6))


def test_an_oscillation_keeps_its_phase_and_height():
    found = course("dx/dt = y\ndy/dt = -x\ny(0) = 1", HOURS)
    # Some 40 turns, in which the errors of 2,000 steps add up.
    np.testing.assert_allclose([found["x"], found["y"]], [np.sin(HOURS), np.cos(HOURS)], atol=2e-4)


@pytest.mark.parametrize("alleles", [4, 3000])
def test_stiff_variables_of_alleles_that_are_joined_by_sums(alleles):
    equations = """
        mean = sum(x) / sum(active)
        dx/dt = 1e6 * (mean - x) + 1e3 * (y - x)
        dy/dt = functional + 1e3 * (x - y) - z
        dz/dt = 1e5 * (sum((y - mean) / sum(active)) + mean - z)
    """
    hours = np.array([1e-6, 1e-3, 0.1, 3, 10])
    model = STILL.replace({"equations": equations, "zone.alleles": alleles, "zone.pseudogenes": alleles // 2})
    found = run(model, 10, watched=hours)
    # The two kinds of allele, as (x, y) of a pseudogene, (x, y) of a functional one, z and 1.
    generator = np.array(
        [
            [-5e5 - 1e3, 1e3, 5e5, 0, 0, 0],
            [1e3, -1e3, 0, 0, -1, 0],
            [5e5, 0, -5e5 - 1e3, 1e3, 0, 0],
            [0, 0, 1e3, -1e3, -1, 1],
            [0, 5e4, 0, 5e4, -1e5, 0],
            [0, 0, 0, 0, 0, 0],
        ]
    )
    truth = np.array([linalg.expm(generator * hour)[:, -1] for hour in hours])
    own = np.where(model.zones[0].functional, 3, 1)
    np.testing.assert_allclose(found["trace_y"][0], truth[:, own], rtol=2e-5, atol=1e-9)
    np.testing.assert_allclose(found["trace_z"][0], truth[:, 4], rtol=2e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("equations", "hours_true"),
    [
        ("dx/dt = day > 4", 240 - 96),
        ("dx/dt = 7 < day < 7.0001", 0.0024),
        ("dy/dt = 1 - y / 5\ndx/dt = y < 2.5", 5 * np.log(2)),
        ("dy/dt = 1 - y / 5\ndz/dt = y > 2.5\ndx/dt = z * (y > 2.5) < 1", 5 * np.log(2) + 1),
        ("dy/dt = functional\ndx/dt = sum(y > 40)", 2 * 200),
        # Nothing else shortens the windows, which are days long by then.
        ("near = abs(day - 8.3) < 0.001\ndx/dt = near", 0.048),
        ("dy/dt = -100 * y\ny(0) = 1\ndx/dt = y > 0", 240),
    ],
)
def test_a_comparison_changes_on_time(equations, hours_true):
    assert course(equations, [240])["x"][0] == pytest.approx(hours_true, rel=1e-5)


def test_a_comparison_that_would_chatter_changes_once_a_minute():
    hours = np.linspace(2, 3, 241)
    found = course("dx/dt = 1 - 2 * (x > 1)", hours)["x"]
    # From the first hour on, x falls for a minute and rises for a minute.
    np.testing.assert_allclose(found, 1 - MINUTE + np.abs((hours - 1) % (2 * MINUTE) - MINUTE), atol=1e-6)


def test_transcripts_and_switches_go_by_expressed():
    equations = "expressed = functional == (day > 1)"
    # The old choice falls below a third just before the new one passes two thirds.
    switch = 24 + 6 * np.log(3)
    found = course(equations, [6 * np.log(3) - 0.01, 23, switch - 0.01, switch + 0.01])
    assert found["choice"].tolist() == [-1, 1, 1, 0]
    assert found["switches"].tolist() == [[0, 0, 0]] * 3 + [[1, 0, 0]]
    assert found["expressed"][-1].tolist() == [1, 0, 1, 0]


def test_held_follows_every_jump():
    changes = {"enhancers": {"rule": "dynamic", "interaction": 0}, "zone.alleles": 2, "zone.pseudogenes": 1}
    hours = np.linspace(0, 5, 501)
    found = course("dx/dt = sum(held * functional)", hours, changes)
    held = found["enhancers"][:, 0]
    assert np.count_nonzero(np.diff(held)) > 20
    # Each jump can fall anywhere between two recorded times.
    doubt = np.abs(np.diff(held)).sum() * hours[1]
    assert found["x"][-1] == pytest.approx(integrate.trapezoid(held, hours), abs=doubt)


def test_constants_can_be_timed_and_given_for_each_cell():
    model = STILL.replace({"equations": "dx/dt = gain\nx(0) = 2 * gain", "constants.gain": 1, "1:constants.gain": -3})
    gains = np.arange(40.0)
    np.testing.assert_allclose(run(model, 30, cells=40, per_cell={"constants.gain": gains})["x"], 26 * gains - 18, 1e-6)


def test_gene_picks_out_the_alleles_of_a_gene():
    genes = [orjax.Gene("Olfr1"), orjax.Gene("Olfr17"), orjax.Gene("Olfr2", copies=1)]
    model = orjax.Model(FROZEN | {"equations": 'dx/dt = gene("olfr17")'}, genes=orjax.Repertoire(genes))
    expected = [3.0 * (name == "Olfr17") for name in model.zones[0].genes]
    assert sum(expected) == 6
    np.testing.assert_allclose(run(model, 3, watched=[3])["trace_x"][0, 0], expected, 1e-6)


@pytest.mark.parametrize(("error", "accepted"), [(1.0, True), (1.25, False)])
def test_cells_die_at_a_rate_that_changes_and_then_stay_as_they_are(error, accepted):
    model = STILL.replace({"equations": f"dx/dt = 1\ndeath_rate = {error} * x / 50", "0.75:lsd1.decay_rate": 1})
    found = run(model, 20, cells=1500)
    # The hazard that a cell has met is exponential, and is cut off at 4.
    assert (z_of_mean(found["end_hours"] ** 2 / 100, -np.expm1(-4)) < Z) == accepted
    np.testing.assert_allclose(found["x"], found["end_hours"], 1e-6)
    np.testing.assert_array_equal(found["alive"], found["end_hours"] == 20)
    assert not found["failure"].any()


@pytest.mark.slow
@pytest.mark.parametrize("own", ["functional", "1"], ids=["for each allele", "for the cell"])
@pytest.mark.parametrize(("error", "accepted"), [(1.0, True), (1.2, False)])
def test_changing_enzymes_against_the_time_dependent_master_equation(own, error, accepted):
    equations = f"""
        dx/dt = ({own} - x) / 10
        h3k4_methylase = {error} * 8 * x
        h3k9_methylase = 2 - 2 * x
        h3k4_demethylase = 1 - x
        h3k9_demethylase = 1 + 3 * x * (day < 0.5)
    """
    keys = [f"enzymes.{mark}_{action}" for action in ("methylase", "demethylase") for mark in ("h3k4", "h3k9")]
    plain = SHORT.replace({"lsd1.removes": "neither"} | dict.fromkeys(keys, 0))
    allele = Allele(plain)
    fixed = allele.generator().T
    per_level = [Allele(plain.replace({key: 1})).generator().T - fixed for key in keys]

    def truth(target):
        def slopes(hour, chances):
            x = -target * np.expm1(-hour / 10)
            levels = (8 * x, 2 - 2 * x, 1 - x, 1 + 3 * x * (hour < 12))
            return fixed @ chances + sum(
                level * (part @ chances) for level, part in zip(levels, per_level, strict=True)
            )

        chances = integrate.solve_ivp(slopes, (0, 16), allele.start, rtol=1e-6, atol=1e-10).y[:, -1]
        return np.bincount(allele.active_marks, np.maximum(chances, 0))

    model = SHORT.replace({"equations": equations, "zone.alleles": 100, "zone.pseudogenes": 50})
    marks = run(model, 16, cells=200, watched=[16])["trace_active_marks"][:, 0]
    targets = model.zones[0].functional | (own == "1")
    classes = allele.active_marks.max() + 1
    counts = {target: np.bincount(marks[:, targets == target].ravel(), minlength=classes) for target in set(targets)}
    assert (max(z_of_shares(found, truth(1.0 * target)) for target, found in counts.items()) < Z) == accepted


@pytest.mark.parametrize(
    ("equations", "name", "hour"),
    [
        ("dx/dt = x * x\nx(0) = 0.1", "x", 10),
        ("dx/dt = exp(x)", "x", 1),
        ("dx/dt = functional * x * x\nx(0) = 0.1", "x", 10),
        ("dx/dt = -1 / x\nx(0) = 2", "x", 2),
        ("dx/dt = x\nx(0) = 1", "x", np.log(np.finfo(np.float32).max)),
        ("dx/dt = sqrt(1 - day)", "x", 24),
        ("dx/dt = 1\ndy/dt = 1 / (day - 2)", "y", 48),
        ("dx/dt = 1\nx(0) = log(0)", "x", 0),
        ("x = log(2 - day)", "x", 48),
        ("x = 1 / (day < 3)", "x", 72),
        ("h3k4_methylase = 1 - day * functional", "h3k4_methylase", 24.0024),
        ("h3k9_methylase = sqrt(1 - day)", "h3k9_methylase", 24),
        ("death_rate = -1", "death_rate", 0),
    ],
)
def test_a_bad_value_ends_the_cell_with_its_name_and_hour(equations, name, hour):
    job = job_of(STILL.replace({"equations": equations}), 100, watched=[50, 100])
    found = run_exact(job, Control())
    assert found["failure"].tolist() == [job.system.checked_names.index(name) + 1]
    assert found["end_hours"][0] == pytest.approx(hour, rel=1e-5)


def test_a_demethylase_that_blows_up_is_a_failure():
    job = job_of(TINY.replace({"equations": "h3k4_demethylase = 1 / (1 - day) ^ 2"}), 48)
    found = run_exact(job, Control())
    assert found["failure"].tolist() == [job.system.checked_names.index("h3k4_demethylase") + 1]
    assert found["end_hours"][0] == pytest.approx(24, abs=MINUTE)


def test_a_rate_that_jumps_back_and_forth_without_a_comparison_is_a_failure():
    found = run(STILL.replace({"equations": "dx/dt = (1 - x) / abs(1 - x)"}), 48)
    assert found["failure"] != 0
    assert found["end_hours"][0] == pytest.approx(1, abs=MINUTE)


def test_rounding_just_below_zero_is_no_failure():
    assert run(TINY.replace({"equations": "h3k4_methylase = -1e-9\ndeath_rate = -1e-9 * day"}), 24)["alive"].all()


@pytest.mark.parametrize("case", ["silencing", "death", "repression", "recruitment"])
def test_recording_changes_no_fate(case):
    model = orjax.read_model(CASES / f"{case}.toml")
    plain = run(model, 168, cells=6)
    watched = run(model, 168, cells=6, watched=np.linspace(0, 168, 29))
    assert plain["active"].any()
    for name, values in plain.items():
        np.testing.assert_array_equal(watched[name], values, name)


def test_a_request_to_stop_is_heard_in_a_cell_whose_equations_are_slow():
    model = STILL.replace({"equations": "dx/dt = 1e3 * y\ndy/dt = -1e3 * x\ny(0) = 1"})
    control = Control()
    control.stop.set()
    with pytest.raises(Stopped):
        run_exact(job_of(model, 1e7), control)


def misses_of_case(case, cells, changes):
    """How many standard errors lie between each statistic of a case and the independent simulator's."""
    with (CASES / "reference.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["case"] == case]
    model = orjax.read_model(CASES / f"{case}.toml").replace(changes)
    found = run(model, 24 * float(rows[0]["options"].split()[-1]), cells=cells)
    assert not found["failure"].any()
    alive = found.get("alive", np.ones(cells, bool))
    active, expressed, functional = (found[name][alive] for name in ("active", "expressed", "expressed_functional"))
    t1 = found["t1"][alive]
    by_cell = {
        "none_active": active == 0,
        "single_active": active == 1,
        "multi_active": active > 1,
        "single_functional": found["functional"][alive] == 1,
        "single_expressed": expressed == 1,
        "monoallelic": (expressed == 1) & (functional == 1),
        "pseudogene_expressed": expressed > functional,
        "multi_expressed": expressed > 1,
        "mean_traced": found["traced"][alive],
        "mean_active": active,
        "t1_mean": t1[~np.isnan(t1)],
        "surviving": alive,
    }

    def miss(row):
        values = by_cell[row["statistic"]].astype(float)
        error = np.hypot(values.std(ddof=1) / len(values) ** 0.5, float(row["stderr"]))
        return (values.mean() - float(row["value"])) / error

    return {row["statistic"]: miss(row) for row in rows}


@pytest.mark.slow
@pytest.mark.parametrize("case", ["lineage", "silencing", "recruitment", "repression", "death"])
def test_the_cases_agree_with_an_independent_simulator(case):
    misses = misses_of_case(case, 2000, {})
    assert max(map(abs, misses.values())) < Z, misses


@pytest.mark.slow
def test_a_case_with_a_wrong_constant_does_not():
    assert max(map(abs, misses_of_case("repression", 2000, {"constants.trans": 0.4}).values())) > Z
