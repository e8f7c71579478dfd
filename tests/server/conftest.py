import asyncio

import pytest

from tests.tones import ToneScorer, home_grammar
from wfst_hybrid import Recognizer
from wfst_hybrid.server import ServerSettings, serving


@pytest.fixture(scope="session")
def recognizer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tones")
    # The threshold is low enough to reject only what is plainly no command, whatever the calibration.
    return Recognizer(home_grammar(folder), scorer=ToneScorer(folder), threshold=0.001)


@pytest.fixture
def served(recognizer, caplog):
    """Run `client(addresses)` against servers on free loopback ports, and return what it returns."""
    pytest.importorskip("wyoming", reason="wyoming is not installed")
    pytest.importorskip("websockets", reason="websockets is not installed")

    def run(client, **settings):
        async def main():
            chosen = ServerSettings(wyoming_port=0, vosk_port=0, **settings)
            async with serving(recognizer, chosen) as addresses, asyncio.timeout(120):
                return await client(addresses)

        outcome = asyncio.run(main())
        assert not [record for record in caplog.records if record.levelname == "ERROR"]
        return outcome

    return run
