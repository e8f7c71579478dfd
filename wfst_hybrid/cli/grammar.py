"""`grammar check`, `parse`, `sample`, `draw` and `test`."""

import json
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import write_text
from wfst_hybrid.cli.commands import Argument, Commands, Option
from wfst_hybrid.cli.options import AllowCommands, GraphOptions, Jobs, Lexicon, Model
from wfst_hybrid.grammar import (
    Grammar,
    GrammarReport,
    check_grammar,
    draw_dot,
    draw_svg,
    find_grammar,
    interpret,
    parse,
    read_grammar,
    sample_sentences,
    to_acceptor,
)
from wfst_hybrid.text.languages import is_english

if TYPE_CHECKING:
    from wfst_hybrid.evaluation.commands import CommandReport

app = Commands(help="Check, try out, draw and test grammars.")

_File = Annotated[
    str,
    Argument(metavar="GRAMMAR", help="A JSGF, SRGS, YAML or phrase-list file, or a ready grammar such as digits."),
]
_Rules = Annotated[list[str] | None, Option("--rule", help="Use only this rule. May be repeated.")]
_Slots = Annotated[
    list[str] | None,
    Option("--slot", metavar="RULE=FILE", help="Replace a rule by a file's lines. May be repeated."),
]
_Json = Annotated[bool, Option("--json", help="Print one JSON object.")]

_DRAWERS = {".svg": draw_svg, ".dot": draw_dot, ".gv": draw_dot}
_MOST_LISTED = 50


@app.add()
def check(
    file: _File,
    lexicon: Annotated[Path | None, Option(help="A lexicon file to use instead of CMUdict.")] = None,
    guess: Annotated[bool, Option(help="Guess the words that the lexicon lacks.")] = True,
    rules: _Rules = None,
    slots: _Slots = None,
    as_json: _Json = False,
) -> None:
    """Compile a grammar and report its size, unused rules, unknown words and phrases that sound the same.

    The words of a grammar that isn't English are checked only against --lexicon.
    Exit status 1 if a word has no pronunciation, 2 if the grammar is not valid.
    """
    from wfst_hybrid.lexicon import MissingWordsError, default_lexicon, pronounce, read_lexicon

    grammar = open_grammar(file, rules, slots)
    spoken_words = [word for word in to_acceptor(grammar).words if word != GARBAGE]
    if not (lexicon or is_english(grammar.language)):  # Its model spells its words.
        spoken_words = []
    known = read_lexicon(lexicon) if lexicon else default_lexicon()
    pronounced = pronounce(spoken_words, known, guess=guess, language=grammar.language)
    phones = {word: [variant.phones for variant in variants] for word, variants in pronounced.entries.items()}
    report = check_grammar(grammar, phones)
    guessed = {word: " ".join(phones[word][0]) for word in pronounced.guessed}
    suggestions: dict[str, tuple[str, ...]] = {}
    try:
        pronounced.require_all()
    except MissingWordsError as error:
        suggestions = error.suggestions
    if as_json:
        words = {"words": len(grammar.words), "guessed": guessed, "missing": pronounced.missing}
        _print_json({"active": grammar.active, **asdict(report), **words, "suggestions": suggestions})
    else:
        hints = {word: f" (did you mean {' or '.join(near)}?)" for word, near in suggestions.items()}
        _print_report(grammar, report)
        _print_list("guessed words", [f"{word}\t{spoken}" for word, spoken in guessed.items()])
        _print_list("missing words", [word + hints.get(word, "") for word in pronounced.missing])
    raise SystemExit(1 if pronounced.missing else 0)


@app.add("parse")
def parse_sentence(
    file: _File, sentence: str, rules: _Rules = None, slots: _Slots = None, as_json: _Json = False
) -> None:
    """Print a sentence's rule, cost (-ln p) and tags, and with --json their values.

    Exit status 1 if the grammar doesn't accept it.
    """
    words = sentence.split()
    grammar = open_grammar(file, rules, slots)
    found = parse(grammar, words)
    if found is None:
        if as_json:
            _print_json({"accepted": False, "cost": None, "rule": None, "value": None, "tags": []})
        else:
            print("not accepted")
        raise SystemExit(1)
    values = interpret(grammar, found, words)
    tags = [
        {"tag": span.tag, "text": " ".join(words[span.start : span.end]), "value": value}
        for span, value in zip(found.tags, values.tags, strict=True)
    ]
    if as_json:
        _print_json({"accepted": True, "cost": found.cost, "rule": found.rule, "value": values.sentence, "tags": tags})
    else:
        print(f"accepted by <{found.rule}>, cost {found.cost:.3f}")
        for tag in tags:
            print(f"{{{tag['tag']}}}\t{tag['text']}")


@app.add()
def sample(
    file: _File,
    count: Annotated[int, Option("--count", "-n", min=0, max=10**9, help="How many sentences.")] = 10,
    seed: Annotated[int | None, Option(help="The same seed gives the same sentences.")] = None,
    rules: _Rules = None,
    slots: _Slots = None,
) -> None:
    """Print random sentences, drawn with the grammar's own probabilities."""
    for sentence in islice(sample_sentences(open_grammar(file, rules, slots), seed), count):
        print(sentence)


@app.add()
def draw(
    file: _File,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A .svg, .dot or .gv file. By default, SVG is printed.")
    ] = None,
    rules: _Rules = None,
    slots: _Slots = None,
) -> None:
    """Draw the rules as railroad diagrams (SVG), or the compiled automaton for Graphviz (DOT)."""
    grammar = open_grammar(file, rules, slots)
    if output is None:
        print(draw_svg(grammar), end="")
    elif drawer := _DRAWERS.get(output.suffix.lower()):
        write_text(output, drawer(grammar))
    else:
        raise InputError(f"a drawing's name must end in one of {', '.join(_DRAWERS)}", output)


@app.add("test")
def try_on_clips(
    file: _File,
    clips: Annotated[
        str,
        Argument(
            metavar="CLIPS", help="A corpus with transcripts, folders named by label, or a JSON-lines file of slots."
        ),
    ],
    model: Model = None,
    lexicon: Lexicon = None,
    guess: Annotated[bool, Option(help="Guess the words that the lexicon lacks.")] = True,
    rules: _Rules = None,
    slots: _Slots = None,
    threshold: Annotated[float | None, Option(min=0, max=1, help="Reject results with less confidence.")] = None,
    require: Annotated[
        float, Option(min=0, max=100, help="Exit with status 1 if fewer per cent of all clips are right.")
    ] = 0,
    jobs: Jobs = 1,
    allow_commands: AllowCommands = False,
    as_json: _Json = False,
) -> None:
    """Recognise labelled clips, and report how many commands are right and how much other speech is rejected."""
    from wfst_hybrid._base.progress import progress
    from wfst_hybrid.cli.batch import Batch
    from wfst_hybrid.evaluation.commands import CommandReport, Trial, read_clips
    from wfst_hybrid.recognizer.recognizer import Recognizer

    grammar = open_grammar(file, rules, slots)
    batch = Batch()
    trials = []
    labelled = {clip.utterance.id: clip for clip in read_clips(clips, grammar, allow_commands)}
    recognizer = Recognizer(grammar, model=model, lexicon=lexicon, guess=guess, threshold=threshold)
    with progress("testing", len(labelled)) as advance:
        utterances = ((name, clip.utterance) for name, clip in labelled.items())
        for name, result in batch.map(recognizer.transcribe, utterances, jobs):
            tags = [(tag.tag, tag.text) for tag in result.tags]
            trials.append(Trial(labelled[name], result.text, tags, result.confidence))
            advance()
    batch.exit_if_all_failed()
    report = CommandReport(trials)
    if as_json:
        _print_json(report.to_json())
    else:
        _print_trials(report)
    batch.exit()
    raise SystemExit(1 if report.overall.accuracy < require else 0)


def open_grammar(file: str, rules: list[str] | None, slots: list[str] | None) -> Grammar:
    """The grammar as `--rule` and `--slot` change it."""
    grammar = read_grammar(find_grammar(file))
    for rule, phrases in GraphOptions(slot=slots).slots().items():
        grammar = grammar.with_slot(rule, phrases)
    return grammar.with_active(rules) if rules else grammar


def _print_trials(report: "CommandReport") -> None:
    if (inside := report.commands).clips:
        wrong = f"{inside.wrong:,} wrong, {inside.rejected:,} rejected"
        print(f"commands right: {inside.right:,} of {inside.clips:,} ({inside.accuracy:.1f}%); {wrong}")
    if (outside := report.outside).clips:
        print(f"outside the grammar, rejected: {outside.right:,} of {outside.clips:,} ({outside.accuracy:.1f}%)")
    for label, tally in report.labels.items():
        print(f"  {label}: {tally.right:,} of {tally.clips:,} ({tally.accuracy:.1f}%)")
    errors = [f"{each.clip.utterance.id}: expected {each.clip.expected}, got {each.heard}" for each in report.errors]
    _print_list("errors", errors)


def _print_json(value: object) -> None:
    print(json.dumps(value, ensure_ascii=False))


def _print_report(grammar: Grammar, report: GrammarReport) -> None:
    sentences: str = report.sentences_precision
    if report.sentences is not None:
        number = f"{report.sentences:,}" if report.sentences < 10**18 else f"{report.sentences:.3g}"
        sentences = number if sentences == "exact" else f"{sentences} {number}"
    print(f"rules: {report.rules:,} (active: {', '.join(grammar.active)})")
    print(f"words: {len(grammar.words):,}")
    print(f"sentences: {sentences}")
    print(f"automaton: {report.states:,} states, {report.arcs:,} arcs")
    _print_list("unused rules", [f"<{name}>" for name in report.unused_rules])
    pairs = [" = ".join(pair) for pair in report.homophones]
    _print_list("sound the same" + ("" if report.homophones_complete else " (the search stopped early)"), pairs)


def _print_list(title: str, lines: list[str]) -> None:
    print(f"{title}: {len(lines) or 'none'}")
    for line in lines[:_MOST_LISTED]:
        print(f"  {line}")
    if len(lines) > _MOST_LISTED:
        print(f"  and {len(lines) - _MOST_LISTED:,} more; --json lists them")
