"""The guides' examples run as they are written."""

import re
import shlex
from pathlib import Path

import pytest

from wfst_hybrid.training import read_recipe

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text()))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_shown_has_the_options_shown(page, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    shown = "\n".join(text for language, text in BLOCK.findall(page.read_text()) if language == "sh")
    for line in re.findall(r"wfst-hybrid ([a-z][^\n|#]*)", shown.replace("\\\n", " ")):
        words = line.split()
        outcome = cli(*words[: 2 if words[0] in ("grammar", "lm", "lexicon", "diphones", "models") else 1], "--help")
        assert outcome.status == 0, line
        assert {word for word in words if word.startswith("--")} <= set(re.findall(r"--[\w-]+", outcome.out)), line


@pytest.mark.parametrize(
    "name",
    ["README.md", "docs/architecture.md", "docs/voice-control.md", "docs/lattices.md", "docs/large-vocabulary.md"],
)
def test_examples_run(name, cli, tmp_path, monkeypatch):
    """Commands that set things up, or that need the large corpora in $DATA, are left out."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    variables, ran = {}, 0
    for language, text in BLOCK.findall((ROOT / name).read_text()):
        if language == "jsgf":
            Path(re.search(r"grammar (\w+);", text)[1] + ".gram").write_text(text)
        elif language == "python":
            exec(text, variables)
            ran += 1
        for line in text.splitlines() if language == "sh" else ():
            if (command := re.search(r"wfst-hybrid ([^#]*)", line)) and "tests/" in line + text and "$DATA" not in text:
                assert cli(*shlex.split(command[1])).status == 0, line
                ran += 1
    assert ran >= 2


def blocks(name, language):
    return [text for found, text in BLOCK.findall((ROOT / "docs" / name).read_text()) if found == language]


def test_the_inventory_examples_run(cli, corpora, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks("diphone-sweeps.md", "sh")[0].splitlines():
        outcome = cli(*(word.replace("$DATA", str(corpora / "data")) for word in line.split()[1:]))
        assert (outcome.status, "ah_n" in outcome.out) == (0, True), line
    assert {each.name for each in tmp_path.iterdir()} == {"curve.svg", "units.dict"}


def test_the_recipe_example_is_read(tmp_path):
    (tmp_path / "recipe.toml").write_text(*blocks("training.md", "toml"))
    assert [stage.method for stage in read_recipe(tmp_path / "recipe.toml").stages] == ["gmm", "frames"]
