"""Files from a publisher's page on the Hugging Face hub. They are fetched one by one, as a mirror may list none."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from wfst_hybrid._base.errors import InputError, require

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class HubFiles:
    repository: str
    files: tuple[str, ...]
    megabytes: int
    model: str  # the named model that needs them
    extra: str  # of this package, which that model needs

    @property
    def mending_command(self) -> str:
        return f"wfst-hybrid models download {self.model}"

    @property
    def requirement(self) -> str:
        return f"'wfst-hybrid[{self.extra}]'"

    def cached(self) -> Path | None:
        """Their folder in the hub's cache, if it has them all. The hub is not asked."""
        found = [self._client().try_to_load_from_cache(self.repository, file) for file in self.files]
        return Path(found[0]).parent if all(isinstance(path, str) for path in found) else None

    def fetch(self, again: bool = False) -> Path:
        """Their folder in the hub's cache. With `again`, what it already holds is replaced."""
        hub = self._client()
        logger.info("fetching %s (%d MB) from the Hugging Face hub", self.repository, self.megabytes)
        try:
            with _without_retry_warnings():
                paths = [hub.hf_hub_download(self.repository, file, force_download=again) for file in self.files]
        except Exception as error:  # the hub's client passes on those of whichever transport it uses
            raise InputError(
                f"cannot fetch {self.repository} from the Hugging Face hub ({_first_cause(error)}); "
                f"try again with: {self.mending_command}"
            ) from error
        return Path(paths[0]).parent

    def sound_copy(self, is_sound: Callable[[Path], bool]) -> Path:
        """Their folder in the hub's cache. They are fetched if they are missing or damaged."""
        cached = self.cached()
        if cached and is_sound(cached):
            return cached
        folder = self.fetch(again=cached is not None)
        if not is_sound(folder):
            raise InputError(f"the download is not the {self.repository} that {self.model} needs; try later", folder)
        return folder

    def _client(self) -> ModuleType:
        return require("huggingface_hub", self.model, self.requirement)


def _first_cause(error: Exception) -> str:
    while isinstance(error.__cause__, Exception):
        error = error.__cause__
    return str(error).partition("\n")[0].rstrip(".") or type(error).__name__


@contextmanager
def _without_retry_warnings() -> Iterator[None]:
    hub_logger = logging.getLogger("huggingface_hub")
    level = hub_logger.level
    hub_logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        hub_logger.setLevel(level)
