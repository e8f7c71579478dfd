"""Sharing a server among clients, whatever they send. Only the event loop's thread uses these."""

import asyncio
import math
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from typing import Any, TypeVar, cast

from wfst_hybrid._base.errors import InputError

Outcome = TypeVar("Outcome")

# What a client sends is reckoned in seconds of audio that would be as much work.
CHUNK_COST = 0.005
MESSAGE_COST = 0.1
RESULT_COST = 1.0
COST_OF_TEXT_BYTE = 1 / 20_000
COST_OF_AUDIO_BYTE = 1 / 2_000_000
_HANDLING_COST = 0.025  # of each piece of audio, however short
_ALLOWANCE = 10  # for each second that passes
_BURST = 30
_LIVE_SECONDS = 1  # A client counts as live for so long after its last audio.

_READ_BYTES = 1 << 15
_PARSING_SHARE = 0.05  # of the event loop's time, for one connection's bytes
_PARSING_BURST_SECONDS = 0.05  # Some systems' clocks tick only every 16 ms.
_LINGER_SECONDS = 1


class BusyError(InputError):
    """The server has all the clients that it may."""


class Places:
    """When all `count` are taken, an address that holds none still gets one, up to as many again."""

    def __init__(self, count: int, what: str) -> None:
        self._count = count
        self._what = what
        self._held: Counter[str] = Counter()

    @contextmanager
    def taken(self, address: str) -> Iterator[None]:
        if self._held.total() >= (self._count if address in self._held else 2 * self._count):
            raise BusyError(f"the server is busy: its limit is {self._count} {self._what}")
        self._held[address] += 1
        try:
            yield
        finally:
            self._held -= Counter([address])


class Turns:
    """`count` may work at once. The addresses that wait are called in rotation."""

    def __init__(self, count: int) -> None:
        self._free = count
        self._waiting: dict[str, deque[asyncio.Future[None]]] = {}

    @asynccontextmanager
    async def taken(self, address: str) -> AsyncIterator[None]:
        if self._free:
            self._free -= 1
        else:
            await self._wait(address)
        try:
            yield
        finally:
            self._pass_on()

    async def _wait(self, address: str) -> None:
        called = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(address, deque()).append(called)
        try:
            await called
        except asyncio.CancelledError:
            if not called.cancelled():  # Its turn had just come.
                self._pass_on()
            raise

    def _pass_on(self) -> None:
        while self._waiting:
            address = next(iter(self._waiting))
            queue = self._waiting.pop(address)
            called = queue.popleft()
            if queue:
                self._waiting[address] = queue
            if not called.cancelled():
                called.set_result(None)
                return
        self._free += 1


async def to_the_end(work: asyncio.Future[Outcome]) -> Outcome:
    """Wait for work that can't be stopped, even when cancelled, so that leaving frees no turn that is still in use."""
    try:
        return await asyncio.shield(work)
    except asyncio.CancelledError:
        await asyncio.gather(work, return_exceptions=True)
        raise


class Traffic:
    """What all connections share."""

    def __init__(self, max_sockets: int, idle_seconds: float) -> None:
        self.sockets = Places(max_sockets, "sockets")
        self.idle_seconds = idle_seconds
        self.connections: set[Connection] = set()
        self._live: tuple[float, Connection | None] = (-math.inf, None)

    def note_live(self, connection: "Connection") -> None:
        self._live = (time.monotonic(), connection)

    def has_live_client(self, besides: "Connection | None" = None) -> bool:
        moment, connection = self._live
        return connection is not besides and time.monotonic() - moment < _LIVE_SECONDS

    def close(self) -> None:
        for connection in list(self.connections):
            connection.abort()


class Connection(asyncio.BufferedProtocol):
    """Stands between a socket and its `protocol`, to which it is the transport, and holds the client to its share.

    A library may parse endless frames that make no message, so bytes are read only as fast as they prove cheap.
    """

    def __init__(self, protocol: asyncio.Protocol, traffic: Traffic) -> None:
        self._protocol = protocol
        self._traffic = traffic
        self._loop = asyncio.get_running_loop()
        self._buffer = memoryview(bytearray(_READ_BYTES))
        self._held = ExitStack()
        self._is_paused = False  # by the protocol
        self._is_resting = False
        self._is_closing = False
        self._is_admitted = False
        self._parsing_paid_at = 0.0  # when the time that it has used will have been earned
        self._messages_paid_at = 0.0

    async def pace(self, cost: float, audio: float = 0.0) -> None:
        """Wait until the client may go on. Even a wait of 0 lets the others in."""
        await asyncio.sleep(self.charge(cost, audio))

    def charge(self, cost: float, audio: float = 0.0) -> float:
        """Return the seconds until it is paid for. Audio beyond the allowance is free unless someone else is live."""
        now = time.monotonic()
        credit = min(_BURST, (now - self._messages_paid_at) * _ALLOWANCE) - cost
        if audio:
            audio += _HANDLING_COST
            credit -= audio if self._traffic.has_live_client(besides=self) else min(audio, max(credit, 0))
            if credit > _BURST / 2:
                self._traffic.note_live(self)
        self._messages_paid_at = now - credit / _ALLOWANCE
        return max(0, -credit / _ALLOWANCE)

    # As the socket's protocol.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        self.address: str = (transport.get_extra_info("peername") or ["an unknown address"])[0]
        try:
            self._held.enter_context(self._traffic.sockets.taken(self.address))
        except BusyError:
            self._socket.abort()
            return
        self._is_admitted = True
        self._traffic.connections.add(self)
        self._protocol.connection_made(cast(asyncio.Transport, self))

    def connection_lost(self, error: Exception | None) -> None:
        self._held.close()
        if self._is_admitted:
            self._traffic.connections.remove(self)
            self._protocol.connection_lost(error)

    def get_buffer(self, size_hint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, size: int) -> None:
        if self._is_closing:
            return
        started = time.thread_time()
        self._protocol.data_received(bytes(self._buffer[:size]))
        now = time.monotonic()
        earliest = now - _PARSING_BURST_SECONDS / _PARSING_SHARE
        self._parsing_paid_at = max(earliest, self._parsing_paid_at) + (time.thread_time() - started) / _PARSING_SHARE
        if self._parsing_paid_at > now:
            self._rest(True)
            self._loop.call_later(self._parsing_paid_at - now, self._rest, False)

    def eof_received(self) -> bool | None:
        return False if self._is_closing else self._protocol.eof_received()

    def pause_writing(self) -> None:
        self._protocol.pause_writing()
        self._stalled = self._loop.call_later(self._traffic.idle_seconds, self._socket.abort)

    def resume_writing(self) -> None:
        self._stalled.cancel()
        self._protocol.resume_writing()

    # As the protocol's transport.

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def pause_reading(self) -> None:
        self._is_paused = True
        self._read_if_wanted()

    def resume_reading(self) -> None:
        self._is_paused = False
        self._read_if_wanted()

    def is_closing(self) -> bool:
        return self._is_closing or self._socket.is_closing()

    def close(self) -> None:
        """Closing with input unread would reset the connection, and the client would lose our last words."""
        if self.is_closing():
            return
        self._is_closing = True
        with suppress(OSError):
            self._socket.write_eof()
        self.resume_reading()
        patience = self._traffic.idle_seconds if self._socket.get_write_buffer_size() else _LINGER_SECONDS
        self._held.callback(self._loop.call_later(patience, self._socket.abort).cancel)

    def _rest(self, is_resting: bool) -> None:
        self._is_resting = is_resting
        self._read_if_wanted()

    def _read_if_wanted(self) -> None:
        if self._is_paused or self._is_resting:
            self._socket.pause_reading()
        else:
            self._socket.resume_reading()
