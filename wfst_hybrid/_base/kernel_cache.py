"""Numba's cache of machine code, made quick to load and able to mend itself. All use of its private names is here."""

import functools
import logging
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

logger = logging.getLogger(__name__)


class KernelCache(FunctionCache):
    """Its files are pickles, and a damaged pickle can raise any error at all."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = None
        try:
            # Numba's own method first imports its whole compiler, and SciPy, which takes longer than all else at
            # start-up. Machine code that is already there needs only the memory allocator.
            rtsys.initialize(context)
            loaded = self._load_overload(signature, context)
        except Exception:
            with suppress(Exception):  # If Numba's own way fails too, the file is damaged.
                loaded = super().load_overload(signature, context)
        if loaded is None:
            _announce_compiling()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._save_mending_the_index(signature, compiled)
        except OSError as error:
            logger.warning("cannot store a kernel in %s: %s", self.cache_path, error.strerror or error)

    def _save_mending_the_index(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            raise
        except Exception:
            self.flush()  # writes an empty index
            super().save_overload(signature, compiled)


@functools.cache
def _announce_compiling() -> None:
    logger.info("compiling kernels for this machine, which later runs need not do")
