import asyncio
import threading
from contextlib import contextmanager

import pytest

from tests.tones import ToneScorer, home_grammar
from wfst_hybrid import Recognizer
from wfst_hybrid.server import ServerSettings, serving


@pytest.fixture(scope="session")
def recognizer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tones")
    # The threshold is low enough to reject only what is plainly no command, whatever the calibration.
    return Recognizer(home_grammar(folder), scorer=ToneScorer(folder), threshold=0.001)


def _settings(changes):
    for library in ("aiohttp", "wyoming", "websockets"):
        pytest.importorskip(library, reason=f"{library} is not installed")
    return ServerSettings(wyoming_port=0, vosk_port=0, http_port=0, **changes)


@pytest.fixture
def served(recognizer, caplog):
    """Run `client(addresses)` against servers on free loopback ports, and return what it returns."""

    def run(client, recognizer=recognizer, **settings):
        async def main():
            async with serving(recognizer, _settings(settings)) as addresses, asyncio.timeout(120):
                return await client(addresses)

        outcome = asyncio.run(main())
        assert not [record for record in caplog.records if record.levelname == "ERROR"]
        return outcome

    return run


@pytest.fixture(scope="session")
def running():
    """For clients that block: `with running(recognizer) as addresses` serves on another thread."""

    @contextmanager
    def run(recognizer, **settings):
        loop = asyncio.new_event_loop()
        server = serving(recognizer, _settings(settings))
        addresses = loop.run_until_complete(server.__aenter__())
        thread = threading.Thread(target=loop.run_forever)
        thread.start()
        try:
            yield addresses
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.run_until_complete(server.__aexit__(None, None, None))
            loop.close()

    return run
