import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import orjax
from orjax.calibration.emulation.sequencing import Sequencing, expressed_genes
from orjax.cli.options import RivalOptions
from orjax.designs.power import CONFIDENCE
from orjax.designs.rivals import DRAWS, checked_rivals
from orjax.results.plan import Plan
from orjax.results.settings import settings
from orjax.storage.checkpoint import Checkpoint
from orjax.storage.folder import FIT, POSTERIOR
from tests.helpers import TINY, TINY_OPTIONS, Z, command, json_of

FIRST = TINY.replace({"enhancers.rule": "none"})
SECOND = FIRST.replace({"lsd1.level": 1.0})
EXACT = {"engine": "exact", "cells": 200}


def stored(folder, kind, answer):
    run = settings(Plan.checked(FIRST, 2, 0, "exact", None))
    checkpoint = Checkpoint(
        folder, kind, {"method": "infer" if kind == POSTERIOR else "cma", "conditions": [run]}, {}, 1
    )
    with checkpoint.opened():
        checkpoint.finish(answer)
    return folder


def fit_with(*levels):
    first, *others = ({"lsd1.level": level} for level in levels)
    stderr, model = {"lsd1.level": 0.1}, FIRST.replace(first)
    return orjax.Fit(True, first, stderr, model, pd.DataFrame(), {}, tuple(others), (), pd.DataFrame(), 0)


def posterior_with(mean, reach):
    draws = pd.DataFrame(
        {"lsd1.level": np.random.default_rng(0).uniform(mean - reach, mean + reach, 500), "detection": 0.5}
    )
    return orjax.Posterior(
        draws, dict.fromkeys(draws, (0, 2)), True, 1.0, pd.DataFrame(), {}, 0.0, (), FIRST, 2, 0, 1, {}
    )


def chance_of_winning(found, pools, cells, sequencing, random, trials=4000):
    """How often each true model wins, among cells of its pool, by the histograms that the design predicts."""
    log_shares = np.log(found.histograms.loc[0].to_numpy() + 1e-12)
    chances = []
    for true, pool in enumerate(pools):
        seen = sequencing.sample(random.choice(pool, trials * cells), random).reshape(trials, cells)
        likelihoods = log_shares[:, np.minimum(seen, log_shares.shape[1] - 1)].sum(axis=-1)
        chances.append(np.mean(likelihoods[true] > likelihoods[1 - true]))
    return min(chances)


@pytest.mark.slow
def test_with_the_cells_it_names_from_the_exact_engine_the_true_model_wins_95_times_in_100():
    sequencing = Sequencing(0.7, 0.05, 0.05)
    pool_cells = 12_000
    found = orjax.design([FIRST, SECOND], on=2, cells=pool_cells, rounds=1, **sequencing._asdict())
    assert found.precise
    cells = int(found.experiments["cells_needed"][0])
    pools = [
        expressed_genes(orjax.simulate(model, cells=pool_cells, days=2, engine="exact", seed=seed))
        for seed, model in enumerate([FIRST, SECOND], start=1)
    ]
    random = np.random.default_rng(0)
    # The trials' own error, and that of the two sets of simulated cells: each shifts the normal score by at most
    # sqrt(cells / its size), and the normal density at 95% is 0.103.
    error = math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / 4000 + 2 * 0.103**2 * cells / pool_cells)
    chance = chance_of_winning(found, pools, cells, sequencing, random)
    assert abs(chance - CONFIDENCE) < Z * error

    # Made wrong on purpose: a design that forgets the noise of sequencing asks for too few cells.
    careless = orjax.design([FIRST, SECOND], on=2, cells=2000, rounds=1, engine="exact")
    too_few = int(careless.experiments["cells_needed"][0])
    assert chance_of_winning(found, pools, too_few, sequencing, random) < CONFIDENCE - Z * error


@pytest.mark.slow
def test_it_adds_cells_until_the_best_are_known_or_says_that_they_are_not():
    hasty = orjax.design([FIRST, SECOND], on=2, rounds=1, **EXACT)
    assert not hasty.precise
    assert "not known within a factor of 1.3" in hasty.notes[0]

    done = []
    found = orjax.design([FIRST, SECOND], on=[0.01, 2], progress=lambda cells, _: done.append(cells), **EXACT)
    best, useless = found.experiments.to_dict("records")
    assert found.precise
    assert not found.notes
    assert best["days"] == 2
    assert best["cells_needed"] / 1.3 <= best["low"] <= best["high"] <= best["cells_needed"] * 1.3
    assert math.isnan(useless["cells_needed"])
    assert useless["cells_simulated"] == 2 * 16 * 200
    assert done == sorted(done)
    assert done[-1] == found.cells_used == found.experiments["cells_simulated"].sum()


@pytest.mark.slow
def test_equal_models_cannot_be_told_apart(capsys, tmp_path):
    words = ("design", "wild-type", "wild-type", "--on", "2", "--engine", "exact", "--cells", "200", *TINY_OPTIONS)
    document = json_of(capsys, *words, "--plot", tmp_path / "design.png")
    assert [(each["cells_needed"], each["low"]) for each in document["experiments"]] == [(None, None)]
    assert "the same model" in document["notes"][0]
    assert document["cells_used"] == 400

    with pytest.warns(orjax.OrjaxWarning, match="no effect"):
        found = orjax.design([FIRST, FIRST.replace({"enhancers.needed": 2})], on=2, rounds=3, **EXACT)
    assert found.experiments["cells_needed"].isna().all()
    assert "no difference seen" in repr(found)


@pytest.mark.slow
def test_only_the_living_are_sequenced():
    # Death takes most cells that express anything, so the rivals differ in nothing but who is left.
    mortal = SECOND.with_equations("death_rate = 0.1 * sum(expressed)")
    found = orjax.design({"immortal": SECOND, "mortal": mortal}, on=2, cells=1000, rounds=1, engine="exact")
    assert found.experiments["cells_needed"][0] < 100
    genes = expressed_genes(orjax.simulate(mortal, cells=1000, days=2, engine="exact", seed=1))
    silent = np.mean(genes == 0)
    error = math.sqrt(2 * silent * (1 - silent) / len(genes))
    assert abs(found.histograms.loc[(0, "mortal"), 0] - silent) < Z * error
    assert abs(found.histograms.loc[(0, "immortal"), 0] - silent) > Z * error


@pytest.mark.slow
@pytest.mark.parametrize(("on", "others"), [("2,4", ["wild-type"]), ("4", ["wild-type"]), ("4", ["doomed.toml"])])
def test_a_rival_with_no_survivors_is_named_and_gets_no_figure(on, others, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    orjax.write_model(orjax.preset("g9a-ko").with_equations("death_rate = 10 * (day > 3)"), "doomed.toml")
    words = ("design", *others, "doomed.toml", "--on", on, "--engine", "exact", "--cells", 100, "--rounds", 2)
    document = json_of(capsys, *words, *TINY_OPTIONS)
    *earlier, late = document["experiments"]
    assert [each["no_survivors"] for each in earlier] == [[]] * len(earlier)
    assert (late["days"], late["cells_needed"], late["low"], late["cells_simulated"]) == (4, None, None, 200)
    assert late["no_survivors"] == [name for name in document["rivals"] if "doomed" in name]
    for name, shares in late["histograms"].items():
        assert sum(shares) == pytest.approx(0 if name in late["no_survivors"] else 1)
    assert "No simulated cell of doomed.toml" in document["notes"][0]
    status, out, _ = command(capsys, *words, *TINY_OPTIONS, "--plot", "design.png")
    assert (status, "no cell of doomed.toml" in out) == (0, True)


@pytest.mark.slow
def test_one_fits_folder_is_enough_and_the_options_apply_to_each_solution(capsys, tmp_path):
    folder = stored(tmp_path / "$fit$", FIT, fit_with(0.4, 1.5))
    words = ("design", folder, "--on", "1,2", "--vary", "preset=wild-type,adcy3-ko", "--engine", "exact")
    effort = ("--cells", "200", "--rounds", "1", "--set", "zone.pseudogenes=0", "--plot", tmp_path / "design.png")
    document = json_of(capsys, *words, *effort)
    experiments = document["experiments"]
    assert sorted((each["parameters"]["preset"], each["days"]) for each in experiments) == [
        (preset, day) for preset in ("adcy3-ko", "wild-type") for day in (1, 2)
    ]
    needed = [each["cells_needed"] for each in experiments]
    assert needed == sorted(needed)
    assert all(isinstance(cells, int) for cells in needed)
    assert list(document["rivals"]) == [f"{folder}, solution 1", f"{folder}, solution 2"]
    assert all("zone.pseudogenes = 0" in model for model in document["rivals"].values())
    assert (tmp_path / "design.png").stat().st_size


def test_a_posterior_stands_for_its_draws(tmp_path):
    posterior = posterior_with(0.5, 0.05)
    _, rival = checked_rivals(["g9a-ko", stored(tmp_path / "posterior", POSTERIOR, posterior)])
    (models,) = rival.models({"zone.pseudogenes": [0]})
    levels = {model["lsd1.level"] for model in models}
    assert len(levels) == DRAWS
    assert levels <= set(posterior.draws["lsd1.level"].round(6))
    assert {model["zone.pseudogenes"] for model in models} == {0}


@pytest.mark.slow
def test_a_rival_within_a_posteriors_spread_is_not_cheap():
    narrow, wide = (
        orjax.design([posterior_with(0.6, reach), SECOND], on=2, rounds=4, **EXACT) for reach in (0.01, 0.5)
    )
    assert not wide.experiments["cells_needed"][0] < 2 * narrow.experiments["high"][0]
    assert narrow.experiments["high"][0] < 100


@pytest.mark.slow
def test_ctrl_c_gives_the_last_round():
    def stop_after(cells):
        def progress(done, _):
            if done > cells:
                raise KeyboardInterrupt

        return orjax.design([FIRST, SECOND], on=2, progress=progress, **EXACT)

    found = stop_after(400)
    assert found.interrupted
    assert found.cells_used == 400
    assert repr(found).startswith("Interrupted")
    with pytest.raises(KeyboardInterrupt):
        stop_after(0)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["wild-type", "--on", "5"], "from 2 to 10 rival models, and has 1"),
        (["wild-type", "g9a-k0", "--on", "5"], "Did you mean 'g9a-ko'"),
        (["wild-type", ".", "--on", "5"], "orjax"),
        (["wild-type", "g9a-ko", "--on", "5,5"], "all different"),
        (["wild-type", "g9a-ko", "--on", "-1"], "A day of --on is -1"),
        (["wild-type", "g9a-ko", "--on", "5", "--detection", "0"], "no gene could be seen"),
        (["wild-type", "g9a-ko", "--on", "5", "--doublets", "5"], "write 0.05 for 5%"),
        (["wild-type", "g9a-ko", "--on", "5", "--cells", "1e7"], "Lower --cells or --rounds"),
        (["wild-type", "g9a-ko", "--on", "5,9", "--ages", "7"], "past the end"),
        (["wild-type", "g9a-ko", "--on", ",".join(map(str, range(1, 202)))], "the limit is 200"),
    ],
)
def test_bad_input_is_refused(capsys, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    status, out, err = command(capsys, "design", *words)
    assert (status, out) == (2, "")
    assert message in err


def test_relative_changes_apply_to_each_solution_and_draw(tmp_path):
    scaled = fit_with(0.4, 1.5)
    scaled = replace(scaled, model=scaled.model.replace({"lsd1.level*": 2}))
    posterior = posterior_with(0.5, 0.05)
    rivals = checked_rivals([stored(tmp_path / "fit", FIT, scaled), posterior])
    options = RivalOptions(changes=["lsd1.level*=0.5"])
    first, second, draws = (
        rival._replace(recipes=tuple(map(options.applied_to, rival.recipes))).models({"lsd1.level*": [0.1]})[0]
        for rival in rivals
    )
    assert (first[0]["lsd1.level"], second[0]["lsd1.level"]) == (0.04, 0.15)
    assert draws[0]["lsd1.level"] == pytest.approx(0.05 * posterior.draws["lsd1.level"][0], rel=1e-5)
