"""Saying why the first run is slow."""

import logging

from numba.core import event

logger = logging.getLogger(__name__)


class _Notice(event.Listener):
    """Numba starts to compile only what its cache lacks."""

    given = False

    def on_start(self, started: event.Event) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("wfst_hybrid."):
            self.given = True
            logger.info("compiling kernels for this machine; later runs will start at once")

    def on_end(self, ended: event.Event) -> None:
        pass


def announce_compiling() -> None:
    event.register("numba:compile", _Notice())
