from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import click
import pytest

from wfst_hybrid.cli.commands import Argument, Commands, Option


class Colour(StrEnum):
    DARK_RED = "red"


def parsed(line):
    app = Commands()
    given = {}

    @app.add()
    def paint(
        walls: Annotated[list[str], Argument()],
        output: Annotated[Path, Option("--output", "-o")],
        coats: Annotated[int, Option(min=1)] = 2,
        gloss: Annotated[float | None, Option()] = None,
        dry_run: Annotated[bool | None, Option()] = None,
        quick: Annotated[bool, Option("--quick")] = False,
        colour: Annotated[list[Colour] | None, Option()] = None,
        tool: Annotated[Literal["brush", "roller"], Option()] = "brush",
    ) -> None:
        given.update({name: value for name, value in locals().items() if name != "given"})

    app.main(["paint", *line.split()], standalone_mode=False)
    return given


def test_a_function_gets_its_own_types_and_defaults():
    defaults = {"coats": 2, "gloss": None, "dry_run": None, "quick": False, "colour": None, "tool": "brush"}
    assert parsed("a -o x") == defaults | {"walls": ["a"], "output": Path("x")}
    given = parsed("a --no-dry-run --gloss -1e3 b --output=x --colour red --quick")
    changed = {"dry_run": False, "gloss": -1000, "colour": [Colour.DARK_RED], "quick": True}
    assert given == defaults | changed | {"walls": ["a", "b"], "output": Path("x")}


@pytest.mark.parametrize("line", ["a", "-o x", "a -o x --coats 0", "a -o x --tool comb", "a -o x --colour DARK_RED"])
def test_bad_usage_is_refused(line):
    with pytest.raises(click.UsageError):
        parsed(line)
