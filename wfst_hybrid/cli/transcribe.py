import heapq
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import available_cores
from wfst_hybrid._base.progress import progress
from wfst_hybrid.cli.batch import Batch
from wfst_hybrid.cli.commands import Commands, Option
from wfst_hybrid.cli.lattices import OracleTally, lattice_writer
from wfst_hybrid.cli.options import (
    AllJobs,
    AllowCommands,
    Inputs,
    OutputOptions,
    RecognizerOptions,
    Scheduler,
    with_options,
)

if TYPE_CHECKING:
    from wfst_hybrid.corpus import Utterance
    from wfst_hybrid.decoding.result import Result
    from wfst_hybrid.recognizer.recognizer import OnProgress, Recognizer

app = Commands()

_FILES_FOR_EACH_JOB = 4  # With fewer, the cores share one file at a time.
_SHORT_SECONDS = 20  # of audio, which are done before a progress bar is worth showing


@app.add()
@with_options
def transcribe(
    inputs: Inputs,
    options: RecognizerOptions,
    out: OutputOptions,
    split_channels: Annotated[
        bool, Option("--split-channels", help="Take each channel for a speaker of its own.")
    ] = False,
    oracle: Annotated[bool, Option("--oracle", help="Report the lattices' lowest possible error rate.")] = False,
    jobs: AllJobs = None,
    scheduler: Scheduler = None,
    allow_commands: AllowCommands = False,
) -> None:
    """Recognise speech. With no grammar, language model or graph, take dictation."""
    from wfst_hybrid.corpus import find_utterances, read_corpus

    if oracle and (len(inputs) > 1 or split_channels):
        raise InputError("--oracle takes one corpus, with transcripts, and no --split-channels")
    utterances = read_corpus(inputs[0], allow_commands) if oracle else find_utterances(inputs, allow_commands)
    references = {each.id: each.words for each in utterances}
    if oracle and all(words is None for words in references.values()):
        raise InputError("--oracle needs a corpus with transcripts", inputs[0])
    keywords = out.keywords() | ({"lattices": True} if oracle else {})
    jobs = jobs or available_cores()
    batch = Batch()
    tally = OracleTally()
    with out.writer(len(utterances)) as write:
        recognizer = options.recognizer(**keywords)  # For a cluster too: it finds bad input, and caches the graph.
        out = out.suited_to(recognizer.decoder.model)
        is_whole = bool(recognizer.graph.grammar or keywords["lattices"] or out.written or out.chosen_format == "json")
        hearing = _Hearing(split_channels, is_whole)
        slf_shift = out.slf_shift(recognizer.scorer.frame_shift)
        with lattice_writer(out.lattices, recognizer.graph.words, slf_shift) as write_lattice:

            def with_lattice_taken(name: str, result: "Result") -> "Result":
                write_lattice(f"{name}-{result.channel}" if result.channel else name, result.lattice)
                tally.add(references[name] if oracle else None, result.lattice)
                return result.written() if out.written else result

            def deliver(name: str, results: Iterable["Result"]) -> None:
                write(name, (with_lattice_taken(name, result) for result in results))

            def deliver_as_heard(utterance: "Utterance") -> None:
                text_shows_progress = out.output is None and not is_whole and sys.stdout.isatty()
                with nullcontext() if text_shows_progress else _progress_through(utterance) as on_progress:
                    deliver(utterance.id, hearing.results(recognizer, utterance, jobs, on_progress))

            named = [(each.id, each) for each in utterances]
            if scheduler is not None:
                from wfst_hybrid.cli.remote import remote_results

                heard = remote_results(scheduler, options, keywords, hearing.bound, utterances, batch)
            elif 1 < jobs <= len(utterances) / _FILES_FOR_EACH_JOB:
                heard = batch.map(hearing.bound(recognizer), named, jobs)
            else:
                batch.run(deliver_as_heard, named)
                heard = iter(())
            for name, results in heard:
                deliver(name, results)
            batch.exit_if_all_failed()
    if oracle:
        tally.report()
    batch.exit()


@dataclass(frozen=True)
class _Hearing:
    """How a recording becomes results: one for each channel if `is_whole`, else one for each segment."""

    splits_channels: bool
    is_whole: bool

    def results(
        self, recognizer: "Recognizer", utterance: "Utterance", jobs: int = 1, on_progress: "OnProgress | None" = None
    ) -> Iterator["Result"]:
        def of_channel(channel: "Utterance") -> Iterator["Result"]:
            if self.is_whole:
                results = iter([recognizer.transcribe(channel, jobs=jobs, on_progress=on_progress)])
            else:
                results = recognizer.segments(channel, jobs=jobs, on_progress=on_progress)
            return (replace(result, channel=channel.channel) for result in results) if self.splits_channels else results

        channels = utterance.split_channels() if self.splits_channels else [utterance]
        return heapq.merge(*map(of_channel, channels), key=lambda result: result.start)

    def bound(self, recognizer: "Recognizer") -> Callable[["Utterance"], list["Result"]]:
        return lambda utterance: list(self.results(recognizer, utterance))


@contextmanager
def _progress_through(utterance: "Utterance") -> Iterator["OnProgress"]:
    """Its length is looked up only once it has proved long, since that may mean decoding all of it."""
    from wfst_hybrid.audio import audio_duration

    advance: Callable[[], None] | None = None
    done = _SHORT_SECONDS

    def reach(seconds: float) -> None:
        nonlocal advance, done
        if seconds <= done or utterance.command or not utterance.recording.is_file():
            return
        if advance is None:
            end = utterance.end or audio_duration(utterance.recording)
            advance = stack.enter_context(progress(utterance.id, int(end - utterance.start) + 1, done))
        for _ in range(done, int(seconds)):
            advance()
        done = int(seconds)

    with ExitStack() as stack:
        yield reach
