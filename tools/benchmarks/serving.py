"""`serve` with the coffee grammar, under load. Run it on an idle machine: the clients share the server's cores.

python -m tools.benchmarks.serving $DATA
"""

import asyncio
import io
import json
import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path

import aiohttp
import numpy as np
import psutil
import soundfile
from websockets.asyncio.client import connect
from wyoming.audio import AudioChunk, AudioStop
from wyoming.client import AsyncClient

from tools.benchmarks.harness import RATE, ROOT, Bench, main, report
from wfst_hybrid.audio import read_audio

STREAMS = 120
STREAM_SECONDS = 30
CHUNK_SECONDS = 0.1
CHUNK_BYTES = round(2 * RATE * CHUNK_SECONDS)
LATE_SECONDS = 1.0
RAMP_SECONDS = 3.0  # over which the streams start
COMMANDS = 7  # by each protocol, for a median
UPLOADS = 300
MAX_UPLOAD_BYTES = 2_000_000

Timed = list[tuple[float, str]]  # each answer's delay and text


@dataclass(frozen=True)
class Server:
    process: psutil.Process
    addresses: dict[str, str]
    temporary: Path
    log: Path

    def port(self, protocol: str) -> int:
        return int(self.addresses[protocol].rpartition(":")[2])

    def cpu_seconds(self) -> float:
        return sum(self.process.cpu_times()[:2])

    def megabytes(self) -> float:
        return self.process.memory_info().rss / 1e6


@contextmanager
def served(bench: Bench, *options: object) -> Iterator[Server]:
    ports = [word for name in ("http", "vosk", "wyoming") for word in (f"--{name}-port", 0)]
    grammar = bench.data / "coffee/order.gram"
    command = list(map(str, [sys.executable, "-m", "wfst_hybrid", "serve", "--grammar", grammar, *ports, *options]))
    with tempfile.TemporaryDirectory() as temporary, tempfile.NamedTemporaryFile() as log:
        environment = os.environ | {"TMPDIR": temporary}
        with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, stderr=log) as server:
            try:
                assert server.stdout
                addresses = dict(line.decode().split() for line in islice(server.stdout, 3))
                if not addresses:
                    sys.exit(Path(log.name).read_text())
                yield Server(psutil.Process(server.pid), addresses, Path(temporary), Path(log.name))
            finally:
                server.terminate()


def orders(bench: Bench, count: int) -> list[bytes]:
    """Each ends with a second of silence, and is a whole number of chunks."""
    paths = sorted((bench.data / "coffee/audio").iterdir())[:count]
    recordings = [(np.pad(read_audio(path, RATE), (0, RATE)) * 32767).astype("<i2").tobytes() for path in paths]
    return [data[: len(data) // CHUNK_BYTES * CHUNK_BYTES] for data in recordings]


def chunks_of(order: bytes) -> list[bytes]:
    return [order[first : first + CHUNK_BYTES] for first in range(0, len(order), CHUNK_BYTES)]


def as_file(order: bytes, form: str = "WAV") -> bytes:
    file = io.BytesIO()
    soundfile.write(file, np.frombuffer(order, "<i2"), RATE, format=form)
    return file.getvalue()


# Clients. A talk is spoken from the moment `start`, or else sent as fast as it is taken.


async def spoken(chunks: list[bytes], start: float | None) -> AsyncIterator[tuple[bytes, float]]:
    """Each chunk, with the moment from which its answer's delay is counted."""
    began = time.perf_counter()
    for number, chunk in enumerate(chunks, 1):
        moment = began if start is None else start + number * CHUNK_SECONDS
        await asyncio.sleep(moment - time.perf_counter())
        yield chunk, moment


async def by_vosk(server: Server, talk: list[bytes], start: float | None = None) -> Timed:
    answers = []
    async with connect(server.addresses["vosk"], proxy=None, ping_interval=None) as connection:
        await connection.send(json.dumps({"config": {"sample_rate": RATE}}))
        async for chunk, moment in spoken(chunks_of(b"".join(talk)), start):
            await connection.send(chunk)
            text = json.loads(await connection.recv()).get("text", "")
            answers.append((time.perf_counter() - moment, text))
    return answers


async def by_wyoming(server: Server, talk: list[bytes], start: float | None = None) -> Timed:
    answers = []
    async with AsyncClient.from_uri(server.addresses["wyoming"]) as client:
        for order in talk:
            async for chunk, moment in spoken(chunks_of(order), start):  # noqa: B007
                await client.write_event(AudioChunk(RATE, 2, 1, chunk).event())
            start = start and moment
            await client.write_event(AudioStop().event())
            text = (await client.read_event()).data["text"]
            answers.append((time.perf_counter() - moment, text))
    return answers


async def by_http(server: Server, talk: list[bytes], start: None = None) -> Timed:
    file = as_file(b"".join(talk))
    began = time.perf_counter()
    _, answer = await post(server, file)
    return [(time.perf_counter() - began, answer["text"])]


async def post(server: Server, file: bytes) -> tuple[int, dict]:
    form = aiohttp.FormData()
    form.add_field("file", io.BytesIO(file), filename="audio")
    url = f"{server.addresses['http']}/v1/audio/transcriptions"
    async with aiohttp.request("POST", url, data=form, timeout=aiohttp.ClientTimeout()) as response:
        return response.status, await response.json()


CLIENTS: dict[str, Callable[..., Awaitable[Timed]]] = {"wyoming": by_wyoming, "vosk": by_vosk, "http": by_http}


# A command's delay beside another client.


def fairness(bench: Bench) -> None:
    """A command's delay beside each kind of flood, and beside an hour-long upload.

    A command is an order that is sent at once. The figure is the worst protocol's median, over that on the idle server.
    """
    (order,) = orders(bench, 1)
    count = min(bench.most or COMMANDS, COMMANDS)
    with served(bench) as server:
        asyncio.run(delays(server, order, 1))
        idle = asyncio.run(delays(server, order, 2 * count))
        for name, seconds in zip(CLIENTS, idle, strict=True):
            report(f"a command's delay on the idle server, by {name}", 1000 * seconds, "ms")
        for name, (protocol, opening, message) in floods(order).items():
            flooder = multiprocessing.Process(target=flood, args=(server.port(protocol), opening, message))
            flooder.start()
            time.sleep(1)
            ratios = asyncio.run(delays(server, order, count)) / idle
            flooder.kill()
            flooder.join()
            report(f"  beside a flood of {name}", ratios.max(), "times", at_most=3)
        ratios = asyncio.run(beside_an_hour(bench, server, order, count)) / idle
        report("  beside an hour-long upload", ratios.max(), "times", at_most=3)
        report("lines in the log", len(server.log.read_bytes().splitlines()))


async def delays(server: Server, order: bytes, count: int) -> np.ndarray:
    seconds = np.zeros((count, len(CLIENTS)))
    for row in seconds:
        for place, client in enumerate(CLIENTS.values()):
            answers = await client(server, [order])
            if not any(text for _, text in answers):
                sys.exit("the command was not recognised")
            row[place] = answers[-1][0]
            await asyncio.sleep(0.05)
    return np.median(seconds, axis=0)


async def beside_an_hour(bench: Bench, server: Server, order: bytes, count: int) -> np.ndarray:
    talk = b"".join(orders(bench, 20))
    hour = as_file((talk * (3600 * 2 * RATE // len(talk) + 1))[: 3600 * 2 * RATE])
    upload = asyncio.create_task(post(server, hour))
    while not any(path.stat().st_size == len(hour) for path in server.temporary.glob("*/*")):
        await asyncio.sleep(0.1)
    seconds = await delays(server, order, 2 * count)
    if upload.done():
        sys.exit(f"the upload ended too soon: {str(upload.result())[:200]}")
    upload.cancel()
    return seconds


def floods(order: bytes) -> dict[str, tuple[str, bytes, bytes]]:
    """The protocol, what opens a connection, and what is then repeated."""

    def event(kind: str, payload: bytes = b"", **data: object) -> bytes:
        return json.dumps({"type": kind, "data": data, "payload_length": len(payload)}).encode() + b"\n" + payload

    def frame(first_byte: int, payload: bytes = b"") -> bytes:
        size = bytes([0x80 + len(payload)]) if len(payload) < 126 else b"\xff" + len(payload).to_bytes(8)
        return bytes([first_byte]) + size + bytes(4) + payload

    def request(line: str, body: bytes = b"", kind: str = "application/json") -> bytes:
        headers = f"Host: localhost\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}"
        return f"{line} HTTP/1.1\r\n{headers}\r\n\r\n".encode() + body

    def upload(body: bytes) -> bytes:
        return request("POST /v1/audio/transcriptions", body, "multipart/form-data; boundary=b0undary")

    handshake = b"GET / HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    handshake += b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
    config = frame(0x81, json.dumps({"config": {"sample_rate": RATE}}).encode())
    layout = {"rate": RATE, "width": 2, "channels": 1}
    form = b'--b0undary\r\nContent-Disposition: form-data; name="file"\r\n\r\n%b\r\n--b0undary--\r\n'
    lists = (json.dumps({"config": {"phrase_list": ["yes " * count]}}).encode() for count in range(1, 200))
    return {
        "Wyoming's ping": ("wyoming", b"", event("ping")),
        "Wyoming's describe": ("wyoming", b"", event("describe")),
        "Wyoming's large events": ("wyoming", b"", event("other", numbers=[0] * 300_000)),
        "Wyoming's audio": ("wyoming", b"", event("audio-chunk", order, **layout) + event("audio-stop")),
        "Wyoming's tiny requests": ("wyoming", b"", event("audio-chunk", bytes(20), **layout) + event("audio-stop")),
        "WebSocket pings": ("vosk", handshake, frame(0x89)),
        "WebSocket fragments": ("vosk", handshake + frame(0x02), frame(0x00)),
        "Vosk's audio": ("vosk", handshake + config, frame(0x82, order)),
        "Vosk's tiny chunks": ("vosk", handshake, frame(0x82, bytes(2))),
        "Vosk's reset": ("vosk", handshake, frame(0x82, bytes(20)) + frame(0x81, b'{"reset": 1}')),
        "Vosk's phrase lists": ("vosk", handshake, b"".join(frame(0x81, each) for each in lists)),
        "HTTP requests": ("http", b"", request("GET /health")),
        "HTTP uploads": ("http", b"", upload(form % as_file(order))),
        "HTTP forms of empty lines": ("http", b"", upload(b"\n" * 1_000_000)),
        "connections that send rubbish": ("wyoming", b"", b"rubbish\n"),
    }


def flood(port: int, opening: bytes, message: bytes) -> None:
    """Without waiting for answers. If it is dropped, it comes back."""

    def discard(connection: socket.socket) -> None:
        with suppress(OSError):
            while connection.recv(1 << 16):
                pass
            connection.shutdown(socket.SHUT_RDWR)

    many = message * (1 + (1 << 16) // len(message))
    while True:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as connection:
            threading.Thread(target=discard, args=[connection], daemon=True).start()
            connection.sendall(opening)
            while True:
                connection.sendall(many)


# Many live streams.


def streams(bench: Bench) -> None:
    """120 clients that never stop talking, in chunks of 0.1 s. One has fallen behind if an answer is a second late."""
    recorded = orders(bench, bench.most or STREAMS)
    talks = []
    for first in range(len(recorded)):
        following = islice(cycle(recorded), first, None)
        talks.append([next(following)])
        while sum(map(len, talks[-1])) < 2 * RATE * STREAM_SECONDS:
            talks[-1].append(next(following))
    with served(bench) as server:
        for protocol in ("wyoming", "vosk"):
            asyncio.run(talk_together(server, protocol, talks))


async def talk_together(server: Server, protocol: str, talks: list[list[bytes]]) -> None:
    client = CLIENTS[protocol]
    await client(server, talks[0][:1])
    before = np.array([server.cpu_seconds(), time.process_time()])
    starts = time.perf_counter() + 1 + np.random.default_rng(0).uniform(0, RAMP_SECONDS, len(talks))
    outcomes = await asyncio.gather(*(client(server, *pair) for pair in zip(talks, starts.tolist(), strict=True)))
    used = [server.cpu_seconds(), time.process_time()] - before
    seconds = [[delay for delay, _ in answers] for answers in outcomes]
    late = sum(max(own) > LATE_SECONDS for own in seconds)
    report(f"of {len(talks)} streams by {protocol}, those that fell behind", late, at_most=0)
    for name, percentile in (("median", 50), ("99th percentile", 99), ("longest", 100)):
        report(f"  delay of an answer, {name}", 1000 * np.percentile(np.concatenate(seconds), percentile), "ms")
    heard = sum(bool(text) for answers in outcomes for _, text in answers)
    report("  results with words, of the orders sent", 100 * heard / sum(map(len, talks)), "%")
    audio = sum(len(order) for talk in talks for order in talk) / (2 * RATE)
    for name, cpu_seconds in zip(("the server's", "the clients'"), used, strict=True):
        report(f"  {name} processor time for a second of audio", 1000 * cpu_seconds / audio, "ms")


# Uploads, good and bad.


def uploads(bench: Bench) -> None:
    """300 uploads, four at a time. Some are damaged, cut off, abandoned, too large or too long."""
    with served(bench, "--max-upload-bytes", MAX_UPLOAD_BYTES, "--max-upload-seconds", 100) as server:
        asyncio.run(upload_all(server, orders(bench, 5), bench.most or UPLOADS))


async def upload_all(server: Server, recorded: list[bytes], count: int) -> None:
    texts = [(await post(server, as_file(order)))[1]["text"] for order in recorded]
    random = np.random.default_rng(0)
    too_long = as_file(bytes(2 * RATE * 101), "FLAC")

    async def is_answered_rightly(number: int) -> bool:
        order = recorded[number % len(recorded)]
        text = texts[number % len(recorded)]
        whole = as_file(order)
        cut = whole[: -RATE // 2]  # in the silence at its end
        damaged = b"RIFF" + random.bytes(60) + whole[64:]
        cases = [(whole, 200), (as_file(order, "FLAC"), 200), (cut, 200), (damaged, 400), (b"", 400)]
        cases += [(bytes(2 * MAX_UPLOAD_BYTES), 413), (too_long, 413)]
        file, wanted = cases[number % len(cases)]
        if number % 10 == 0:
            with suppress(TimeoutError):
                await asyncio.wait_for(post(server, whole), random.uniform(0.001, 0.05))
        status, answer = await post(server, file)
        if status != 200:
            return status == wanted and bool(answer["error"]["message"])
        return status == wanted and answer["text"] == text and ("warnings" in answer) == (file is cut)

    right = 0
    megabytes = []
    for first in range(0, count, 4):
        right += sum(await asyncio.gather(*map(is_answered_rightly, range(first, min(first + 4, count)))))
        megabytes.append(server.megabytes())
    await asyncio.sleep(1)
    report(f"of {count} uploads, those answered rightly", right, at_least=count)
    report("  memory after the first third", megabytes[len(megabytes) // 3], "MB")
    report("  memory at the end", megabytes[-1], "MB")
    report("  temporary files left", len(list(server.temporary.iterdir())), at_most=0)
    report("  lines in the log", len(server.log.read_bytes().splitlines()))


if __name__ == "__main__":
    main(__doc__, [fairness, streams, uploads])
