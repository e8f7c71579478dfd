"""Which differences of wording leave a command's meaning as it is, and which reverse it. Words are in lower case."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache

from wfst_hybrid.text.languages import number_readings, plain_words, primary_language

HESITATIONS = frozenset("um umm uh uhm er erm ah eh hm hmm mm mhm äh ähm euh ehm".split())  # noqa: SIM905
LIKE_UN = frozenset({"um", "umm", "uh", "a", "an", "and", "on", "in", "i'm", "am"})  # as "un-" is misheard
TAKE_UN = frozenset({"lock", "locked", "mute", "block", "plug", "pause", "arm", "do", "load", "pair", "subscribe"})

# Negations, and the words with which a speaker takes something back.
_NEGATIONS = {
    "bg": "не никога без недей",
    "cs": "ne nikdy bez není",
    "da": "ikke nej aldrig ingen intet uden",
    "de": "nicht nein nie niemals nichts kein keine keinen keinem keiner keinesfalls ohne",
    "el": "δεν μη μην όχι ποτέ χωρίς",
    "en": "no not never nope nah none nothing neither nor without except cannot don't dont doesn't didn't won't can't "
    "isn't aren't wasn't weren't shouldn't wouldn't couldn't mustn't haven't hasn't ain't",
    "es": "no nunca jamás nada ni ningún ninguna tampoco sin",
    "et": "ei ära ärge mitte ilma",
    "fi": "ei en älä älkää ilman",
    "fr": "ne n' pas non jamais rien aucun aucune sans sauf",
    "hr": "ne nemoj nemojte nikad nikada bez nije",
    "hu": "ne nem soha nélkül",
    "it": "non no mai niente nessun nessuna senza",
    "lt": "ne niekada be",
    "lv": "ne nē nekad bez",
    "mt": "le ma mhux qatt mingħajr",
    "nl": "niet nee nooit niets geen zonder",
    "pl": "nie nigdy bez",
    "pt": "não nunca jamais nada nem nenhum nenhuma sem",
    "ro": "nu niciodată fără",
    "ru": "не нет никогда нельзя без",
    "sk": "nie nikdy bez",
    "sl": "ne nikoli brez ni",
    "sv": "inte nej aldrig ingen inget utan",
    "uk": "не ні ніколи без",
}
_NEGATED_BY_PREFIX = ("cs", "lt", "lv", "sk")
# A grammar may have, lack or change these anywhere. "Ein" and "un" are left out, as they also mean "on" or "one".
_ARTICLES = {
    "de": "der die das den dem",
    "en": "a an the",
    "es": "el la los las",
    "fr": "le la les",
    "it": "il lo la i gli le",
    "nl": "de het",
    "pt": "o a os as",
}
_COURTESIES = {
    "bg": "моля",
    "cs": "prosím",
    "da": "tak venligst",
    "de": "bitte danke",
    "el": "παρακαλώ",
    "en": "please, thanks, thank you",
    "es": "por favor, gracias",
    "et": "palun",
    "fi": "kiitos",
    "fr": "s'il te plaît, s'il vous plaît, merci",
    "hr": "molim",
    "hu": "kérlek",
    "it": "per favore, grazie",
    "lt": "prašau",
    "lv": "lūdzu",
    "mt": "jekk jogħġbok, grazzi",
    "nl": "alsjeblieft alstublieft",
    "pl": "proszę",
    "pt": "por favor, obrigado, obrigada",
    "ro": "te rog, mulțumesc",
    "ru": "пожалуйста спасибо",
    "sk": "prosím",
    "sl": "prosim",
    "sv": "tack snälla",
    "uk": "будь ласка, дякую",
}
# Harmless only before the sentence: after it, "yeah" may take back a "no". "I'm" is how "um" is often heard.
_OPENERS = {
    "de": "ja also okay",
    "en": "yeah, yes, yep, yea, ya, ye, yet, okay, ok, oh, so, and, well, hey, hi, alright, can you, could you, "
    "would you, i'm, am",
    "es": "sí bueno vale",
    "fr": "oui alors bon",
}

_ENGLISH_NUMBERS = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen "
    "eighteen nineteen twenty thirty forty fifty sixty seventy eighty ninety hundred thousand million"
)
# The words of a set are easily said in one another's place, and never mean the same.
_CONTRASTS = {
    "de": "an ein aus, auf zu ab, hoch runter, einschalten anschalten ausschalten",
    "en": "on off, on of, up down, in out, open close shut, open closed, start stop restart, left right, "
    "increase decrease, raise lower higher, more less, next last previous, forward backward back, to from, "
    "enable disable, before after, cancel confirm, add remove, yes no, "
    f"{_ENGLISH_NUMBERS}, "
    "second minute hour, seconds minutes hours, monday tuesday wednesday thursday friday saturday sunday, "
    "first third fourth fifth sixth seventh eighth ninth tenth, upstairs downstairs, with without, "
    "january february march april june july august september october november december",
    "nl": "aan uit, open dicht",
    "pl": "włącz wyłącz, otwórz zamknij",
    "ru": "включи выключи, включить выключить",
    "uk": "увімкни ввімкни вимкни, увімкнути вимкнути",
}
_QUESTIONS = {
    "de": "wer warum wann",
    "en": "who why how when did",
    "es": "quién cuándo cómo",
    "fr": "qui pourquoi quand comment",
}
_ENDINGS = ("", "s", "d", "ed", "t")

Phrase = tuple[str, ...]


def folded(word: str) -> str:
    """In lower case, without punctuation."""
    return word.lower() if word.isalpha() else " ".join(plain_words(word))


@dataclass(frozen=True)
class Wording:
    """The small words of one language. Get it from `wording_of`."""

    language: str
    negations: frozenset[str]
    articles: frozenset[str]
    asides: frozenset[Phrase]  # hesitations and courtesies, which may stand anywhere
    openers: frozenset[Phrase]
    contrasts: tuple[frozenset[str], ...] = ()
    negating_prefix: str | None = None
    questions: frozenset[str] = frozenset()

    def fillers(self, words: Sequence[str]) -> list[bool]:
        """For each word of an utterance, whether it can be left out."""
        flags: list[bool] = []
        while (place := len(flags)) < len(words):
            phrases = self.asides | self.openers if all(flags) else self.asides
            lengths = [len(each) for each in phrases if each[0] == words[place] and _begins(words[place:], each)]
            flags += [True] * max(lengths) if lengths else [False]
        return flags

    def gist(self, words: Sequence[str]) -> list[str]:
        """The words without articles, hesitations and courtesies."""
        return [word for word in words if word not in self.articles and (word,) not in self.asides]

    def has_negation(self, words: Collection[str]) -> bool:
        parts = (part for word in words for part in word.replace("n'", "n' ", word.startswith("n'")).split())
        return not self.negations.isdisjoint(parts)

    def negates(self, own: Collection[str], said: Collection[str]) -> bool:
        """Whether `said` has a negation that `own` lacks. The ends of "nevermind" and "cappuccino" are none."""
        unexplained = [word for word in said if not any(each.startswith(word) or each.endswith(word) for each in own)]
        if self.has_negation(unexplained) and not self.has_negation(own):
            return True
        negated = tuple(self.negating_prefix + word[:3] for word in own) if self.negating_prefix else ()
        return any(word.startswith(negated) and word not in own for word in said)

    def contrasts_with(self, own: Collection[str], said: Collection[str]) -> bool:
        """Whether `said` has an opposite of a word of `own`, or another number."""
        new = set(said).difference(own)
        if any(not group.isdisjoint(new) and not group.isdisjoint(own) for group in self.contrasts):
            return True
        letters = "".join(own)
        adds_number = any(word in _ENGLISH_NUMBERS.split() and word not in letters for word in new)
        if adds_number and letters in "".join(said):
            return True
        if _has_prefix(said, own) or _has_prefix(own, said):
            return True
        figures = (figure for word in new for figure in re.findall(r"\d+", word))
        return not all(self._has_number(own, figure) for figure in figures)

    def asks(self, own: Collection[str], said: Collection[str]) -> bool:
        """Whether `said` has a question word that `own` lacks."""
        return not self.questions.isdisjoint(set(said).difference(own))

    def _has_number(self, words: Collection[str], figure: str) -> bool:
        readings = [figure, *number_readings(figure, self.language)]
        return any("".join(plain_words(reading)) in "".join(words).replace(" ", "") for reading in readings)


@cache
def wording_of(language: str | None) -> Wording:
    """None stands for English. A language that is not listed has only hesitations."""
    code = primary_language(language or "en")
    return Wording(
        code,
        frozenset(_NEGATIONS.get(code, "").split()),
        frozenset(_ARTICLES.get(code, "").split()),
        _phrases(_COURTESIES.get(code, "")) | {(word,) for word in HESITATIONS if (word, code) not in _REAL_WORDS},
        _phrases(_OPENERS.get(code, "")),
        tuple(map(frozenset, _phrases(_CONTRASTS.get(code, "")))),
        "ne" if code in _NEGATED_BY_PREFIX else None,
        frozenset(_QUESTIONS.get(code, "").split()),
    )


_REAL_WORDS = {("um", "de"), ("um", "pt"), ("er", "de"), ("er", "da"), ("er", "nl"), ("er", "sv")}


def _phrases(listed: str) -> frozenset[Phrase]:
    """Commas part them or, if there are none, spaces."""
    return frozenset(tuple(phrase.split()) for phrase in listed.split("," if "," in listed else None))


def _has_prefix(words: Collection[str], others: Collection[str]) -> bool:
    """As "unlock" and "unlocked" have, beside "lock". "Percent" has none beside "per cent"."""
    stems = [stem for stem in others if len(stem) > 3]
    rests = (word[size:] for word in words if word not in "".join(others) for size in (2, 3))
    return any(rest.removeprefix(stem) in _ENDINGS for rest in rests for stem in stems if rest.startswith(stem))


def _begins(words: Sequence[str], phrase: Phrase) -> bool:
    return tuple(words[: len(phrase)]) == phrase
