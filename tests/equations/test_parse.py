"""What a text of equations means, and how a bad one is refused."""

import builtins
import random
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orjax
from orjax.model.equations import parse as parser
from orjax.model.equations.system import system_of
from tests.equations.drawn import evaluation_of, finite_formulas

WILD = orjax.Model({"zone.alleles": 3, "zone.pseudogenes": 1})
GENES = orjax.Repertoire([orjax.Gene("Olfr17"), orjax.Gene("OR5AN1")])
WORDS = [*"+-*/^()<>=,.#\"'_;[ \t\n", "**", "==", "d ", "/dt", "(0)", "x", "y", "k", "1", "1e", "day", "active", "sum("]
WORDS += ["min(", "gene(", '"Olfr17"', "lsd1", "lsd1.level", "expressed", "\nx = ", "\nd y/dt = ", "\0", "é", "lambda"]


def value_of(formula):
    model = WILD.with_equations(f"x = {formula}", {"lambda": 3})
    return evaluation_of(model)[system_of(model).values["x"]]


def refusal(text, model=WILD):
    with pytest.raises(orjax.InputError) as caught:
        model.with_equations(text, {"k": 1})
    return str(caught.value)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("1 + 2 * 3 - 8 / 4 / 2", 6),
        ("2 * 3^2", 18),
        ("1 + 2^3", 9),
        ("-2^2", -4),
        ("2^3**2", 512),
        ("2^-1", 0.5),
        ("(-2)^3", -8),
        ("0 / 0", 0),
        ("(1 - 1) / (2 - 2)", 0),
        ("1 + 1 > 1", 1),
        ("(2 > 1) + (3 > 1)", 2),
        ("-(2 > 1)", -1),
        ("1 < 2 < 3", 1),
        ("3 > 2 > 2", 0),
        ("min(3, 1, 2) + MAX(1, 5)", 6),
        ("007 + 1. + .5 + 1E1", 18.5),
        ("LAMBDA + Constants.Lambda + LSD1.Level", 7),
        ("zone.alleles ^ -zone.pseudogenes", 1 / 3),
        ("sum(functional + functional)", 4),
        ("feedback.before.h3k9_demethylase + 2 * feedback.before.h3k9_methylase", 3),
        ("6 − 2 × 3 ÷ 2\u00a0\u200b # it's 3", 3),
        ("+".join(["1"] * 900), 900),
        ("abs(" * 50 + "1" + ")" * 50, 1),
    ],
    ids=lambda each: str(each)[:30],
)
def test_a_formula_means_what_it_does_on_paper(formula, value):
    assert value_of(formula) == pytest.approx(value)


@given(st.integers(0, 2**32))
def test_a_random_formula_has_the_value_of_plain_arithmetic(seed):
    known = {"active": [1.0, 0.0, 1.0], "functional": [1.0, 1.0, 0.0], "day": [2.5] * 3, "k": [-1.5] * 3}
    formulas = finite_formulas(random.Random(seed), known, 10)
    model = WILD.with_equations("\n".join(f"x{i} = {each.text}" for i, each in enumerate(formulas)), {"k": -1.5})
    evaluation = evaluation_of(model, {"day": 2.5}, {"active": np.array([True, False, True])})
    for i, formula in enumerate(formulas):
        (found,) = evaluation.by_group(system_of(model).values[f"x{i}"])
        assert np.broadcast_to(found, 3) == pytest.approx(formula.values), formula.text


# The place of the mark is shown by a § before it.
@pytest.mark.parametrize(
    ("marked", "message"),
    [
        ("x = 1 + §activ", "Unknown name 'activ'. Did you mean 'active'"),
        ("x = §lsd1.levl", "Did you mean 'lsd1.level'"),
        ("x = §risk", "give constants.risk a value"),
        ("x = §t", "age is `day`"),
        ("x = §feedback.kind", "is a choice"),
        ("x = §exp", "is a function"),
        ("x = 2 * §sqr(4)", "Did you mean 'sqrt'"),
        ('x = gene(§"Olfr71")', "Unknown gene 'Olfr71'. Did you mean 'Olfr17'"),
        ('x = gene(§"or5an2")', "Did you mean 'OR5AN1'"),
        ("x = §gene(Olfr17)", "in quotes"),
        ('x = §"Olfr17"', "Only a gene's name is quoted"),
        ("x = 1\n# why\n\n§X = 2", "defined twice: line 1"),
        ("x = 1\nd §x/dt = 2", "defined twice"),
        ("dx/dt = 1\nx(0) = 1\n§x(0) = 2", "defined twice: line 2"),
        ("§k = 2", "it is a constant too"),
        ("a = b\nb = c\n§c = a", "in a circle: a needs b needs c needs a"),
        ("§x = x + 1", "in a circle"),
        ("§lsd1 = h3k4_demethylase", "in a circle"),
        ("§t1 = 1", "Results already use"),
        ("§trace_x = 1", "Results already use"),
        ("§x_stderr = 1", "standard errors"),
        ("§day = 1", "a meaning of its own"),
        ("d §expressed/dt = 1", "expressed is 1 or 0"),
        ("death_rate = sum(active) * §active", "needs one value for the cell"),
        ("x = active\nd y/dt = x\nd lsd1/dt = -§y", "needs one value for the cell, but y has"),
        ('receptor = gene(§"Olfr17")', "needs one value for the cell"),
        ("x = 1 + §sum(day)", "sum needs a value for each allele"),
        ("x = §sum(sum(active))", "sum needs a value for each allele"),
        ("§x(0) = 1", "but no rate"),
        ("dx/dt = 1\nx(0) = k * §day", "only numbers, constants and keys"),
        ("".join(f"x{i} = 1\n" for i in range(200)) + "§y = 1", "over 200 equations"),
        ("".join(f"dx{i}/dt = 1\n" for i in range(32)) + "d§y/dt = 1", "over 32 differential equations"),
        ("x = " + "(" * 50 + "§(1" + ")" * 51, "over 50 levels"),
        ("x = " + "-" * 51 + "§1", "over 50 levels"),
        ("x = §" + "a" * 41, "over 40 characters"),
        ("x = §1e39", "This number is over"),
        ("  §x + 1 = 2", "This is no equation"),
        ("§constants.c = 2", "cannot set a key"),
        ("x =§", "The formula is missing"),
        ("x = 2 §day", "An operator is missing"),
        ("x = 2§(day)", "An operator is missing"),
        ("x = §(1 + (2)", "never closed"),
        ("x = 1§)", "never opened"),
        ("x = 1 + §* 2", "cannot be read"),
        ("x = 0§,5", "Write decimals with a point"),
        ("x = day §= 1", "Compare with =="),
        ("x = day > 1 §and day < 2", "for both"),
        ("x = 1§; y = 2", "a line of its own"),
        ("x = §min(1)", "two or more values"),
        ("x =\t§log(1, 2)", "one value"),
    ],
    ids=lambda each: each[-30:],
)
def test_an_error_gives_the_line_a_mark_and_the_remedy(marked, message):
    *earlier, last = marked.split("\n")
    first, shown, mark = refusal(marked.replace("§", ""), WILD.with_genes(GENES)).split("\n")
    assert first.startswith(f"Line {len(earlier) + 1} of the equations: ")
    assert message in first
    before, after = last.replace("\t", " ").split("§")
    assert (shown[: mark.index("^")] + "§" + shown[mark.index("^") :]).strip() in f"{before}§{after}"
    assert (before[-20:] + after[:20]).strip() in shown


def test_the_limits_themselves_are_allowed():
    lines = [f"dx{i}/dt = 1" for i in range(32)] + [f"y{i} = 1 # a comment\n" for i in range(168)]
    assert len(system_of(WILD.with_equations("\n".join(lines))).own_names) == 200


@pytest.mark.parametrize(
    "formula",
    [
        '__import__("pathlib").Path("made").touch()',
        'open("made", "w")',
        'open("secret").read()',
        "exec(\"open('made', 'w')\")",
        "day.__class__",
        "(lambda: 1)()",
        "[1 for a in (1,)]",
        "f\"{open('made', 'w')}\"",
        "(a := 1)",
        "1 if day else 2",
        "min(*active)",
        "min(1, **active)",
        "\0",
    ],
)
def test_no_text_runs_code_or_reads_a_file(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("secret").write_text("hidden")
    message = refusal(f"x = {formula}")
    assert (message.startswith("Line 1"), "hidden" in message, Path("made").exists()) == (True, False, False)


def test_pythons_parser_sees_no_word_of_the_users(monkeypatch):
    seen = []
    compile_ = builtins.compile
    with monkeypatch.context() as patch:
        patch.setattr(builtins, "compile", lambda text, *a, **k: seen.append(text) or compile_(text, *a, **k))
        parser.parse('y = sum(gene("open")) * import ^ 9**9**9')
    assert [text.replace(" ", "") for text in seen] == ["x(x(x))*x**x**x**x"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * 10**7, "the limit is 50,000"),
        ("x = " + "1+" * 1000 + "1", "over 2,000 characters"),
        ("x = " + "-" * 1990 + "1", "over 50 levels"),
        ("x = " + "2^" * 990 + "1", "over 50 levels"),
        ("x = " + "1<(" * 20 + "day" + ")<2" * 20, "over 20,000 values"),
        ("\n".join(f"x{i} = " + "1+" * 990 + "1" for i in range(11)), "over 20,000 values"),
        ("a" * 190 + " = 1", "over 40 characters"),
    ],
    ids=lambda each: each[:20],
)
def test_a_text_that_would_take_long_meets_a_limit_and_gets_a_short_message(text, message):
    found = refusal(text)
    assert message in found
    assert len(found) < 400


@settings(max_examples=300)
@given(st.sampled_from(["", "x = ", "dx/dt = "]), st.lists(st.sampled_from(WORDS)).map("".join) | st.text())
def test_any_text_is_taken_or_refused_at_one_of_its_lines(start, rest):
    message = None
    try:
        WILD.with_equations(start + rest, {"k": 1})
    except orjax.InputError as error:
        message = str(error)
    if message:
        first, shown, mark = message.split("\n")
        assert 1 <= int(re.match(r"Line (\d+)", first)[1]) <= len((start + rest).splitlines())
        assert (first + shown).isprintable()
        assert mark.strip() == "^"
