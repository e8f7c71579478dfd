import asyncio
import io
import json
import logging
import threading
from pathlib import Path

import pytest
import soundfile

from tests.tones import pcm
from wfst_hybrid import Recognizer
from wfst_hybrid.audio import read_audio
from wfst_hybrid.grammar import grammar_from_phrases

websockets = pytest.importorskip("websockets", reason="websockets is not installed")
aiohttp = pytest.importorskip("aiohttp", reason="aiohttp is not installed")
from tests.server.test_wyoming import once  # noqa: E402

EOF_MESSAGE = '{"eof" : 1}'
ORDER = (0.4, "lamp", "on", 0.2)


def connect(addresses):
    return websockets.connect(addresses["vosk"], proxy=None)


async def ask(socket, message):
    await socket.send(message)
    return json.loads(await socket.recv())


async def dictate(addresses, audio, size=4001, **config):
    """As Vosk's example clients do: one answer for each message."""
    async with connect(addresses) as socket:
        if config:
            await socket.send(json.dumps({"config": config}))
        answers = [await ask(socket, audio[first : first + size]) for first in range(0, len(audio), size)]
        answers.append(await ask(socket, EOF_MESSAGE))
        await socket.wait_closed()
        assert socket.close_code == 1000
        return answers


async def closing(addresses, *messages):
    async with connect(addresses) as socket:
        with pytest.raises(websockets.ConnectionClosed):
            for message in messages:
                await socket.send(message)
            await socket.recv()
        return socket.close_code, socket.close_reason


def test_partials_then_a_result_at_each_pause(served):
    audio = pcm(0.4, "lamp", "on", 1.2, "fan", "off", 0.1)
    answers = served(lambda at: dictate(at, audio, sample_rate=16000.0))
    results = [answer for answer in answers if "partial" not in answer]
    assert {"partial": "lamp on"} in answers
    assert [(sorted(result), result["text"]) for result in results] == [
        (["result", "text"], "lamp on"),
        (["result", "text"], "fan off"),
    ]
    fan = results[1]["result"][0]
    assert fan == {"word": "fan", "start": 2.1, "end": 2.5, "conf": fan["conf"]}


def test_a_client_without_configuration_sends_8_khz(served):
    assert served(lambda at: dictate(at, pcm(*ORDER, rate=8000)))[-1]["text"] == "lamp on"


def test_one_large_message_loses_no_utterance(served):
    audio = pcm("lamp", "on", 1.2, "fan", "off", 1.2)
    answers = served(lambda at: dictate(at, audio, len(audio), sample_rate=16000, words=0))
    assert answers == [{"text": "lamp on fan off"}, {"text": ""}]


def test_alternatives_and_tags_on_request(served):
    last = served(lambda at: dictate(at, pcm(*ORDER), sample_rate="16000", max_alternatives=3, tags=True))[-1]
    assert sorted(last["alternatives"][0]) == ["confidence", "result", "text"]
    assert (last["rule"], [tag["text"] for tag in last["tags"]]) == ("set", ["lamp", "on"])


@pytest.mark.parametrize("count", [1, 3])
def test_as_many_alternatives_as_were_asked_for(served, recognizer, tmp_path, monkeypatch, count):
    (tmp_path / "homophones.dict").write_text("on k i\nawn k i\nohn k i\nonn k i\n")
    monkeypatch.setattr(recognizer.scorer, "lexicon", tmp_path / "homophones.dict")
    config = {"phrase_list": ["on", "awn", "ohn", "onn"], "max_alternatives": count}
    homophones = Recognizer(grammar_from_phrases(["on"]), scorer=recognizer.scorer)
    answers = served(lambda at: dictate(at, pcm(0.2, "on", 0.2, rate=8000), **config), homophones)
    alternatives = answers[-1]["alternatives"]
    assert len({each["text"] for each in alternatives}) == count
    assert [each["confidence"] for each in alternatives] == pytest.approx([0.25] * count, abs=0.02)


def test_silence_gives_an_empty_result_every_five_seconds(served):
    audio = pcm(11.0, "lamp", "on", 7.0, rate=8000)
    answers = served(lambda at: dictate(at, audio, size=8000))  # half a second each
    results = [(number // 2, answer["text"]) for number, answer in enumerate(answers[:-1]) if "text" in answer]
    assert results == [(5, ""), (10, ""), (12, "lamp on"), (17, "")]


def test_a_word_that_cannot_be_said_is_skipped(served, caplog):
    answers = served(lambda at: dictate(at, pcm(*ORDER, rate=8000), phrase_list=["lamp 世界 on", "[noise]"]))
    assert answers[-1]["text"] == "lamp on"
    assert "no pronunciation for" in caplog.text
    assert "世界" in caplog.text
    assert "世界" in answers[-1]["warnings"][0]


def test_a_grammar_is_one_clients_own(served):
    async def client(addresses):
        audio = pcm(0.2, "hello", "other", 0.2, rate=8000)
        own = dictate(addresses, audio, grammar="hello other\nhello", tags=True)
        return await asyncio.gather(own, dictate(addresses, audio, tags=True))

    own, servers = (answers[-1] for answers in served(client))
    assert (own["text"], own["rule"], "heard" in own) == ("hello other", "phrases", False)
    assert (servers["text"], servers["rejected"]) == ("", True)


def test_a_rejection_says_what_was_heard_and_a_fallback_dictates_it_in_each_protocol(served, multilingual_large):
    async def client(addresses):
        vosk = await dictate(addresses, audio, len(audio), sample_rate=16000, tags=True)
        wyoming = await once(addresses, audio)
        form = aiohttp.FormData({"file": io.BytesIO(clip.read_bytes())})
        async with aiohttp.request("POST", f"{addresses['http']}/v1/audio/transcriptions", data=form) as response:
            uploaded = await response.json()
        return [next(each for each in vosk if "text" in each), {"text": wyoming.text, **wyoming.context}, uploaded]

    clip = Path(__file__).parents[1] / "clips/sentence.flac"
    audio = soundfile.read(clip, dtype="int16")[0].tobytes()
    lights = Recognizer("lights", model=multilingual_large)
    for answer in served(client, lights):
        assert (answer["text"], answer["rejected"], "river" in answer["heard"]) == ("", True, True)
    for answer in served(client, lights.with_options(fallback=True)):
        assert ("river" in answer["text"], answer["rejected"], answer["rule"]) == (True, False, None)


def test_a_clients_slow_script_holds_up_no_stream_of_the_servers_grammar(served):
    grammar = "#ABNF 1.0;\nlanguage en;\ntag-format <semantics/1.0>;\nroot $a;\n$a = hello {!{ while (true) {} }!};"
    config = {"grammar": grammar}

    async def client(addresses):
        async with connect(addresses) as slow:
            await slow.send(json.dumps({"config": config}))
            await ask(slow, pcm(0.2, "hello", 0.1, rate=8000))
            await slow.send(EOF_MESSAGE)
            other = await dictate(addresses, pcm(*ORDER, rate=8000))
            assert (other[-1]["text"], slow.close_code) == ("lamp on", None)
            await slow.wait_closed()
        return slow.close_reason, await closing(addresses, json.dumps({"config": config | {"max_alternatives": 9}}))

    stopped, (_, refused) = served(client, jobs=1)
    assert "stopped after" in stopped
    assert "can't have alternatives" in refused


def test_telephone_audio_and_audio_that_is_not_as_declared(served):
    def encoded(subtype, form="RAW"):
        data = io.BytesIO()
        soundfile.write(
            data, read_audio(Path(__file__).parents[1] / "clips/light.flac", 8000), 8000, subtype, format=form
        )
        return data.getvalue()

    async def client(addresses):
        for audio, config in ((encoded("ULAW"), {"encoding": "mulaw"}), (encoded("ALAW", "WAV"), {})):
            answers = await dictate(addresses, audio, 160, **config)
            assert "".join(each.get("text", "") for each in answers) == "turn on the kitchen light"
        declared = json.dumps({"config": {"sample_rate": 16000}})
        return [await closing(addresses, encoded("ULAW")), await closing(addresses, declared, encoded("PCM_16", "WAV"))]

    assert served(client, Recognizer("lights", threshold=0)) == [
        (1008, "the audio looks like mulaw, not 16-bit PCM"),
        (1008, "the audio's WAV header says 16-bit PCM at 8000 Hz, not 16-bit PCM at 16000 Hz"),
    ]


def test_reset_ends_an_utterance_and_times_go_on(served):
    async def client(addresses):
        async with connect(addresses) as socket:
            await socket.send('{"reset":1}')
            assert await socket.recv() == '{\n  "text" : ""\n}'
            results = []
            for _ in range(2):
                await ask(socket, pcm(*ORDER, rate=8000))
                results.append(await ask(socket, '{"reset" : 1}'))
            return results

    assert [result["result"][0]["start"] for result in served(client)] == [0.4, 1.5]


def test_a_phrase_list_is_one_clients_own_and_allows_any_order(served):
    async def client(addresses):
        audio = pcm(0.2, "on", "hello", "other", "hello", 0.2)
        own = dictate(addresses, audio, sample_rate=16000, phrase_list=["hello on", "[unk]"])
        return await asyncio.gather(own, dictate(addresses, pcm(*ORDER), sample_rate=16000))

    assert [answers[-1]["text"] for answers in served(client)] == ["on hello [unk] hello", "lamp on"]


def test_bad_and_vanishing_clients_disturb_no_other(served):
    bad = ["rubbish", "[1]", '{"x": 1}', '{"config": 3}', "[" * 20_000]
    bad += [json.dumps({"config": {"sample_rate": rate}}) for rate in (0, "fast", None, 1e999, 10**400)]
    bad += [
        json.dumps({"config": {"phrase_list": each}}) for each in ("on", [1], ["[unk]"], ["on"] * 2001, ["世" * 99])
    ]

    async def vanish(addresses):
        socket = await connect(addresses)
        await socket.send(pcm(*ORDER))
        socket.transport.abort()

    async def client(addresses):
        return await asyncio.gather(
            dictate(addresses, pcm(*ORDER), 320, sample_rate=16000),
            vanish(addresses),
            closing(addresses, bytes(50_001)),
            *(closing(addresses, message) for message in bad),
        )

    good, _, large, *refused = served(client, max_message_bytes=50_000)
    assert good[-1]["text"] == "lamp on"
    assert large[0] == 1009
    assert all(code == 1008 and reason for code, reason in refused)


def test_idle_clients_are_dropped_and_their_places_freed(served):
    async def client(addresses):
        async with connect(addresses) as idle:
            await ask(idle, b"")
            busy = await closing(addresses)
            await idle.wait_closed()
        return busy[0], idle.close_reason, await dictate(addresses, b"")

    assert served(client, max_connections=1, idle_seconds=1) == (1013, "idle for 1 s", [{"text": ""}])


def test_recognition_is_off_the_event_loop(served, recognizer, monkeypatch):
    kind, threads = type(recognizer.scorer.stream()), set()
    feed = kind.feed
    monkeypatch.setattr(kind, "feed", lambda *given: threads.add(threading.current_thread()) or feed(*given))
    served(lambda at: dictate(at, pcm(*ORDER)))
    assert threads
    assert threading.current_thread() not in threads


def test_each_utterance_is_one_line_of_the_log(served, caplog):
    caplog.set_level(logging.INFO, "wfst_hybrid")
    audio = pcm(6.0, "lamp", "on", 1.2, "fan", "off", 1.2, rate=8000)
    served(lambda at: dictate(at, audio))
    assert "lamp" not in caplog.text
    served(lambda at: dictate(at, audio), log_utterances=True)
    lines = [each.getMessage() for each in caplog.records if " vosk 127.0.0.1, " in each.getMessage()]
    assert [line.partition(": ")[2] for line in lines] == ['"lamp on" set', '"fan off" set']


def test_a_clients_words_stay_text_in_the_log(served, caplog):
    served(lambda at: dictate(at, pcm(*ORDER, rate=8000), phrase_list=["lamp", "世\x1b[2J\x85界"]))
    assert caplog.messages
    assert all(message.isprintable() for message in caplog.messages)
