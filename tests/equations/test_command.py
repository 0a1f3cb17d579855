"""`orjax equations`, and equations beside every other way to set up a model."""

import pytest

import orjax
from tests.helpers import command, json_of

FILE = """equations = '''
# A transgene's own boost
h3k4_methylase = enzymes.h3k4_methylase * (1 + boost * gene("Olfr17"))
'''
constants.boost = 0.5
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(FILE)
    (tmp_path / "genes.csv").write_text("gene\nOlfr17\nOlfr18\n")


def test_it_prints_the_built_in_lines_that_the_choices_give(capsys):
    status, out, err = command(capsys, "equations")
    assert (status, err) == (0, "")
    assert out == f"# Model: wild type\n\n{orjax.Model().equations_in_force()}\n"
    assert "\nh3k4_demethylase = lsd1\n" in out
    out = command(capsys, "equations", "--preset", "unifunctional-lsd1")[1]
    assert "\nh3k4_demethylase = enzymes.h3k4_demethylase\n" in out


def test_a_file_a_preset_settings_and_a_gene_table_work_together(capsys):
    words = "equations m.toml --genes genes.csv --preset g9a-ko --set constants.Boost=2 --at 3:constants.boost=-1"
    status, out, err = command(capsys, *words.split())
    assert (status, "Warning" in err) == (0, False)
    assert (out.count("\nh3k4_methylase ="), "# constants.boost = 2.0" in out) == (1, True)
    model = orjax.read_model("m.toml", "g9a-ko", genes=orjax.read_genes("genes.csv"))
    found = json_of(capsys, *words.split())
    assert found["parameters"] == dict(model.replace({"constants.boost": 2}).at(3, {"constants.boost": -1}))
    assert [line["text"][:14] for line in found["lines"] if not line["built_in"]] == ["h3k4_methylase"]


def test_an_error_shows_its_line_and_mark_in_the_terminal(capsys):
    status, out, err = command(capsys, "equations", "m.toml")
    first, shown, mark = err.splitlines()
    assert (status, out) == (2, "")
    assert first.startswith("Error: Line 2 of the equations: Unknown gene 'Olfr17'. The alleles have no names")
    assert shown[mark.index("^") :].startswith('"Olfr17"')


def test_a_constant_that_is_timed_needs_a_first_value(capsys):
    status, _, err = command(capsys, "equations", "m.toml", "--genes", "genes.csv", "--at", "3:constants.bost=1")
    assert (status, "Did you mean 'constants.boost'" in err) == (2, True)


def test_it_warns_of_what_has_no_effect_and_prints_comments_as_text(capsys):
    _, out, err = command(
        capsys, "equations", "--set", "equations=x = 1 # \x1b[2J", "--set", "constants.k=1", "--days", 3
    )
    assert ("\x1b" in out, "x = 1 # \\x1b[2J" in out) == (False, True)
    assert ("constants.k has no effect" in err, "--days" in err) == (True, True)
