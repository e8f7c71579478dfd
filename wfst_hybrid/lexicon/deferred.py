"""A lexicon file that is read only when a word is looked up: with a cached graph, none is."""

from collections.abc import Sequence
from functools import cached_property

from wfst_hybrid.files import StrPath, file_digest
from wfst_hybrid.lexicon.entries import Lexicon, Variants
from wfst_hybrid.lexicon.formats import read_lexicon


class DeferredLexicon(Lexicon):
    def __init__(self, path: StrPath) -> None:
        self._path = path
        self.digest = file_digest(path)

    @cached_property
    def _content(self) -> Lexicon:
        return read_lexicon(self._path)

    def _exact(self, word: str) -> Variants:
        return self._content._exact(word)

    def _spellings(self, folded_word: str) -> Sequence[str]:
        return self._content._spellings(folded_word)

    @cached_property
    def words(self) -> tuple[str, ...]:
        return self._content.words
