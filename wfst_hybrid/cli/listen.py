import contextlib
import io
import json
import logging
import os
import signal
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.cli.commands import Commands, Option
from wfst_hybrid.cli.options import RecognizerOptions, given_flags, with_options

if TYPE_CHECKING:
    from wfst_hybrid.audio.live import Encoding, LiveAudio
    from wfst_hybrid.decoding.result import Result
    from wfst_hybrid.recognizer.keywords import KeywordSpotter
    from wfst_hybrid.recognizer.stream import AudioStream
    from wfst_hybrid.recognizer.wake import WakeListener

logger = logging.getLogger(__name__)
app = Commands()

_TELEPHONE_RATE = 8000
_PIPED_RATE = 16000
_ENDPOINT_SECONDS = 0.5
# Spotting refuses every other shared option, so a new one can't be ignored by oversight.
_FOR_KEYWORDS = ("--model", "--lexicon", "--guess", "--guesser")
_FOR_SPOT = (*_FOR_KEYWORDS, "--grammar", "--rule", "--slot")


@app.add()
@with_options
def listen(
    options: RecognizerOptions,
    stdin: Annotated[
        bool | None,
        Option(
            "--stdin/--microphone",
            help="Read raw 16-bit mono samples, or WAV, from standard input.",
            show_default="if it is a pipe or a file",
        ),
    ] = None,
    rate: Annotated[
        int | None,
        Option(help="Samples a second.", show_default="16000; 8000 for a telephone's; or the device's"),
    ] = None,
    encoding: Annotated[
        Literal["pcm", "mulaw", "alaw"], Option(help="Of raw input: 16-bit samples, or a telephone's.")
    ] = "pcm",
    device: Annotated[str | None, Option(help="A microphone's number, or part of its name.")] = None,
    endpoint: Annotated[
        float | None, Option(min=0.03, max=60, help="Seconds of silence that end a command.", show_default="0.5")
    ] = None,
    spot: Annotated[bool, Option("--spot", help="Find the grammar's sentences in running speech.")] = False,
    keyword: Annotated[
        list[str] | None, Option(help="Find this word or phrase in running speech. May be repeated.")
    ] = None,
    wake: Annotated[
        list[str] | None, Option(metavar="PHRASE", help="A command counts only after this. May be repeated.")
    ] = None,
    wake_timeout: Annotated[
        float | None, Option(min=0.1, help="Seconds after it in which a command must begin.", show_default="5")
    ] = None,
    sensitivity: Annotated[
        float | None, Option(min=0, max=1, help="Higher spots more, and more falsely.", show_default="0.5")
    ] = None,
    format: Annotated[Literal["text", "json"], Option(help="JSON shows rejected speech too.")] = "text",
) -> None:
    """Listen to a microphone or to standard input, and print a line for each command. Ctrl-C ends it."""
    from threadpoolctl import threadpool_limits

    if stdin and device:
        raise InputError("--stdin and --device can't be used together; give one")
    if wake and (spot or keyword):
        raise InputError("--wake can't be used with --spot or --keyword")
    if wake_timeout is not None and not wake:
        raise InputError("--wake-timeout goes with --wake")
    if sensitivity is not None and not (spot or keyword or wake):
        raise InputError("--sensitivity goes with --spot, --keyword or --wake; otherwise use --threshold")
    if endpoint is not None and (spot or keyword):
        raise InputError("--endpoint can't be used with --spot or --keyword, which wait for no silence")
    start: Callable[[int], AudioStream]
    sensitivity = 0.5 if sensitivity is None else sensitivity
    if spot or keyword:
        start = _spotter(options, keyword, sensitivity).stream
    elif wake:
        listener = _wake_listener(options, wake, sensitivity, wake_timeout)
        start = partial(listener.stream, endpoint=endpoint or _ENDPOINT_SECONDS, on_wake=_log_wake)
        _warm_up(listener.recognizer.stream(_PIPED_RATE))
    else:
        start = partial(options.recognizer().stream, endpoint=endpoint or _ENDPOINT_SECONDS)
    _warm_up(start(_PIPED_RATE))
    piped = not device and _is_piped() if stdin is None else stdin
    with (
        contextlib.suppress(KeyboardInterrupt),
        _audio(piped, device, rate, encoding) as audio,
        threadpool_limits(1, "blas"),
    ):
        stream = start(audio.sample_rate)
        if not piped:
            logger.info("listening; Ctrl-C ends it")
        for result in stream.results(_until_interrupted(audio.chunks)):
            _print(result, format)


def _spotter(options: RecognizerOptions, phrases: list[str] | None, sensitivity: float) -> "KeywordSpotter":
    from wfst_hybrid.cli.grammar import open_grammar
    from wfst_hybrid.grammar import grammar_from_phrases
    from wfst_hybrid.recognizer.keywords import KeywordSpotter

    if refused := [flag for flag in given_flags(options) if flag not in (_FOR_KEYWORDS if phrases else _FOR_SPOT)]:
        raise InputError(f"{' and '.join(refused)} can't be used with {'--keyword' if phrases else '--spot'}")
    if phrases:
        keywords = grammar_from_phrases(phrases)
    elif options.grammar:
        keywords = open_grammar(options.grammar, options.rule, options.slot)
    else:
        raise InputError("--spot needs --grammar; or give each phrase with --keyword")
    return KeywordSpotter(keywords, sensitivity, model=options.model, lexicon=options.lexicon, guess=options.guessing)


def _wake_listener(
    options: RecognizerOptions, phrases: list[str], sensitivity: float, timeout: float | None
) -> "WakeListener":
    from wfst_hybrid.grammar import grammar_from_phrases
    from wfst_hybrid.recognizer.keywords import KeywordSpotter
    from wfst_hybrid.recognizer.wake import TIMEOUT_SECONDS, WakeListener

    if not all(map(str.strip, phrases)):
        raise InputError("--wake needs a phrase, such as 'hey computer'")
    recognizer = options.recognizer()
    keywords = grammar_from_phrases(phrases)
    spotter = KeywordSpotter(
        keywords, sensitivity, model=recognizer.scorer, lexicon=options.lexicon, guess=options.guessing
    )
    return WakeListener(recognizer, spotter, TIMEOUT_SECONDS if timeout is None else timeout)


def _log_wake(hit: "Result") -> None:
    logger.info("heard %r at %.1f s", hit.text, hit.start)


def _warm_up(stream: "AudioStream") -> None:
    """Load the kernels now, or the first command would wait for them."""
    stream.feed(bytes(_PIPED_RATE), final=True)


def _is_piped() -> bool:
    """A terminal and /dev/null, which a service gets, are character devices."""
    try:
        return sys.stdin is not None and not stat.S_ISCHR(os.fstat(sys.stdin.fileno()).st_mode)
    except io.UnsupportedOperation:
        return True


def _audio(
    piped: bool, device: str | None, rate: int | None, encoding: "Encoding"
) -> "AbstractContextManager[LiveAudio]":
    from wfst_hybrid.audio.live import microphone, piped_audio

    if encoding != "pcm" and not piped:
        raise InputError("--encoding is for standard input")
    if not piped:
        return microphone(device, rate)
    if sys.stdin is None:
        raise InputError("standard input is closed")
    pipe = cast(io.BufferedIOBase, sys.stdin.buffer)
    usual_rate = _PIPED_RATE if encoding == "pcm" else _TELEPHONE_RATE
    return contextlib.nullcontext(piped_audio(pipe, usual_rate if rate is None else rate, encoding))


def _until_interrupted(chunks: Iterator[Any]) -> Iterator[Any]:
    """End at Ctrl-C or SIGTERM, but never in the middle of a chunk's recognition, so the last command is not lost."""
    waiting = stopped = False

    def stop(*_: object) -> None:
        nonlocal stopped
        stopped = True
        if waiting:
            raise KeyboardInterrupt

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                waiting = True
                chunk = None if stopped else next(chunks, None)
                waiting = False
                if chunk is None:
                    return
                yield chunk
    finally:
        waiting = False
        for number, handler in before.items():
            signal.signal(number, handler)


def _print(result: "Result", format: str) -> None:
    if format == "json":
        print(json.dumps(result.to_json(), ensure_ascii=False), flush=True)
    elif result.words:
        print(result.text, flush=True)
