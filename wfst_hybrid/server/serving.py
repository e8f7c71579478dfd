"""Starting and stopping the protocols' servers."""

import asyncio
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from threadpoolctl import threadpool_limits

from wfst_hybrid import Recognizer
from wfst_hybrid._base.errors import InputError, require
from wfst_hybrid.server.fairness import Connection
from wfst_hybrid.server.service import Service
from wfst_hybrid.server.settings import ServerSettings

# A live stream's work lets go of the interpreter's lock hundreds of times, and each time may wait so long for a
# thread that is busy in Python. The usual 5 ms would add up to seconds.
_SWITCH_SECONDS = 0.0002
_EXTRA = '"wfst-hybrid[serve]"'


@asynccontextmanager
async def serving(recognizer: Recognizer, settings: ServerSettings) -> AsyncIterator[dict[str, str]]:
    """Serve while the block runs, and yield the address of each protocol: `wyoming`, `vosk` and `http`."""
    async with AsyncExitStack() as stack:
        stack.enter_context(threadpool_limits(1, "blas"))
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_SECONDS)
        service = Service(recognizer, settings)
        stack.push_async_callback(service.close)
        await service.batcher.run_alone(_warm_up, recognizer, settings)

        async def listen(protocols: Callable[[], asyncio.Protocol], port: int) -> str:
            server = await _bound(lambda: Connection(protocols(), service.traffic), settings.host, port)
            stack.callback(service.traffic.close)
            stack.callback(server.close)
            host, port = server.sockets[0].getsockname()[:2]
            return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

        addresses = {}
        if (port := settings.wyoming_port) is not None:
            require("wyoming.info", "serving Wyoming", _EXTRA)
            from wfst_hybrid.server import wyoming

            protocols = await stack.enter_async_context(wyoming.protocols(service))
            addresses["wyoming"] = f"tcp://{await listen(protocols, port)}"
        if (port := settings.vosk_port) is not None:
            require("aiohttp.web", "serving Vosk's protocol", _EXTRA)
            from wfst_hybrid.server import vosk, web

            protocols = await stack.enter_async_context(web.protocols(service, vosk.routes(service), None))
            addresses["vosk"] = f"ws://{await listen(protocols, port)}"
        if (port := settings.http_port) is not None:
            require("aiohttp.web", "serving HTTP", _EXTRA)
            from wfst_hybrid.server import page, transcriptions, uploads, web

            queue = uploads.Uploads(service)
            routes = [*transcriptions.routes(service, queue), *page.routes(service, queue)]
            protocols = await stack.enter_async_context(web.protocols(service, routes, settings.api_key))
            addresses["http"] = f"http://{await listen(protocols, port)}"
        yield addresses


def _warm_up(recognizer: Recognizer, settings: ServerSettings) -> None:
    """Load the kernels, or the first client would wait for them. This also checks the rate and the end-point."""
    stream = recognizer.stream(settings.vosk_rate, settings.endpoint)
    stream.feed(bytes(settings.vosk_rate))
    stream.finish()


async def _bound(protocols: Callable[[], asyncio.BaseProtocol], host: str, port: int) -> asyncio.Server:
    try:
        return await asyncio.get_running_loop().create_server(protocols, host, port, backlog=512)
    except (OSError, OverflowError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot listen on {host}, port {port}: {cause}") from error
