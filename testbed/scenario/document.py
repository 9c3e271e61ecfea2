"""YAML to plain values, remembering the line of each.

Values are built from the parser's events, because PyYAML's own rules are those of YAML 1.1, where `no` is
false, `1e7` is text and `010` is eight, and because it lets duplicate keys and alias bombs through.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from nodes.errors import InputError
from nodes.validation import GroupedFloat, Place

MAX_DEPTH = 32
MAX_VALUES = 500_000

# Places that hold names, where `007` or `true` stays as typed. List positions are left out.
_NAME_PLACES = {
    ("name",),
    ("nodes", "name"),
    ("nodes", "channel"),
    ("channels", "name"),
    ("coordinator", "external"),
}
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS_NOT_FINITE = {".nan": "nan", ".inf": "inf", "+.inf": "inf", "-.inf": "-inf"}
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_INTEGER = re.compile(rf"[-+]?{_DIGITS}")
_FLOAT = re.compile(rf"[-+]?(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}\.000")


@dataclass
class Document:
    value: Any
    lines: dict[Place, int] = field(default_factory=dict)

    def line_of(self, place: Place) -> int | None:
        """The line of a place, or of the nearest thing around it."""
        while place and place not in self.lines:
            place = place[:-1]
        return self.lines.get(place)


def read_scalar(text: str) -> Any:
    """What an unquoted word means.

    >>> [read_scalar(word) for word in ("1e7", "10_000", "010", "no", "False")]
    [10000000.0, 10000, 10, 'no', False]
    """
    word = text.casefold()
    if word in _WORDS:
        return _WORDS[word]
    if word in _WORDS_NOT_FINITE:
        return float(_WORDS_NOT_FINITE[word])
    if len(text) > 100:
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return GroupedFloat(text) if _GROUPED.fullmatch(text) else float(text)
    return text


def parse_document(text: str, source: str) -> Document:
    try:
        return _Builder(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), source).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain(error, text, source)) from None
    except (yaml.YAMLError, UnicodeError):
        odd = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, odd.start() if odd else 0) + 1
        raise InputError(f"{source}, line {line}: a control character; this is not a text file") from None


def _explain(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    lines = text.split("\n")
    line = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if re.match(r"[ -]*\t", lines[line]):
        return f"{source}, line {line + 1}: a tab in the indentation; YAML needs spaces"
    for number in range(max(line - 1, 0), line + 1):
        if re.match(r"[ -]*\w+(:[^\s/\\]| *=)", lines[number]):
            return f"{source}, line {number + 1}: write `key: value`, with a colon and a space"
    within = ""
    if error.context_mark and error.context_mark.line != line:
        within = f" ({error.context} from line {error.context_mark.line + 1})"
    return f"{source}, line {line + 1}: {error.problem}{within}; check brackets, quotes and indentation"


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    def __init__(self, events: Iterator[Any], source: str) -> None:
        self._events, self._source = events, source
        self._lines: dict[Place, int] = {}
        self._anchors: dict[str, Any] = {}
        self._values = 0

    def document(self) -> Document:
        values: list[Any] = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, ())
                if value is not None and values:
                    raise self._error(event, "a second document; keep one to a file")
                values += [] if value is None else [value]
        return Document(values[0] if values else None, self._lines)

    def _error(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self._source}, line {_line(event)}: {problem}")

    def _count(self, event: Any, depth: int) -> None:
        self._values += 1
        if self._values > MAX_VALUES:
            raise self._error(event, f"more than {MAX_VALUES} values, with aliases expanded")
        if depth > MAX_DEPTH:
            raise self._error(event, f"nested more than {MAX_DEPTH} deep")

    def _value(self, event: Any, place: Place) -> Any:
        self._count(event, len(place))
        if place:
            self._lines.setdefault(place, _line(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"*{event.anchor} names no finished anchor above it")
            return self._copy(self._anchors[event.anchor], event, len(place))
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise self._error(event, f"the tag {event.tag} is not supported; remove it")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = read_scalar(event.value) if event.implicit[0] else event.value
            if value is not None and tuple(key for key in place if isinstance(key, str)) in _NAME_PLACES:
                value = event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, (*place, index)) for index, item in enumerate(self._children())]
        else:
            value = self._mapping(place)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self._children():
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a plain word")
            key = event.value
            if key in own:
                first = self._lines[(*place, key)]
                raise self._error(event, f"duplicate key {key}, first given on line {first}; keep one")
            self._lines[(*place, key)] = _line(event)
            value = self._value(next(self._events), (*place, key))
            if key != "<<":
                own[key] = value
                continue
            for block in value if isinstance(value, list) else [value]:
                if not isinstance(block, dict):
                    raise self._error(event, "<< takes a block of keys, or a list of them")
                merged = block | merged
        return merged | own

    def _copy(self, value: Any, event: Any, depth: int) -> Any:
        self._count(event, depth)
        if isinstance(value, dict):
            return {key: self._copy(item, event, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [self._copy(item, event, depth + 1) for item in value]
        return value
