"""Compiling kernels with Numba, and loading them again quickly."""

import functools
import logging
from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

logger = logging.getLogger(__name__)


@functools.cache
def _announce() -> None:
    logger.info("compiling kernels for this machine, which later runs need not do")


class _QuickCache(FunctionCache):
    """Numba's own cache first imports its whole compiler, and SciPy, which takes longer than all else at start-up.

    Machine code that is already there needs only the memory allocator.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            loaded = self._load_overload(signature, context) if self._enabled else None
        except (AttributeError, TypeError, OSError):  # such as a Numba that works in another way
            loaded = super().load_overload(signature, context)
        if loaded is None:
            _announce()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            logger.warning("cannot store a kernel in %s: %s", self.cache_path, error.strerror or error)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """A kernel that Python calls: cached on disk if any folder can be written, and free of the interpreter's lock."""
    dispatcher: Any = njit(nogil=True, **options)(function)
    try:
        dispatcher._cache = _QuickCache(function)
    except RuntimeError:
        logger.debug("no folder for the kernel %s; NUMBA_CACHE_DIR can name one", function.__name__)
    return dispatcher


def vectorised(function: Callable[..., Any]) -> Any:
    """A compiled kernel whose sums may be added up in any order, and whose divisions are not checked."""
    return compiled(function, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")
