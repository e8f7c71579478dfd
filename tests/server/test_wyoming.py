import asyncio
import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.tones import pcm, speak
from wfst_hybrid import Recognizer
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import grammar_from_text
from wfst_hybrid.server import ServerSettings, serving

pytest.importorskip("wyoming", reason="wyoming is not installed")
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncClient
from wyoming.event import async_read_event
from wyoming.info import Describe, Info
from wyoming.ping import Ping, Pong

CLIPS = Path(__file__).parents[1] / "clips"
ORDER = (0.3, "fan", 0.8, "off", 0.3)


async def transcribe(client, audio, layout=(16000, 2, 1), language="en"):
    """As Home Assistant does."""
    chunks = [AudioChunk(*layout, audio[first : first + 2047]) for first in range(0, len(audio), 2047)]
    for message in (Transcribe(language=language), AudioStart(*layout), *chunks, AudioStop()):
        await client.write_event(message.event())
    return Transcript.from_event(await client.read_event())


async def once(addresses, audio, layout=(16000, 2, 1)):
    async with AsyncClient.from_uri(addresses["wyoming"]) as client:
        return await transcribe(client, audio, layout)


async def send_raw(addresses, data, vanish=False):
    reader, writer = await asyncio.open_connection("127.0.0.1", int(addresses["wyoming"].rpartition(":")[2]))
    writer.write(data)
    event = None if vanish else await async_read_event(reader)
    writer.transport.abort()
    return event


def test_describe_ping_and_several_requests_on_one_connection(served):
    async def client(addresses):
        assert addresses["wyoming"].startswith("tcp://127.0.0.1:")
        async with AsyncClient.from_uri(addresses["wyoming"]) as client:
            await client.write_event(Describe().event())
            (model,) = Info.from_event(await client.read_event()).asr[0].models
            assert (model.installed, model.languages) == (True, ["eo"])
            await client.write_event(Ping("there?").event())
            assert Pong.from_event(await client.read_event()).text == "there?"
            return [await transcribe(client, audio) for audio in (pcm(*ORDER), b"", pcm("lamp", "on"))]

    transcripts = served(client, language="eo")
    assert [each.text for each in transcripts] == ["fan off", "", "lamp on"]
    assert [(tag["tag"], tag["start"]) for tag in transcripts[0].context["tags"]] == [("thing", 0.3), ("state", 1.5)]


def test_other_rates_widths_and_channels(served):
    stereo = np.repeat(speak(*ORDER, rate=44100) * 2**31, 2).astype("<i4").tobytes()
    assert served(lambda at: once(at, stereo, (44100, 4, 2))).text == "fan off"


def test_bad_and_vanishing_clients_disturb_no_other(served):
    def line(**fields):
        return json.dumps(fields).encode() + b"\n"

    def chunk(**changes):
        return line(type="audio-chunk", data={"rate": 16000, "width": 2, "channels": 1} | changes)

    bad = [b"\xff\xfe rubbish\n", b"[]\n", line(type=3), line(type="x", data=[1]), line(type="x", data_length=-1)]
    bad += [line(type="x", data_length=2) + b"no", line(type="x", payload_length=10**12), b"x" * 20_000]
    bad += [chunk(rate=0), chunk(rate="16k"), chunk(width=9), chunk(channels=None), chunk() + chunk(rate=8000)]

    async def client(addresses):
        cut_short = send_raw(addresses, line(type="audio-chunk", payload_length=100) + b"12", vanish=True)
        return await asyncio.gather(once(addresses, pcm(*ORDER)), cut_short, *(send_raw(addresses, b) for b in bad))

    good, _, *refused = served(client, max_message_bytes=10_000)
    assert good.text == "fan off"
    assert {(event.type, event.data["code"]) for event in refused} == {("error", "bad-request")}


def test_limits_on_connections_idle_time_and_audio(served, monkeypatch):
    monkeypatch.setattr("wfst_hybrid.server.wyoming.MAX_REQUEST_SECONDS", 1)

    async def client(addresses):
        codes = [event.data["code"] for event in await asyncio.gather(*(send_raw(addresses, b"{") for _ in range(2)))]
        async with AsyncClient.from_uri(addresses["wyoming"]) as client:
            await client.write_event(AudioChunk(16000, 2, 1, pcm(1.1)).event())
            return sorted(codes), (await client.read_event()).data["text"]

    codes, text = served(client, max_connections=1, idle_seconds=1)
    assert codes == ["busy", "idle"]
    assert "limit of 1 s" in text


def test_a_port_in_use_is_named(served, recognizer):
    async def client(addresses):
        port = int(addresses["wyoming"].rpartition(":")[2])
        with pytest.raises(InputError, match=f"cannot listen on 127.0.0.1, port {port}"):
            async with serving(recognizer, ServerSettings(wyoming_port=port, vosk_port=None)):
                pass

    served(client)


def test_home_assistant_gets_text_that_it_reads_with_the_same_values(served, recognizer):
    templates = 'language: en\nintents: {Turn: {data: [{sentences: ["{name} on"]}]}}\nskip_words: [hello]\n'
    templates += "lists: {name: {values: [Lamp]}}\n"
    home = Recognizer(grammar_from_text(templates), scorer=recognizer.scorer, threshold=0)
    transcript = served(lambda at: once(at, pcm(0.2, "hello", "lamp", "on", 0.2)), home)
    assert (transcript.text, transcript.context["value"]) == ("Lamp on", {"name": "Lamp"})


def test_the_multilingual_model_offers_its_languages_and_is_told_the_one_asked_for(served, multilingual_large):
    async def client(addresses):
        async with AsyncClient.from_uri(addresses["wyoming"]) as client:
            await client.write_event(Describe().event())
            (model,) = Info.from_event(await client.read_event()).asr[0].models
            texts = [(await transcribe(client, audio, language=language)).text for language in ("en-GB", "ru")]
            return model.languages, texts

    audio = soundfile.read(CLIPS / "yes.flac", dtype="int16")[0].tobytes()
    languages, (english, russian) = served(client, Recognizer())
    assert (len(languages), english.rstrip(".")) == (25, "Yes")
    assert not re.search("[a-z]", russian, re.IGNORECASE)
