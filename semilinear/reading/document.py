"""YAML as people save it, read into plain data. Nothing in a file is ever run."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from semilinear.errors import EquationError, brief

MAX_BYTES = 50_000_000
MAX_VALUES = 5_000_000
_MAX_DEPTH = 8
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_UNDECODED = re.compile("[\ufffd\x7f-\x9f]")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise EquationError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise EquationError(f"is larger than the limit of {MAX_BYTES:,} bytes")
    return data


def decode(data: bytes) -> str:
    """Return the text with plain line ends and spaces. Bytes of an unknown code page become U+FFFD."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8"
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a\0")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else _UNDECODED.sub("\ufffd", re.sub("[\u00a0\u2009\u202f]", " ", text))


def read_text(path: Path) -> str:
    """A YAML file's text. Only its comments may hold bytes of an unknown code page."""
    text = decode(read_bytes(path)).expandtabs(4).replace("\x7f", "\ufffd")
    return re.sub(r"(?m)^```\w* *$", "", text)  # pasted from Markdown


def parse_yaml(text: str) -> tuple[Any, dict[str, int]]:
    """The data, and the line of each key at the top."""
    try:
        roots = [n for n in yaml.compose_all(text, yaml.BaseLoader) if n.value != ""]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        raise EquationError(
            f"{place}not valid YAML ({error.problem}). Write `key: value`, indent evenly, and "
            "put quotes round a formula that starts with a sign or stands in [...] with x[0]"
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise EquationError("is not a YAML text file, or is nested too deeply") from None
    if len(roots) > 1:
        raise EquationError("holds several YAML documents; keep one equation to a file")
    if not roots:
        return None, {}
    data = _Builder(text).build(roots[0], "", 0)
    pairs = roots[0].value if isinstance(data, dict) else []
    return data, {key.value: key.start_mark.line + 1 for key, _ in pairs}


def _is_unclosed(value: Any) -> bool:
    return isinstance(value, str) and value.count("(") > value.count(")")


class _Builder:
    """YAML 1.1 would read `010` as 8, `no` as false and `1e-3` as text; here only decimals count."""

    def __init__(self, text: str) -> None:
        self.text, self.count = text, 0

    def build(self, node: yaml.Node, key: str, depth: int) -> Any:
        self.count += 1
        if depth > _MAX_DEPTH or self.count > MAX_VALUES:
            raise self.error(node, key, f"over {_MAX_DEPTH} levels or {MAX_VALUES:,} values")
        if node.tag.removeprefix("tag:yaml.org,2002:") not in ("str", "seq", "map", "int", "float"):
            raise self.error(node, key, f"YAML tags are not allowed; remove {brief(node.tag)}")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, key, depth)
        if isinstance(node, yaml.SequenceNode):
            return self.sequence(node, key, depth)
        return self.scalar(node, key)

    def mapping(self, node: yaml.MappingNode, key: str, depth: int) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise self.error(name, key, "a key must be a name")
            # In {...} YAML also splits at the comma of normal(0, 1): put that back together.
            last = next(reversed(result), "")
            if node.flow_style and value.value == "" and _is_unclosed(result.get(last)):
                result[last] += f", {name.value}"
                continue
            if name.value.isdigit() and value.value == "":
                raise self.error(name, key, "write decimals with a point, as in 0.5")
            path = f"{key}.{name.value}" if key else name.value
            if name.value in result:
                raise self.error(name, path, "duplicate key; keep one of the two")
            result[name.value] = self.build(value, path, depth + 1)
        return result

    def sequence(self, node: yaml.SequenceNode, key: str, depth: int) -> list[Any]:
        if node.flow_style and all(isinstance(e, yaml.ScalarNode) for e in node.value):
            written = self.text[node.start_mark.index : node.end_mark.index]
            if re.search(r"\d,\d", written) and re.search(r"[,;]\s", written) and "(" not in written:
                advice = "write decimals with a point, and a space after every comma or after none"
                raise self.error(node, key, advice)
        entries: list[Any] = []
        for child in node.value:
            entry = self.build(child, key, depth + 1)
            # In [...] YAML also splits at the comma of max(a, b): put that back together.
            last = entries[-1] if entries and node.flow_style else None
            if _is_unclosed(last):
                entries[-1] = f"{last}, {entry}"
            else:
                entries.append(entry)
        return entries

    def scalar(self, node: yaml.Node, key: str) -> Any:
        text: str = node.value
        if "\ufffd" in text:
            raise self.error(node, key, "holds bytes that are not UTF-8; save the file as UTF-8")
        if getattr(node, "style", None):
            return text
        if text in ("", "~") or text.lower() in ("null", "none"):
            return None
        if key != "name" and _NUMBER.fullmatch(text):
            return int(text) if text.lstrip("+-").isdigit() and len(text) < 16 else float(text)
        return text.lower().replace(".", "") if text.lower() in (".inf", "-.inf") else text

    def error(self, node: yaml.Node, key: str, message: str) -> EquationError:
        return EquationError(f"line {node.start_mark.line + 1}: {brief(key)}: {message}")
