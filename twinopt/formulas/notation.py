"""Mathematics as books print it, turned into the plain text that the parser reads."""

import re
import unicodedata

GREEK = {
    chr(code): (name if chr(code).islower() else name.capitalize())
    for code in (*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA))
    # Unicode spells it "lamda".
    for name in [unicodedata.name(chr(code)).split()[-1].lower().replace("lamda", "lambda")]
}
_SYMBOLS = str.maketrans(
    GREEK
    | dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("≥⩾", ">=")
    | dict.fromkeys("≤⩽", "<=")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\u00ad", "")
    | {"∆": "Delta"}
)


def plain(text: str) -> str:
    """Spell out Greek letters, superscripts and typeset signs: 'ℓ² − π' gives 'l^(2) - pi'."""
    if text.isascii():
        return text.strip()
    # These come first, as NFKC would run them into a neighbouring number: 6³ into 63.
    text = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+|[ⁿⁱ]", r"^(\g<0>)", text.replace("ˆ", "^"))
    text = re.sub("[¼-¾⅐-⅞]", r"(\g<0>)", text)
    text = re.sub(r"(?<![\w.])([\d.]+)([₀-₉])", r"\1 \2", text)
    return unicodedata.normalize("NFKC", text).translate(_SYMBOLS).strip()


def typeset(name: str) -> str:
    """A name as a label: 'phi' gives 'φ'."""
    return {spelt: letter for letter, spelt in GREEK.items()}.get(name, name)
