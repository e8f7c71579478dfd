"""Cardinals, ordinals, years, decimals, fractions, powers, telephone numbers and Roman numerals."""

import re

from wfst_hybrid.text.expressions import ReadingRule, Readings, distinct, in_turn

SMALL = (  # noqa: SIM905
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen "
    "eighteen nineteen"
).split()
TENS = ("", "", "twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
VALUES = {word: value for value, word in enumerate(SMALL)} | {word: 10 * n for n, word in enumerate(TENS) if word}
SCALES = {"trillion": 10**12, "billion": 10**9, "million": 10**6, "thousand": 1000, "hundred": 100}
_MAX_CARDINAL_DIGITS = 15
_ORDINALS = {
    "one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth", "nine": "ninth",
    "twelve": "twelfth",
}  # fmt: skip
_COMMON_DENOMINATORS = {*range(2, 11), 16, 32, 64, 100}

WORD_END = r"(?![A-Za-zÀ-ɏ0-9]|'[a-z])"
# Thousands are set off by commas, apostrophes or spaces, or in the Indian way.
_WHOLE = r"(?<!\d)(?:[1-9]\d{0,2}(?:(?:,\d{3}){1,6}|(?:'\d{3}){1,6}|(?: \d{3}){1,4}|(?:,\d\d){1,6},\d{3})(?!\d)|\d++)"
_DECIMAL_COMMA = r"(?<![\d,.])(?:\d{1,3}(?:\.\d{3}){1,4}|\d++),\d\d?(?!,?\d)"
_FRACTION = r"(?<![\d/])(?:\d{1,3}[ -](?=\d/\d))?\d{1,3}/\d{1,3}(?![\d/])"
NUMBER = rf"(?:{_FRACTION}|{_DECIMAL_COMMA}|{_WHOLE}(?:\.\d+)?|(?<![\w.])\.\d+)"

_ROMAN_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}
_ROMAN = re.compile("M{0,3}(CM|CD|D?C{0,3})(XC|XL|L?X{0,3})(IX|IV|V?I{0,3})")
# A single letter is a numeral only after one of these.
_HEADINGS = "act|appendix|article|book|chapter|class|episode|grade|level|part|phase|scene|stage|title|type|volume|war"
_RULERS = (
    "alexander|catherine|charles|edward|elizabeth|francis|frederick|george|henry|james|john|leo|louis|mary|napoleon|"
    "nicholas|paul|peter|philip|pius|richard|william"
)


def cardinal(value: int, conjunction: str = "") -> str:
    if value < 20:
        return SMALL[value]
    if value < 100:
        return TENS[value // 10] + (f" {SMALL[value % 10]}" if value % 10 else "")
    name = next(name for name, size in SCALES.items() if value >= size)
    count, rest = divmod(value, SCALES[name])
    tail = f" {conjunction if rest < 100 else ''}{cardinal(rest, conjunction)}" if rest else ""
    return f"{cardinal(count, conjunction)} {name}{tail}"


def ordinal(reading: str) -> str:
    """The ordinal for a cardinal's reading."""
    *head, last = reading.split()
    return " ".join([*head, _ORDINALS.get(last) or re.sub("y$", "ie", last) + "th"])


def in_pairs(first: int, second: int) -> str:
    """As in years, times and room numbers: nineteen hundred, nineteen oh five, nineteen eighty four."""
    if second == 0:
        return f"{cardinal(first)} hundred"
    return f"{cardinal(first)} {'oh ' if second < 10 else ''}{cardinal(second)}"


def digit_by_digit(digits: str) -> Readings:
    reading = " ".join(SMALL[int(digit)] for digit in digits)
    with_oh = reading.replace("zero", "oh")
    doubled = re.sub(r"\b(\w+) \1\b", r"double \1", re.sub(r"\b(\w+) \1 \1\b", r"triple \1", with_oh))
    return distinct([reading, with_oh, doubled])


def cardinals(digits: str) -> Readings:
    if len(digits) > _MAX_CARDINAL_DIGITS:
        return digit_by_digit(digits)
    value = int(digits)
    readings = [cardinal(value), cardinal(value, "and ")]
    if value >= 100:
        readings += [f"a {reading.removeprefix('one ')}" for reading in readings if reading.startswith("one ")]
    if 1000 < value < 10_000 and value % 1000 >= 100:
        hundreds, rest = divmod(value, 100)
        readings += in_turn([in_pairs(hundreds, 0)], [cardinal(rest), f"and {cardinal(rest)}"] if rest else [""])
    return distinct(readings)


def whole_number(digits: str) -> Readings:
    """Digits with nothing to say whether they are an amount, a year or a code."""
    if digits.startswith("0") or len(digits) > _MAX_CARDINAL_DIGITS:
        return digit_by_digit(digits) + (cardinals(digits) if len(digits) == 2 else [])
    value = int(digits)
    readings = cardinals(digits)
    if 100 < value < 10_000 and value % 1000:
        is_year = 1100 <= value < 2000 or 2010 <= value < 2100
        readings.insert(0 if is_year else len(readings), in_pairs(*divmod(value, 100)))
    return distinct(readings + (digit_by_digit(digits) if value > 100 and value % 1000 else []))


def with_decimal_point(number: str) -> str:
    """A match of `NUMBER`, other than a fraction, as digits and at most one point."""
    if re.search(r",\d\d?$", number):
        return number.replace(".", "").replace(",", ".")
    return re.sub("[,' ]", "", number)


def amount(number: str) -> Readings:
    """A match of `NUMBER` that counts or measures something."""
    if "/" in number:
        return _fraction(number)
    whole, point, decimals = with_decimal_point(number).partition(".")
    if point:
        return _decimal(whole, decimals)
    readings = cardinals(whole)
    if len(whole) in (3, 4) and int(whole) % 100 and int(whole) > 100:
        readings.append(in_pairs(*divmod(int(whole), 100)))
    return readings


def _decimal(whole: str, decimals: str) -> Readings:
    is_below_one = not whole.strip("0")
    heads = cardinals(whole)[:3] if not is_below_one else ["zero", "", "oh", "nought"] if whole else ["", "zero"]
    tails = digit_by_digit(decimals)[:2] + (whole_number(decimals) if len(decimals) == 2 else [])
    readings = in_turn(heads, ["point"], tails)
    if decimals == "5":
        readings += ["half a", "half"] if is_below_one else [f"{heads[0]} and a half"]
    return readings


def _fraction(text: str) -> Readings:
    *whole, top, bottom = map(int, re.split("[ /-]", text))
    name = ordinal(cardinal(bottom)).removeprefix("one ")
    if top == 1:
        names = {2: ["half"], 4: ["quarter", "fourth"]}.get(bottom, [name])
        parts = in_turn(["one", "an" if name.startswith("e") else "a"], names)
    else:
        parts = in_turn([cardinal(top)], {2: ["halves"], 4: ["quarters", "fourths"]}.get(bottom, [f"{name}s"]))
    if whole:
        return in_turn([f"{cardinal(whole[0])} and"], parts)
    links = ["", "slash", "over", "out of", "of"]
    as_two_numbers = in_turn([cardinal(top)], links, [cardinal(bottom)])  # 24/7, 50/50, 120/80, 9/10
    if top >= bottom or bottom not in _COMMON_DENOMINATORS:
        return as_two_numbers + (parts if bottom > 1 else [])
    if top == 1 and bottom in (2, 4):
        parts += ["half", "half a", "half an"] if bottom == 2 else ["quarter", "a quarter of a"]
    return parts + in_turn(parts[:1], ["of a", "of an"]) + as_two_numbers[2:4]


def _number(match: re.Match[str]) -> Readings:
    text = match[0]
    if text.isdigit():
        return whole_number(text)
    readings = amount(text)
    if re.fullmatch(r"\d+,\d\d?|\d+( \d+)+", text):  # They may be separate numbers.
        readings += in_turn(*(whole_number(part)[:1] for part in re.split("[, ]", text)))
        readings += digit_by_digit(re.sub("[, ]", "", text))[:2]
    if re.fullmatch(r"\d{1,3}\.000", text):
        readings += cardinals(text.replace(".", ""))
    return readings


def _dotted(match: re.Match[str]) -> Readings:
    """A version, an address, or thousands that are set off by points."""
    parts = match[0].split(".")
    names = [whole_number(part)[0] for part in parts]
    digits = [digit_by_digit(part)[0] for part in parts]
    readings = [" point ".join(names), " dot ".join(names), " dot ".join(digits), " ".join(names)]
    has_thousands = len(parts[0]) <= 3 and all(len(part) == 3 for part in parts[1:])
    return (cardinals("".join(parts)) if has_thousands else []) + readings


def _ordinals(match: re.Match[str]) -> Readings:
    readings = [ordinal(reading) for reading in cardinals(with_decimal_point(match[1]))]
    return readings + [reading.removeprefix("one ") for reading in readings if reading.count(" ") == 1]


def _decade(match: re.Match[str]) -> Readings:
    return [re.sub("y$", "ie", whole_number(match[1])[0]) + "s"]


def _power(match: re.Match[str]) -> Readings:
    sign = "minus " if match["minus"] else ""
    exponent = cardinal(int(match["exponent"]))
    readings = [f"to the power of {sign}{exponent}", f"to the {sign}{ordinal(exponent)}", f"to the {sign}{exponent}"]
    if match["mark"] != "^":
        return [*in_turn(["times ten"], readings), f"e. {sign}{exponent}"]
    return {"two": ["squared"], "three": ["cubed"]}.get(sign + exponent, []) + readings


def _telephone(match: re.Match[str]) -> Readings:
    groups = re.findall(r"\d+", match[0])
    readings = [digit_by_digit("".join(groups))[0]]
    ways = [[*digit_by_digit(group), *_in_hundreds_or_pairs(group)] for group in groups]
    return readings + in_turn(*ways)[:24]


def _long_telephone(match: re.Match[str]) -> Readings:
    """It starts with a country's code or a zero. A date such as 03-15-2024 has fewer digits."""
    return _telephone(match) if sum(map(str.isdigit, match[0])) >= 9 else []


def _in_hundreds_or_pairs(group: str) -> Readings:
    if group.startswith("0") or len(group) < 3:
        return []
    return cardinals(group)[:1] if group.endswith("000") else [in_pairs(*divmod(int(group), 100))]


def _roman_value(numeral: str) -> int:
    values = [_ROMAN_VALUES[letter] for letter in numeral.upper()]
    return sum(-this if this < following else this for this, following in zip(values, [*values[1:], 0], strict=True))


def numeral_alone(word: str) -> Readings:
    """A word of two letters or more. Those such as `CD`, `mix` and `DC` are hardly ever numerals."""
    if len(word) < 2 or word.istitle() or not word.isascii() or not _ROMAN.fullmatch(word.upper()):
        return []
    value = _roman_value(word)
    if value < 40 or (word.isupper() and value < 100):
        nth = ordinal(cardinal(value))
        return [cardinal(value), f"the {nth}", nth]
    return whole_number(str(value))[:3] if word.isupper() and len(word) > 3 else []


def _after_name(match: re.Match[str]) -> Readings:
    number = cardinal(_roman_value(match["letter"]))
    readings = [number, f"the {ordinal(number)}"]
    as_letter = f"{match['letter'].lower()}."
    return in_turn([match["name"].lower()], [*(readings if match["heading"] else readings[::-1]), as_letter])


# The name needs its capital, since "the part I like" and "the book I read" have no numeral.
RULES = [
    ReadingRule(NUMBER, _number),
    ReadingRule(r"(?<![\d.])(?![0-3]?\d\.[01]?\d\.(?:19|20)\d\d\b(?!\.\d))\d++(?:\.\d++){2,}", _dotted),
    ReadingRule(rf"({_WHOLE})(?:st|nd|rd|th){WORD_END}", _ordinals),
    ReadingRule(rf"(?<!\d)(\d{{1,3}}0)'?s{WORD_END}", _decade),
    ReadingRule(rf"(?<=\w)(?P<mark>\^|(?<=\d)e)(?:(?P<minus>[-−])|\+)?(?P<exponent>\d{{1,3}}){WORD_END}", _power),
    ReadingRule(r"(?<![\d-])(?:1[- ])?(?:\(\d{3}\) ?|\d{3}[-. ])\d{3}[-. ]\d{4}(?!\d)", _telephone),  # American
    ReadingRule(
        r"(?<![\d-])(?!\d\d0-\d\d00)\d{3}-\d{4}(?!-?\d)", _telephone
    ),  # local, and not a range such as 500-1000
    ReadingRule(
        r"(?<!\d)(?:(?<=\+)\d{1,3}|0\d{1,4})(?:[- ]\(?\d{1,6}\)?){2,4}(?<=\d\d)(?![\d:/]|[.,]\d)", _long_telephone
    ),
    ReadingRule(
        rf"\b(?-i:(?=[A-Z]))(?P<name>(?P<heading>{_HEADINGS})|{_RULERS}) (?-i:(?P<letter>[IVX]))(?![\w'-])", _after_name
    ),
]
