"""The parts of Vosk that have no counterpart here."""

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath

NO_SPEAKERS = "wfst-hybrid has no speaker identification, so it can't use Vosk's speaker models"


class SpkModel:
    def __init__(self, model_path: StrPath) -> None:
        raise InputError(NO_SPEAKERS)


class Processor:
    def __init__(self, *transducers: StrPath) -> None:
        raise InputError("wfst-hybrid can't run Vosk's text processors; its own Result.written() does this for English")


def GpuInit() -> None:
    """Does nothing, as in Vosk's builds without CUDA."""


def GpuThreadInit() -> None:
    """Does nothing, as in Vosk's builds without CUDA."""
