"""Reports as text and as HTML, and messages for Python and for the command line."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

import orjax
from orjax.io.output import printable
from orjax.io.reports import Report, Reported
from orjax.simulation import device_check
from orjax.wording import argument, command_line
from tests.helpers import TINY, TINY_OPTIONS, command


@dataclass(repr=False)
class Counts(Reported):
    name: str

    def _report(self):
        report = Report(f"Counts of {self.name}", warnings=[f"{self.name} is rare."])
        report.table(("gene", "cells"), [(self.name, 3), ("b", 12)])
        return report


def test_a_result_prints_its_lines_tables_and_warnings():
    expected = "Counts of Olfr17\n\ngene    cells\nOlfr17  3\nb       12\nWarning: Olfr17 is rare."
    assert repr(Counts("Olfr17")) == str(Counts("Olfr17")) == expected


@given(st.lists(st.sampled_from(["<script>", "</td>", "&amp;", '"', "\n", "\x1b[31m", "\u202e", "a"]), min_size=1))
def test_a_users_text_stays_text(pieces):
    name = "".join(pieces)
    page = ElementTree.fromstring(Counts(name)._repr_html_())
    assert {element.tag for element in page.iter()} == {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}
    assert page.find(".//td").text == printable(name)
    assert [line.isprintable() for line in repr(Counts(name)).split("\n")] == [True] * 6


def test_the_wording_of_a_command_reaches_its_threads_and_ends_with_it():
    with command_line(), ThreadPoolExecutor(1) as pool:
        assert pool.submit(argument, "device", "cpu").result() == "--device cpu"
    with pytest.raises(KeyboardInterrupt), command_line():
        raise KeyboardInterrupt
    assert argument("device", "cpu") == 'device="cpu"'


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("compare", ""),
        ("fit", "--engine exact --free lsd1.level=0.3:0.9 --target none_active=0.5+-0.05"),
        ("infer", "--engine exact --free lsd1.level=0.3:0.9 --target none_active=0.5+-0.1 --rounds 1"),
        ("sensitivity", "--engine exact --free lsd1.level=0.3:0.9 --statistic none_active"),
    ],
)
def test_an_answer_prints_what_its_command_shows(name, words, capsys, monkeypatch):
    answers, function = [], getattr(orjax, name)
    monkeypatch.setattr(orjax, name, lambda *given, **named: answers.append(function(*given, **named)) or answers[0])
    _, out, err = command(capsys, name, *TINY_OPTIONS, "--cells", 100, "--days", 3, *words.split())
    (found,) = answers
    warnings = [f"Warning: {note}" for note in getattr(found, "notes", ())]
    assert repr(found).splitlines() == out.splitlines() + warnings
    assert set(warnings) <= set(err.splitlines())
    assert "zone.alleles = 12" in out
    fields = [field.text for field in ElementTree.fromstring(found._repr_html_()).iter("td") if field.text]
    assert any("±" in field for field in fields)
    assert all(field in out for field in fields)


@pytest.mark.parametrize(
    ("name", "words"), [("run", "--ages uniform --snapshot 1"), ("sweep", "--vary enzymes.h3k9_methylase=0.9,1")]
)
def test_a_run_or_a_sweep_is_described_as_its_command_shows_it(name, words, capsys, tmp_path):
    store = tmp_path / "result.zarr"
    options = *TINY_OPTIONS, "--cells", 12, "--days", 9, "--engine", "exact", "--out", store
    _, out, err = command(capsys, name, *options, *words.split())
    description = orjax.describe(orjax.load(store))
    assert repr(description) == (out + err).rstrip()
    assert "<table>" in description._repr_html_()
    document = json.loads(command(capsys, "show", store, "--json")[1])
    assert document.keys() == description.to_dict().keys()
    assert document["cells"] == 12
    unsuited = {"statistics": ["t1_mean"]} if name == "run" else {"by_age": 3}
    with pytest.raises(orjax.InputError, match=f"^{next(iter(unsuited))} .* Leave it out"):
        orjax.describe(orjax.load(store), **unsuited)


@pytest.mark.slow
def test_a_device_that_gives_wrong_cells_fails_its_check(capsys, monkeypatch):
    status, out, _ = command(capsys, "device", "--cells", 64, "--json")
    assert (status, json.loads(out)["cells"], json.loads(out)["statistics"]["t1_mean"]["passes"]) == (0, 64, True)
    monkeypatch.setattr(device_check, "simulate", partial(orjax.simulate, orjax.Model({"lsd1.level": 1.3})))
    status, out, _ = command(capsys, "device", "--cells", 64)
    assert status == 1
    assert "OUTSIDE the promise" in out


@pytest.mark.parametrize(
    ("mistake", "in_python", "in_a_command"),
    [
        (lambda: orjax.simulate(cells=0), "cells is 0", "--cells is 0"),
        (lambda: orjax.simulate(seed=-1), "seed is -1", "--seed is -1"),
        (lambda: orjax.Model({"lsd2": 1}), "orjax.PARAMETERS", "`orjax parameters`"),
        (lambda: orjax.Model({"2:zone.alleles": 50}), "Model.replace", "--set"),
        (lambda: orjax.fit(TINY, [], {"t1_mean": 3}), 'free="lsd1.level"', "--free lsd1.level"),
        (lambda: orjax.fit(TINY, "lsd1.level", {}), 'targets={"single_functional": 0.8}', "--target single_f"),
        (lambda: orjax.fit(TINY, "enhancers.interaction", {"t1_mean": 3}), "rule to dynamic", "--set enhancers.rule"),
        (lambda: orjax.infer(TINY, "lsd1.level", {"t1_mean": 3}), '{"t1_mean": (3, ERROR)}', "t1_mean=3+-ERROR"),
        (lambda: orjax.infer(TINY, "lsd1.level", groups="young"), "observed=", "--observed FILE"),
        (lambda: orjax.sensitivity(TINY, "lsd1.level", []), 'statistics="t1_mean"', "--statistic t1_mean"),
    ],
)
def test_an_error_names_the_argument_or_the_option(mistake, in_python, in_a_command):
    with pytest.raises(orjax.InputError, match=re.escape(in_python)) as error:
        mistake()
    assert "--" not in str(error.value)
    with command_line(), pytest.raises(orjax.InputError, match=re.escape(in_a_command)):
        mistake()
