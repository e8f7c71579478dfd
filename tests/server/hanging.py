"""For the process that compiles: a grammar that never finishes."""

import time
from pathlib import Path

from wfst_hybrid.server.reloading import _changed


def changed(graphs, source, *others):
    if isinstance(source, Path) and "// hang" in source.read_text():
        source.with_name("hanging").touch()
        time.sleep(600)
    return _changed(graphs, source, *others)
