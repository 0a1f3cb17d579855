"""Figures that name genes."""

import numpy as np
import pytest

import orjax
from orjax.plots.labels import name_points
from orjax.plots.style import page_of
from tests.helpers import FROZEN, TINY, command

GENES = orjax.Repertoire(
    [orjax.Gene(name, zone="ab"[n % 2]) for n, name in enumerate(["Or1", "Or2", r"$\bad$", "Or4"])]
)


def run(genes, out):
    return orjax.simulate(TINY.with_genes(genes), cells=60, days=6, engine="exact", out=out)


def test_two_runs_are_drawn_gene_by_gene_with_their_shares(tmp_path, capsys):
    runs = {"whole": run(GENES, out=tmp_path / "a"), "deleted": run(GENES.replace("Or1", copies=0), out=tmp_path / "b")}
    rows = orjax.plots.gene_shares(runs, ["Or4", "Or1"]).axes[0]
    assert [label.get_text() for label in rows.get_yticklabels()] == ["Or4", "Or1"]
    for drawn, result in zip(rows.containers, runs.values(), strict=True):
        cells = orjax.expression(result, by="gene")["cells"][["Or4", "Or1"]]
        np.testing.assert_allclose(np.asarray(drawn.lines[0].get_xdata(), float), 100 * cells / 60)
        assert drawn.has_xerr
    assert command(capsys, "plot", tmp_path / "a", "--beside", tmp_path / "b", "--out", tmp_path / "c.png")[0] == 0
    with pytest.raises(orjax.InputError, match="Or9"):
        orjax.plots.gene_shares(runs, ["Or9"])


def test_the_overview_names_the_genes():
    result = orjax.simulate(
        TINY.replace(FROZEN).with_genes(GENES), cells=2, days=1, engine="exact", record=orjax.Recording(trace=[1])
    )
    panels = orjax.plots.overview(result).axes
    assert [label.get_text() for label in panels[2].get_xticklabels()].count("Or2") == 2
    assert any(label.startswith(("Or2, ", "Or4, ")) for label in panels[-1].get_legend_handles_labels()[1])


def test_the_figure_says_when_its_errors_leave_out_the_ranking():
    by_energy = orjax.Repertoire([orjax.Gene(f"Or{n}", energy=n) for n in range(4)])
    for genes, drawn in ((GENES, True), (by_energy, False)):
        result = run(genes, None)
        assert ("leave out the ranking" in orjax.plots.gene_shares({"a": result, "b": result}).get_supxlabel()) == drawn


def test_names_of_points_cover_neither_each_other_nor_the_panels_edge():
    page, (axes,) = page_of(1)
    x, y = np.random.default_rng(0).random((2, 60)) ** 3
    axes.plot(x, y, "o")
    name_points(axes, [f"mm10___Olfr{n}-ps1" for n in range(60)], x, y)
    page.draw_without_rendering()
    boxes = [label.get_window_extent() for label in axes.texts if label.box]
    assert 10 < len(boxes) < 60
    assert all(box.count_overlaps(boxes) == 1 and axes.bbox.contains(*box.max) for box in boxes)
