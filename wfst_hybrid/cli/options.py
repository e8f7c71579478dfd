"""The options that several commands share."""

import functools
import inspect
import pkgutil
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import read_lines
from wfst_hybrid.cli.commands import Argument, Option
from wfst_hybrid.decoding.options import SearchOptions
from wfst_hybrid.formats import Format, SubtitleStyle, open_writer

if TYPE_CHECKING:
    from wfst_hybrid.acoustic.description import ModelDescription
    from wfst_hybrid.recognizer.recognizer import Recognizer

Inputs = Annotated[list[str], Argument(metavar="INPUT...", help="Audio files, folders of them, or corpora.")]
Corpus = Annotated[str, Argument(metavar="CORPUS", help="A corpus folder; FOLDER:PART picks a part of it.")]
Model = Annotated[
    str | None,
    Option(help="A name from `models list`, a model's folder, or another scorer.", show_default="english-small"),
]
RecognizerModel = Annotated[
    str | None,
    Option(
        help="A name from `models list`, a model's folder, or another scorer.",
        show_default="multilingual-large for dictation and other languages, else english-small",
    ),
]
Lexicon = Annotated[Path | None, Option(help="Pronunciations.", show_default="the model's")]
Jobs = Annotated[int, Option("--jobs", "-j", min=1, max=1024, help="Cores to use.")]
AllJobs = Annotated[int | None, Option("--jobs", "-j", min=1, max=1024, help="Cores to use.", show_default="all")]
MaxLineWidth = Annotated[int, Option(min=1, help="The most characters in a line of subtitles.")]
MaxLineCount = Annotated[int, Option(min=1, help="The most lines in a subtitle.")]
AllowCommands = Annotated[bool, Option("--allow-commands", help="Run the shell commands in a corpus's wav.scp.")]
Beam = Annotated[float | None, Option(help="Keep paths within this cost of the best.")]
Threshold = Annotated[
    float | None,
    Option(min=0, max=1, help="Reject results with less confidence.", show_default="0.5 for a grammar, else 0"),
]
WordPenalty = Annotated[float | None, Option(help="A cost for each word.", show_default="the model's")]
CorpusLexicon = Annotated[Path | None, Option(help="Pronunciations.", show_default="the corpus's, else CMUdict")]
Work = Annotated[Path | None, Option(help="Keep the stages here.", show_default="OUTPUT/work")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Device = Annotated[str, Option(help="Where torch trains, such as cuda.")]
SettingJobs = Annotated[
    int | None,
    Option("--jobs", "-j", min=1, max=1024, help="Cores for a setting.", show_default="all; 1 on a cluster"),
]


@dataclass(frozen=True)
class GraphOptions:
    """What to recognise, and with which model."""

    grammar: Annotated[str | None, Option(help="A JSGF, SRGS or phrase file, or a ready grammar's name.")] = None
    lm: Annotated[Path | None, Option(help="An n-gram model: ARPA, compiled, PocketSphinx's, or `dictation`.")] = None
    model: RecognizerModel = None
    language: Annotated[
        str | None, Option(metavar="TAG", help="The language of the speech.", show_default="the grammar's")
    ] = None
    lexicon: Lexicon = None
    rule: Annotated[list[str] | None, Option(help="Use only this public rule. May be repeated.")] = None
    slot: Annotated[
        list[str] | None, Option(metavar="RULE=FILE", help="Replace a rule by a file's lines. May be repeated.")
    ] = None
    guess: Annotated[bool | None, Option(help="Guess how to say missing words.", show_default="yes")] = None
    guesser: Annotated[Path | None, Option(help="A guesser from `lexicon train`.")] = None
    add_words: Annotated[
        Path | None, Option(help="Lines of `word` or `word<TAB>phones` to add to dictation or --lm.")
    ] = None
    on_the_fly: Annotated[
        bool | None, Option(help="Compose the language model during the search.", show_default="if it is large")
    ] = None
    open_vocabulary: Annotated[bool, Option(help="Let a CTC model spell words that the language model lacks.")] = True

    def __post_init__(self) -> None:
        given = [f"--{name}" for name in ("grammar", "lm", "graph") if getattr(self, name, None) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} can't be used together; give one")
        if given and not self.lm and (self.add_words or self.on_the_fly is not None):
            raise InputError(f"--add-words and --on-the-fly are for dictation and --lm, not for {given[0]}")

    @property
    def guessing(self) -> bool | Path | None:
        return guessing(self.guess, self.guesser)

    def slots(self) -> dict[str, list[str]]:
        from wfst_hybrid.grammar import read_phrases

        slots = {}
        for assignment in self.slot or ():
            rule, _, file = assignment.partition("=")
            if not (rule and file):
                raise InputError(f"--slot takes RULE=FILE, not {assignment!r}")
            slots[rule] = read_phrases(file)
        return slots


@dataclass(frozen=True)
class LatticeFlags:
    """How the words are chosen from a lattice."""

    rescore: Annotated[Path | None, Option(help="Rescore lattices with this larger ARPA model.")] = None
    rerank: Annotated[
        str | None, Option(metavar="MODULE:FUNCTION", help="Add its log score of each of the best texts.")
    ] = None
    mbr: Annotated[bool, Option("--mbr", help="Pick the words with the fewest expected errors.")] = False
    lattice_beam: Annotated[
        float | None, Option(help="Keep sentences within this cost of the best in lattices.", show_default="7")
    ] = None

    def keywords(self) -> dict[str, Any]:
        return vars(self) | {"rerank": _imported(self.rerank) if self.rerank else None}


@dataclass(frozen=True)
class OutputOptions:
    """What is written of each result, and where."""

    format: Annotated[Format | None, Option(help="How to write results.", show_default="text; json with --nbest")] = (
        None
    )
    output: Annotated[Path | None, Option("--output", "-o", help="A file, or a folder for TextGrid and subtitles.")] = (
        None
    )
    written: Annotated[bool, Option("--written", help="Write capitals, figures and full stops.")] = False
    max_line_width: MaxLineWidth = SubtitleStyle.max_line_width
    max_line_count: MaxLineCount = SubtitleStyle.max_line_count
    nbest: Annotated[int, Option(min=0, help="List up to this many alternatives in the JSON.")] = 0
    lattices: Annotated[Path | None, Option(help="Write lattices: a Kaldi archive, or a folder of SLF.")] = None
    lattice_format: Annotated[Literal["kaldi", "slf"], Option(help="Kaldi's text format, or HTK's.")] = "kaldi"

    def __post_init__(self) -> None:
        if self.nbest and self.chosen_format != "json":
            raise InputError(f"--nbest needs --format json, not {self.format}")
        if self.lattice_format == "slf" and self.lattices is None:
            raise InputError("--lattice-format goes with --lattices")

    @property
    def chosen_format(self) -> Format:
        return self.format or ("json" if self.nbest else "text")

    @property
    def is_plain_text(self) -> bool:
        return self.chosen_format == "text" and not (self.output or self.written)

    @property
    def has_times(self) -> bool:
        return self.chosen_format not in ("text", "trn") or self.lattice_format == "slf"

    def keywords(self) -> dict[str, Any]:
        has_confidences = self.chosen_format in ("json", "ctm")
        return {"nbest": self.nbest, "lattices": self.lattices is not None, "posteriors": has_confidences}

    def writer(self, recordings: int) -> AbstractContextManager[Callable[[str, Any], None]]:
        style = SubtitleStyle(self.max_line_width, self.max_line_count)
        return open_writer(self.chosen_format, self.output, recordings, style=style)

    def suited_to(self, model: "ModelDescription") -> Self:
        """The multilingual model, which writes its own capitals and punctuation, needs no `--written`."""
        from wfst_hybrid.text.languages import is_english

        if self.written and model.languages[1:]:
            return replace(self, written=False)
        if self.written and not is_english(model.language):
            raise InputError(f"--written knows only English, and the model's language is {model.language!r}")
        return self

    def slf_shift(self, frame_shift: float) -> float | None:
        return frame_shift if self.lattice_format == "slf" else None


@dataclass(frozen=True)
class RecognizerOptions(GraphOptions):
    graph: Annotated[Path | None, Option(help="A graph from `compile`.")] = None
    threshold: Threshold = None
    fallback: Annotated[bool, Option("--fallback", help="Dictate the speech that a grammar rejects.")] = False
    search: SearchOptions = field(default_factory=SearchOptions)
    boost: Annotated[
        list[str] | None, Option(metavar="PHRASE[=BOOST]", help="Make a phrase likelier. May be repeated.")
    ] = None
    boost_file: Annotated[Path | None, Option(help="A file with a PHRASE[=BOOST] on each line.")] = None
    lattice: LatticeFlags = field(default_factory=LatticeFlags)

    def recognizer(self, **overrides: Any) -> "Recognizer":
        from wfst_hybrid.recognizer.recognizer import Recognizer

        keywords = {
            "grammar": self.grammar,
            "lm": self.lm,
            "graph": self.graph,
            "model": self.model,
            "language": self.language,
            "lexicon": self.lexicon,
            "rules": self.rule or None,
            "slots": self.slots(),
            "guess": self.guessing,
            "add_words": self.add_words,
            "on_the_fly": self.on_the_fly,
            "open_vocabulary": self.open_vocabulary,
            "threshold": self.threshold,
            "fallback": self.fallback,
            "boost": self._boosts(),
            **self.lattice.keywords(),
            **self.search.given(),
        }
        return Recognizer(**keywords | overrides)

    def _boosts(self) -> dict[str, float]:
        from wfst_hybrid.graph.boosting import DEFAULT_BOOST

        listed = [(self.boost_file, *line) for line in read_lines(self.boost_file)] if self.boost_file else []
        boosts = {}
        for path, line, text in [*listed, *((None, None, text) for text in self.boost or ())]:
            phrase, has_weight, weight = text.partition("=")
            try:
                boosts[phrase.strip()] = float(weight) if has_weight else DEFAULT_BOOST
            except ValueError:
                raise InputError(f"expected PHRASE or PHRASE=NUMBER, not {text[:60]!r}", path, line) from None
        return boosts


def guessing(guess: bool | None, guesser: Path | None) -> bool | Path | None:
    """The library's one argument for the two flags."""
    if guess is False and guesser:
        raise InputError("--no-guess and --guesser can't be used together; give one")
    return guesser or guess


def _imported(name: str) -> Any:
    """The object `module:name`. The module may lie in the current folder."""
    if "" not in sys.path:
        sys.path.append("")
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"cannot import {name}: {error}") from error


# Turning dataclasses of options into a command's flags, and back.


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each field of the dataclasses that it takes, and of those inside them.

    A field is annotated with its `Option`, or has that option's arguments as its metadata.
    """
    declared = inspect.signature(command).parameters.values()
    groups = {each.name: each.annotation for each in declared if is_dataclass(each.annotation)}

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        options = {name: _filled(group, arguments) for name, group in groups.items()}
        command(**options, **arguments)

    shared = [flag for group in groups.values() for flag in _flags(group)]
    own = [each.replace(kind=each.KEYWORD_ONLY) for each in declared if each.name not in groups]
    run.__signature__ = inspect.Signature([*shared, *own])  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in (*shared, *own)}
    return run


def given_flags(options: Any) -> list[str]:
    """The flags that the user gave a value other than the default."""
    given = []
    for each in fields(options):
        value = getattr(options, each.name)
        if is_dataclass(value):
            given += given_flags(value)
        elif value not in (each.default, []):
            given.append(f"--{each.name.replace('_', '-')}")
    return given


def _flags(group: Any) -> Iterator[inspect.Parameter]:
    for each in fields(group):
        if is_dataclass(each.type):
            yield from _flags(each.type)
        else:
            kind = Annotated[each.type, Option(**each.metadata)] if each.metadata else each.type
            yield inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=kind)


def _filled(group: Any, arguments: dict[str, Any]) -> Any:
    """The group, with its values taken out of `arguments`."""
    values = {
        each.name: _filled(each.type, arguments) if is_dataclass(each.type) else arguments.pop(each.name)
        for each in fields(group)
    }
    return group(**values)
