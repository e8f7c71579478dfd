"""Between written and spoken words: numbers, money, dates, times, units and abbreviations.

English has rules of its own, in a sub-package. Other languages get what Unicode and CLDR provide.
"""

from wfst_hybrid.text.english.abbreviations import ends_sentence
from wfst_hybrid.text.grouping import TokenGroup, group_tokens
from wfst_hybrid.text.normalising import normalise

__all__ = ["TokenGroup", "ends_sentence", "group_tokens", "normalise"]
