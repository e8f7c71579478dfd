"""Vosk's ways to name a model."""

import logging
import re
import threading
from functools import cached_property, lru_cache
from pathlib import Path

from wfst_hybrid import Recognizer
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid.acoustic.named import ENGLISH_SMALL, MODELS, MULTILINGUAL_LARGE
from wfst_hybrid.text.languages import primary_language
from wfst_hybrid.vosk.phrases import no_phrases, phrase_graph, phrase_recognizer

logger = logging.getLogger(__name__)

_KEPT = 16  # phrase lists
_VOSK_NAME = re.compile(r"vosk-model(?:-small)?-([a-z]{2})(?:-|$)")
_OWN_MODELS = f"give {', '.join(MODELS)} or the folder of a model from `wfst-hybrid train`"


class Model:
    """Takes what `--model` takes. A language, or one of Vosk's own models, gives our smallest model that knows it."""

    def __init__(
        self, model_path: StrPath | None = None, model_name: str | None = None, lang: str | None = None
    ) -> None:
        given = model_name if model_path is None else model_path
        model, language = _for_language(lang) if given is None else _own_model(given)
        self._base = Recognizer(no_phrases(), model=model, language=language)
        self._made = lru_cache(_KEPT)(self._make)
        self._compiling = threading.Lock()

    def vosk_model_find_word(self, word: str) -> int:
        """The word's number in the lexicon, or -1."""
        return self._word_numbers.get(word, -1)

    def _recognizer(self, phrases: frozenset[str]) -> Recognizer:
        """No phrases mean dictation."""
        with self._compiling:
            return self._made(phrases) if phrases else self._dictation

    def _make(self, phrases: frozenset[str]) -> Recognizer:
        return phrase_recognizer(self._base, phrase_graph(phrases, self._base.decoder.compile))

    @cached_property
    def _dictation(self) -> Recognizer:
        return self._base.with_options(grammar=None)

    @cached_property
    def _word_numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self._base.decoder.compiler.lexicon.words, 1)}


class BatchModel(Model):
    def __init__(self, model_path: StrPath | None = None, *unused: object) -> None:
        super().__init__(model_path, lang="en")

    def Wait(self) -> None:
        """Audio is recognised as it is accepted, so there is nothing to wait for."""


def list_models() -> None:
    print(*MODELS, sep="\n")


def list_languages() -> None:
    print(*("en-us" if each == "en" else each for each in MULTILINGUAL_LARGE.languages), sep="\n")


def SetLogLevel(level: int) -> None:
    """As in Kaldi: -2 leaves only errors, -1 adds warnings, 0 information, and more adds details."""
    levels = {-2: logging.ERROR, -1: logging.WARNING, 0: logging.INFO, 1: logging.DEBUG}
    logging.getLogger("wfst_hybrid").setLevel(levels[max(-2, min(int(level), 1))])


def _for_language(language: str | None) -> tuple[str, str | None]:
    """A model's name, and the language to tell it."""
    if language is None:
        raise InputError('a Model needs a folder, a model_name or lang="en-us"')
    primary = primary_language(language)
    if primary == "en":
        return ENGLISH_SMALL.name, None
    if primary not in MULTILINGUAL_LARGE.languages:
        raise InputError(f"no named model knows the language {language!r}; {_OWN_MODELS}")
    return MULTILINGUAL_LARGE.name, primary


def _own_model(name: StrPath) -> tuple[StrPath, str | None]:
    folder = Path(name)
    is_kaldis = (folder / "am/final.mdl").is_file() or (folder / "final.mdl").is_file()
    if (folder / "model.json").is_file() or not (is_kaldis or folder.name.startswith("vosk-model")):
        return name, None
    readme = folder / "README"
    if found := _VOSK_NAME.match(folder.resolve().name):
        model, language = _for_language(found[1])
    elif readme.is_file() and b"English" in readme.read_bytes():
        model, language = _for_language("en")
    else:
        raise InputError(f"Vosk's own models can't be read, and this one's language is unknown; {_OWN_MODELS}", name)
    logger.warning("%s: Vosk's own models can't be read, so %s takes its place", name, model)
    return model, language
