"""Figures say what they show: words, keys, letters, colours and the model's name."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from matplotlib.image import imread
from typer.main import get_command

import orjax
from experiments.rules import broken_rules
from orjax.cli import app
from orjax.plots.style import ERROR_KEY
from orjax.statistics.histogram import count_classes
from tests.helpers import FROZEN, TINY, TINY_OPTIONS, command

RUN = {"cells": 20, "days": 6, "engine": "exact"}


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_every_result_is_drawn_in_its_own_colour():
    result = orjax.simulate(TINY, **RUN)
    for draw in (orjax.plots.t1_distribution, orjax.plots.active_alleles):
        _, (axes,) = orjax.plots.figure()
        draw(axes, {f"run {number}": result for number in range(12)})
        assert len(legend_of(axes)) == 12
        colours = {(to_hex(patch.get_facecolor()), to_hex(patch.get_edgecolor())) for patch in axes.patches}
        assert len(colours) == 12


@pytest.mark.slow
def test_a_genotype_keeps_its_colour_whatever_stands_beside_it():
    knockout = orjax.simulate(TINY.replace(orjax.PRESETS["g9a-ko"]), **RUN)
    _, (alone, second, swept) = orjax.plots.figure(1, 3)
    orjax.plots.active_alleles(alone, knockout)
    orjax.plots.active_alleles(second, {"control": orjax.simulate(TINY, **RUN), "mutant": knockout})
    vary = {"preset": ["adcy3-ko", "wild-type", "g9a-ko"], "lsd1.level": [0.5, 1]}
    orjax.plots.sweep_lines(swept, orjax.sweep(TINY, vary, **RUN), "mean_active")
    found = [alone.patches[0].get_facecolor(), second.patches[-1].get_facecolor(), swept.containers[-1][0].get_color()]
    assert set(map(to_hex, found)) == {to_hex(orjax.plots.series_colours(["g9a-ko"])[0])}
    assert second.patches[0].get_facecolor() != second.patches[-1].get_facecolor()


@given(st.lists(st.lists(st.integers(0, 500), min_size=1), min_size=1, max_size=3), st.integers(4, 30))
def test_the_classes_of_a_histogram_hold_every_cell_once(samples, most):
    histograms = [np.bincount(sample) for sample in samples]
    classes = count_classes(histograms, most)
    assert len(classes) <= most + 2
    for sample, histogram in zip(samples, histograms, strict=True):
        assert sum(each.cells(histogram) for each in classes) == len(sample)
        assert classes[-1].high is not None or classes[-1].cells(histogram) <= 0.005 * len(sample)


def test_many_active_alleles_are_no_single_open_bar(capsys, tmp_path):
    model = TINY.replace(FROZEN | {"zone.alleles": 24, "lsd1.level": 1})
    _, (axes,) = orjax.plots.figure()
    orjax.plots.active_alleles(axes, orjax.simulate(model, **RUN))
    tallest = int(np.argmax([bar.get_height() for bar in axes.patches]))
    assert tallest == 24
    assert [label.get_text() for label in axes.get_xticklabels()] == [str(tick) for tick in axes.get_xticks()]
    orjax.write_model(model, tmp_path / "m.toml")
    assert "\n24  " in command(capsys, "run", tmp_path / "m.toml", "--cells", 5, "--engine", "exact")[1]


def test_a_long_tail_does_not_lump_one_allele_with_none_or_two():
    result = orjax.simulate(TINY.replace({"zone.alleles": 80}), cells=8, days=0.01, engine="exact")
    narrow = result.assign(active=("cell", [0, 1, 1, 1, 1, 1, 2, 2]))
    wide = result.assign(active=("cell", [1, 3, 5, 8, 13, 21, 34, 70]))
    _, (axes,) = orjax.plots.figure()
    orjax.plots.active_alleles(axes, {"narrow": narrow, "wide": wide})
    assert list(axes.containers[0][0].get_ydata()[:4]) == [1 / 8, 5 / 8, 2 / 8, 0]


@pytest.mark.parametrize("count", range(2, 12))
def test_panels_are_lettered_once_and_fill_their_rows(count):
    _, panels = orjax.plots.page_of(count)
    assert "".join(axes.get_title(loc="left") for axes in panels) == "ABCDEFGHIJK"[:count]
    grids = {axes.get_gridspec() for axes in panels}
    assert sum(grid.nrows * grid.ncols for grid in grids) == count


def test_rows_of_unequal_length_find_room_for_colour_bars(tmp_path):
    page, panels = orjax.plots.page_of(10, 4, width=3.9, height=3.9)
    for axes in panels[4:]:
        page.colorbar(axes.imshow([[0, 1]], aspect="auto"), ax=axes, label="three\nlines of\nwords")
        axes.set_ylabel("words")
    orjax.plots.save(page, tmp_path / "page.png", dpi=30)
    boxes = [axes.get_tightbbox() for axes in page.axes]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.slow
def test_a_page_is_in_words_names_its_run_and_marks_the_changes():
    model = TINY.at(3, {"lsd1.level": 0.25})
    result = orjax.simulate(model, ages=[6, 2], record=orjax.Recording(trace=[0]), **RUN)
    grid = orjax.sweep(TINY, {"3:lsd1.level": [0.1, 1]}, **RUN)
    pages = [orjax.plots.overview(result), orjax.plots.sweep(grid, list(orjax.STATISTICS))]
    for page in pages:
        assert all(
            words in " ".join(page.get_suptitle().split()) for words in ("lsd1.level = 0.5", "20 cells", "6 days")
        )
        assert ERROR_KEY in page.get_supxlabel()
        assert broken_rules(page) == []
    trace = pages[0].axes[-1]
    (mark,) = (line for line in trace.lines if line.get_label() == "day 3: LSD1 level to 0.25")
    assert list(mark.get_xdata()) == [3, 3]
    assert {line.get_linestyle() for line in trace.lines} == {
        key.get_linestyle() for key in trace.get_legend().get_lines()
    }


def test_dpi_sets_the_pixels(capsys, tmp_path):
    line = ("sweep", *TINY_OPTIONS, "--cells", 4, "--days", 1, "--engine", "exact", "--vary", "lsd1.decay_rate=1,2")
    for dpi in (30, 60):
        assert (
            command(capsys, *line, "--statistic", "none_active", "--plot", tmp_path / f"{dpi}.png", "--dpi", dpi)[0]
            == 0
        )
    assert [imread(tmp_path / f"{dpi}.png").shape[1] for dpi in (30, 60)] == [150, 300]


def test_every_command_that_plots_takes_dpi(capsys):
    helps = {name: command(capsys, name, "--help")[1] for name in get_command(app).commands}
    plotting = {name for name, text in helps.items() if ".png" in text}
    assert plotting >= {"run", "sweep", "plot", "compare", "fit", "diversity", "observe", "infer", "sensitivity"}
    assert [name for name in plotting if "--dpi" not in helps[name]] == []


@pytest.mark.parametrize(
    "vary",
    [
        {"preset": ["g9a-ko", "wild-type", "adcy3-ko"]},
        {"preset": ["g9a-ko", "wild-type"], "lsd1.decay_rate": [0.5, 1]},
        {"lsd1.level": [0.1, 1], "chromatin.initial": ["active", "repressed"]},
        {"lsd1.level": np.linspace(0.1, 1, 5), "enzymes.h3k9_methylase": np.linspace(0.6, 1, 5)},
    ],
)
@pytest.mark.slow
def test_each_kind_of_sweep_keeps_the_rules(vary):
    grid = orjax.sweep(TINY, vary, cells=2, days=1, engine="exact")
    page = orjax.plots.sweep(grid, ["single_active", "mean_active", "t1_mean"])
    assert broken_rules(page) == []
    assert "2 cells a point, 1 day," in page.get_suptitle()


def test_presets_along_an_axis_have_their_own_colours():
    presets = ["g9a-ko", "wild-type", "adcy3-ko"]
    _, (axes,) = orjax.plots.figure()
    orjax.plots.sweep_lines(axes, orjax.sweep(TINY, {"preset": presets}, **RUN), "mean_active")
    assert [point[0].get_color() for point in axes.containers] == orjax.plots.series_colours(presets)


@pytest.mark.parametrize("alleles", [1, 3])
def test_the_axis_of_a_few_alleles_has_a_tick_for_each_and_no_other(alleles):
    _, (axes,) = orjax.plots.figure()
    model = TINY.replace({"zone.alleles": alleles, "zone.pseudogenes": 0})
    orjax.plots.allele_expression(axes, orjax.simulate(model, **RUN))
    low, high = axes.get_xlim()
    assert [tick for tick in axes.get_xticks() if low <= tick <= high] == list(range(alleles))


def test_an_observation_keeps_the_rules():
    examples = Path(__file__).parents[2] / "docs" / "examples"
    found = orjax.observe(examples / "cells.csv", groups=examples / "stages.txt", exclude=["Olfr613"])
    page = orjax.plots.observation(found)
    assert len(page.axes) == 5
    assert broken_rules(page) == []


def test_the_classes_of_t1_follow_the_sample_and_its_area_is_the_share_with_a_t1():
    result = orjax.simulate(TINY, cells=400, days=6, engine="exact")
    _, (few, many) = orjax.plots.figure(1, 2)
    orjax.plots.t1_distribution(few, result.isel(cell=slice(30)))
    orjax.plots.t1_distribution(many, result)
    heights, edges, _ = many.patches[0].get_data()
    assert len(few.patches[0].get_data().values) < len(heights)
    never = int(result["t1"].isnull().sum())
    assert heights @ np.diff(edges) == pytest.approx(1 - never / 400, abs=0.005)
    assert legend_of(many) == [f"no T1 in {never} of 400 cells"]


@pytest.mark.parametrize(("level", "key", "height"), [(0.5, "LSD1 level", 0.5), (2, "LSD1 level ÷ 2", 1)])
def test_a_trace_gives_the_scale_of_lsd1(level, key, height):
    record = orjax.Recording(trace=[0])
    result = orjax.simulate(TINY.replace({"lsd1.level": level}), cells=1, days=1, engine="exact", record=record)
    _, (axes,) = orjax.plots.figure()
    orjax.plots.cell_trace(axes, result)
    (line,) = (line for line in axes.lines if line.get_label() == key)
    assert line.get_ydata()[0] == height


def test_a_mark_in_time_stops_below_the_legend():
    _, (axes,) = orjax.plots.figure()
    mark = axes.axvline(0.5, label="a change")
    orjax.plots.legend_above(axes, 1, room=0.25)
    assert list(mark.get_ydata()) == [0, 0.8]


def good_page():
    page, panels = orjax.plots.page_of(3)
    for axes in panels:
        axes.plot([0, 1], color="red", label="one")
        axes.plot([1, 0], color="blue", ls="--", label="another")
        axes.set(xlabel="Time (days)", ylabel="Fraction of cells")
        axes.legend()
    orjax.plots.name_page(page, orjax.preset(), 10, 5)
    return page


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda axes: axes.set_ylabel("t1_mean"), "not in words"),
        (lambda axes: axes.legend(title="lsd1.level"), "not in words"),
        (lambda axes: axes.set_xlabel(""), "no label"),
        (lambda axes: axes.plot([0, 0], color="green"), "#008000 has no key"),
        (lambda axes: axes.plot([0, 0], color="red", ls=":"), "#ff0000 : has no key"),
        (lambda axes: axes.errorbar([0], [0], [1], color="red"), "error bars have no key"),
        (lambda axes: axes.set_title("A", loc="left"), "not lettered"),
        (lambda axes: axes.remove(), "slot is empty"),
        (lambda axes: axes.figure.suptitle("Results"), "title"),
    ],
)
def test_the_rules_reject_a_page_spoilt_on_purpose(spoil, complaint):
    page = good_page()
    assert broken_rules(page) == []
    spoil(page.axes[-1])
    (broken,) = broken_rules(page)
    assert complaint in broken
