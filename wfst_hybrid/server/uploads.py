"""Uploads: taking a form with a recording, within the limits, and working on it in turns."""

import asyncio
import tempfile
import threading
import warnings
from collections.abc import AsyncGenerator, Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, cast

from aiohttp import BadContentDispositionHeader, BadContentDispositionParam, BodyPartReader, MultipartReader, web
from aiohttp.http import HttpProcessingError

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.server import fairness
from wfst_hybrid.server.fairness import Places, Turns, to_the_end
from wfst_hybrid.server.service import Service
from wfst_hybrid.server.web import RequestError, connection_of

SHORT_SECONDS = 30  # A recording up to this long, in up to `_SHORT_BYTES`, never waits for a long one.
_SHORT_BYTES = 6 << 20
_MAX_FIELDS = 300
_CHUNK_BYTES = 1 << 16
_LEAST_BYTES_A_SECOND = 4000  # A slower upload runs out of time.
_GIVING_WAY = (0.01, 100)  # A long upload waits for live streams so many seconds, at most so many times in a row.

for _kind in (BadContentDispositionHeader, BadContentDispositionParam):  # They would print what a client sent.
    warnings.filterwarnings("ignore", category=_kind)


class Uploads:
    """Short uploads are worked on at once. Long ones hold a place in a queue, and share the spare cores by turns."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self.places = Places(service.settings.max_uploads, "long uploads")
        self.short_turns = Turns(service.settings.jobs)
        self.guest_turns = Turns(service.settings.jobs)  # for short ones with grammars of their own, which may be slow
        self.long_turns = Turns(max(1, service.settings.jobs - 1))

    @contextmanager
    def admitted(self, request: web.Request) -> Iterator["Upload"]:
        with ExitStack() as held:
            held.enter_context(self.service.clients.taken(connection_of(request).address))
            yield Upload(self, request, held)


class _AbandonedError(Exception):
    pass


class Upload:
    """One request. Its file, and its place in the queue, last as long as it is admitted."""

    def __init__(self, uploads: Uploads, request: web.Request, held: ExitStack) -> None:
        self.address = connection_of(request).address
        self.fields: dict[str, list[str]] = {}
        self.file: Path | None = None
        self.is_long = False  # The work sets it, once it knows.
        self._uploads = uploads
        self._service = uploads.service
        self._request = request
        self._held = held
        self._has_place = False
        self._step: Future[bool] = Future()  # tells whether the work is done
        self._may_go_on = threading.Semaphore(0)
        self._is_abandoned = False

    async def read_form(self) -> None:
        request = self._request
        if request.content_type != "multipart/form-data":
            raise RequestError("the request must be multipart/form-data, with the recording as `file`")
        self._check_size(request.content_length or 0)
        room = self._service.settings.max_message_bytes
        try:
            async with self._service.patience() as deadline:
                body = _Body(request, self._check_size, deadline, self._service.settings.idle_seconds)
                parts = MultipartReader(request.headers, cast(Any, body))
                for _ in range(_MAX_FIELDS):
                    if (part := await parts.next()) is None:
                        return
                    if not (isinstance(part, BodyPartReader) and part.name):
                        raise RequestError("each part of the form needs a name")
                    if part.name == "file":
                        await self._save(part)
                    else:
                        room -= await self._read_field(part, room)
                    if not part.at_eof():
                        raise ValueError
        except InputError:
            raise
        except (ValueError, AssertionError, RuntimeError, HttpProcessingError, web.RequestPayloadError):
            raise RequestError("the form is damaged or cut off") from None
        raise RequestError(f"the form has more than {_MAX_FIELDS} fields")

    async def steps(self, work: Callable[[], None]) -> AsyncGenerator[None, None]:
        """Run `work` on a thread of its own, one turn at a time. This yields after each turn. Close it when done."""
        thread = threading.Thread(target=self._run, args=[work], name="upload")
        thread.start()
        try:
            while not await self._take_turn():
                yield
        finally:
            self._is_abandoned = True
            self._step = Future()
            self._may_go_on.release()
            await to_the_end(asyncio.get_running_loop().run_in_executor(None, thread.join))
        yield

    def end_turn(self) -> None:
        """For the work to call often. It returns when the next turn comes."""
        self._step.set_result(False)
        self._wait_for_turn()

    async def _take_turn(self) -> bool:
        turns = self._uploads.guest_turns if any(self.fields.get("grammar", ())) else self._uploads.short_turns
        if self.is_long:
            self._take_place()
            turns = self._uploads.long_turns
        async with turns.taken(self.address):
            if self.is_long:
                await self._give_way()
            step = self._step = Future()
            self._may_go_on.release()
            return await to_the_end(asyncio.wrap_future(step))

    async def _give_way(self) -> None:
        seconds, times = _GIVING_WAY
        for _ in range(times):
            if not (self._service.batcher.is_busy or self._service.guests.is_busy):
                return
            await asyncio.sleep(seconds)

    def _run(self, work: Callable[[], None]) -> None:
        try:
            self._wait_for_turn()
            work()
        except BaseException as error:
            self._step.set_exception(error)
        else:
            self._step.set_result(True)

    def _wait_for_turn(self) -> None:
        self._may_go_on.acquire()
        if self._is_abandoned:
            raise _AbandonedError

    def _take_place(self) -> None:
        if not self._has_place:
            self._held.enter_context(self._uploads.places.taken(self.address))
            self._has_place = True

    def _check_size(self, size: int) -> None:
        if size > (limit := self._service.settings.max_upload_bytes):
            raise RequestError(f"the upload is larger than the limit of {limit:,} bytes", "file", 413, "file_too_large")
        if size > _SHORT_BYTES:
            self._take_place()

    async def _save(self, part: BodyPartReader) -> None:
        """The client's name for the file is not used: its content tells its format."""
        if self.file:
            raise RequestError("give only one file", "file")
        self.file = Path(self._held.enter_context(tempfile.TemporaryDirectory(prefix="wfst-hybrid-")), "upload")
        with self.file.open("wb") as file:
            while not part.at_eof():
                file.write(await part.read_chunk(_CHUNK_BYTES))

    async def _read_field(self, part: BodyPartReader, room: int) -> int:
        """Return its size. A list's name may end in `[]`."""
        name = str(part.name).removesuffix("[]")
        data = b""
        while not part.at_eof():
            data += await part.read_chunk(_CHUNK_BYTES)
            if len(data) > room:
                limit = self._service.settings.max_message_bytes
                raise RequestError(f"the fields are larger than the limit of {limit:,} bytes", name[:80], 413)
        try:
            self.fields.setdefault(name, []).append(data.decode("utf-8-sig"))
        except UnicodeError:
            raise RequestError(f"{name:.80} must be text in UTF-8", name[:80]) from None
        return len(data)


class _Body:
    """A request's bytes, for the library's reader of forms, which would take any number of them without a pause."""

    def __init__(
        self, request: web.Request, check_size: Callable[[int], None], deadline: asyncio.Timeout, idle_seconds: float
    ) -> None:
        self._content = request.content
        self._connection = connection_of(request)
        self._check_size = check_size
        self._deadline = deadline
        self._idle_seconds = idle_seconds

    def __getattr__(self, name: str) -> Any:
        return getattr(self._content, name)

    async def read(self, size: int) -> bytes:
        return await self._counted(await self._content.read(size))

    async def readline(self, **limits: Any) -> bytes:
        return await self._counted(await self._content.readline(**limits))

    async def _counted(self, data: bytes) -> bytes:
        self._check_size(self._content.total_bytes)
        latest = asyncio.get_running_loop().time() + self._idle_seconds
        self._deadline.reschedule(min(latest, (self._deadline.when() or latest) + len(data) / _LEAST_BYTES_A_SECOND))
        await self._connection.pace(fairness.CHUNK_COST, fairness.COST_OF_AUDIO_BYTE * len(data))
        return data
