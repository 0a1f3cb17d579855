"""Every example in the README and the manual runs, and what they copy from elsewhere is still true."""

import ast
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest

import orjax
from orjax.model import defaults
from tests.helpers import command
from tests.made_up_cells import write_cells

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# Added to each command that simulates, so that the examples take seconds.
SHORTER = {
    "run": ["--cells", "32"],
    "sweep": ["--cells", "8"],
    "compare": ["--cells", "32"],
    "device": ["--cells", "64"],
    "fit": ["--cells", "100"],
    "fit-genes": ["--cells", "1500"],
    "infer": ["--cells", "200", "--rounds", "1"],  # enough for the emulator to learn several free keys
    "design": ["--cells", "50", "--rounds", "1"],
    "sensitivity": ["--cells", "50"],
}
# One cell in a hundred survives in this model, so a shortened run has too few for its verdict to count.
NEEDS_ALL_CELLS = "docs/examples/rivals/death.toml"
NUMBER = r"(?<![\w.,])\d+(?:[.,]\d+)*"


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(text, *languages):
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", text, flags=re.MULTILINE | re.DOTALL)


def links(text):
    return re.findall(r"\]\(([^)#:]+)[)#]", text)


def figures_without_source(section):
    """The numbers in each item of a list that stand on none of the pages that the item links to."""
    missing = []
    for item in section.split("\n- ")[1:]:
        sources = " ".join(read(link) for link in links(item))
        missing += sorted(set(re.findall(NUMBER, item)) - set(re.findall(NUMBER, sources)))
    return missing


def pages_with_examples():
    for page in PAGES:
        if blocks(read(page), "python", "sh"):
            yield pytest.param(page, id=page.name, marks=() if page.name == "README.md" else pytest.mark.examples)


@pytest.mark.parametrize("page", list(pages_with_examples()))
def test_a_pages_examples_run(page, capsys, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    write_cells(tmp_path)
    monkeypatch.chdir(tmp_path)
    namespace = {}
    examples = blocks(read(page), "python", "sh")
    if page.name == "second-study.md":  # it starts from a file of the first
        examples[:0] = [each for each in blocks(read("docs/first-study.md"), "sh") if "--out fletcher.json" in each[1]]
    for language, code in examples:
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            continue
        for line in re.findall(r"\borjax (\w.*)", code.replace("\\\n", " ")):
            words = shlex.split(line, comments=True)
            status, _, err = command(capsys, *words, *SHORTER.get(words[0], []))
            expected = [1] if line.rstrip().endswith("# exits 1") else [0]
            assert status in ([0, 1] if NEEDS_ALL_CELLS in words else expected), (line, err)


def test_links_and_paths_lead_somewhere_and_no_placeholder_is_left():
    for page in PAGES:
        text = read(page)
        paths = re.findall(r"`((?:orjax|tests|benchmarks|docs)/[\w/.]+)`", text)
        targets = [*(page.parent / link for link in links(text)), *(ROOT / path for path in paths)]
        assert [target for target in targets if not target.exists()] == [], page.name
        assert "@@" not in text, page.name


def test_the_reference_pages_name_everything_public():
    public = {f"orjax.{name}": getattr(orjax, name) for name in orjax.__all__}
    public |= {f"orjax.plots.{name}": getattr(orjax.plots, name) for name in orjax.plots.__all__}
    assert [path for path in public if f"`{path.rpartition('.')[2]}`" not in read("docs/api.md")] == []
    in_reference = re.findall(r"^::: (\S+)", read("docs/reference.md"), flags=re.MULTILINE)
    assert sorted(in_reference) == sorted(path for path, value in public.items() if callable(value))
    keys = (*orjax.PARAMETERS, *orjax.PRESETS, *orjax.STATISTICS)
    assert [key for key in keys if f"| `{key}`" not in read("docs/model.md")] == []


def test_the_manual_gives_the_defaults_of_a_run():
    page = read("docs/api.md")
    given = dict(re.findall(r"^\| `(\w+)` \| `([^`]+)` \|", page, flags=re.MULTILINE))
    arguments = inspect.signature(orjax.simulate).parameters
    assert {"cells", "days", "seed", "engine"} <= set(given)
    assert {name: ast.literal_eval(value) for name, value in given.items()} == {
        name: arguments[name].default for name in given
    }
    assert f"`None` stands for {defaults.STEP}." in page


def test_the_readme_copies_its_figures_from_the_manual():
    readme = read("README.md")
    (section,) = (part for part in readme.split("\n## ") if part.startswith("Speed, accuracy and limits"))
    assert re.search(NUMBER, section)
    assert figures_without_source(section) == []
    assert figures_without_source("\n- It is 123,456.7 times as [fast](docs/speed.md).") == ["123,456.7"]
    ((_, output),) = blocks(readme, "text")
    assert set(output.splitlines()) <= {"...", *read("docs/first-study.md").splitlines()}
