import asyncio
from contextlib import closing, nullcontext
from pathlib import Path

import numpy as np
import pytest

from wfst_hybrid import Recognizer
from wfst_hybrid.acoustic import load_scorer
from wfst_hybrid.acoustic.hybrid.model import ModelStream
from wfst_hybrid.audio import read_audio
from wfst_hybrid.decoding.stream import DecoderStream
from wfst_hybrid.recognizer.scoring import LIVE_BLOCK_SECONDS, BlockScorer
from wfst_hybrid.server.batching import Batcher

CLIPS = [read_audio(Path(__file__).parents[1] / f"clips/{name}.flac", 16000) for name in ("light", "yes", "call")]


def test_a_batch_gives_the_same_scores_bit_for_bit_wherever_each_stream_is():
    scorer = load_scorer()
    together = [BlockScorer(scorer, LIVE_BLOCK_SECONDS) for _ in CLIPS]
    scores = [[] for _ in CLIPS]
    for turn in range(20):
        if turn < len(CLIPS):
            together[turn].audio.append(CLIPS[turn])
        BlockScorer.score_ahead(together, nullcontext())
        for each, own in zip(together, scores, strict=True):
            own += [each.take()] if each.has_block else []
    for clip, each, own in zip(CLIPS, together, scores, strict=True):
        alone = np.concatenate(list(BlockScorer(scorer, LIVE_BLOCK_SECONDS).score_all([clip])))
        assert np.array_equal(np.concatenate([*own, each.take(final=True)]), alone)


def test_waiting_streams_share_a_batch_but_not_a_failure(monkeypatch):
    recognizer = Recognizer("lights")
    sizes = []
    feed_batch = ModelStream.feed_batch
    monkeypatch.setattr(ModelStream, "feed_batch", lambda *given: sizes.append(len(given[0])) or feed_batch(*given))

    async def hear(batcher, clip, fails=False):
        stream = recognizer.stream(16000)
        for first in range(0, len(clip), 1600):
            if stream.hold(clip[first : first + 1600]):
                await batcher.run(stream, (lambda: 1 / 0) if fails else stream.catch_up)
        return stream.finish()

    async def main():
        with closing(Batcher(1)) as batcher:
            clients = [*(hear(batcher, clip) for clip in CLIPS), hear(batcher, CLIPS[0], fails=True)]
            return await asyncio.gather(*clients, return_exceptions=True)

    *results, failure = asyncio.run(main())
    assert max(sizes) == 3
    assert isinstance(failure, ZeroDivisionError)
    assert results[0].text == "turn on the kitchen light"
    for clip, result in zip(CLIPS, results, strict=True):
        alone = recognizer.stream()
        alone.feed(clip)
        assert result == alone.finish()


@pytest.mark.parametrize("endpoint", [0.1, 0.5])
def test_looking_for_a_pause_less_often_ends_the_same_utterances(endpoint, monkeypatch):
    recognizer = Recognizer("lights", threshold=0)
    audio = np.concatenate([*CLIPS, np.zeros(16000, np.float32)])
    ended = recognizer.stream(16000, endpoint).feed(audio)
    stream = recognizer.stream(16000, endpoint)
    monkeypatch.setattr(DecoderStream, "_frames_to_next_look", lambda _: 1)
    assert ended
    assert stream.feed(audio) == ended
