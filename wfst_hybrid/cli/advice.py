"""Suggesting the larger model when the default one is unsure of a dictation."""

import logging
from typing import TYPE_CHECKING

from wfst_hybrid.cli.options import RecognizerOptions

if TYPE_CHECKING:
    from wfst_hybrid.decoding.result import Result

logger = logging.getLogger(__name__)

_SURE = 0.8
_FEWEST_WORDS = 4


class ModelAdvice:
    """Counts the words that are in doubt. Their confidences must come from lattices, or nearly all look sure."""

    def __init__(self, options: RecognizerOptions) -> None:
        is_dictation = options.grammar is None and options.lm is None and options.graph is None
        self.is_wanted = is_dictation and (options.model or "english-small").lower() == "english-small"
        self._words = 0
        self._doubtful = 0

    def add(self, result: "Result") -> None:
        self._words += len(result.words)
        self._doubtful += sum(word.confidence < _SURE for word in result.words)

    def give(self) -> None:
        if self.is_wanted and self._words >= _FEWEST_WORDS and 2 * self._doubtful > self._words:
            logger.info("english-small was unsure of most of these words; --model english-medium hears more voices")
