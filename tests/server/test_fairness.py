import asyncio
import time

import pytest

from wfst_hybrid.server import fairness
from wfst_hybrid.server.fairness import BusyError, Connection, Places, Traffic, Turns


def test_a_full_server_keeps_a_place_for_another_address():
    places = Places(1, "connections")
    with places.taken("a"), places.taken("b"):
        for address in "abc":
            with pytest.raises(BusyError), places.taken(address):
                pass
    with places.taken("a"):
        pass


def test_addresses_are_called_in_rotation_and_one_that_leaves_loses_no_turn():
    called = []

    async def work(turns, address):
        async with turns.taken(address):
            called.append(address)
            await asyncio.sleep(0)

    async def main():
        turns = Turns(1)
        tasks = [asyncio.create_task(work(turns, address)) for address in "aaaaxbb"]
        await asyncio.sleep(0)
        tasks[4].cancel()
        await asyncio.wait(tasks)
        await work(turns, "c")

    asyncio.run(main())
    assert "".join(called) == "aababac"


def test_audio_beyond_the_allowance_waits_only_while_another_client_is_live(monkeypatch):
    clock = [1000.0]

    async def sleep(seconds):
        clock[0] += seconds

    async def seconds_for(messages, audio, other=None):
        started = clock[0]
        client = Connection(asyncio.Protocol(), traffic)
        for _ in range(messages):
            if other:
                traffic.note_live(other)
            await client.pace(fairness.CHUNK_COST if audio else fairness.MESSAGE_COST, audio)
        return clock[0] - started

    async def main():
        other = Connection(asyncio.Protocol(), traffic)
        assert await seconds_for(600, 1.0) < 0.5
        assert await seconds_for(600, 1.0, other) == pytest.approx(58.8)  # about ten times real time, after 30 s
        assert await seconds_for(20, 1.0, other) == 0
        assert await seconds_for(1300, 0) == pytest.approx(10)

    traffic = Traffic(9, 60)
    monkeypatch.setattr(fairness, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    monkeypatch.setattr(fairness.asyncio, "sleep", sleep)
    asyncio.run(main())


def test_bytes_that_are_dear_to_parse_are_read_slowly():
    class Dear(asyncio.Protocol):
        seconds = 0.0

        def data_received(self, data):
            until = time.thread_time() + 0.01
            while time.thread_time() < until:
                pass
            Dear.seconds += 0.01

    async def main():
        traffic = Traffic(9, 60)
        loop = asyncio.get_running_loop()
        async with await loop.create_server(lambda: Connection(Dear(), traffic), "127.0.0.1", 0) as server:
            _, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
            started = time.monotonic()
            writer.write(bytes(10 << 20))
            await asyncio.sleep(0.6)
            writer.transport.abort()
            traffic.close()
            return time.monotonic() - started

    seconds = asyncio.run(main())
    assert 0 < Dear.seconds <= 0.07 + 0.05 * seconds


@pytest.mark.parametrize("protocol", ["wyoming", "vosk"])
def test_a_flood_of_pings_is_answered_only_at_the_allowed_rate(served, protocol):
    handshake = b"GET / HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    handshake += b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
    ping, pong = (b'{"type": "ping"}\n', b"pong") if protocol == "wyoming" else (b"\x89\x80\0\0\0\0", b"\x8a\0")

    async def client(addresses):
        reader, writer = await asyncio.open_connection("127.0.0.1", int(addresses[protocol].rpartition(":")[2]))
        if protocol == "vosk":
            writer.write(handshake)
            await reader.readuntil(b"\r\n\r\n")
        started = time.monotonic()
        writer.write(ping * 100_000)
        for _ in range(350):
            await reader.readuntil(pong)
        writer.transport.abort()
        return time.monotonic() - started

    assert served(client) > 0.45  # The first 300 come at once, and then 100 a second.


def test_a_client_that_comes_straight_back_after_each_refusal_is_slowed(served):
    async def refused(port):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"rubbish\n")
        assert b"bad-request" in await reader.read()
        writer.close()

    async def client(addresses):
        started = time.monotonic()
        for _ in range(25):
            await refused(int(addresses["wyoming"].rpartition(":")[2]))
        return time.monotonic() - started

    assert served(client) > 0.45  # The last five wait.
