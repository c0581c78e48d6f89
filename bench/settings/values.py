"""The text after `key=`. YAML would read `- u` as a list, and Hydra's grammar refuses `müller`."""

import re
from typing import Any

from semilinear.reading.document import parse_yaml

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_DEEPEST = 8


def is_null(text: str) -> bool:
    return text.strip().lower() == "null"


def is_quoted(text: str) -> bool:
    return len(text) > 1 and text[0] in "'\"" and text[0] == text[-1] and text[0] not in text[1:-1]


def unquoted(text: str) -> str:
    return text[1:-1] if is_quoted(text) else text


def split(text: str) -> list[str] | None:
    """Split at the commas outside brackets and quotes, or return None if those do not match."""
    parts, start, expected, quote = [], 0, [], ""
    for place, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"" and text[:place].rstrip()[-1:] in ("", *"[{(,:"):
            quote = character
        elif character in _CLOSING:
            expected.append(_CLOSING[character])
        elif character in _CLOSING.values():
            if not expected or expected.pop() != character:
                return None
        elif character == "," and not expected:
            parts.append(text[start:place].strip())
            start = place + 1
    return None if expected or quote else [*parts, text[start:].strip()]


def _entries(key: str, text: str) -> list[str] | None:
    """Return the entries of a list in square brackets, and None for other text."""
    if not text.startswith("["):
        return None
    if split(text) is None:
        raise ValueError(f"cannot read {key}={text}. Write lists without spaces, as in d=[10,100]")
    entries = split(text[1:-1]) if text.endswith("]") else None
    if entries and not entries[-1]:  # nothing at all, or a comma at the end
        entries.pop()
    if entries and not all(entries):
        raise ValueError(f"{key}={text} has an empty entry")
    return entries


def words(key: str, text: str) -> list[str]:
    """Return a list of names or paths, whose brackets may be left out."""
    text = text.strip()
    if is_null(text) or not text:
        return []
    if (entries := _entries(key, text)) is None:
        entries = split(text) or [text]
    return [unquoted(entry) for entry in entries]


def formula(key: str, text: str, depth: int = 0) -> Any:
    """Return a number, a formula, or a list or mapping of them. A formula stays as it is typed."""
    text = text.strip()
    if is_quoted(text):
        return text[1:-1]
    if not text or text.lower() in ("null", "none", "~"):
        return None
    if _NUMBER.fullmatch(text) or text.lower() == ".inf" or text.startswith("{"):
        try:
            return parse_yaml(text)[0]
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    if re.match(r"- .*\n\s*- ", text):
        raise ValueError(f"{key}: could be a list or one formula. Write [a, b], or all on one line")
    if depth > _DEEPEST or (entries := _entries(key, text)) is None:
        return text
    if re.search(r"\d,\d", text) and re.search(r"[,;]\s", text) and not re.search(r"[(\[]", text[1:]):
        raise ValueError(f"{key}: write decimals with a point, and a space after every comma or after none")
    return [formula(key, entry, depth + 1) for entry in entries]
