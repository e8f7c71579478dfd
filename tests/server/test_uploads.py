import asyncio
import io
import json
import tempfile
import threading

import pytest
import soundfile

from tests.tones import RATE, speak

aiohttp = pytest.importorskip("aiohttp", reason="aiohttp is not installed")
from wfst_hybrid.server.uploads import Upload  # noqa: E402

HEAD = b'--b\r\nContent-Disposition: form-data; name="file"; filename="../a"\r\n\r\n'
TAIL = b"\r\n--b--\r\n"


def form(*items):
    data = io.BytesIO()
    soundfile.write(data, speak(*items), RATE, format="FLAC")
    return HEAD + data.getvalue() + TAIL


SHORT = form(0.3, "lamp", "on", 0.3)


async def post(addresses, body, kind="multipart/form-data; boundary=b"):
    url = f"{addresses['http']}/v1/audio/transcriptions"
    async with aiohttp.request("POST", url, data=body, headers={"Content-Type": kind}) as got:
        answer = json.loads(await got.read())
        return got.status, answer.get("text") or answer["error"]["message"]


async def begin(addresses, body, size):
    """Send a part of a request."""
    reader, writer = await asyncio.open_connection("127.0.0.1", int(addresses["http"].rpartition(":")[2]))
    head = "POST /v1/audio/transcriptions HTTP/1.1\r\nHost: localhost\r\nContent-Type: multipart/form-data; boundary=b"
    writer.write(f"{head}\r\nContent-Length: {size}\r\n\r\n".encode() + body)
    return reader, writer


async def until(is_so):
    while not is_so():
        await asyncio.sleep(0.01)


@pytest.fixture(autouse=True)
def temporary(tmp_path, monkeypatch):
    """Nothing may be left behind."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    yield lambda: list(tmp_path.iterdir())
    assert not list(tmp_path.iterdir())
    assert "upload" not in [thread.name for thread in threading.enumerate()]


@pytest.fixture
def turns(monkeypatch):
    """The long uploads, each time that one ends a turn."""
    ended = []
    end_turn = Upload.end_turn
    monkeypatch.setattr(Upload, "end_turn", lambda upload: ended.append(upload) or end_turn(upload))
    return ended


@pytest.mark.filterwarnings("ignore::aiohttp.BadContentDispositionHeader")
def test_forms_that_are_damaged_cut_off_or_too_large(served):
    field = b'--b\r\nContent-Disposition: form-data; name="prompt"\r\n\r\n%b\r\n'

    async def endless():
        yield HEAD
        for _ in range(99):
            yield bytes(10_000)

    cases = [
        (SHORT[:-20], 400, "cut off"),
        (b"", 400, "cut off"),
        (b"--b\r\nno header\r\n\r\n" + TAIL, 400, "damaged"),
        (b"--b\r\nContent-Disposition: ;;\r\n\r\n" + TAIL, 400, "needs a name"),
        (field % b"on" + TAIL[2:], 400, "no file"),
        (field % b"\xff" + SHORT, 400, "UTF-8"),
        (field % bytes(3000) + SHORT, 413, "fields are larger"),
        (field % b"" * 301 + SHORT, 400, "300 fields"),
        (SHORT[:-7] + SHORT, 400, "only one file"),
        (endless(), 413, "500,000 bytes"),
    ]

    async def client(addresses):
        assert await post(addresses, b"{}", "application/json") == (
            400,
            "the request must be multipart/form-data, with the recording as `file`",
        )
        assert (await post(addresses, SHORT, "multipart/form-data"))[0] == 400
        for body, status, cause in cases:
            got, message = await post(addresses, body)
            assert (got, cause) == (status, cause if cause in message else message)
        return await post(addresses, SHORT)

    assert served(client, max_upload_bytes=500_000, max_message_bytes=2000) == (200, "lamp on")


def test_a_client_that_stalls_or_vanishes_leaves_nothing(served, temporary):
    async def client(addresses):
        _, writer = await begin(addresses, SHORT[:500], 9999)
        await until(temporary)
        writer.transport.abort()
        await until(lambda: not temporary())
        reader, writer = await begin(addresses, SHORT[:500], 9999)
        return await reader.readline()

    assert b" 408 " in served(client, idle_seconds=0.5)


def test_long_uploads_take_turns_in_a_bounded_queue_and_short_ones_pass_them(served, turns, temporary):
    long = form(900.0, "fan", "off", 0.3)

    async def client(addresses):
        waiting = [asyncio.create_task(post(addresses, long)) for _ in range(2)]
        await until(lambda: len(set(turns)) == 2)
        assert await post(addresses, SHORT) == (200, "lamp on")
        assert await post(addresses, long) == (429, "the server is busy: its limit is 2 long uploads")
        assert not any(each.done() for each in waiting)
        for each in waiting:
            each.cancel()
        await until(lambda: not temporary())
        return await post(addresses, form(31.0, "fan", "off", 0.3))

    assert served(client, max_uploads=2) == (200, "fan off")
    assert len(turns) < 150  # The two that were abandoned needed several hundred.


def test_stopping_the_server_ends_an_upload(served, turns):
    async def client(addresses):
        body = form(900.0)
        connection = await begin(addresses, body, len(body))
        await until(lambda: turns)
        return connection

    served(client)
    assert len(turns) < 100
