"""One spelling for characters that Unicode has in several forms."""

import re
import unicodedata

_PLAIN_MARKS = str.maketrans("’‘ʼ´`′″º‐‑⁄", "''''''\"°--/", "™®\ufeff\u00ad\u200b\u2060\u200e\u200f")
_VULGAR_FRACTION = re.compile(r"(?<=\d)(?=[¼-¾⅐-⅞])")
_SUPERSCRIPT = re.compile("[⁰¹²³⁴-⁹⁻]+")
# Other scripts are left alone: compatibility forms would take some of their letters apart.
_COMPATIBILITY_FORM = re.compile("[\u00a0-\u00be\u2000-\u24ff\u3380-\u33df\ufb00-\ufb06\uff01-\uff5e\uffe0-\uffe6]")


def plain_characters(text: str) -> str:
    """The text with straight apostrophes, the digits 0 to 9, `2 1/2` for `2½` and `m^2` for `m²`.

    Full-width letters and ligatures become ordinary ones, and invisible marks are dropped.
    """
    if text.isascii():
        return text.replace("`", "'")
    text = _VULGAR_FRACTION.sub(" ", text.translate(_PLAIN_MARKS))
    text = _SUPERSCRIPT.sub(r"^\g<0>", text)
    text = _COMPATIBILITY_FORM.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
    text = re.sub(r"\d", lambda match: str(int(match[0])), text)
    return unicodedata.normalize("NFC", text.translate(_PLAIN_MARKS))
