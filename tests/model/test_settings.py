"""No setting is lost or idle in silence: the order of a model, timed changes, and parameter files."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import orjax
from orjax.model.effects import warn_of_idle_keys, why_no_effect
from orjax.model.names import model_name
from orjax.model.timed import phases
from tests.helpers import TINY, command, json_of

ROOT = Path(__file__).parents[2]
RELEASED_FILE = ROOT / "tests" / "data" / "release_model.toml"
INSTANT = ("--cells", 1, "--days", 0.01, "--engine", "exact")
CHANGEABLE = [key for key, spec in orjax.PARAMETERS.items() if spec.can_change]


def parameters_and_warnings(capsys, *words):
    status, out, err = command(capsys, "run", *INSTANT, *words, "--json")
    assert status == 0, err
    return json.loads(out)["parameters"], [line for line in err.splitlines() if line.startswith("Warning")]


def test_a_file_of_the_release_opens_and_takes_a_preset(capsys):
    written = orjax.preset("lsd1-reduced").replace({"feedback.kind": "sudden", "feedback.before.h3k4_methylase": 1.2})
    assert orjax.read_model(RELEASED_FILE) == written
    knockout = written.replace({"enzymes.h3k9_methylase": 0.9})
    assert orjax.read_model(RELEASED_FILE, "g9a-ko") == knockout
    assert parameters_and_warnings(capsys, RELEASED_FILE, "--preset", "g9a-ko") == (dict(knockout), [])


@pytest.mark.parametrize(
    ("content", "options", "level", "warning"),
    [
        ("lsd1.level = 1", "--preset lsd1-reduced", 0.7, None),
        ("lsd1.level = 0.7", "--preset lsd1-reduced", 0.7, None),
        ("lsd1.level = 0.9", "--set lsd1.level=0.8", 0.8, None),
        ("lsd1.level = 0.9", "--preset lsd1-reduced", 0.9, "overrides 0.7 from the preset lsd1-reduced"),
        ('preset = "lsd1-reduced"\nlsd1.level = 1', "", 1, "overrides 0.7 from the preset lsd1-reduced"),
        ('preset = "lsd1-reduced"', "--set lsd1.level=1", 1, "from --set overrides 0.7"),
        ('preset = "lsd1-reduced"', "--preset g9a-ko", 1, "g9a-ko replaces lsd1-reduced"),
        ("", "", 1, "is empty"),
        ("# lsd1.level = 2\n[lsd1]", "", 1, "is empty"),
    ],
)
def test_later_overrides_earlier_and_a_lost_preset_is_told(content, options, level, warning, capsys, tmp_path):
    (tmp_path / "m.toml").write_text(content)
    parameters, told = parameters_and_warnings(capsys, tmp_path / "m.toml", *options.split())
    assert parameters["lsd1.level"] == level
    assert [warning in line for line in told] == [True] * (warning is not None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--set enhancers.needed=8", "enhancers.needed has no effect: it does nothing under enhancers.rule = rank"),
        ("--set enzymes.h3k9_demethylase=5", "enzymes.h3k9_demethylase has no effect: LSD1 stands for"),
        ("--set enzymes.h3k9_demethylase=0.1", "enzymes.h3k9_demethylase has no effect"),
        ("--preset adcy3-ko --set feedback.half_saturation=2", "feedback.half_saturation has no effect"),
        ("--preset adcy3-ko --set feedback.kind=none", "feedback.adcy3_synthesis_rate has no effect"),
        ("--set enhancers.rule=dynamic --set enhancers.capacity=20", "only 12 enhancers"),
        ("--at 0.005:enhancers.jump_rate=2", "0.005:enhancers.jump_rate has no effect"),
        ("--at 0.005:lsd1.level=1", "has that value already"),
        ("--at 6:lsd1.level=0.3", "day 6 is past the end"),
        ("--at 0:lsd1.level=0.3 --set lsd1.level=2", "replaces it on day 0"),
        ("--step 0.1", "--step has no effect"),
        ("--every 0.1", "--every has no effect"),
        ("--dpi 300", "--dpi has no effect"),
        ("--ages 0.002 --at 0.005:lsd1.level=2", "no cell is older than 0.002 days"),
        ("--preset g9a-ko --preset=adcy3-ko", "--preset takes one value, so adcy3-ko replaces g9a-ko"),
        ("--seed 1 --seed 1 --seed 2", "2 replaces 1."),
        ("--set lsd1.level=2 --set LSD1.level=3 --set lsd1.level=3.0", "lsd1.level twice, so 3.0 replaces 2.0"),
    ],
)
def test_a_setting_without_effect_gets_one_warning(options, message, capsys):
    (warning,) = parameters_and_warnings(capsys, *options.split())[1]
    assert message in warning


def test_python_warns_too_and_no_preset_does():
    with pytest.warns(orjax.OrjaxWarning, match="enhancers.needed has no effect"):
        orjax.simulate(TINY.replace({"enhancers.needed": 8}), cells=1, days=0.01, engine="exact")
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        for name in orjax.PRESETS:
            warn_of_idle_keys(orjax.preset(name), 100)
    assert told == []


@pytest.mark.filterwarnings("ignore::orjax.OrjaxWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"enhancers.rule": "dynamic", "enhancers.capacity": 6, "lsd1.removes": "h3k9"},
        {"feedback.kind": "none", "chromatin.nucleation_sites": 0},
        {"feedback.kind": "sudden", "lsd1.removes": "h3k9", "feedback.before.h3k9_demethylase": 0.5},
        {"feedback.adcy3_synthesis_rate": 0},
        {"lsd1.removes": "neither", "enzymes.h3k9_demethylase": 0.6},
    ],
)
def test_a_key_is_called_idle_exactly_when_it_changes_no_fate(changes):
    def fates(model):
        result = orjax.simulate(model, cells=40, days=8, engine="exact")
        return np.stack([result[name].fillna(0) for name in ("t1", "active", "expressed_allele", "switches")])

    model = TINY.replace(changes)
    unchanged = fates(model)
    for key in CHANGEABLE:
        other = model[key] - 2 if orjax.PARAMETERS[key].kind == "count" else (model[key] or 0.6) / 2
        same = np.allclose(fates(model.replace({key: other})), unchanged, atol=1e-4)
        assert same == (why_no_effect(key, model) is not None), key


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--at lsd1.level=0.3", "has no day"),
        ("--at 6:lsd1.level", "6:lsd1.level=0.3"),
        ("--at=-1:lsd1.level=0.3", "The day of the change to lsd1.level is -1"),
        ("--at nan:lsd1.level=0.3", "The day of the change"),
        ("--at 6:lsd1.levl=0.3", "Did you mean 'lsd1.level'"),
        ("--at 6:lsd1.level=-1", "6:lsd1.level is -1"),
        ("--at 6:zone.alleles=50", "zone.alleles cannot change"),
        ("--at 6:enhancers.rule=none", "enhancers.rule cannot change"),
        ("--at 6:chromatin.active_threshold=0.5", "chromatin.active_threshold cannot change"),
        ("--at 6:lsd1.level=0.3 --at 6:lsd1.level=0.4", "two values on day 6"),
        ("--at 6.0:LSD1.level=0.3 --set 6:lsd1.level=0.4", "two values on day 6"),
        ("--at 6:chromatin.cooperativity=20", "From day 6 on: Marking would reach"),
        ("--set enhancers.rule=dynamic --at 3:enhancers.capacity=6 --at 6:enhancers.needed=8", "From day 6 on"),
    ],
)
def test_a_bad_timed_change_is_refused(options, message, capsys):
    status, out, err = command(capsys, "run", *options.split())
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[[at]]\nlsd1.level = 0.3", "then its day"),
        ('at = "6:lsd1.level=0.3"', r"\[\[at\]\]"),
        ("[[at]]\nday = 6\nlsd1.level = 0.3\n[[at]]\nday = 6.0\nlsd1.level = 0.4", "two values on day 6"),
        ('genes = "genes.csv"', "use orjax.read_genes"),
        ('[genes]\ntable = [{name = "a", functionl = false}]', "Did you mean 'functional'"),
        ('[genes]\ntable = [{name = "a", functional = "no"}]', "True or False"),
        ('preset = "g9a"', "Did you mean 'g9a-ko'"),
    ],
)
def test_a_bad_file_is_named(content, message, tmp_path):
    (tmp_path / "m.toml").write_text(content)
    with pytest.raises(orjax.InputError, match=rf"m\.toml: .*{message}"):
        orjax.read_model(tmp_path / "m.toml")


def test_a_timed_change_is_the_same_in_a_command_a_file_python_and_a_store(capsys, tmp_path):
    model = orjax.preset().at(0.005, {"lsd1.level": 0.3})
    (tmp_path / "m.toml").write_text("[[at]]\nday = 0.005\nlsd1.level = 0.3\n")
    assert orjax.read_model(tmp_path / "m.toml") == model
    outputs = ("--out", tmp_path / "a.zarr", "--toml", tmp_path / "saved.toml")
    found = json_of(capsys, "run", *INSTANT, "--at", "5e-3:lsd1.level=.3", *outputs)
    assert found["model"] == "wild type; from day 0.005, lsd1.level = 0.3"
    assert orjax.model_of(orjax.load(tmp_path / "a.zarr")) == orjax.read_model(tmp_path / "saved.toml") == model


TIMED = st.dictionaries(
    st.tuples(st.floats(0, 1000), st.sampled_from(["lsd1.level", "feedback.before.h3k9_methylase"])), st.floats(0, 5)
)
GENES = st.lists(
    st.builds(orjax.Gene, st.text().filter(str.strip), st.booleans(), st.sampled_from("ab"), st.floats(-5, 5)),
    unique_by=lambda gene: gene.name,
)


@given(TIMED, GENES, st.integers(0, 2**64 - 1))
def test_a_written_model_keeps_its_timed_changes_and_genes(tmp_path_factory, timed, genes, ranking_seed):
    repertoire = orjax.Repertoire(genes, ranking_seed=ranking_seed) if genes else None
    model = orjax.Model({f"{day}:{key}": value for (day, key), value in timed.items()}, repertoire)
    path = tmp_path_factory.mktemp("model") / "model.toml"
    orjax.write_model(model, path)
    assert orjax.read_model(path) == model


@given(TIMED)
def test_a_phase_holds_the_last_value_given_whatever_their_order(timed):
    entries = [(f"{day}:{key}", value) for (day, key), value in timed.items()]
    model = orjax.Model(dict(entries))
    assert list(model.items()) == list(orjax.Model(dict(reversed(entries))).items())
    assert [phase.day for phase in phases(model)] == sorted({0, *(day for day, _ in timed)})
    for day, values in phases(model):
        so_far = [timed[when, key] for when, key in sorted(timed) if when <= day and key == "lsd1.level"]
        assert values["lsd1.level"] == [1, *so_far][-1]


def test_a_name_follows_from_the_values():
    assert model_name(orjax.Model({"lsd1.level": 0.7, "feedback.adcy3_synthesis_rate": 0, "zone.alleles": 50})) == (
        "lsd1-reduced (lsd1.level = 0.7) + adcy3-ko (feedback.adcy3_synthesis_rate = 0.0); zone.alleles = 50"
    )
    assert [model_name(orjax.preset(name)).split(" (")[0] for name in orjax.PRESETS][1:] == list(orjax.PRESETS)[1:]


def test_numpy_and_pandas_values_make_the_same_model():
    table = pd.DataFrame({"name": ["a", "b"], "functional": [True, False], "zone": [1.0, 2.0], "energy": np.nan})
    genes = np.array([orjax.Gene(*(table[column].to_numpy()[row] for column in table)) for row in range(2)])
    repertoire = orjax.Repertoire(genes, pd.Series({1: 3, 2: 1}), np.uint64(5))
    plain = orjax.Repertoire([orjax.Gene("a", True, "1"), orjax.Gene("b", False, "2")], {"1": 3, "2": 1}, 5)
    assert json.dumps(repertoire.to_dict()) == json.dumps(plain.to_dict())
    changes = pd.Series({"lsd1.level": np.float32(0.5), "enhancers.rule": xr.DataArray("none")})
    model = orjax.preset(np.str_("g9a-ko")).replace(changes).at(np.float64(6), pd.Series({"lsd1.level": np.int8(2)}))
    expected = {"enzymes.h3k9_methylase": 0.9, "lsd1.level": 0.5, "enhancers.rule": "none", "6:lsd1.level": 2.0}
    assert json.dumps(model.changes()) == json.dumps(expected)


def test_the_docs_give_the_codes_defaults_units_and_presets():
    page = (ROOT / "docs" / "model.md").read_text(encoding="utf-8")
    rows = {row[1]: row[2].split("|") for row in re.finditer(r"^\| `([\w.-]+)`[^|]*\|(.*)\|$", page, re.MULTILINE)}
    for key, spec in orjax.PARAMETERS.items():
        default, unit, *_ = (cell.strip() for cell in rows[key])
        assert spec.parse(default.removesuffix("**(ours)**").strip("` ")) == spec.default, key
        assert (unit, "(ours)" in default) == (spec.unit, spec.ours), key
    for name in orjax.PRESETS:
        assert orjax.Model(dict(re.findall(r"`([\w.]+)` = ([\w.]+)", rows[name][0]))) == orjax.preset(name)
