import logging
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid.cli.batch import Batch
from wfst_hybrid.cli.commands import Argument, Commands, Option
from wfst_hybrid.cli.options import AllowCommands, Beam, Jobs, Lexicon, Model, guessing
from wfst_hybrid.formats import Format, SubtitleStyle, Tier, open_writer

if TYPE_CHECKING:
    from wfst_hybrid.corpus import Utterance

logger = logging.getLogger(__name__)
app = Commands()

_MOST_LISTED = 20


class _TierChoice(StrEnum):
    WORD = "word"
    PHONE = "phone"
    UNIT = "unit"


@app.add()
def align(
    corpus: Annotated[
        str, Argument(metavar="CORPUS", help="A corpus folder, FOLDER:PART, or one audio file of any length.")
    ],
    transcript: Annotated[
        Path | None,
        Option(help="The text or subtitles of the one audio file.", show_default="the file beside it"),
    ] = None,
    model: Model = None,
    language: Annotated[str | None, Option(metavar="TAG", help="The language of the speech.")] = None,
    lexicon: Lexicon = None,
    guess: Annotated[bool, Option(help="Guess how to say missing words.")] = True,
    guesser: Annotated[Path | None, Option(help="A guesser from `lexicon train`.")] = None,
    gaps: Annotated[
        bool | None, Option(help="Let pauses hold speech or music that the transcript lacks.", show_default="on")
    ] = None,
    beam: Beam = None,
    format: Annotated[Format, Option(help="How to write the times.")] = "text",
    tier: Annotated[
        list[_TierChoice] | None, Option(help="Write only this tier. May be repeated.", show_default="all")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A file; for textgrid, srt and vtt, a folder.")
    ] = None,
    max_line_width: Annotated[
        int | None, Option(min=1, help="The most characters in a line of subtitles.", show_default="42")
    ] = None,
    max_line_count: Annotated[int | None, Option(min=1, help="The most lines in a subtitle.", show_default="2")] = None,
    jobs: Jobs = 1,
    allow_commands: AllowCommands = False,
) -> None:
    """Find when each word, phone and unit of a transcript is spoken.

    Subtitles keep their cues and get new times, unless a line width or count asks for new cues.
    """
    from wfst_hybrid.recognizer.aligner import Aligner

    utterances = _utterances(corpus, transcript, allow_commands)
    batch = Batch()
    guessed: dict[str, None] = {}
    unpronounced: dict[str, None] = {}
    limits = {"max_line_width": max_line_width, "max_line_count": max_line_count}
    style = SubtitleStyle(**given) if (given := {name: limit for name, limit in limits.items() if limit}) else None
    subtitles = {each.id: each.subtitles for each in utterances}
    tiers = [cast(Tier, each.value) for each in tier or ()]
    with open_writer(format, output, len(utterances), tiers, style) as write:
        aligner = Aligner(
            model, language=language, lexicon=lexicon, guess=guessing(guess, guesser) or False, gaps=gaps, beam=beam
        )
        for name, alignment in batch.map(aligner.align, ((each.id, each) for each in utterances), jobs):
            write(name, alignment, subtitles[name])
            if stretches := [f"{start:.2f} to {end:.2f} s" for start, end in alignment.uncovered]:
                logger.warning("%s: the transcript doesn't cover %s", name, some_of(stretches, _MOST_LISTED))
            guessed |= dict.fromkeys(alignment.guessed)
            unpronounced |= dict.fromkeys(alignment.unpronounced)
        batch.exit_if_all_failed()
    if guessed:
        logger.warning("guessed how to say %s; a lexicon entry corrects a guess", some_of(guessed, _MOST_LISTED))
    if unpronounced:
        logger.warning(
            "no pronunciation for %s; matched to whatever was said there", some_of(unpronounced, _MOST_LISTED)
        )
    batch.exit()


def _utterances(source: str, transcript: Path | None, allow_commands: bool) -> "list[Utterance]":
    from wfst_hybrid._base.protection import is_recording
    from wfst_hybrid.corpus import read_corpus
    from wfst_hybrid.corpus.folders import TRANSCRIPT_SUFFIXES, file_utterance, transcribed_by
    from wfst_hybrid.corpus.layouts import protect_corpora

    path = Path(source)
    if path.is_dir() or not (transcript or is_recording(path)):
        if transcript:
            raise InputError("--transcript goes with one audio file, not with a corpus")
        utterances = read_corpus(source, allow_commands)
        if all(each.words is None for each in utterances):
            raise InputError("no transcripts found; put a .txt, .lab, .srt or .vtt file beside each recording", source)
        return utterances
    if not path.exists():
        raise InputError("no such file", path)
    beside = (path.with_suffix(suffix) for each in (".txt", *TRANSCRIPT_SUFFIXES) for suffix in (each, each.upper()))
    if not (text := transcript or next((each for each in beside if each.is_file()), None)):
        raise InputError(f"no transcript: give --transcript FILE, or put {path.stem}.txt beside it", path)
    protect_corpora()
    return [transcribed_by(file_utterance(path), text)]
