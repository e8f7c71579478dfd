"""Matching a lexicon's phone names with a model's, where they differ in stress marks or letter case."""

import re
from collections import defaultdict
from collections.abc import Collection

from wfst_hybrid.lexicon.entries import Lexicon

_ARPABET_VOWEL = re.compile("a[aehowxy]|axr|e[hry]|i[hxy]|o[wy]|u[hwx]")
_ARPABET_CONSONANT = re.compile("[bdfgklmnpqrstvwyz]|[cdhjstwz]h|dx|e[lmn]|n[gx]")
_STRESS = re.compile("(?<=[A-Za-z])[012]$|^[ˈˌ](?=.)")
_TONE = re.compile("[A-Za-z][3-9]$")


def plain_phone(phone: str) -> str:
    """The phone in lower case, without a stress mark."""
    return _STRESS.sub("", phone).lower()


def plain_phones(lexicon: Lexicon) -> dict[str, str]:
    """For each phone of the lexicon, the name that a model trained with it uses.

    Stress and case are dropped unless they tell phones apart: digits that are tones (Pinyin `a1` to `a4`) stay, and
    so does case in an alphabet such as X-SAMPA, which has both `a` and `A`.
    """
    phones = lexicon.phones
    if is_arpabet(phones):
        return {phone: plain_phone(phone) for phone in phones}
    has_tones = any(_TONE.search(phone) for phone in phones)
    names = {phone: phone if has_tones else _STRESS.sub("", phone) for phone in phones}
    return names if _case_matters(names.values()) else {phone: name.lower() for phone, name in names.items()}


def is_arpabet(phones: Collection[str]) -> bool:
    """Whether these are CMUdict's kind of phones, give or take a few for silence, noises and slips of the pen."""
    names = {plain_phone(phone) for phone in phones} - {"sil", "sp", "spn", "nsn"}
    vowels = sum(bool(_ARPABET_VOWEL.fullmatch(name)) for name in names)
    consonants = sum(bool(_ARPABET_CONSONANT.fullmatch(name)) for name in names)
    has_latin_vowels = len(names & set("aeiou")) > 2
    return vowels > 0 and not has_latin_vowels and vowels + consonants >= 0.75 * len(names)


def match_phones(names: dict[str, str], model_phones: Collection[str]) -> dict[str, str]:
    """Map phones, given with their plain names, onto the model's. Those without one clear match are left out."""
    keep_case = _case_matters(names.values())
    exact = set(model_phones)
    by_lower_case = defaultdict(list)
    by_plain_name = defaultdict(list)
    for each in exact:
        by_lower_case[each.lower()].append(each)
        by_plain_name[plain_phone(each)].append(each)
    matches = {}
    for phone, name in names.items():
        candidates = [[wanted] if wanted in exact else [] for wanted in (phone, name)]
        if not keep_case:
            candidates[1:1] = [by_lower_case[phone.lower()]]
            candidates += [by_lower_case[name.lower()], by_plain_name[name]]
        if len(closest := next(filter(None, candidates), [])) == 1:
            matches[phone] = closest[0]
    return matches


def _case_matters(names: Collection[str]) -> bool:
    return len({name.lower() for name in names}) < len(set(names))
