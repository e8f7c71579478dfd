"""`lm score`, `lm train`, `lm prune`, `lm compile` and `lm perplexity`."""

import codecs
import dataclasses
import json
import logging
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from click import UsageError

from wfst_hybrid import lm
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import decode_text, read_lines
from wfst_hybrid._base.progress import waiting
from wfst_hybrid._base.protection import check_output
from wfst_hybrid._base.resources import DICTATION_LM, named_lm
from wfst_hybrid.cli.commands import Argument, Commands, Option
from wfst_hybrid.lm.model import MAX_ORDER, UNKNOWN_LOG_PROB, without_markers
from wfst_hybrid.text.languages import is_english, language_tag, visible

logger = logging.getLogger(__name__)
app = Commands(help="Score, estimate, shrink and compile n-gram language models.")

Model = Annotated[Path, Argument(help="An ARPA file, a compiled model, PocketSphinx's .lm.bin, or `dictation`.")]
Text = Annotated[Path, Argument(help="One sentence a line, plain or compressed.")]
Language = Annotated[
    str | None,
    Option(metavar="TAG", help="Read the text as prose of this language, with capitals, punctuation and figures."),
]
Output = Annotated[Path, Option("--output", "-o", help="The ARPA file to write; .gz, .bz2 and .xz compress it.")]


@app.add()
def score(model: Model) -> None:
    """Print the exact log10 probability, with sentence markers, of each line of standard input."""
    ngrams = lm.read_model(model)
    unknown: dict[str, None] = {}
    for line in _input_lines():
        words = without_markers(line)
        unknown.update((word, None) for word in words if word not in ngrams)
        print(f"{ngrams.score(words):.6f}", flush=True)
    if unknown:
        treatment = f"{UNKNOWN_LOG_PROB:g} each, as it has no <unk>" if ngrams.unknown is None else "as <unk>"
        examples = ", ".join(list(unknown)[:10]) + (", ..." if len(unknown) > 10 else "")
        logger.warning("words that the model lacks were scored %s: %s (%d in all)", treatment, examples, len(unknown))


@app.add()
def train(
    text: Text,
    output: Output,
    order: Annotated[int, Option(min=1, max=MAX_ORDER, help="The length of the longest n-grams.")] = 3,
    vocabulary_size: Annotated[int | None, Option(min=1, help="Keep only this many of the commonest words.")] = None,
    vocabulary: Annotated[Path | None, Option(help="A file of the words to use, one a line.")] = None,
    min_count: Annotated[
        int, Option(min=1, help="Leave out n-grams of three words or more that were seen less often.")
    ] = 1,
    mix: Annotated[
        str | None,
        Option(metavar="MODEL", help="A model to interpolate with, or `dictation` for the built-in one."),
    ] = None,
    weight: Annotated[
        float | None, Option(min=0, max=1, help="The new text's share of the mixture.", show_default="0.5")
    ] = None,
    compiled: Annotated[bool, Option("--compile", help="Write a compiled model, not an ARPA file.")] = False,
    language: Language = None,
) -> None:
    """Estimate a modified Kneser-Ney model from text."""
    if weight is not None and mix is None:
        raise UsageError("--weight needs --mix")
    is_built_in = named_lm(mix) == DICTATION_LM
    if is_built_in and not is_english(language):
        raise UsageError(f"the dictation model is English, so it can't be mixed with text in {language!r}")
    _check_output(output)
    words = None if vocabulary is None else _read_vocabulary(vocabulary)
    other = None if mix is None else lm.read_model(mix)
    with _sentences(text, "en" if is_built_in else language) as sentences:
        model = lm.train_ngrams(sentences, order, vocabulary_size, words, min_count)
    if other is not None:
        model = lm.interpolate(model, other, 0.5 if weight is None else weight)
    _write(model, output, compiled)


@app.add()
def prune(
    model: Model,
    output: Output,
    threshold: Annotated[
        float | None, Option(min=0, help="Drop n-grams that change perplexity by less than this, such as 1e-7.")
    ] = None,
    size: Annotated[int | None, Option(min=1, help="Keep at most this many n-grams, unigrams included.")] = None,
) -> None:
    """Shrink a model by dropping the n-grams that add the least relative entropy."""
    if threshold is None and size is None:
        raise UsageError("give --threshold or --size")
    _check_output(output)
    _write(lm.prune(lm.read_model(model), threshold, size), output)


@app.add("compile")
def compile_model(
    model: Model, output: Annotated[Path, Option("--output", "-o", help="The compiled model to write.")]
) -> None:
    """Write a binary model that opens at once, because it is mapped into memory and not read."""
    _check_output(output)
    with waiting(f"reading {model}"):
        ngrams = lm.read_model(model)
    _write(ngrams, output, compiled=True)


@app.add()
def perplexity(
    model: Model,
    text: Text,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    language: Language = None,
) -> None:
    """Print the perplexity of a text, over its known words and sentence ends."""
    ngrams = lm.read_model(model)
    with _sentences(text, language) as sentences:
        result = lm.score_text(ngrams, sentences)
    if as_json:  # JSON has no infinity.
        print(json.dumps({name: x if math.isfinite(x) else None for name, x in dataclasses.asdict(result).items()}))
    else:
        print(
            f"perplexity {result.perplexity:.2f} ({result.sentences:,} sentences, {result.words:,} words, "
            f"{result.unknown_words:,} unknown and left out)"
        )


def _input_lines() -> Iterator[str]:
    """Lines as they arrive, so that a person or a program can wait for each answer."""
    for number, data in enumerate(sys.stdin.buffer):
        if number == 0 and (b"\0" in data or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))):
            data += sys.stdin.buffer.read()  # UTF-16 can't be cut at line feeds before it is decoded.
        yield from decode_text(data, "standard input").removesuffix("\n").split("\n")


@contextmanager
def _sentences(path: Path, language: str | None) -> Iterator[Iterator[list[str]]]:
    """The file's sentences, as prose if there is a `language`. A complaint about them gets the file's name."""
    from wfst_hybrid.lm.prose import spoken_sentences

    language = language and language_tag(language)
    lines = (visible(line) for _, line in read_lines(path))
    try:
        yield spoken_sentences(lines, language) if language else (line.split() for line in lines)
    except InputError as error:
        error.path = error.path or path
        raise


def _read_vocabulary(path: Path) -> list[str]:
    """One word a line. A number may follow it, as in a list of counts or an OpenFst symbol table."""
    words = []
    for number, line in read_lines(path):
        if not (entry := re.fullmatch(r"(\S+)(\s+\d+)?", line)):
            raise InputError(f"expected one word a line, found {line[:80]!r}", path, number)
        if not (entry[2] and re.fullmatch(r"<eps>|<epsilon>|#\d+", entry[1])):
            words.append(visible(entry[1]))
    if not words:
        raise InputError("the vocabulary has no words", path)
    return words


def _check_output(output: Path) -> None:
    """Refuse before the work, not after it."""
    if output.is_dir():
        raise InputError("cannot write: it is a folder", output)
    check_output(output)


def _write(model: lm.NgramModel, output: Path, compiled: bool = False) -> None:
    write = lm.write_compiled if compiled else lm.write_arpa
    write(model, output)
    logger.info("wrote %s: %s", output, ", ".join(f"{n:,} {order}-grams" for order, n in enumerate(model.counts, 1)))
