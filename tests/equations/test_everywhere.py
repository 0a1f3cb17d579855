"""Runs, stores, sweeps, exports and plots of a model with equations of its own."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import orjax
from orjax.errors import InputError
from orjax.model.equations.build import NAMES_IN_RESULTS
from orjax.model.names import model_name
from orjax.results.layout import Layout
from orjax.results.plan import Plan
from orjax.results.traced import TracedBlock
from orjax.simulation.compare import judge
from orjax.statistics.accuracy import promised, tolerance
from orjax.statistics.catalogue import CATALOGUE, catalogue_of
from orjax.statistics.estimators import measure
from orjax.statistics.summary import Estimate
from tests.helpers import TINY, command, json_of

TEXT = """\
# Cells with several receptors die, so the living differ from the dead in every statistic.
death_rate = risk * (1 + 5 * (sum(expressed) > 1))
d cre/dt = expressed * (1 - cre) / 5
marked = sum(cre > 0.5) > 0
balance = gain * (sum(active) - 3)
"""
MORTAL = TINY.replace({"enhancers.rule": "none"}).with_equations(TEXT, {"risk": 0.004, "gain": 2})
DOOMED = MORTAL.replace({"constants.risk": 5})
GENES = orjax.Repertoire([orjax.Gene(f"Or{number}", number > 0, zone="AB"[number % 2]) for number in range(9)])
EVERYTHING = orjax.Recording(snapshots=[1, 3], retention=True, trace=[0, 1], nucleosomes=True, every=0.5)
RUN = {"days": 4, "engine": "exact"}
OPTIONS = ("--days", 4, "--engine", "exact")


@pytest.fixture(scope="module")
def result():
    return orjax.simulate(MORTAL.with_genes(GENES), cells=400, record=EVERYTHING, **RUN)


@pytest.fixture(scope="module")
def survivors(result):
    """The living cells, as if a model without death had given them."""
    immortal = orjax.simulate(TINY.with_genes(GENES), cells=1, days=0.1, engine="exact")
    assert 100 < result["alive"].sum() < 300
    kept = result.isel(cell=result["alive"]).drop_vars(["alive", "snapshot_alive"])
    return kept.assign_attrs(parameters=immortal.attrs["parameters"])


@pytest.fixture
def file(tmp_path):
    orjax.write_model(MORTAL, tmp_path / "model.toml")
    return tmp_path / "model.toml"


def is_refused(name):
    try:
        orjax.Model().with_equations(f"{name} = 1")
    except InputError:
        return True
    return False


def test_no_name_of_a_result_a_trace_or_an_export_can_be_taken(tmp_path):
    model = TINY.with_genes(GENES).with_equations("death_rate = 0")
    plan = Plan.checked(model, 4, 0, "exact", None, EVERYTHING, "uniform")
    used = {
        name for traces in (False, True) for each in [Layout(plan, traces)] for name in (*each.variables, *each.coords)
    }
    used |= {name.removeprefix("trace_") for name in used}
    for each in (model, TINY):
        orjax.export(orjax.simulate(each, cells=1, **RUN), tmp_path / "cells.csv")
        used |= set(pd.read_csv(tmp_path / "cells.csv"))
    built_in = {"expressed", "receptor", "adcy3", "lsd1"}  # which a line may replace
    assert [name for name in used - built_in if not is_refused(name)] == []
    assert not NAMES_IN_RESULTS & built_in


def test_no_mean_can_clash_with_a_statistic_or_its_error(result):
    taken = {*CATALOGUE, *orjax.summarize(result, by_snapshot=True).index.unique("statistic"), "mean_x_stderr"}
    for name in (each.removeprefix("mean_") for each in taken if each.startswith("mean_")):
        assert is_refused(name) or catalogue_of(orjax.Model().with_equations(f"{name} = 1")) == CATALOGUE


def test_a_result_has_the_users_names(result):
    np.testing.assert_array_equal(result["balance"], 2 * (result["active"] - 3))
    assert "cre" not in result
    assert result["trace_cre"].dims == ("traced_cell", "day", "allele")
    assert result["trace_marked"].dims == result["trace_alive"].dims == ("traced_cell", "day")


def test_every_statistic_and_its_error_is_that_of_the_living(result, survivors):
    found, expected = promised(result), promised(survivors)
    pd.testing.assert_frame_equal(found.loc[expected.index], expected)
    assert found.at["surviving", "value"] == result["alive"].mean()
    balance = survivors["balance"].values.astype(float)
    assert list(found.loc["mean_balance"]) == pytest.approx([balance.mean(), balance.std(ddof=1) / len(balance) ** 0.5])
    assert found.at["mean_balance", "value"] < 0
    assert found.at["mean_marked", "stderr"] == pytest.approx(
        orjax.fraction_stderr(float(survivors["marked"].mean()), len(balance))
    )


def test_the_estimators_leave_out_the_dead_under_tracing_too(result):
    cells = {name: each.values for name, each in result.data_vars.items() if "cell" in each.dims}
    reader = TracedBlock(cells, orjax.model_of(result).zones)
    estimate = Estimate(result)
    for name in ("surviving", "mean_balance", "effective_alleles"):
        with jax.numpy_dtype_promotion("standard"):
            value, influences = jax.jit(measure, static_argnums=(0, 1))(catalogue_of(MORTAL)[name], reader, cells)
        assert value == pytest.approx(estimate.values[name], rel=1e-5)
        np.testing.assert_allclose(influences, estimate.influences([name])[:, 0], atol=1e-3)


def test_cells_chosen_with_where_keep_the_users_values():
    result = orjax.simulate(MORTAL.with_equations(TEXT + "active_part = 0.5"), cells=12, **RUN)
    table = orjax.summarize(result.where(result["cell"] < 8))
    pd.testing.assert_frame_equal(table, orjax.summarize(result.isel(cell=slice(8))))


def test_a_snapshot_is_of_those_that_lived_to_its_day(result):
    table = orjax.summarize(result, by_snapshot=True)
    then = orjax.summarize(orjax.simulate(orjax.model_of(result), cells=400, days=3, engine="exact"))
    for name in ("mean_active", "surviving"):
        assert table.at[(3, name), "value"] == pytest.approx(then.at[name, "value"])


def test_counts_matrices_and_reports_have_only_the_living(result, survivors):
    pd.testing.assert_frame_equal(orjax.expression(result, "gene"), orjax.expression(survivors, "gene"))
    np.testing.assert_array_equal(*(orjax.expression_matrix(each).toarray() for each in (result, survivors)))
    assert list(orjax.to_anndata(result).obs_names) == list(survivors["cell"].values.astype(str))
    found, expected = (orjax.describe(each).to_dict() for each in (result, survivors))
    for key in ("cells_without_t1", "cells_by_active_alleles", "switches_by_kind", "expression"):
        np.testing.assert_equal(found[key], expected[key])
    assert (found["cells"], found["living_cells"]) == (400, expected["cells"])


@pytest.mark.parametrize("draw", ["active_alleles", "t1_distribution", "allele_expression"])
def test_a_panel_shows_only_the_living(result, survivors, draw):
    _, panels = orjax.plots.figure(1, 2)
    for axes, each in zip(panels, (result, survivors), strict=True):
        getattr(orjax.plots, draw)(axes, each)
    np.testing.assert_allclose(*(axes.collections[0].get_segments() for axes in panels))


def test_a_table_and_netcdf_keep_the_dead_and_mark_them(result, tmp_path):
    orjax.export(result, tmp_path / "cells.csv")
    table = pd.read_csv(tmp_path / "cells.csv")
    np.testing.assert_array_equal(table["alive"], result["alive"])
    np.testing.assert_array_equal(table["expressed_genes"].notna(), result["expressed"] > 0)
    assert "its own equations for death_rate, cre, marked, balance, with constants.gain = 2.0" in table["model"][0]
    assert "\n" not in table["model"][0]
    orjax.export(result, tmp_path / "cells.nc")
    with xr.open_dataset(tmp_path / "cells.nc") as read:
        pd.testing.assert_frame_equal(orjax.summarize(read), orjax.summarize(result))
        assert orjax.model_of(read) == orjax.model_of(result)


def test_the_promise_holds_own_fractions_like_ours_and_other_means_to_5_percent():
    model = MORTAL.with_equations(TEXT + "late_switches = 1")
    assert tolerance("mean_marked", 0.5, model) == tolerance("surviving", 0.5) == tolerance("monoallelic", 0.5)
    assert tolerance("mean_balance", -4, model) == pytest.approx(0.2)
    assert tolerance("mean_late_switches", 0.01, model) == pytest.approx(0.0005)


@pytest.mark.parametrize(
    ("name", "message"),
    [("mean_markd", "Did you mean 'mean_marked'"), ("mean_cre", r"total = sum\(cre\)")],
)
def test_a_statistic_that_the_model_lacks_gets_a_remedy(name, message):
    with pytest.raises(InputError, match=message):
        orjax.fit(MORTAL, "lsd1.level", {name: 0.5})


@given(st.text(st.sampled_from("'\"\\\t\xa0\u202e\x1b\x1a é#[=x")), st.sampled_from(["", "\n", "\r", "\n\n"]))
def test_a_file_gives_the_text_back_whatever_its_comments_hold(tmp_path_factory, comment, ending):
    path = tmp_path_factory.getbasetemp() / "comment.toml"
    model = orjax.Model().with_equations(f"{ending}x = a # {comment}{ending}", {"a": -1}).at(2, {"constants.a": 3})
    orjax.write_model(model, path)
    assert orjax.read_model(path) == model


def test_a_file_has_the_lines_as_they_were_typed_and_tells_where_they_belong(file):
    assert f"equations = '''\n{TEXT}'''" in file.read_text()
    orjax.write_model(TINY, file)
    file.write_text(file.read_text() + "equations = 'x = 1'\n")
    with pytest.raises(InputError, match="to the top of the file"):
        orjax.read_model(file)


def test_a_store_keeps_the_text_grows_and_refuses_other_equations(tmp_path):
    out = tmp_path / "run.zarr"
    for cells in (5, 30):
        stored = orjax.simulate(MORTAL, cells=cells, record=EVERYTHING, out=out, **RUN)
    xr.testing.assert_equal(stored, orjax.simulate(MORTAL, cells=30, record=EVERYTHING, **RUN))
    assert orjax.model_of(orjax.load(out)) == MORTAL
    pd.testing.assert_frame_equal(orjax.summarize(xr.open_zarr(out, chunks=None)), orjax.summarize(stored))
    with pytest.raises(InputError, match="other equations") as refusal:
        orjax.simulate(MORTAL.with_equations(TEXT.replace("5 *", "4 *")), cells=30, record=EVERYTHING, out=out, **RUN)
    assert "death_rate" not in str(refusal.value)


def test_a_constant_can_be_set_timed_and_given_for_each_cell(capsys, file):
    spared = json_of(capsys, "run", file, *OPTIONS, "--cells", 20, "--set", "constants.risk=0")
    assert spared["statistics"]["surviving"]["value"] == 1
    late = json_of(capsys, "run", file, *OPTIONS, "--cells", 20, "--at", "3:constants.risk=5", "--snapshot", 2)
    assert late["statistics"]["surviving"]["value"] == 0 < late["snapshots"][0]["surviving"]["value"]
    each = orjax.simulate(MORTAL, cells=4, per_cell={"constants.risk": [0, 5, 0, 5]}, **RUN)
    assert each["alive"].values.tolist() == [True, False, True, False]


@pytest.mark.parametrize(
    "words",
    [
        "run --set constants.rsk=1",
        "run --set constants.rsk*=2",
        "run --at 2:constants.rsk=1",
        "sweep --vary constants.rsk=1,2",
        "fit --free constants.rsk=0:1 --target surviving=0.5",
        "infer --free constants.rsk --target surviving=0.5+-0.1",
        "sensitivity --free constants.rsk --statistic surviving",
    ],
)
def test_a_mistyped_constant_gets_the_nearest_name(capsys, file, words):
    status, _, err = command(capsys, *words.split(), file, *OPTIONS)
    assert status == 2
    assert "Did you mean 'constants.risk'?" in err


def test_a_sweep_over_a_constant_is_stored_shown_and_drawn(capsys, tmp_path):
    model = MORTAL.with_equations(TEXT + "file = 1")
    vary = {"constants.risk": [0.004, 5]}
    grid = orjax.sweep(model, vary, cells=30, out=tmp_path / "grid.zarr", **RUN)
    xr.testing.assert_equal(orjax.load(tmp_path / "grid.zarr"), orjax.sweep(model, vary, cells=30, **RUN))
    alone = orjax.summarize(orjax.simulate(model, cells=30, **RUN))
    assert grid["mean_balance_stderr"][0] == alone.at["mean_balance", "stderr"]
    orjax.export(grid, tmp_path / "grid.csv")
    for path in ("grid.zarr", "grid.csv"):
        status, out, _ = command(capsys, "show", tmp_path / path)
        assert status == 0
        assert "mean_marked" in out
        assert "No cell survives at 1 point" in out
    assert orjax.plots.sweep(grid, ["mean_marked"]).axes[0].get_ylabel() == "marked (fraction of cells)"
    with pytest.raises(InputError, match="other equations"):
        orjax.sweep(MORTAL, vary, cells=30, out=tmp_path / "grid.zarr", **RUN)
    with pytest.raises(InputError, match="one text of equations"):
        orjax.sweep(model, {"equations": ["x = 1", "x = 2"]})


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_model_in_which_none_survives_gives_an_answer_in_words(capsys, tmp_path):
    orjax.write_model(DOOMED.with_genes(GENES), tmp_path / "doomed.toml")
    outputs = ("--out", tmp_path / "run.zarr", "--export", tmp_path / "x.h5ad", "--expression", tmp_path / "x.csv")
    status, out, err = command(
        capsys, "run", tmp_path / "doomed.toml", *OPTIONS, "--cells", 6, "--snapshot", 2, *outputs
    )
    assert status == 0, err
    assert "No cell survives" in out
    assert "AnnData has no rows" in err
    stored = orjax.load(tmp_path / "run.zarr")
    assert "No cell survives" in judge(stored, stored).advice
    assert promised(stored)["value"].dropna().to_dict() == {"surviving": 0}
    assert all("No cell survives" in axes.texts[0].get_text() for axes in orjax.plots.overview(stored).axes)
    with pytest.raises(InputError, match="No cell survives"):
        orjax.compare_diversity({"Or1": 3}, stored)


def test_a_failure_stops_a_run_and_names_the_variable_the_cell_and_the_day(capsys, file):
    with pytest.raises(InputError, match=r"death_rate fell below 0.* in cell 2 on day 0, with .*risk = -1"):
        orjax.simulate(MORTAL, cells=3, per_cell={"constants.risk": [0, 0, -1]}, **RUN)
    status, out, err = command(
        capsys, "run", file, *OPTIONS, "--cells", 1, "--set", "constants.risk=0", "--at", "2:constants.risk=-1"
    )
    assert (status, out) == (2, "")
    assert re.search(r"death_rate .* in cell 0 on day 2\b", err)


def test_a_bad_line_is_shown_on_a_line_of_its_own(capsys):
    _, _, err = command(capsys, "run", "--set", "equations=x = actve")
    assert err.splitlines()[-2:] == ["    x = actve", "        ^"]


def test_a_name_leaves_out_the_constants_that_were_free():
    model = orjax.Model().with_equations("x = a * b", {"a": 1, "b": 2})
    assert model_name(model, ["constants.a"]) == "its own equations for x, with constants.b = 2.0"


@pytest.mark.slow
def test_a_cluster_gives_the_same_cells_and_tells_of_a_failure():
    from distributed import Client

    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        found = orjax.simulate(MORTAL, cells=12, client=client, record=EVERYTHING, **RUN)
        with pytest.raises(InputError, match="death_rate fell below 0"):
            orjax.simulate(MORTAL.replace({"constants.risk": -1}), cells=12, client=client, **RUN)
    xr.testing.assert_equal(found, orjax.simulate(MORTAL, cells=12, record=EVERYTHING, **RUN))
