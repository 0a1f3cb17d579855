"""`fit_genes`: its search on a stand-in, and the whole of it on small cells of the exact engine."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import orjax
from orjax import Gene, InputError, Repertoire
from orjax.calibration.genes.check import judge
from orjax.calibration.genes.measured import counts_of_genes, targets_of, with_counted_genes
from orjax.calibration.genes.samples import Sampler, with_propensities
from tests.calibration.race import Race
from tests.helpers import TINY, Z, command, json_of

SMALL = ["--set", "chromatin.nucleosomes=9", "--set", "chromatin.cooperativity=1.1", "--set", "lsd1.level=0.5"]
RUN = {"days": 10, "engine": "exact"}
QUICK = [*SMALL, "--days", 10, "--engine", "exact", "--cells", 600]
COUNTS = {"Or1": 300, "Or2": 100, "Or3": 40, "Or4": 0}


def race(genes, seed=0, rule="rank", **options):
    repertoire = Repertoire([Gene(f"Or{n}", functional=n % 5 < 4) for n in range(genes)], ranking_seed=seed)
    return Race(orjax.Model({"enhancers.rule": rule}, repertoire), random=np.random.default_rng(seed), **options)


def misses(found, hidden):
    """In standard errors, once the error that all genes share is taken out."""
    genes = found.genes.loc[list(hidden)]
    z = (genes["propensity"] - pd.Series(hidden)) / genes["stderr"]
    assert z.abs().max() < Z
    return z - z.mean()


@pytest.mark.parametrize(
    "options", [{"rate": 0.02}, {"rule": "none"}, {"steepness": 4, "rate": 0.01}], ids=["crowded", "none", "shallow"]
)
def test_hidden_propensities_come_back_with_errors_of_the_right_size(options):
    cells = race(50, **options)
    hidden = cells.hidden(spread=0.8)
    found = cells.fit(cells.counts(hidden, 4000), 8000)
    assert found.reached, found.notes
    assert abs(misses(found, hidden).std() - 1) < Z / np.sqrt(2 * len(hidden))
    assert np.std(list(hidden.values())) > 2 * found.genes["stderr"].median(), "errors so wide would cover anything"
    assert set(found.genes.loc[found.genes["fit"] == "kept", "propensity"]) == {1}


def test_a_gene_with_no_neurons_is_marked_and_bulk_gives_no_error():
    counts = {"Or0": 40, "Or1": 30, "Or2": 20, "Or3": 0}
    neurons, bulk = (race(4, rate=0.03).fit(counts, 6000, bulk) for bulk in (False, True))
    rare = neurons.genes.loc["Or3"]
    assert neurons.genes["fit"].tolist() == bulk.genes["fit"].tolist() == ["fitted"] * 3 + ["few neurons"]
    assert 0 < rare["propensity"] == neurons.genes["propensity"].min()
    assert rare["stderr"] == neurons.genes["stderr"].max()
    assert "leave out the ranking" in repr(neurons)
    assert "leave out the ranking" not in repr(race(4, rule="none", rate=0.03).fit(counts, 1000))
    assert (bulk.genes["stderr"] < neurons.genes["stderr"] / 2).all()
    assert "no count of neurons" in repr(bulk)


SPARSE = {"Or0": 60, "Or1": 30, "Or2": 10} | {f"Or{n}": 0 for n in range(3, 50)}


@pytest.mark.parametrize("bulk", [False, True])
def test_genes_with_no_neurons_take_no_share_from_the_others(bulk):
    cells = race(50)
    found = cells.fit(SPARSE, 6000, bulk)
    assert found.reached, found.notes
    new = pd.Series(cells.counts(found.propensity, 5000))[found.genes["fit"] != "kept"]
    shares = new / new.sum()
    # The last four rounds, from which the fit learns, have 2,760 cells.
    assert np.abs(shares[["Or0", "Or1", "Or2"]] - [0.6, 0.3, 0.1]).max() < Z * np.sqrt(
        0.24 * (1 / 2760 + 1 / new.sum())
    )
    assert shares.drop(["Or0", "Or1", "Or2"]).sum() < 0.01


@pytest.mark.parametrize("bulk", [False, True])
@pytest.mark.parametrize(
    ("added", "failure"), [(0, ""), (0.1, "the genes with a count of 0 have"), (0.5, "has"), (5, "'Or0' has")]
)
def test_the_check_holds_fresh_cells_to_the_data_as_given(added, failure, bulk):
    cells = race(50)
    (target,) = targets_of(cells.model, counts_of_genes(cells.model.genes, SPARSE, bulk), bulk)
    own = cells.sample({}, 2000)
    smoothed = target.counts + added
    neurons = cells.random.multinomial(2000, smoothed / smoothed.sum())
    found = judge(target, own, own._replace(neurons=target.by_allele(neurons / 2, 0.0))).failure
    assert (failure in found, bool(found)) == (True, bool(added)), found


def test_a_share_too_small_to_aim_at_is_at_a_limit():
    found = race(3, rate=0.03).fit({"Or0": 5, "Or1": 1e-12, "Or2": 1e-15}, 2000, bulk=True)
    assert found.genes["fit"].tolist() == ["fitted", "at a limit", "at a limit"]


def test_the_check_refuses_one_wrong_gene_a_wrong_level_and_too_few_cells():
    cells = race(20, rate=0.004)
    hidden = cells.hidden(spread=0.5)
    (target,) = targets_of(cells.model, counts_of_genes(cells.model.genes, cells.counts(hidden, 8000), False), False)
    own = cells.sample({}, 2000)

    def verdict(propensities, size=3000):
        return judge(target, own, cells.sample(propensities, size))

    assert not verdict(hidden).failure
    assert "'Or2' has" in verdict(hidden | {"Or2": hidden["Or2"] * 1.08}).failure
    assert "T1 has moved" in judge(target, own._replace(t1=own.t1 * 1.5), cells.sample(hidden, 3000)).failure
    assert verdict(hidden, 20).undecided


def test_which_genes_are_fitted():
    genes = Repertoire([Gene("Or1"), Gene("Or2"), Gene("Or3"), Gene("Or4", functional=False), Gene("Or5")])
    with pytest.warns(orjax.OrjaxWarning, match="model lacks them.*'Taar1'"):
        assert counts_of_genes(genes, {"OR1": 3, "Or2": 0, "Or4": 9, "Taar1": 1}, False) == {"Or1": 3, "Or2": 0}


def test_a_gene_that_was_not_counted_is_kept_and_named(tmp_path):
    genes = Repertoire(map(Gene, ["Or11", "Or12", "Or13", "Or14", "Or15", "Or21"]))
    (tmp_path / "cells.csv").write_text("gene,a,b\nOr11,9,0\nOr12,0,9\nOr13,0,0\nOr14,9,9\nOr21,9,0\n")
    orjax.observe(tmp_path / "cells.csv", genes="Or1*", exclude="Or14", groups={"a": "x", "b": "y"}).save(
        tmp_path / "seen.json"
    )
    seen = orjax.read_observation(tmp_path / "seen.json")
    for tally, second in ((seen, 1), (seen.groups["x"], 0)):
        with pytest.warns(orjax.OrjaxWarning, match="Not counted.*: 'Or14', 'Or15', 'Or21'"):
            assert counts_of_genes(genes, tally, False) == {"Or11": 1, "Or12": second, "Or13": 0}
    assert [gene.name for gene in with_counted_genes(orjax.preset(), seen, False).genes.genes] == [
        "Or11",
        "Or12",
        "Or13",
    ]


@pytest.mark.slow
def test_propensities_come_back_from_exact_cells_zone_by_zone():
    genes = [Gene(f"Or{n}", functional=n != 3, zone="ab"[n % 2], copies=1 if n == 4 else 2) for n in range(10)]
    model = TINY.with_genes(Repertoire(genes))
    drawn = np.exp(np.random.default_rng(0).normal(0, 0.15, 10))
    truth = with_propensities(model, {gene.name: p for gene, p in zip(genes, drawn, strict=True) if gene.functional})
    counts = orjax.expression(orjax.simulate(truth, cells=4000, seed=1, **RUN), by="gene")["cells"]
    # The truth's own T1 sets the level, but the search must not start from the answer.
    shuffled = {f"Or{n}": drawn[other] for n, other in ((0, 2), (2, 6), (6, 8), (8, 0), (1, 5), (5, 7), (7, 9), (9, 1))}
    found = orjax.fit_genes(with_propensities(truth, shuffled), counts, cells=8000, **RUN)
    assert found.reached, found.notes
    misses(found, {gene.name: gene.propensity for gene in truth.genes.genes if gene.functional})
    assert (pd.Series(shuffled) - pd.Series(found.propensity)).abs().max() > Z * found.genes["stderr"].median()


@pytest.fixture
def counts(tmp_path):
    (tmp_path / "counts.csv").write_text("gene,n\n" + "".join(f"{gene},{n}\n" for gene, n in COUNTS.items()))
    return tmp_path / "counts.csv"


def test_the_command_writes_a_table_that_gives_the_fitted_model(counts, tmp_path, capsys):
    words = ["fit-genes", counts, "--column", "n", *QUICK, "--ranking-seed", 7, "--out", tmp_path / "fit"]
    document = json_of(capsys, *words)
    stored = orjax.load(tmp_path / "fit")
    assert (document["reached"], document["propensity"], document["cells_used"]) == (True, stored.propensity, 600)
    assert orjax.read_genes(tmp_path / "fit/genes.csv") == stored.model.genes
    assert orjax.read_model(tmp_path / "fit/fitted.toml") == stored.model
    assert (tmp_path / "fit/check.png").stat().st_size
    assert json_of(capsys, "show", tmp_path / "fit") == document
    status, _, err = command(capsys, *words, "--seed", 1)
    assert (status, "seed = 0, not 1" in err) == (2, True)


def test_an_interrupted_fit_resumes_to_the_same_answer(tmp_path):
    model = TINY.with_genes(Repertoire(map(Gene, COUNTS)))

    def stop_halfway(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    stopped = orjax.fit_genes(model, COUNTS, cells=600, out=tmp_path, progress=stop_halfway, **RUN)
    assert (stopped.interrupted, stopped.reached, set(stopped.genes["fit"])) == (True, False, {"unfinished"})
    kept = {file: file.stat().st_mtime_ns for file in tmp_path.glob("round-*.npz")}
    resumed = orjax.fit_genes(model, COUNTS, cells=600, out=tmp_path, **RUN)
    pd.testing.assert_frame_equal(resumed.genes, orjax.fit_genes(model, COUNTS, cells=600, **RUN).genes)
    assert kept == {file: file.stat().st_mtime_ns for file in kept} != {}


@pytest.mark.parametrize("out", ["genes.csv", "."])
def test_ctrl_c_keeps_a_finished_table_and_an_unfinished_one_warns(out, counts, tmp_path, capsys, monkeypatch):
    (folder := tmp_path / "out").mkdir()
    words = ["fit-genes", counts, "--column", "n", *QUICK, "--out", folder / out]
    run = Sampler.run

    def stop_at_the_fourth(sampler, name, *more):
        if name == "round-3":
            raise KeyboardInterrupt
        return run(sampler, name, *more)

    monkeypatch.setattr(Sampler, "run", stop_at_the_fourth)
    for _ in range(2):  # one unfinished table may replace another
        assert command(capsys, *words)[0] == 130
    assert [file.name for file in folder.iterdir() if file.suffix in (".csv", ".toml")] == ["genes.csv"]
    with pytest.warns(orjax.OrjaxWarning, match="interrupted"):
        so_far = orjax.read_genes(folder / "genes.csv")

    race(4, rate=0.03).fit({"Or0": 4, "Or1": 3}, 1000).write(folder / "genes.csv")
    finished = (folder / "genes.csv").read_bytes()
    status, _, err = command(capsys, *words)
    assert (status, (folder / "genes.csv").read_bytes(), "genes.unfinished.csv" in err) == (130, finished, True)
    with pytest.warns(orjax.OrjaxWarning, match="interrupted"):
        assert orjax.read_genes(folder / "genes.unfinished.csv") == so_far


@pytest.mark.parametrize(
    ("options", "reason"),
    [(["--days", 0.001], "No cell"), (["--set", "chromatin.initial=active", "--days", 0.01], "of the fresh neurons")],
)
def test_shares_that_the_model_cannot_give_are_a_verdict_of_no(options, reason, tmp_path, capsys):
    seen = orjax.Observation(per_cell=(0, 300), gene_cells={"Or1": 100, "Or2": 100, "Or3": 100}, receptors=3)
    seen.save(tmp_path / "seen.json")
    words = [tmp_path / "seen.json", "--engine", "exact", "--cells", 400, *options, "--out", tmp_path / "genes.csv"]
    status, out, err = command(capsys, "fit-genes", *words, "--json")
    assert (status, json.loads(out)["reached"], reason in err) == (1, False, True)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("gene,n\nOr1,3\nOr2,4\n", [], "--column"),
        ("gene,n\nOr1,3.5\nOr2,4\n", ["--column", "n"], "'Or1' is 3.5.*--bulk"),
        ("gene,n\nOr1,0\nOr2,0\n", ["--column", "n"], "No gene has a count"),
        ("gene,n\nOr1,3\n", ["--column", "n"], "fewer than two"),
        ("gene,n\nOr1,3\nOr2,4\n", ["--column", "n", "--cells", 20], "at least 200"),
        ("gene,n\nOr1,3\nOr2,4\n", ["--column", "n", "--out", "t.csv"], "would replace it"),
        ("gene,n\nOr1,3\nOr2,4\n", ["--column", "n", "--out", "t.xlsx"], "neither a CSV"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(text, options, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text(text)
    status, _, err = command(capsys, "fit-genes", "t.csv", *([] if "--out" in options else ["--out", "fit"]), *options)
    assert (status, bool(re.search(message, err))) == (2, True), err
    assert [file.name for file in tmp_path.iterdir()] == ["t.csv"]


def test_counts_of_other_genes_are_refused():
    with pytest.raises(InputError, match="same way in both"):
        orjax.fit_genes(TINY.with_genes(Repertoire([Gene("Olfr1"), Gene("Olfr2")])), COUNTS)
