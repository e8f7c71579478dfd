"""Vosk's ways to name a model."""

import logging
import re
import threading
from functools import cached_property, partial
from pathlib import Path

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid.acoustic.description import open_model
from wfst_hybrid.acoustic.named import ENGLISH_SMALL, MODELS
from wfst_hybrid.decoding.graphs import GraphCache
from wfst_hybrid.recognizer.recognizer import Recognizer
from wfst_hybrid.vosk.phrases import PhraseLists

logger = logging.getLogger(__name__)

_VOSK_ENGLISH = re.compile(r"vosk-model(-small)?-en(-|$)")
_OWN_MODELS = f"give {', '.join(MODELS)} or the folder of a model from `wfst-hybrid train`"


class Model:
    """Takes what `--model` takes. English, and Vosk's own English models, give the default model."""

    def __init__(
        self, model_path: StrPath | None = None, model_name: str | None = None, lang: str | None = None
    ) -> None:
        given = model_name if model_path is None else model_path
        self._model = open_model(_for_language(lang) if given is None else _own_model(given))
        self._phrase_lists = PhraseLists(partial(Recognizer, model=self._model.scorer, threshold=0))
        self._compiling = threading.Lock()

    def vosk_model_find_word(self, word: str) -> int:
        """The word's number in the lexicon, or -1."""
        return self._word_numbers.get(word, -1)

    def _recognizer(self, phrases: list[str]) -> Recognizer:
        """No phrases mean dictation."""
        with self._compiling:
            return self._phrase_lists.recognizer(phrases) if phrases else self._dictation

    @cached_property
    def _dictation(self) -> Recognizer:
        return Recognizer(model=self._model.scorer)

    @cached_property
    def _word_numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(GraphCache(self._model).lexicon.words, 1)}


class BatchModel(Model):
    def __init__(self, model_path: StrPath | None = None, *unused: object) -> None:
        super().__init__(model_path, lang="en")

    def Wait(self) -> None:
        """Audio is recognised as it is accepted, so there is nothing to wait for."""


def list_models() -> None:
    print(*MODELS, sep="\n")


def list_languages() -> None:
    print("en-us")


def SetLogLevel(level: int) -> None:
    """As in Kaldi: -2 leaves only errors, -1 adds warnings, 0 information, and more adds details."""
    levels = {-2: logging.ERROR, -1: logging.WARNING, 0: logging.INFO, 1: logging.DEBUG}
    logging.getLogger("wfst_hybrid").setLevel(levels[max(-2, min(int(level), 1))])


def _for_language(language: str | None) -> str:
    if language is None:
        raise InputError('a Model needs a folder, a model_name or lang="en-us"')
    if not re.match(r"en([-_]|$)", language, re.IGNORECASE):
        raise InputError(f"no model for the language {language!r} is built in; {_OWN_MODELS}")
    return ENGLISH_SMALL.name


def _own_model(name: StrPath) -> StrPath:
    folder = Path(name)
    is_kaldis = (folder / "am/final.mdl").is_file() or (folder / "final.mdl").is_file()
    if (folder / "model.json").is_file() or not (is_kaldis or folder.name.startswith("vosk-model")):
        return name
    readme = folder / "README"
    if not (_VOSK_ENGLISH.match(folder.resolve().name) or (readme.is_file() and b"English" in readme.read_bytes())):
        raise InputError(
            f"Vosk's own models can't be read, and this one is not known to be English; {_OWN_MODELS}", name
        )
    logger.warning("%s: Vosk's own models can't be read, so %s takes its place", name, ENGLISH_SMALL.name)
    return ENGLISH_SMALL.name
