"""The manual is true: its examples run, its commands and links exist, and it lists every public name.

CONTRIBUTING.md says how to write an example.
"""

import importlib
import re
import runpy
import shlex
import sys
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple

import pytest

from wfst_hybrid.decoding.options import Options
from wfst_hybrid.training import read_recipe

ROOT = Path(__file__).parents[1]
GUIDES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = sorted({*GUIDES, *ROOT.glob("*.md")})
FENCED = re.compile(r"^ *```(\w*) *(\S*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
PYTHON = ("python", "py")
SHELL = ("sh", "bash", "console")
COMMAND = re.compile(r"(?:\$ |.*&& )?(?:\S*/)?wfst-hybrid (?!serve|listen)([^#]*)")
OPTION = re.compile(r"(?<![\w-])--?[a-z][\w-]*")


class Block(NamedTuple):
    language: str
    file: str  # the name under which it is saved, if any
    text: str


def blocks(page):
    found = []
    for language, file, text in FENCED.findall(page.read_text()):
        if language == "jsgf" and not file and (name := re.search(r"^grammar (\w+);", text, re.MULTILINE)):
            file = f"{name[1]}.gram"
        found.append(Block(language, file, text.replace("\\\n", " ")))
    return found


def prose(page):
    return FENCED.sub("", page.read_text())


def shell_text(page):
    """What the page's shell blocks hold, and what it has between backticks."""
    in_blocks = [block.text for block in blocks(page) if block.language in SHELL]
    return "\n".join([*in_blocks, *re.findall(r"`([^`\n]*)`", prose(page))])


def for_each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@for_each(PAGES)
def test_links_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    named = re.findall(r"(?<![\w/])(?:tools|tests)/[\w/.-]*\w", shell_text(page))
    assert broken + [path for path in named if not (ROOT / path).exists()] == []


def test_every_page_and_picture_is_linked_to():
    paths = ((page, path) for page in PAGES for path in re.findall(r"\]\(([^)#]+)", prose(page)))
    linked = {(page.parent / path).resolve() for page, path in paths}
    assert [each.name for each in (ROOT / "docs").iterdir() if each.resolve() not in linked] == []


@for_each(PAGES)
def test_every_command_shown_has_the_options_shown(page, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    for line in re.findall(r"(?<!')wfst-hybrid ([a-z][^\n|#&]*)", shell_text(page)):
        words = line.split()
        outcome = cli(words[0], "--help")
        if "COMMAND [ARGS]" in outcome.out and words[1:]:
            outcome = cli(*words[:2], "--help")
        assert outcome.status == 0, line
        assert set(OPTION.findall(line)) <= set(OPTION.findall(outcome.out)), line


@for_each(PAGES)
def test_every_tool_shown_has_the_options_shown(page, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["tool", "--help"])
    for module, rest in re.findall(r"-m (tools\.[a-z_.]+)(?![\w.])([^\n|#&]*)", shell_text(page)):
        with pytest.raises(SystemExit):
            runpy.run_path(str(ROOT / f"{module.replace('.', '/')}.py"), run_name="__main__")
        known = set(re.findall(r"[\w-]+", capsys.readouterr().out))
        parts = " ".join(re.findall(r"--only((?: [a-z]\w*)+)", rest)).split()
        assert {*OPTION.findall(rest), *parts} <= known, module + rest


def is_runnable(block, page):
    """A shell block is run if it uses the clips or a file that the page shows, and no corpus."""
    own_files = ["tests/", *(each.file for each in blocks(page) if each.file)]
    return block.language in SHELL and "$DATA" not in block.text and any(name in block.text for name in own_files)


def without_figures(text):
    """Times and confidences differ a little between processors."""
    return re.sub(r"\d+\.\d+", "0.0", " ".join(text.split()))


def run_shell(block, cli):
    """Only this project's commands are run. What a console block shows after one must be in its output."""
    printed = None
    for line in block.text.splitlines():
        if block.language == "console" and not line.startswith("$ "):
            if printed is not None:
                assert all(without_figures(part) in printed for part in re.split(r"\.\.\.|…", line)), printed
            continue
        printed = None
        if found := COMMAND.match(line):
            command, is_piped, _ = found[1].partition(" | ")
            command, _, output = command.partition(" > ")
            outcome = cli(*shlex.split(command))
            assert outcome.status == 0, f"{line}\n{outcome.err}"
            if output:
                Path(output.strip()).write_text(outcome.out)
            printed = None if is_piped else without_figures(outcome.err + outcome.out)


@for_each([page for page in GUIDES if any(each.language in PYTHON or is_runnable(each, page) for each in blocks(page))])
def test_examples_run(page, cli, multilingual_large, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    variables = {"__name__": "__main__"}
    for number, block in enumerate(blocks(page), 1):
        if block.file:
            Path(block.file).write_text(block.text, encoding="utf-8")
        if block.language in PYTHON:
            exec(compile(block.text, f"block {number} of {page.name}", "exec"), variables)
        elif is_runnable(block, page):
            run_shell(block, cli)


def texts(name, language):
    return [block.text for block in blocks(ROOT / "docs" / name) if block.language == language]


def test_the_inventory_examples_run(cli, corpora, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = re.findall(r"^wfst-hybrid (diphones inventory [^#\n]*)", "".join(texts("diphone-sweeps.md", "sh")), re.M)
    assert lines
    for line in lines:
        assert cli(*(word.replace("$DATA", str(corpora / "data")) for word in line.split())).status == 0, line


def test_the_recipe_example_is_read(tmp_path):
    (tmp_path / "recipe.toml").write_text(texts("training.md", "toml")[0])
    assert read_recipe(tmp_path / "recipe.toml").stages


def public_names():
    """What any module lists in `__all__`, and the keywords of `Decoder` and `Recognizer`."""
    for path in sorted((ROOT / "wfst_hybrid").rglob("*.py")):
        if re.search(r"^__all__ =", path.read_text(), re.MULTILINE):
            module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            yield from ((module, name) for name in importlib.import_module(module).__all__)
    yield from (("Options", field.name) for field in fields(Options))


def test_the_api_page_lists_every_public_name():
    in_code = re.findall(r"`([^`\n]*)`", prose(ROOT / "docs/api.md"))
    listed = set(re.findall(r"\w+", " ".join(in_code)))
    assert [f"{home}.{name}" for home, name in public_names() if name not in listed] == []
