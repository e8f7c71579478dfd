"""One spelling for all the ways to write a sentence, in any language."""

from wfst_hybrid.text.english.normalising import normalise as normalise_english
from wfst_hybrid.text.languages import is_english, loosely_spelled, plain_characters, plain_words, spoken_words, visible


def normalise(sentence: str, language: str | None = None) -> str:
    """The sentence in lower case, without punctuation, and with its numbers as words.

    Without a `language`, it is taken for English, unless it is mostly in another script; then its figures stay.
    With another language, joiners and vowel points go too, as writers put them in or leave them out.
    """
    if language and not is_english(language):
        return " ".join(map(loosely_spelled, spoken_words(plain_characters(sentence), language)))
    if _is_in_latin_script(sentence):
        return normalise_english(visible(sentence).replace("İ", "I"))
    return " ".join(plain_words(plain_characters(sentence)))


def _is_in_latin_script(text: str) -> bool:
    letters = [character for character in plain_characters(text) if character.isalpha()]
    return 2 * sum(letter <= "ɏ" for letter in letters) >= len(letters)
