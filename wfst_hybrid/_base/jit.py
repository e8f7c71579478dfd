"""Compiling kernels with Numba, and loading them again quickly."""

import logging
from collections.abc import Callable
from typing import Any

from numba import njit

logger = logging.getLogger(__name__)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """A kernel that Python calls: cached on disk if any folder can be written, and free of the interpreter's lock."""
    dispatcher: Any = njit(nogil=True, **options)(function)
    try:
        _enable_caching(dispatcher, function)
    except RuntimeError:
        logger.debug("no folder for the kernel %s; NUMBA_CACHE_DIR can name one", function.__name__)
    return dispatcher


def vectorised(function: Callable[..., Any]) -> Any:
    """A compiled kernel whose sums may be added up in any order, and whose divisions are not checked."""
    return compiled(function, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")


def _enable_caching(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Numba's cache has no public interface. A version that has rearranged it gets its own cache, which is slower."""
    try:
        from wfst_hybrid._base.kernel_cache import KernelCache

        if hasattr(dispatcher, "_cache"):
            dispatcher._cache = KernelCache(function)
            return
    except (ImportError, AttributeError, TypeError) as error:
        logger.debug("using Numba's own cache: %s", error)
    dispatcher.enable_caching()
