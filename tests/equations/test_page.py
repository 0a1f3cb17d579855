"""docs/mechanisms.md shows what the files hold and the command prints, and its pictures can be drawn."""

from pathlib import Path

import pytest

from experiments import mechanisms
from tests.helpers import command
from tests.test_docs import blocks, read

PAGE = read("docs/mechanisms.md")


def test_each_example_is_part_of_its_file():
    for name, (_, shown) in zip(mechanisms.PICTURES, blocks(PAGE, "toml"), strict=True):
        assert set(shown.splitlines()) <= set(read(Path("docs/examples") / f"{name}.toml").splitlines()), name


def test_the_output_and_the_error_are_the_commands(capsys):
    (_, output), (_, error) = blocks(PAGE, "text")
    assert command(capsys, "equations")[1] == output
    assert command(capsys, "equations", "--set", f"equations={error.splitlines()[1].strip()}")[2] == error


@pytest.mark.slow
def test_the_pictures_keep_the_rules_for_figures(tmp_path):
    mechanisms.main(["--quick", "--out", str(tmp_path)])
    assert {path.stem for path in tmp_path.glob("*.png")} == set(mechanisms.PICTURES)
