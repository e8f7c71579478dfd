"""Starting and stopping the two protocols' servers."""

from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from wfst_hybrid._base.errors import InputError, require
from wfst_hybrid.recognizer.recognizer import Recognizer
from wfst_hybrid.server.batching import Batcher
from wfst_hybrid.server.service import Service
from wfst_hybrid.server.settings import ServerSettings
from wfst_hybrid.vosk.phrases import PhraseLists


@asynccontextmanager
async def serving(
    recognizer: Recognizer, settings: ServerSettings, for_phrases: Callable[..., Recognizer] | None = None
) -> AsyncIterator[dict[str, str]]:
    """Serve while the block runs, and yield the address of each protocol: `wyoming` and `vosk`.

    `for_phrases` makes the recogniser for a Vosk client's own phrases; by default with the same scorer.
    """
    build = for_phrases or partial(Recognizer, scorer=recognizer.scorer, threshold=0)
    async with AsyncExitStack() as stack:
        stack.enter_context(threadpool_limits(1, "blas"))
        workers = ThreadPoolExecutor(settings.jobs)
        compiler = ThreadPoolExecutor(1)
        for pool in (workers, compiler):
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        service = Service(recognizer, settings, workers, Batcher(workers, settings.jobs), compiler)
        stack.callback(service.batcher.close)
        addresses = {}
        await service.run(_warm_up, recognizer, settings)
        if (port := settings.wyoming_port) is not None:
            require("wyoming.info", "serving Wyoming")
            from wfst_hybrid.server import wyoming

            server = await _bound(wyoming.listen(service, port), settings.host, port)
            stack.callback(server.close)
            addresses["wyoming"] = f"tcp://{_address(server)}"
        if (port := settings.vosk_port) is not None:
            require("websockets.asyncio.server", "serving Vosk's protocol", "'websockets>=13'")
            from wfst_hybrid.server import vosk

            server = await _bound(vosk.listen(service, port, PhraseLists(build)), settings.host, port)
            addresses["vosk"] = f"ws://{_address(await stack.enter_async_context(server))}"
        yield addresses


def _warm_up(recognizer: Recognizer, settings: ServerSettings) -> None:
    """Load the kernels, or the first client would wait for them. This also checks the rate and the end-point."""
    stream = recognizer.stream(settings.vosk_rate, settings.endpoint)
    stream.feed(bytes(settings.vosk_rate))
    stream.finish()


async def _bound(starting: Awaitable[Any], host: str, port: int) -> Any:
    try:
        return await starting
    except (OSError, OverflowError, UnicodeError) as error:
        raise InputError(
            f"cannot listen on {host}, port {port}: {getattr(error, 'strerror', None) or error}"
        ) from error


def _address(server: Any) -> str:
    host, port = next(iter(server.sockets)).getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
