"""How a user's lines join the built-in ones, and which keys then have an effect."""

import itertools
import warnings
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import orjax
from orjax.model.effects import warn_of_idle_keys, why_no_effect
from orjax.model.equations.system import system_of

WILD = orjax.Model()
EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
MECHANISMS = ("lineage", "silencing", "recruitment", "repression", "death")
CHOICES = list(itertools.product(*(orjax.PARAMETERS[key].choices for key in ("feedback.kind", "lsd1.removes"))))
NO_LSD1 = "h3k4_demethylase = 0.2\nh3k9_demethylase = 0.2"


def shape(node):
    return (node.operation, node.label, node.per_allele, *map(shape, node.operands))


def shapes(model):
    system = system_of(model)
    return [{name: shape(node) for name, node in part.items()} for part in (system.values, system.rates, system.starts)]


def warnings_of(model):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        warn_of_idle_keys(model, 100)
    return [str(each.message) for each in told]


@pytest.mark.parametrize(
    ("text", "left"),
    [("d lsd1/dt = 0", ["start"]), ("lsd1(0) = 2", ["rate"]), ("lsd1 = 2", []), ("x = 1", ["rate", "start"])],
)
def test_a_line_replaces_its_own_kind_and_a_value_replaces_both(text, left):
    lines = system_of(WILD.with_equations(text)).lines
    assert [line.kind for line in lines if line.name == "lsd1" and not line.number] == left


def test_a_rate_in_place_of_a_value_starts_at_zero():
    system = system_of(WILD.with_equations("d h3k4_methylase/dt = 1"))
    assert (system.values["h3k4_methylase"].operation, system.starts["h3k4_methylase"].label) == ("variable", 0)


def test_a_name_is_for_each_allele_if_it_reads_such_a_value_outside_a_sum():
    lines = ["a = b + 1", "db/dt = c - b", "c = sum(a) * held", "e = sum(a * 2) + day", "df/dt = e", "g = 1 < e < 2"]
    system = system_of(WILD.with_equations("\n".join(lines)))
    assert (system.allele_outputs, system.cell_outputs) == (["a", "b", "c"], ["e", "f", "g"])
    assert [name for name in system.cell_outputs if system.is_fraction(name)] == ["g"]


def test_only_a_comparison_of_day_with_a_constant_is_a_deadline():
    model = WILD.with_equations(
        "late = 2 * k\nx = (day > 4) + (late <= day) + (day > lsd1) + (day * day > 9)", {"k": 1}
    )
    assert [node.label or node.operation for node in system_of(model).deadlines] == [4, "*"]


@given(st.data(), st.sampled_from(MECHANISMS))
def test_order_letter_case_and_line_ends_do_not_matter(data, name):
    model = orjax.read_model(EXAMPLES / f"{name}.toml")
    lines = data.draw(st.permutations(model["equations"].split("\n")))
    text = data.draw(st.sampled_from(["\n", "\r\n", "\r", " \n\t"])).join(lines)
    assert shapes(model.with_equations("\ufeff" + text.upper())) == shapes(model)


@pytest.mark.parametrize(("kind", "removes"), CHOICES)
def test_the_lines_in_force_given_back_are_the_same_system(kind, removes):
    model = orjax.read_model(EXAMPLES / "silencing.toml").replace({"feedback.kind": kind, "lsd1.removes": removes})
    assert shapes(model.with_equations(model.equations_in_force())) == shapes(model)


def test_a_changed_number_gives_the_same_system():
    model = WILD.with_equations("x = k", {"k": 1})
    assert system_of(model.replace({"constants.k": 2, "lsd1.level": 3}).at(1, {"constants.k": 0})) is system_of(model)


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({"K": 1, "k": 2}, "constants.K and constants.k are one constant"),
        ({"k": float("nan")}, "constants.k is nan"),
        ({"k": 1, "lsd1": 1}, "lsd1 has a meaning of its own"),
        ({"k": 1, "a b": 1}, "cannot name a constant"),
    ],
)
def test_a_bad_constant_is_refused(constants, message):
    with pytest.raises(orjax.InputError, match=message):
        WILD.with_equations("x = k", constants)


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        ("x = 1", {"constants.k": 1}, "no line reads it. Use it in the equations"),
        ("x = risk", {"constants.risk": 1, "constants.rsk": 2}, "Did you mean constants.risk?"),
        ("dx/dt = -x\nx(0) = k", {"constants.k": 1, "2:constants.k": 2}, "read only at birth"),
        ("h3k4_methylase = 1", {"enzymes.h3k4_methylase": 2}, "your equations replace the line"),
        ("lsd1 = 1", {"feedback.half_saturation": 2}, "your equations replace the line"),
        ("d lsd1/dt = -lsd1", {"2:lsd1.level": 2}, "read only at birth"),
        (NO_LSD1, {"lsd1.level": 2}, "your equations replace the line"),
        (NO_LSD1, {"lsd1.removes": "h3k9"}, "every choice gives the enzymes the same equations"),
        ("expressed = active", {"enhancers.rule": "dynamic"}, "no line reads by_rule or held"),
        ("expressed = held > 2", {"enhancers.rule": "dynamic", "enhancers.needed": 2}, "no line reads by_rule."),
        ("x = 1", {"feedback.adcy3_synthesis_rate": 0, "lsd1.decay_rate": 2}, "never lowers LSD1"),
        ("", {"lsd1.decay_rate": 0, "2:lsd1.level": 2}, "while lsd1.decay_rate is 0"),
        ("", {"chromatin.demethylation_rate": 0, "lsd1.level": 2}, "while chromatin.demethylation_rate is 0"),
        ("", {"lsd1.removes": "neither", "lsd1.level": 2}, "LSD1 removes no mark here"),
        ("", {"feedback.before.h3k4_methylase": 2}, "under feedback.kind = adcy3. Use sudden"),
        ("", {"feedback.kind": "none", "lsd1.decay_rate": 2}, "under feedback.kind = none. Use adcy3"),
        (
            "",
            {"feedback": {"kind": "sudden", "before.h3k9_demethylase": 1}, "lsd1": {"removes": "h3k9", "level": 2}},
            "its place is taken by feedback.before.h3k9_demethylase.",
        ),
    ],
)
def test_a_key_that_nothing_reads_gets_one_warning_with_its_remedy(text, changes, message):
    (warning,) = warnings_of(orjax.Model({"equations": text, **changes}))
    assert message in warning


@pytest.mark.parametrize(
    ("text", "changes", "key"),
    [
        ("h3k9_demethylase = enzymes.h3k9_demethylase", {}, "enzymes.h3k9_demethylase"),
        ("death_rate = enhancers.affinity^2", {}, "enhancers.affinity"),
        ("x = enhancers.jump_rate", {}, "enhancers.jump_rate"),
        ("dx/dt = 1\nx(0) = feedback.before.h3k4_methylase", {}, "feedback.before.h3k4_methylase"),
        ("death_rate = adcy3", {"feedback.kind": "none"}, "feedback.half_saturation"),
        ("adcy3 = day", {"feedback.adcy3_synthesis_rate": 0}, "lsd1.adcy3_decay_rate"),
        ("adcy3(0) = 1", {"feedback.adcy3_synthesis_rate": 0}, "lsd1.decay_rate"),
        ("x = lsd1", {"lsd1.removes": "neither"}, "lsd1.level"),
        ("x = k * lsd1.level", {"lsd1.removes": "neither", "constants.k": 0}, "lsd1.level"),
    ],
)
def test_a_key_that_a_users_line_now_reads_has_an_effect(text, changes, key):
    assert why_no_effect(key, orjax.Model(changes)) is not None
    assert why_no_effect(key, orjax.Model({"equations": text, **changes})) is None


@pytest.mark.parametrize("name", MECHANISMS)
def test_no_example_warns(name):
    assert warnings_of(orjax.read_model(EXAMPLES / f"{name}.toml")) == []
