"""The names, arguments and options of each release are still there."""

import functools
import inspect
from pathlib import Path

import pytest

import orjax
from tests import api

RELEASES = sorted((Path(__file__).parent / "data").glob("api-*.txt"))
# Histograms now follow the data. Calls of the release still work, and docs/upgrade.md gives the old values.
CORRECTED = {
    "plots.active_alleles(most): Parameter default was changed: 5 -> None",
    "plots.t1_distribution(bins): Parameter default was changed: 25 -> None",
    # None is the seed that the table states, and 0 for the tables of those releases, which state none.
    "read_genes(ranking_seed): Parameter default was changed: 0 -> None",
}


def breaks():
    current = api.stub()
    found = {each for release in RELEASES for each in api.breaks(release.read_text(encoding="utf-8"), current)}
    return sorted(found - CORRECTED)


def with_arguments(function, change):
    signature = inspect.signature(function)
    changed = functools.wraps(function)(lambda: None)
    changed.__signature__ = signature.replace(parameters=change(list(signature.parameters.values())))
    return changed


def without(name):
    return lambda arguments: [each for each in arguments if each.name != name]


def altered(name, **fields):
    return lambda arguments: [each.replace(**fields) if each.name == name else each for each in arguments]


def test_nothing_that_was_released_is_broken():
    assert {"api-0.1.0.txt", "api-0.2.0.txt", "api-0.3.0.txt"} <= {release.name for release in RELEASES}
    assert breaks() == []


@pytest.mark.parametrize(
    ("name", "change", "word"),
    [
        ("simulate", without("client"), "removed"),
        ("simulate", altered("cells", default=999), "default"),
        ("load", altered("partial", default=inspect.Parameter.empty), "required"),
        ("export", lambda arguments: arguments[::-1], "moved"),
    ],
)
def test_a_changed_argument_is_found(monkeypatch, name, change, word):
    monkeypatch.setattr(orjax, name, with_arguments(getattr(orjax, name), change))
    found = breaks()
    assert found
    assert all(name in each and word in each for each in found)


def test_a_lost_function_method_key_and_option_are_found(monkeypatch):
    monkeypatch.setattr(orjax.plots, "__all__", set(orjax.plots.__all__) - {"lorenz"})
    monkeypatch.delattr(orjax.Model, "with_genes")
    monkeypatch.setattr(orjax, "PRESETS", {name: {} for name in orjax.PRESETS if name != "g9a-ko"})
    (run,) = (each for each in orjax.cli.app.registered_commands if each.callback.__name__ == "run")
    monkeypatch.setattr(run, "callback", with_arguments(run.callback, without("seed")))
    lost = sorted(each.partition(":")[0] for each in breaks())
    assert lost == ["Model.with_genes", "PRESETS.g9a_ko", "commands.run(seed)", "plots.lorenz"]
