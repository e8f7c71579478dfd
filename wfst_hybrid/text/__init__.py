"""Between written and spoken words: numbers, money, dates, times, units and abbreviations.

The modules here know no language. Each language has a sub-package, and English is the only one so far.
"""

from wfst_hybrid.text.english.abbreviations import ends_sentence
from wfst_hybrid.text.grouping import TokenGroup, group_tokens
from wfst_hybrid.text.normalising import normalise

__all__ = ["TokenGroup", "ends_sentence", "group_tokens", "normalise"]
