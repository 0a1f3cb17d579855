"""Tissues of mixed age."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import orjax
from orjax.results.ages import as_ages
from tests.helpers import TINY, Z

CELLS = np.arange(40_000)
SEEDS = (0, 1, 2**32, 2**64 - 1)
# A Kolmogorov-Smirnov distance this many times 1/sqrt(n) is as rare as Z standard errors.
KS = 2.3


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("ages", "law", "wrong_law"),
    [
        ("uniform", stats.uniform(0, 50), stats.uniform(0, 55)),
        ("exponential:30", stats.truncexpon(50 / 30, scale=30), stats.truncexpon(50 / 35, scale=35)),
    ],
)
def test_ages_follow_their_law(ages, law, wrong_law, seed):
    drawn = as_ages(ages).of_cells(CELLS, seed, 50)
    limit = KS / len(CELLS) ** 0.5
    assert stats.kstest(drawn, law.cdf).statistic < limit < stats.kstest(drawn, wrong_law.cdf).statistic


def test_neighbouring_cells_and_seeds_have_unrelated_ages():
    drawn = [as_ages("uniform").of_cells(CELLS + shift, seed, 1) for seed in SEEDS for shift in (0, 1, 2)]
    assert np.abs(np.corrcoef(drawn) - np.eye(len(drawn))).max() < Z / len(CELLS) ** 0.5


@given(st.integers(0, 2**64 - 1), st.floats(1e-6, 1e5), st.floats(1e-6, 1e9))
def test_no_age_is_past_the_last_day(seed, days, mean):
    for ages in ("uniform", f"exponential:{mean}"):
        drawn = as_ages(ages).of_cells(2**32 - 1 - CELLS[:500], seed, days)
        assert ((drawn > 0) & (drawn <= days)).all()


@pytest.mark.parametrize("ages", ["uniform", "exponential:3", [1, 2, 4.5, 8]])
def test_a_traced_seed_gives_the_same_ages(ages):
    spread = as_ages(ages)
    draw = jax.jit(lambda low, high: spread.draw(jnp.arange(100, dtype=jnp.uint32), (low, high), 10.0, 2, jnp))
    expected = spread.of_cells(CELLS[:100], 5 * 2**32 + 7, 10.0, 2)
    np.testing.assert_allclose(draw(np.uint32(7), np.uint32(5)), expected, rtol=1e-5)


def test_every_zone_gets_every_listed_age():
    model = TINY.with_genes(orjax.Repertoire(orjax.Gene(f"g{n}", True, "ab"[n % 2]) for n in range(12)))
    result = orjax.simulate(model, cells=12, days=2, ages=[1, 2], engine="exact")
    assert result["age"].values[:2].tolist() == [1, 2]
    assert orjax.summarize(result, by_zone=True, by_age=True).xs("t1_mean", level=2)["cells"].tolist() == [3] * 4


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("plain.txt", b"5\n10.5\n20\n5\n"),
        ("excel.csv", "\ufeffcell;Age (days)\r\na;5\r\nb;10,5\r\nc;20\r\nd;5\r\n".encode()),
        ("pandas.csv", b",age\n0,5.0\n1,10.5\n2,20.0\n3,5.0\n"),
        ("wide.tsv", "age\n5\n10.5\n20\n5\n".encode("utf-16")),
    ],
)
def test_a_list_reads_alike_in_every_form(name, content, tmp_path):
    ages = [5, 10.5, 20, 5]
    (tmp_path / name).write_bytes(content)
    forms = (tmp_path / name, str(tmp_path / name), "5, 10.5,20,5", np.array(ages), pd.Series(ages), iter(ages))
    assert [as_ages(form).setting() for form in forms] == [ages] * len(forms)


@pytest.mark.parametrize(
    ("ages", "message"),
    [
        ([1, 11], "11 is past the end"),
        ([1, -1], "An age is -1"),
        ([np.nan], "An age is nan"),
        ("1,x", "not a number"),
        ([], "empty"),
        (5, "exponential:MEAN"),
        ("normal", "exponential:MEAN"),
        ("exponential", "need their mean"),
        ("exponential:0", "The mean age"),
        ("missing.csv", "missing.csv"),
    ],
)
def test_bad_ages_are_refused(ages, message):
    with pytest.raises(orjax.InputError, match=message):
        orjax.simulate(TINY, days=10, ages=ages)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cell,age\na,1\nb,2\nTotal,3\n", "line 4: 'Total' looks like a sum"),
        ("age\n1\nNA\n", "line 3: 'NA' is not an age"),
        ("1,2\n3,4\n", "none is headed `age`"),
    ],
)
def test_a_file_in_doubt_is_refused(content, message, tmp_path):
    (tmp_path / "ages.csv").write_text(content)
    with pytest.raises(orjax.InputError, match=message):
        as_ages(tmp_path / "ages.csv")


def test_ages_that_no_cell_takes_get_a_warning():
    with pytest.warns(orjax.OrjaxWarning, match="first 2 of the 3 ages"):
        orjax.simulate(TINY, cells=2, days=3, ages=[1, 2, 3], engine="exact")


def test_a_result_says_how_to_draw_its_ages_again():
    settings = {"days": 5, "seed": 3, "engine": "exact"}
    result = orjax.simulate(TINY, cells=30, ages="exponential:2", record=orjax.Recording(trace=[7]), **settings)
    again = orjax.simulate(TINY, cells=[7, 2], ages=json.loads(result.attrs["ages"]), **settings)
    xr.testing.assert_equal(again, result[list(again.data_vars)].sel(cell=[7, 2]))
    assert result["trace_age"].item() == result["age"].sel(cell=7)


def test_each_class_of_age_has_the_statistics_of_its_cells():
    result = orjax.simulate(TINY, cells=200, days=10, ages="uniform", engine="exact")
    table = orjax.summarize(result, by_age=[2, 5, 10])
    old = result.isel(cell=result["age"].values > 5)
    last = table.loc[table.index[-1][0]]
    assert table.index[-1][0] == pytest.approx(old["age"].mean())
    pd.testing.assert_frame_equal(last[["value", "stderr"]], orjax.summarize(old))
    assert table.xs("t1_mean", level="statistic")["cells"].sum() == (result["age"] >= 2).sum()
    assert orjax.summarize(result, by_age=True).xs("t1_mean", level="statistic")["cells"].sum() == 200
    with pytest.raises(orjax.InputError, match="rising edges"):
        orjax.summarize(result, by_age=[5, 2])
    with pytest.raises(orjax.InputError, match="have one age"):
        orjax.summarize(result.drop_vars("age"), by_age=True)
