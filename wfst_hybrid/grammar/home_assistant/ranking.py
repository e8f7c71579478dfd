"""Which reading of a sentence Home Assistant takes, as penalties that the parser adds up."""

from collections.abc import Sequence

from wfst_hybrid.grammar.home_assistant.lists import list_of
from wfst_hybrid.grammar.productions import START, Productions
from wfst_hybrid.grammar.tree import Phrases, Rule, walk

# Each outweighs any sum of those before it. Those that say "letter" count for each letter of the sentence.
(
    _ODD_SPELLING,
    _LATER_SENTENCE,
    _LATER_INTENT,
    _LETTER_IN_WILDCARD,
    _LETTER_NOT_IN_TEMPLATE,
    _WILDCARD,
    _LETTER_NOT_IN_NAME,
    _NO_TRIGGER,
    _BUILT_IN,
) = (1_000_000**level for level in range(9))

SKIPPED_LETTER = _LETTER_NOT_IN_NAME + _LETTER_NOT_IN_TEMPLATE
_RULE_PENALTIES = {"fallback": _BUILT_IN, "builtin": _WILDCARD, "token": _ODD_SPELLING}  # by the kind of its meaning


class Ranking:
    def __init__(self, flat: Productions) -> None:
        self._whole_rules = flat.whole_rules
        self._rules = [flat.rules[name] for name in flat.owners]
        self.letter_penalties = list(map(_letter_penalty, self._rules))  # of the words in each nonterminal
        intents = [flat.owners[rule] for _, (rule,) in flat.options[START] if isinstance(rule, int)]
        places = {name: place for place, name in enumerate(sorted(intents))}
        self._intent_penalties = [
            places[name] * _LATER_INTENT + _NO_TRIGGER * (not _is_trigger(flat.rules[name])) for name in intents
        ]
        skip_rules = [rule for rule in flat.rules.values() if _kind(rule) == "skipped"]
        self._skip_words = [node for rule in skip_rules for node in walk(rule.body) if isinstance(node, Phrases)]

    def option_penalty(self, head: int, option: int) -> int:
        if head == START:
            return self._intent_penalties[option]
        kind = _kind(self._rules[head])
        if kind == "intent":
            return option * _LATER_SENTENCE
        return _RULE_PENALTIES.get(kind, 0) if head in self._whole_rules else 0

    def skippable(self, folded_words: Sequence[str]) -> set[int]:
        """The places of the skip words. As in hassil, the longest phrase counts."""
        places: set[int] = set()
        for phrases in self._skip_words:
            for start in range(len(folded_words)):
                ends = range(min(start + phrases.most_words, len(folded_words)), start, -1)
                matching = (end for end in ends if " ".join(folded_words[start:end]) in phrases.folded_costs)
                if start not in places:
                    places.update(range(start, next(matching, start)))
        return places


def _kind(rule: Rule) -> str:
    return rule.meaning.kind if rule.meaning else ""


def _is_trigger(rule: Rule) -> bool:
    return rule.meaning is not None and rule.meaning.data == "trigger"


def _letter_penalty(rule: Rule) -> int:
    if list_of(rule) == "name":
        return 0
    if _kind(rule) == "builtin":
        return SKIPPED_LETTER + _LETTER_IN_WILDCARD
    return SKIPPED_LETTER if _kind(rule) in ("list", "range", "skipped") else _LETTER_NOT_IN_NAME
