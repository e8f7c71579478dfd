"""The lists in Home Assistant's intents: ranges of numbers, and the contexts that limit where a value may be said."""

from collections.abc import Callable, Mapping
from typing import Any

from hassil.intents import IntentData, RangeSlotList

from wfst_hybrid.errors import InputError
from wfst_hybrid.text.english.numbers import SMALL, cardinals

MAX_RANGE = 10_001


def range_table(numbers: RangeSlotList, language: str) -> dict[str, int | float]:
    """The value of each way to say a number of the range."""
    if (numbers.stop - numbers.start) // numbers.step >= MAX_RANGE:
        raise InputError(f"the range {{{numbers.name}}} has more than {MAX_RANGE:,} numbers")
    readings = _english if language.lower().startswith("en") else _reader_for(language)
    table: dict[str, int | float] = {}
    for number in numbers.get_numbers():
        value = round(number * (1 if numbers.multiplier is None else numbers.multiplier), 9)
        table |= dict.fromkeys(readings(round(number, 1)), int(value) if value == int(value) else value)
    return table


def _english(number: float) -> list[str]:
    whole, tenths = divmod(round(abs(number) * 10), 10)
    signs = ["minus ", "negative "] if number < 0 else [""]
    endings = [f" point {SMALL[tenths]}", *[" and a half"] * (tenths == 5)] if tenths else [""]
    return [sign + reading + ending for sign in signs for reading in cardinals(str(whole)) for ending in endings]


def _reader_for(language: str) -> Callable[[float], list[str]]:
    """Unicode's rules for spelling numbers, which hassil uses too."""
    from unicode_rbnf import RbnfEngine

    try:
        engine = RbnfEngine.for_language(language.replace("_", "-").partition("-")[0])
    except ValueError:
        raise InputError(f"numbers can't be spelled in the language {language!r}") from None
    return lambda number: [text.replace("\u00ad", "") for text in engine.format_number(number).text_by_ruleset.values()]


def fits_context(context: Mapping[str, Any], block: IntentData) -> bool:
    """Whether a value, such as a name with its domain, may be said in these sentences.

    A key that the value lacks may come from the device that listens, as the area does, so it rules out nothing.
    """
    required = dict(block.requires_context) | ({"domain": list(block.name_domains)} if block.name_domains else {})
    is_required = all(_matches(context[key], wanted) for key, wanted in required.items() if key in context)
    excluded = block.excludes_context.items()
    return is_required and not any(_matches(context[key], wanted) for key, wanted in excluded if key in context)


def _matches(value: Any, wanted: Any) -> bool:
    wanted = wanted.get("value") if isinstance(wanted, dict) else wanted
    return wanted is None or value == wanted or (isinstance(wanted, list) and value in wanted)
