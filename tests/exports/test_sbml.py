"""SBML: valid by libSBML, and the same model as `exact` in libRoadRunner."""

import random
import sys
from pathlib import Path

import libsbml
import numpy as np
import pytest
import roadrunner

import orjax
from orjax.model.equations.system import system_of
from tests.equations.drawn import evaluation_of, finite_formulas
from tests.helpers import FROZEN, Z, command

SMALL = orjax.Model(
    {
        "zone": {"alleles": 4, "pseudogenes": 2},
        "chromatin": {"nucleosomes": 5, "nucleation_sites": 1, "cooperativity": 1.1, "methylation_rate": 0.1},
        "enzymes.h3k9_methylase": 0.8,
    }
)
NO_FEEDBACK = SMALL.replace({"feedback.kind": "none", "enhancers.rule": "none"})
SUDDEN = SMALL.replace({"feedback.kind": "sudden", "feedback.before.h3k4_methylase": 1.5})
TIMED = NO_FEEDBACK.at(0.75, {"enzymes.h3k4_methylase": 0.2, "lsd1.level": 1.5})
SILENCING = SMALL.replace({"feedback.kind": "none", "enhancers.rule": "none"}).with_equations(
    """
    rivals = sum(rna) - rna
    d rna/dt = (active / (1 + (inhibition * day * rivals)**2) - rna) / 3
    expressed = rna > 0.3
    """,
    {"inhibition": 2},
)
RECRUITMENT = SMALL.replace({"feedback.kind": "none"}).with_equations(
    "h3k4_methylase = enzymes.h3k4_methylase * (1 + boost * expressed)", {"boost": 1}
)
COUNTS = ["active", "functional", "expressed", "expressed_functional"]


@pytest.fixture
def written(tmp_path):
    def write(model, **options):
        orjax.write_sbml(model, tmp_path / "model.xml", **options)
        return str(tmp_path / "model.xml")

    return write


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (SMALL, {}),
        (SMALL.at(1e-7, {"lsd1.level": 1e-9}), {"molecules": 100}),
        (SMALL.replace({"chromatin.nucleosomes": 1, "zone.pseudogenes": 4, "lsd1.removes": "h3k9"}), {}),
        (SILENCING.at(1, {"constants.inhibition": -1e-20}), {}),
        (RECRUITMENT, {}),
        (SUDDEN.at(2, {"feedback.before.h3k9_demethylase": 2}), {}),
        (TIMED.with_genes(orjax.Repertoire([orjax.Gene('<a href="x">&\x1bé', zone="1")])), {"zone": 1}),
    ],
)
def test_libsbml_finds_neither_an_error_nor_a_warning(model, options, written):
    document = libsbml.readSBMLFromFile(written(model, **options))
    document.checkConsistency()
    assert document.getErrorLog().toString() == ""
    reactions = document.getModel().getListOfReactions()
    sites = model["zone.alleles"] * model["chromatin.nucleosomes"]
    assert len(reactions) == 4 * sites + 6 * ("molecules" in options)
    assert not any(reaction.getReversible() for reaction in reactions)


@pytest.mark.slow
def test_the_default_model_exports(capsys, tmp_path):
    status, out, err = command(capsys, "sbml", "--out", tmp_path / "model.xml")
    assert (status, "wild type" in out, "--molecules" in err) == (0, True, True)
    assert (tmp_path / "model.xml").read_bytes().count(b"<reaction ") == 4 * 100 * 41


def test_a_propensity_scales_only_the_gain_of_the_active_mark(written):
    genes = orjax.Repertoire([orjax.Gene("a", energy=0, propensity=1.5, copies=1), orjax.Gene("b", energy=1)])
    cell = roadrunner.RoadRunner(written(SMALL.with_genes(genes)))
    for allele in range(3):
        cell[f"R_{allele}_0"], cell[f"E_{allele}_0"] = 0.0, 1.0
    assert [cell[f"mark_A_{allele}_0"] for allele in range(3)] == pytest.approx([0.15, 0.1, 0.1])
    assert cell["mark_R_0_0"] == cell["mark_R_1_0"] > 0


def test_every_rate_is_the_models(written):
    model = SMALL.replace({"chromatin.nucleation_sites": 2, "chromatin.nucleation_rate": 0.3, "lsd1.removes": "h3k9"})
    cell = roadrunner.RoadRunner(written(model.replace({"lsd1.level": 0.7})))
    states = np.random.default_rng(0).choice(list("REA"), (4, 5))
    for (allele, site), state in np.ndenumerate(states):
        for each in "REA":
            cell[f"{each}_{allele}_{site}"] = float(each == state)
    for (allele, site), state in np.ndenumerate(states):
        for mark, methylase, demethylase in (("A", 1, 0.1), ("R", 0.8, 0.7)):
            near = sum(1 / abs(site - other) for other in range(5) if other != site and states[allele, other] == mark)
            marking = methylase * (0.3 if site in (1, 2) else 0.1) * np.exp(1.1 * near)
            assert cell[f"mark_{mark}_{allele}_{site}"] == pytest.approx(marking * (state == "E"))
            assert cell[f"unmark_{mark}_{allele}_{site}"] == pytest.approx(
                (0.125 * demethylase + 0.002) * (state == mark)
            )


def test_the_feedback_settles_lsd1_at_a_tenth_and_follows_a_timed_level(written):
    cell = roadrunner.RoadRunner(written(SMALL.replace(FROZEN).at(2, {"lsd1.level": 3})))
    lsd1 = cell.simulate(times=[0, 47, 96], selections=["lsd1"])[:, 0]
    settled = 0.5 / (0.5 + 8 / 1.8)
    assert lsd1 == pytest.approx([1, settled, 3 * settled], rel=1e-4)


def activate(cell, active):
    for allele, site in np.ndindex(4, 5):
        cell[f"A_{allele}_{site}"], cell[f"R_{allele}_{site}"] = float(active[allele]), 1.0 - active[allele]


def test_random_formulas_have_the_same_value_in_libroadrunner(written):
    genes = orjax.Repertoire([orjax.Gene("a", energy=0, propensity=1.5), orjax.Gene("b", False, energy=1)])
    alleles = {"active": [0.0, 1.0, 1.0, 0.0], "by_rule": [0.0, 1.0, 0.0, 0.0], "held": [0.0] * 4}
    traits = {"functional": [1.0, 1.0, 0.0, 0.0], "propensity": [1.5, 1.5, 1.0, 1.0], 'gene("b")': [0.0, 0.0, 1.0, 1.0]}
    of_cell = {"day": 1.5, "k": -1.5, "lsd1": 1.0, "lsd1.decay_rate": 0.5, "feedback.before.h3k9_methylase": 0.8}
    known = alleles | traits | {name: [value] * 4 for name, value in of_cell.items()}
    formulas = finite_formulas(random.Random(0), known, 100)
    text = "\n".join(f"x{i} = {formula.text}" for i, formula in enumerate(formulas))
    model = SMALL.with_genes(genes).with_equations(text, {"k": -1.5})
    cell = roadrunner.RoadRunner(written(model))
    activate(cell, alleles["active"])
    cell.model.setTime(36)
    ours = evaluation_of(model, of_cell, {name: np.array(values) for name, values in alleles.items()})
    for i, formula in enumerate(formulas):
        node = system_of(model).values[f"x{i}"]
        theirs = [cell[f"x{i}_{allele}" if node.per_allele else f"x{i}"] for allele in range(4)]
        assert theirs == pytest.approx(np.broadcast_to(ours.by_group(node)[0], 4)), formula.text
        assert theirs == pytest.approx(formula.values), formula.text


def test_a_users_equations_are_solved_and_follow_a_timed_constant(written):
    text = "d x/dt = k * by_rule - x / 12\nx(0) = 2 * k\nlate = (day > 1.5) * after_t1 * sum(x)"
    model = SMALL.replace(FROZEN).with_equations(text, {"k": 0.5}).at(1, {"constants.k": 0})
    course = roadrunner.RoadRunner(written(model)).simulate(times=[0, 24, 48], selections=["x_0", "x_1", "late"])
    first = 6 - 5 * np.exp(-2)
    last = np.array([first, np.exp(-2)]) * np.exp(-2)
    expected = [[1, 1, 0], [first, np.exp(-2), 0], [*last, last[0] + 3 * last[1]]]
    np.testing.assert_allclose(course, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("rate", "gain", "loss"),
    [
        ("3 - x + 2 - 4 * x", 5, 2.5),
        ("(3 - x) / 2", 1.5, 0.25),
        ("2 * (1 - x) / 5", 0.4, 0.2),
        ("-2 * x", 0, 1),
        ("3 * x * (1 - x)", 1.5, 0.75),
        ("(3 - 1) * 2 - x", 4, 0.5),
        ("k * x", 0, 1),
        ("1 - k * x", 2, 0),
    ],
)
def test_a_formulas_signed_terms_are_the_gain_and_the_loss(rate, gain, loss, written):
    model = NO_FEEDBACK.replace({"chromatin.nucleosomes": 1}).with_equations(f"dx/dt = {rate}\nx(0) = 0.5", {"k": -2})
    cell = roadrunner.RoadRunner(written(model, molecules=10))
    assert [cell[name] for name in ("x_molecules", "make_x", "lose_x")] == pytest.approx([5, 10 * gain, 10 * loss])


def test_molecules_that_cannot_be_counted_are_told(written):
    with pytest.warns(orjax.OrjaxWarning, match="may go on when x is 0"):
        written(SMALL.with_equations("dx/dt = 1 - day"), molecules=10)
    with pytest.warns(orjax.OrjaxWarning, match="molecules has no effect"):
        written(RECRUITMENT, molecules=10)
    with pytest.raises(orjax.InputError, match="x starts at -1"):
        written(SMALL.with_equations("dx/dt = -x\nx(0) = -1"), molecules=10)


def test_a_name_that_sbml_or_the_file_already_uses_gets_an_underscore(written):
    names = ["pi", "time", "inf", "lsd1_level", "active_0", "expressed_1", "fed_back", "part_1", "make_lsd1"]
    text = "\n".join(f"{name} = {number} + after_t1" for number, name in enumerate(names))
    path = written(SMALL.with_equations(text), molecules=10)
    document = libsbml.readSBMLFromFile(path)
    document.checkConsistency()
    assert document.getErrorLog().toString() == ""
    cell = roadrunner.RoadRunner(path)
    assert [cell[f"{name}_"] for name in names[:6]] + [cell[name] for name in names[6:]] == list(range(9))


def test_a_deep_formula_stays_small(written):
    formula = "min(2, " * 45 + "day" + ")" * 45
    assert Path(written(SMALL.with_equations(f"x = {formula}"))).stat().st_size < 1_000_000


def gillespie(path, cells, days):
    cell = roadrunner.RoadRunner(path)
    cell.setIntegrator("gillespie")
    cell.integrator.seed = 1
    cell.integrator.variable_step_size = False
    found = []
    for _ in range(cells):
        cell.resetAll()
        # libRoadRunner looks at a timed event only on a reaction or an output, so one falls on each quarter of a day.
        found.append(np.array(cell.simulate(0, 24 * days, 4 * days + 1, COUNTS))[-1])
    return np.array(found)


def largest_z(theirs, model, days):
    result = orjax.simulate(model, cells=3000, days=days, engine="exact")
    ours = np.stack([result[name].values for name in COUNTS], axis=1)
    variance = theirs.var(axis=0) / len(theirs) + ours.var(axis=0) / len(ours)
    return np.max(np.abs(theirs.mean(axis=0) - ours.mean(axis=0)) / np.sqrt(variance))


@pytest.mark.parametrize(
    ("model", "options", "cells", "wrong"),
    [
        (NO_FEEDBACK, {}, 2000, NO_FEEDBACK.replace({"enzymes.h3k4_methylase": 1.1})),
        (SUDDEN, {}, 1000, SUDDEN.replace({"feedback.before.h3k4_methylase": None})),
        (TIMED, {}, 300, NO_FEEDBACK),
        (SMALL, {"molecules": 100}, 600, SMALL.replace({"feedback.kind": "none"})),
        (RECRUITMENT, {}, 600, RECRUITMENT.with_equations("h3k4_methylase = 1 + boost * sum(expressed)")),
        (SILENCING, {"molecules": 100}, 300, SILENCING.replace({"constants.inhibition": 0})),
    ],
    ids=["none", "sudden", "timed", "adcy3", "recruitment", "silencing"],
)
@pytest.mark.slow
def test_libroadrunner_agrees_with_exact_and_not_with_another_model(model, options, cells, wrong, written):
    theirs = gillespie(written(model, **options), cells, days=2)
    assert largest_z(theirs, model, days=2) < Z < largest_z(theirs, wrong, days=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--set enhancers.rule=dynamic", "cannot express enhancers.rule = dynamic"),
        ("--set equations=death_rate=0.1", "cannot express death_rate"),
        ("--ages uniform", "cannot express --ages"),
        ("--genes genes.csv", "--zone: 1, 2"),
        ("--genes genes.csv --zone 3", "Unknown zone"),
        ("--set zone.alleles=2800", "the limit is 237"),
        ("--molecules 0", "molecules is 0"),
    ],
)
def test_what_sbml_cannot_hold_is_refused_by_name(options, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "genes.csv").write_text("gene,zone\na,1\nb,2\n")
    status, _, err = command(capsys, "sbml", "--out", "model.xml", *options.split())
    assert (status, (tmp_path / "model.xml").exists()) == (2, False)
    assert message in err


def test_without_libsbml_the_message_says_what_to_install(monkeypatch, written):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    monkeypatch.delitem(sys.modules, "orjax.exports.sbml.builder", raising=False)
    with pytest.raises(orjax.OrjaxError, match="pip install python-libsbml"):
        written(SMALL)


def test_a_name_stays_text(written):
    names = ["a&amp;b", "a&b", "&#65;<b>", "c&lt;'d'"]
    model = SMALL.with_genes(orjax.Repertoire([orjax.Gene(name) for name in names]))
    document = libsbml.readSBMLFromFile(written(model))
    text = " ".join(species.getName() for species in document.getModel().getListOfSpecies())
    assert [name for name in names if name not in text] == []
