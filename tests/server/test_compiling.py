import asyncio
import logging
import os
import time

import pytest

from wfst_hybrid._base.errors import InputError, WfstHybridError
from wfst_hybrid.server.compiling import Compiler, Limits

psutil = pytest.importorskip("psutil", reason="psutil is not installed")

ROOMY = Limits(seconds=60, megabytes=2000, graph_megabytes=1)


def test_the_process_is_kept_through_errors_and_replaced_after_a_limit_or_a_crash():
    async def main():
        compiler = Compiler()
        first = (await compiler.run(ROOMY, os.getpid)).value
        warned = await compiler.run(ROOMY, logging.getLogger("wfst_hybrid.graph").warning, "guessed %s", "it")
        assert warned.warnings == ["guessed it"]
        with pytest.raises(RuntimeError, match="ValueError"):
            await compiler.run(ROOMY, int, "x")
        assert (await compiler.run(ROOMY, os.getpid)).value == first != os.getpid()
        for limits, call, cause in (
            (Limits(0.2, 2000, 1), (sum, range(10**15)), "limit of 0.2 s"),
            (Limits(60, 1, 1), (time.sleep, 60), "more memory"),
            (ROOMY, (bytes, 2_000_000), "larger than the limit of 1 MB"),
        ):
            with pytest.raises(InputError, match=cause):
                await compiler.run(limits, *call)
        assert not psutil.pid_exists(first)
        with pytest.raises(WfstHybridError, match="has died"):
            await compiler.run(ROOMY, os._exit, 1)

    asyncio.run(main())
