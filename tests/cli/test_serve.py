import asyncio
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile

CLIPS = Path(__file__).parents[1] / "clips"


def test_the_command_serves_real_speech_reloads_and_stops_cleanly(tmp_path):
    grammar = tmp_path / "phrases.txt"
    grammar.write_text("turn on the kitchen light\nturn off the fan\n")
    websockets = pytest.importorskip("websockets", reason="websockets is not installed")
    wyoming = pytest.importorskip("wyoming.client", reason="wyoming is not installed")

    async def hear(address, clip, **config):
        async with websockets.connect(address, proxy=None) as socket:
            await socket.send(json.dumps({"config": {"sample_rate": 16000, **config}}))
            await socket.send(soundfile.read(CLIPS / clip, dtype="int16")[0].tobytes())
            await socket.send('{"eof" : 1}')
            return " ".join([json.loads(answer).get("text", "") async for answer in socket]).strip()

    async def clients(server, addresses):
        assert await hear(addresses["vosk"], "light.flac") == "turn on the kitchen light"
        assert await hear(addresses["vosk"], "call.flac", phrase_list=["call mary johnson"]) == "call mary johnson"
        others = ["yes", "no", "[unk]"]
        heard = [await hear(addresses["vosk"], f"{name}.flac", phrase_list=others) for name in ("yes", "no", "banana")]
        assert heard == ["yes", "no", "[unk]"]
        grammar.write_text("yes\nno\n")
        assert server.stderr.readline() == f"reloaded {grammar}\n"
        assert await hear(addresses["vosk"], "yes.flac") == "yes"
        async with (
            wyoming.AsyncClient.from_uri(addresses["wyoming"]),
            websockets.connect(addresses["vosk"], proxy=None),
        ):
            server.send_signal(signal.SIGINT)
            return await asyncio.to_thread(server.communicate, timeout=60)

    options = ["--grammar", grammar, "--threshold", "0", "--wyoming-port", "0", "--vosk-port", "0", "--http-port", "0"]
    command = [sys.executable, "-m", "wfst_hybrid", "serve", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            addresses = dict(server.stdout.readline().split() for _ in range(3))
            assert list(addresses) == ["wyoming", "vosk", "http"]
            assert all("://127.0.0.1:" in address for address in addresses.values())
            _, errors = asyncio.run(clients(server, addresses))
        finally:
            server.kill()
    assert server.returncode == 0
    assert "Traceback" not in errors
