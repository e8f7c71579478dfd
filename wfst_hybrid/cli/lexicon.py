"""`lexicon show`, `lexicon guess` and `lexicon train`."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.cli.commands import Argument, Commands, Option
from wfst_hybrid.lexicon import (
    FORMATS,
    Guesser,
    Lexicon,
    MissingWordsError,
    Pronunciation,
    default_lexicon,
    pronounce,
    read_lexicon,
    train_guesser,
)
from wfst_hybrid.lexicon.guesser import DEFAULT_MAX_NGRAMS, DEFAULT_ORDER
from wfst_hybrid.lexicon.pronouncing import suggest

logger = logging.getLogger(__name__)
app = Commands(help="Look up and guess pronunciations.")

_File = Annotated[Path, Argument(metavar="LEXICON", help="A lexicon file, or `cmudict` for the English one.")]
_Words = Annotated[list[str], Argument(metavar="WORD...")]
_Format = Annotated[str | None, Option(help=f"One of {', '.join(FORMATS)}. By default it is detected.")]
_GuesserFile = Annotated[Path | None, Option(help="Guess with this file from `lexicon train`.")]
_Probabilities = Annotated[bool, Option("--probabilities", help="Print a column of probabilities too.")]


@app.add()
def show(
    file: _File,
    words: _Words,
    format: _Format = None,
    guess: Annotated[bool, Option("--guess", help="Guess the words that the lexicon lacks.")] = False,
    guesser: _GuesserFile = None,
    probabilities: _Probabilities = False,
) -> None:
    """Print each pronunciation as the lexicon has it. Exit status 1 if a word is missing."""
    lexicon = _open(file, format)
    entries = {word: lexicon.lookup(word) for word in words}
    if guess or guesser:
        pronounced = pronounce(words, lexicon, guess=guesser or True)
        entries = {word: listed or pronounced.entries.get(word, ()) for word, listed in entries.items()}
        _note_guesses(pronounced.guessed)
    _print(entries, lexicon, probabilities)


@app.add()
def guess(words: _Words, guesser: _GuesserFile = None, probabilities: _Probabilities = False) -> None:
    """Print how words, numbers and phrases are pronounced in a grammar, as lines for a lexicon of your own."""
    lexicon = Lexicon({}) if guesser else default_lexicon()
    trained = Guesser.load(guesser) if guesser else None
    pronounced = pronounce(words, lexicon, trained.phones if trained else None, trained or True)
    _note_guesses(pronounced.guessed)
    _print({word: pronounced.entries.get(word, ()) for word in words}, lexicon, probabilities)


@app.add()
def train(
    file: _File,
    output: Annotated[Path, Option("--output", "-o", help="The guesser file to write.")],
    format: _Format = None,
    order: Annotated[int, Option(min=1, help="The n-gram order, in letters.")] = DEFAULT_ORDER,
    max_ngrams: Annotated[int, Option(min=1, help="Prune the model to this size.")] = DEFAULT_MAX_NGRAMS,
) -> None:
    """Train a guesser of pronunciations on a lexicon of any language."""
    lexicon = _open(file, format)
    if output.exists() and file.exists() and output.samefile(file):
        raise InputError("the guesser would overwrite its lexicon", output)
    train_guesser(lexicon, order, max_ngrams).save(output)
    logger.info("Wrote %s, trained on %s words.", output, f"{len(lexicon.words):,}")


def _open(file: Path, format: str | None) -> Lexicon:
    return default_lexicon() if str(file) == "cmudict" and not file.is_file() else read_lexicon(file, format)


def _note_guesses(words: Sequence[str]) -> None:
    if words:
        logger.info("Guessed: %s", ", ".join(words))


def _print(entries: Mapping[str, Sequence[Pronunciation]], lexicon: Lexicon, probabilities: bool) -> None:
    for word, variants in entries.items():
        for each in variants:
            print(word, *[round(each.probability, 6)] * probabilities, " ".join(each.phones), sep="\t")
    if missing := [word for word, variants in entries.items() if not variants]:
        logger.error("%s", MissingWordsError(missing, suggest(missing, lexicon)))
        raise SystemExit(1)
