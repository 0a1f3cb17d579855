"""Whatever orjax writes, it reads back equal, and a table in memory is checked as one in a file is."""

import logging
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import orjax
from orjax import Gene, InputError, OrjaxWarning, Repertoire
from orjax.io.genes.counts import as_counts
from orjax.io.genes.own import FIT_COLUMNS
from orjax.io.genes.write import write_gene_table
from orjax.model.model import ZONE_KEYS
from orjax.model.parameters import PARAMETERS
from orjax.observation.observation import Tally

ordinary_names = st.builds(
    "{}{}".format, st.sampled_from(["Or", "=Or", "#", "é", "a,b;", '"', "'-", ""]), st.integers(0, 9)
)
ordinary_zones = st.sampled_from(["1", "01", "1.2", "1.4", "1.125", "-1", "a", "A", "a.", "a  b", "unusual", "all"])
any_text = st.text(max_size=5).filter(str.strip) | st.sampled_from(["NA", "Total", "none", " x", "gene", "a\xa0b"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round-trips")


@st.composite
def repertoires(draw, names, zones):
    traits = {
        "functional": st.booleans(),
        "zone": draw(st.sampled_from([st.none(), zones])),
        "energy": draw(st.sampled_from([st.none(), st.floats(-50, 50)])),
        "propensity": st.floats(0, 100) | st.just(1.125),
        "copies": st.integers(0, 100),
    }
    genes = draw(st.lists(st.builds(Gene, names, **traits), min_size=1, max_size=6, unique_by=lambda gene: gene.name))
    if draw(st.booleans()):
        name, zone, energy = genes[0].name, genes[0].zone, genes[0].energy
        genes[:1] = [Gene(name, functional, zone, energy, copies=1) for functional in (True, False)]
    labels = sorted({gene.zone or "all" for gene in genes})
    shares = draw(st.none() | st.fixed_dictionaries(dict.fromkeys(labels, st.floats(0, 1e6))))
    with suppress(InputError):
        return Repertoire(genes, shares, draw(st.integers(0, 2**64 - 1)))
    return assume(False)


def write(repertoire, path):
    values = dict(zip(FIT_COLUMNS, (0.01, 3.0, "fitted"), strict=True))
    write_gene_table(
        repertoire, path, {name: {g.name: value for g in repertoire.genes} for name, value in values.items()}
    )


@settings(max_examples=120)
@given(repertoires(ordinary_names, ordinary_zones))
def test_a_gene_table_reads_back_equal(folder, repertoire):
    write(repertoire, folder / "genes.csv")
    assert orjax.read_genes(folder / "genes.csv") == repertoire


@settings(max_examples=80)
@given(repertoires(any_text, any_text))
@example(Repertoire([Gene("Total"), Gene("Or1")]))
@example(Repertoire([Gene("Or1", zone="NA"), Gene("Or2", zone="a")]))
def test_a_table_of_any_names_warns_exactly_if_it_does_not_read_back(folder, repertoire):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        write(repertoire, folder / "genes.csv")
        warned = bool(told)
        found = None
        with suppress(InputError):
            found = orjax.read_genes(folder / "genes.csv")
    assert warned == (found != repertoire)


def test_a_written_table_is_read_without_remarks_and_keeps_its_ranking(tmp_path, caplog):
    genes = Repertoire([Gene("Or1", zone="a", propensity=1.125), Gene("Or2", zone="b")], {"a": 3, "b": 1}, 5)
    write(genes, tmp_path / "genes.csv")
    with caplog.at_level(logging.INFO, "orjax"):
        assert orjax.read_genes(tmp_path / "genes.csv") == genes
    assert caplog.messages == []
    with pytest.warns(OrjaxWarning, match="for the ranking seed 5"):
        other = orjax.read_genes(tmp_path / "genes.csv", ranking_seed=0, shares={"a": 1, "b": 1})
    assert other == Repertoire(genes.genes)
    assert orjax.read_genes(tmp_path / "genes.csv", columns={"zone": "none"}).shares == (("all", 1),)


@st.composite
def models(draw):
    model = orjax.preset(draw(st.sampled_from(sorted(orjax.PRESETS))))
    model = model.with_genes(draw(st.none() | repertoires(any_text, any_text)))
    keys = st.sampled_from(sorted(PARAMETERS.keys() - set(ZONE_KEYS)))
    values = st.floats(0, 3) | st.integers(0, 30) | st.sampled_from(["none", "dynamic", "active"])
    for key, value, day in draw(st.lists(st.tuples(keys, values, st.none() | st.floats(0, 100)), max_size=8)):
        with suppress(InputError):
            model = model.replace({key: value}) if day is None else model.at(day, {key: value})
    return model


@settings(max_examples=80)
@given(models())
def test_a_model_reads_back_equal(folder, model):
    orjax.write_model(model, folder / "model.toml")
    assert orjax.read_model(folder / "model.toml") == model


tally_fields = {
    "per_cell": st.lists(st.integers(0, 10**6), min_size=1, max_size=4).filter(any),
    "gene_cells": st.dictionaries(any_text, st.integers(0, 99) | st.just(np.int64(3)), max_size=3),
    "receptors": st.integers(0, 9),
    "counted": st.none() | st.lists(any_text, max_size=3),
}
tallies = st.builds(Tally, **tally_fields)
observations = st.builds(
    orjax.Observation,
    **tally_fields,
    groups=st.dictionaries(any_text | st.integers(0, 3), tallies, max_size=2),
    thresholds=st.dictionaries(st.floats(0.1, 1e4) | st.integers(1, 9), tallies, max_size=2),
    min_count=st.none() | st.floats(0.1, 1e4) | st.just(np.int64(3)),
    source=st.text(max_size=5),
    excluded=st.lists(any_text, max_size=2),
)


@given(observations)
def test_an_observation_reads_back_equal(folder, observation):
    observation.save(folder / "seen.json")
    assert orjax.read_observation(folder / "seen.json") == observation


def outcome(read):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        try:
            return read(), len(told)
        except InputError:
            return "refused"


entries = st.tuples(
    st.sampled_from(["Or1", "Or2", "Or3", "Or1 ", "Total", None]),
    st.sampled_from([0, 1, 2.5, 30, 7, -1, np.nan, np.inf]),
)


@settings(max_examples=120)
@given(st.lists(entries, max_size=3))
def test_counts_in_memory_are_checked_as_in_a_file(folder, entries):
    assume(all(name or count == count for name, count in entries))  # an empty row of a file is no entry
    series = pd.Series([5, *(count for _, count in entries)], ["Or9", *(name for name, _ in entries)], name="n")
    series.to_csv(folder / "counts.csv", index_label="gene")
    from_file = outcome(lambda: orjax.read_counts(folder / "counts.csv", "n"))
    assert outcome(lambda: as_counts(series)) == outcome(lambda: as_counts(series.to_frame())) == from_file


def test_a_repeated_name_in_memory_is_added_up_or_refused():
    counts = pd.Series([10, 30, 20, 20], index=["a", "b", "c", "c"])
    with pytest.warns(OrjaxWarning, match="summed: 'c'"):
        assert orjax.compare_diversity(counts).measured.gini == pytest.approx(0.25)
    with pytest.warns(OrjaxWarning, match="summed: 'c'"):
        found = orjax.fit_genes("wild-type", counts, cells=200, days=0.01, engine="exact")
    assert found.genes["count"].to_dict() == {"a": 10, "b": 30, "c": 40}
    with pytest.warns(OrjaxWarning, match="Several genes are called 'a'"):
        Repertoire([Gene("a"), Gene("a")])
    for shares in (pd.Series([1, 2], ["x", "x"]), {"x": 1, "X": 2}):
        with pytest.raises(InputError, match=r"twice|two shares"):
            Repertoire([Gene("a", zone="x")], shares)
    with pytest.raises(InputError, match="have an energy"):
        Repertoire([Gene("a", energy=1), Gene("b")])
