"""From transcripts to what a model learns: their language, their words, and the lexicon or letters that spell them."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid.acoustic import Model
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.graph.transducers import Pronunciations
from wfst_hybrid.graph.units import BLANK, SILENCE, SPECIAL_UNIT, Inventory
from wfst_hybrid.lexicon import Lexicon, Pronounced, Pronunciation, default_lexicon, train_guesser
from wfst_hybrid.lexicon.entries import folded, is_arpabet
from wfst_hybrid.lm.compiled import common_english_words
from wfst_hybrid.text import group_tokens
from wfst_hybrid.text.languages import (
    UNDETERMINED,
    is_english,
    language_tag,
    lower_case,
    plain_words,
    primary_language,
    without_optional_marks,
)
from wfst_hybrid.training.workspace import Workspace, digest

logger = logging.getLogger(__name__)

_COMMON_WORDS = 8000  # Rarer ones include names from every language.
_ENGLISH_SHARE = 0.7  # of the running words that are English ones
_SAMPLED_UTTERANCES = 2000

_SEPARATOR = "|"

MAX_STATES = 1000  # C and the phone loop grow with the square of this


def choose_language(
    given: str | None, utterances: Sequence[Utterance], uses_cmudict: bool, start: Model | None
) -> str | None:
    """The `given` tag, else the corpus's, else `start`'s, else English if the transcripts look it, else `und`."""
    language = language_tag(given) if given else _language_of_corpus(utterances)
    if language and uses_cmudict and not is_english(language):
        raise InputError(f"the language is {language}, and CMUdict is English: give --lexicon, or train with --letters")
    if language:
        return language
    if start:
        return start.language
    words = _sampled_words(utterances)
    if uses_cmudict:
        unknown = [word for word, _ in words.most_common() if not default_lexicon().lookup(word)]
        if sum(words[word] for word in unknown) > (1 - _ENGLISH_SHARE) * words.total():
            raise InputError(
                f"the transcripts don't look English ({some_of(unknown)}), and CMUdict is: "
                "give --lexicon, train with --letters, or say --language en"
            )
        return "en"
    common = common_english_words(_COMMON_WORDS) & words.keys()
    if sum(words[word] for word in common) >= _ENGLISH_SHARE * words.total():
        return "en"
    logger.info("the transcripts don't look English, so no English rules apply; --language names their language")
    return UNDETERMINED


def _language_of_corpus(utterances: Sequence[Utterance]) -> str | None:
    tags = sorted({each.language for each in utterances if each.language})
    if len(languages := set(map(primary_language, tags))) > 1:
        raise InputError(f"the corpus has several languages ({some_of(tags)}); name the model's with --language")
    return tags[0] if len(tags) == 1 else next(iter(languages), None)


def _sampled_words(utterances: Sequence[Utterance]) -> Counter[str]:
    sample = utterances[:: 1 + len(utterances) // _SAMPLED_UTTERANCES]
    return Counter(word for each in sample for word in plain_words(" ".join(each.words or ())) if word[0].isalpha())


def own_guesser(lexicon: Lexicon | None, language: str | None, workspace: Workspace) -> Path | None:
    """The file of a guesser that has learnt from the lexicon. English in ARPAbet has the built-in one."""
    if lexicon is None or (is_english(language) and is_arpabet(lexicon.phones)):
        return None

    def train(path: Path) -> None:
        entries: dict[str, list[Pronunciation]] = {}
        for word in lexicon.words:
            entries.setdefault(lower_case(word, language), []).extend(lexicon.lookup(word))
        train_guesser(Lexicon(entries)).save(path)

    try:
        return workspace.result("guesser", digest(lexicon.digest, language), train)
    except InputError as error:
        if error.path:
            raise
        logger.warning("the model will guess no pronunciations: %s", error)
        return None


def written_words(utterances: Sequence[Utterance], language: str | None) -> list[list[str]]:
    """Each transcript's words as they are written. An expression such as `$5 million` is pronounced as one word."""
    return [[group.text for group in group_tokens(each.words or (), language)] for each in utterances]


def without_punctuation(written: list[list[str]], spoken: Pronounced) -> tuple[list[list[str]], Pronounced]:
    """A dash or a quotation mark that stands alone is not a word that the lexicon lacks: nothing is said for it."""
    marks = {word for word in spoken.missing if not plain_words(word)}
    kept = [[word for word in transcript if word not in marks] for transcript in written]
    return kept, replace(spoken, missing=tuple(word for word in spoken.missing if word not in marks))


def letter_inventory(words: Iterable[str], language: str | None = None) -> Inventory:
    """The words' letters, a separator and CTC's blank. Marks and inner apostrophes count: many vowels are marks."""
    text = " ".join(word for word in words if not SPECIAL_UNIT.fullmatch(word))
    characters = set(without_optional_marks("".join(plain_words(text, language))))
    letters = sorted(each for each in characters if unicodedata.category(each)[0] in "LM" or each == "'")
    if not letters:
        raise InputError("the transcripts have no letters")
    return Inventory(tuple(letters), split=False, silence=_SEPARATOR, blank=BLANK, spelled=True)


def whole_word_lexicon(words: Iterable[str], pronunciations: Pronunciations) -> Lexicon:
    """Each word gets a state of its own for each phone of its first pronunciation: `go.1 go.2`."""
    names: dict[str, str] = {}
    entries = {}
    for word in (word for word in words if word in pronunciations):
        if folded(word) not in names:
            letters = re.sub(r"[\W_]", "", folded(word))
            names[folded(word)] = letters if letters and letters not in names.values() else f"{letters}~{len(names)}"
        phones = enumerate(pronunciations[word][0].phones, 1)
        entries[word] = [[SILENCE if phone == SILENCE else f"{names[folded(word)]}.{n}" for n, phone in phones]]
    lexicon = Lexicon(entries)
    if len(lexicon.phones) > MAX_STATES:
        raise InputError(
            f"whole-word models suit small vocabularies: these {len(entries):,} words need {len(lexicon.phones):,} "
            f"states, and the limit is {MAX_STATES:,}"
        )
    return lexicon
