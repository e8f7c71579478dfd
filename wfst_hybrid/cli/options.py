"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfst_hybrid.errors import InputError
from wfst_hybrid.files import read_lines

if TYPE_CHECKING:
    from wfst_hybrid.recognizer import Recognizer

Inputs = Annotated[list[str], typer.Argument(metavar="INPUT...", help="Audio files, folders of them, or corpora.")]
Corpus = Annotated[str, typer.Argument(metavar="CORPUS", help="A corpus folder; FOLDER:PART picks a part of it.")]
Model = Annotated[
    str | None, typer.Option(help="A model's folder, or another scorer.", show_default="built-in English")
]
Lexicon = Annotated[Path | None, typer.Option(help="Pronunciations.", show_default="the model's")]
Jobs = Annotated[int, typer.Option("--jobs", "-j", min=1, max=1024, help="Cores to use.")]
AllowCommands = Annotated[bool, typer.Option("--allow-commands", help="Run the shell commands in a corpus's wav.scp.")]
Beam = Annotated[float | None, typer.Option(help="Keep paths within this cost of the best.")]
MaxActive = Annotated[int, typer.Option(min=1, help="Keep at most this many paths in each frame.")]
AcousticScale = Annotated[float | None, typer.Option(help="The weight of the scores.", show_default="the model's")]
WordPenalty = Annotated[float | None, typer.Option(help="A cost for each word.", show_default="the model's")]


@dataclass(frozen=True)
class GraphOptions:
    """What to recognise, and with which model."""

    grammar: Annotated[str | None, typer.Option(help="A JSGF, SRGS or phrase file, or a ready grammar's name.")] = None
    lm: Annotated[Path | None, typer.Option(help="An ARPA n-gram model.")] = None
    model: Model = None
    lexicon: Lexicon = None
    rule: Annotated[list[str] | None, typer.Option(help="Use only this public rule. May be repeated.")] = None
    slot: Annotated[
        list[str] | None, typer.Option(metavar="RULE=FILE", help="Replace a rule by a file's lines. May be repeated.")
    ] = None
    guess: Annotated[
        bool | None, typer.Option(help="Guess how to say missing words.", show_default="for a grammar only")
    ] = None
    guesser: Annotated[Path | None, typer.Option(help="A guesser from `lexicon train`.")] = None

    def __post_init__(self) -> None:
        given = [f"--{name}" for name in ("grammar", "lm", "graph") if getattr(self, name, None) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} can't be used together; give one")

    @property
    def guessing(self) -> bool | Path | None:
        return False if self.guess is False else self.guesser or self.guess

    def slots(self) -> dict[str, list[str]]:
        slots = {}
        for assignment in self.slot or ():
            rule, _, file = assignment.partition("=")
            if not (rule and file):
                raise InputError(f"--slot takes RULE=FILE, not {assignment!r}")
            slots[rule] = [line for _, line in read_lines(file)]
        return slots


@dataclass(frozen=True)
class RecognizerOptions(GraphOptions):
    graph: Annotated[Path | None, typer.Option(help="A graph from `compile`.")] = None
    threshold: Annotated[
        float | None,
        typer.Option(
            min=0, max=1, help="Reject results with less confidence.", show_default="0.5 for a grammar, else 0"
        ),
    ] = None
    beam: Beam = None
    max_active: MaxActive = 7000
    acoustic_scale: AcousticScale = None
    word_penalty: WordPenalty = None

    def recognizer(self, **overrides: Any) -> "Recognizer":
        from wfst_hybrid.recognizer import Recognizer

        renamed: dict[str, Any] = {"rules": self.rule or None, "slots": self.slots(), "guess": self.guessing}
        same = {
            each.name: getattr(self, each.name) for each in fields(self) if each.name not in ("rule", "slot", "guesser")
        }
        return Recognizer(**same | renamed | overrides)


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Turn the dataclass that a command takes as `options` into one command-line option for each of its fields."""
    own = dict(inspect.signature(command).parameters)
    group = own.pop("options").annotation
    shared = inspect.signature(group).parameters

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        command(options=group(**{name: arguments.pop(name) for name in shared}), **arguments)

    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*shared.values(), *own.values())]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
