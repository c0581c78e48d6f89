"""Formulas as people type and paste them, turned into Python's syntax."""

import re
import unicodedata

_CHARACTERS = {
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"),
    **dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*"),
    **dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff", ""),
    "^": "**",  # in the text, not the tree: Python's ^ binds more loosely than +
    "\u00f7": "/",
    "\u2264": "<=",
    "\u2265": ">=",
    "\u2260": "!=",
    "\u03c0": "pi",
}
_SUPERSCRIPTS = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079\u207a\u207b"

SYNONYMS = {
    "ln": "log",
    "arctan": "atan",
    "asin": "arcsin",
    "acos": "arccos",
    "atan2": "arctan2",
    "rint": "round",
    "around": "round",
    "sorted": "sort",
    "absolute": "abs",
    "fabs": "abs",
    "amax": "max",
    "amin": "min",
    "power": "pow",
    "expit": "sigmoid",
    "sgn": "sign",
    "remainder": "mod",
    "clamp": "clip",
    "matmul": "dot",
}


def normalise(text: str) -> tuple[str, list[int]]:
    """Return the text in Python's syntax, and for each of its characters the place it came from."""
    pieces: list[str] = []
    places: list[int] = []
    for place, character in enumerate(text):
        if character in _SUPERSCRIPTS:
            opens = place == 0 or text[place - 1] not in _SUPERSCRIPTS
            piece = "**" * opens + "0123456789+-"[_SUPERSCRIPTS.index(character)]
        elif character.isspace():
            piece = " " if pieces else ""
        else:
            piece = _CHARACTERS.get(character, character)
        pieces.extend(piece)
        places.extend([place] * len(piece))
    return "".join(pieces), [*places, len(text)]


def identifier(name: str) -> str:
    """Return a name as Python's parser reads it."""
    return unicodedata.normalize("NFKC", name)


def decimal_comma(arguments: list[str], gaps: list[str]) -> int | None:
    """Tell which of the gaps between the arguments of max or min looks like the comma in 0,5.

    max(u, 0,5) would parse, as the largest of three. But max(a-1,b-1,0) means just that.
    """
    spaced = any(", " in gap for gap in gaps)
    literals = sum(bool(re.fullmatch(r"[-+]?[\d.]+", argument)) for argument in arguments)
    for place, gap in enumerate(gaps):
        before, after = arguments[place : place + 2]
        if len(gaps) > 1 and re.fullmatch(r"\d,\d", before[-1] + gap + after[0]):
            if spaced or literals > 1 or re.search(r"[-+*/ ]0$", before):
                return place
    return None


def syntax_advice(text: str) -> tuple[int, str] | None:
    """Return the place and remedy of a common slip in a formula that does not parse."""
    number = r"(?<![\w.])(?>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
    if found := re.search(rf"({number})\s*([^\W\d]\w*|\()", text):
        return found.start(2), f"write the product with *, as in {found[1]}*{found[2]}"
    if found := re.search(r"(?<=[\w)])\s+(?!(?:if|else|and|or|not)\b)(?=\w)|(?<=\))(?=\w)", text):
        if not re.search(r"\b(if|else|and|or|not)$", text[: found.start()]):
            return found.end(), "an operator is missing; write products with *, and calls as sin(u)"
    if found := re.search(r"\d,\d", text):
        return found.start() + 1, "write decimals with a point, as in 0.5"
    if "|" in text:
        return text.index("|"), "write abs(...) or norm(...) in place of bars"
    if found := re.search(r"(?<![<>=!])=(?!=)", text):
        return found.start(), "give only the right-hand side; to compare, write =="
    return None
