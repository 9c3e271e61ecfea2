"""Validating user input against a pydantic model, with messages that name the location and the fix."""

import copy
import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import getitem
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from nodes.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[str | int, ...]

_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}
_KINDS = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "text",
    "list": "a list; put it in [ ], or start each entry with `- `",
    "tuple": "a list; put it in [ ], or start each entry with `- `",
    "dict": "a block of `key: value` pairs",
    "model": "a block of `key: value` pairs",
}


class PlacedError(InputError):
    """Bad input at a location in a nested document."""

    def __init__(self, place: Place, problem: str) -> None:
        super().__init__(f"{'.'.join(map(str, place))}: {problem}" if place else problem)
        self.place, self.problem = place, problem

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.place, self.problem)


class GroupedFloat(float):
    """A number spelt like 20.000, which is twenty to some people and twenty thousand to others."""


def keyword(word: Any) -> Any:
    """One spelling for `Q-ALOHA`, `q_aloha` and `q aloha`."""
    if not isinstance(word, str):
        return word
    return "-".join(re.findall(r"[^\s_\u2010-\u2014-]+", unicodedata.normalize("NFKC", word).casefold()))


def choices_hint(word: str, choices: Iterable[str], synonyms: Mapping[str, str] | None = None) -> str:
    """The likely intended choice, or else all of them. `synonyms` maps other words to choices."""
    choices, synonyms = list(choices), synonyms or {}
    if close := difflib.get_close_matches(word[:100].casefold(), [*choices, *synonyms], n=1):
        return f"did you mean {synonyms.get(close[0], close[0])}?"
    return f"use one of: {', '.join(choices[:30])}" if choices else "remove it"


def validate(model: type[Model], data: Any, place: Place = (), also_known: Sequence[str] = ()) -> Model:
    """`data` as a `model`. `also_known` names keys that the caller has taken out, for suggestions."""
    try:
        result = model.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors()
        if (respelt := _respell(data, errors)) is not None:
            return validate(model, respelt, place, also_known)
        # A misspelt key also leaves a key missing; the misspelling is the cause. And of the complaints from
        # the members of a union, the deepest is about what was meant.
        error = min(errors, key=lambda e: (e["type"] != "extra_forbidden", -len(_real_place(e, data))))
        raise PlacedError(place + _real_place(error, data), _explain(error, model, also_known)) from None
    _refuse_coercions(data, result, place)
    return result


def _respell(data: Any, errors: list[ErrorDetails]) -> Any:
    """A copy with values such as `Retry_High` and `30 dB` in their plain spelling. None if there are none."""
    respelt = None
    for error in errors:
        place = _real_place(error, data)
        if place and isinstance(text := reduce(getitem, place, data), str):
            plain = _plain_spelling(text, error, place)
            if plain != text:
                respelt = respelt or copy.deepcopy(data)
                reduce(getitem, place[:-1], respelt)[place[-1]] = plain
    return respelt


def _plain_spelling(text: str, error: ErrorDetails, place: Place) -> Any:
    if error["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        return next((choice for choice in choices if keyword(choice) == keyword(text)), text)
    in_decibels = any(str(key).endswith("_db") for key in place[-2:])
    if error["type"] == "float_parsing" and in_decibels:
        match = re.fullmatch(r"([-+]?\d+(?:\.\d+)?) ?db", text.casefold())
        return float(match[1]) if match else text
    return text


def _real_place(error: ErrorDetails, data: Any) -> Place:
    """The error's location without the labels that pydantic adds for the members of a union."""
    place: list[str | int] = []
    for part in error["loc"]:
        in_list = isinstance(data, list) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, Mapping) and part in data):
            place.append(part)
            data = data[part]
    return tuple(place)


def _explain(error: ErrorDetails, model: type[BaseModel], also_known: Sequence[str]) -> str:
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "extra_forbidden":
        key = str(error["loc"][-1])
        if key[:1].isdigit() and value is None:
            return f"a comma cut the number before {key:.20}; write decimals with a point, and lists in [ ]"
        if re.search("[:=]", key):
            return "unknown key; write `key: value`, with a colon and a space"
        known = [*_keys_at(model, error["loc"][:-1]), *(also_known if len(error["loc"]) == 1 else ())]
        return f"unknown key; {choices_hint(key, known)}"
    if kind == "missing":
        return f"{error['loc'][-1]} is missing; add it"
    if kind == "value_error":
        return str(context["error"])
    shown = "an empty value" if value is None else f"{value!r:.60}"
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+([,.] ?\d+)*, ?\d+(\.\d+)?", value):
        return f"{shown} is ambiguous; write decimals as 0.2, thousands as 10_000 and lists as [0, 2]"
    if isinstance(value, str) and re.fullmatch(r"[\d.]+ ?%", value):
        return f"{shown} is a percentage; write it as a fraction, like 0.2"
    if isinstance(value, str) and re.fullmatch(r"\d{1,3}([ .']\d{3})+", value):
        return f"{shown} has separators; write thousands as 10_000"
    if kind == "too_short" and not value:
        return "the list is empty; give at least one entry"
    if kind == "too_long":
        return f"{len(value)} entries are over the limit of {context['max_length']}"
    if kind in _BOUNDS:
        key, words = _BOUNDS[kind]
        return f"{shown} is out of range; it must be {words} {context[key]:.12g}"
    if kind == "literal_error":
        return f"{shown} is not allowed; use {context['expected']}"
    if (wanted := _KINDS.get(kind.split("_")[0])) and not kind.endswith(("_short", "_long", "_mismatch")):
        return f"{shown} is not {wanted}"
    return f"{shown} is not allowed: {error['msg']}"


def _keys_at(model: type[BaseModel], place: Place) -> list[str]:
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = _model_within(model.model_fields[part].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, get_args(annotation))), None)


def _refuse_coercions(given: Any, result: Any, place: Place) -> None:
    """Refuse what pydantic would silently read as a number."""
    if isinstance(result, BaseModel):
        result = vars(result)
    if isinstance(given, Mapping) and isinstance(result, Mapping):
        for key in given.keys() & result.keys():
            _refuse_coercions(given[key], result[key], (*place, key))
    elif isinstance(given, list) and isinstance(result, list | tuple):
        for index, (before, after) in enumerate(zip(given, result, strict=False)):
            _refuse_coercions(before, after, (*place, index))
    elif isinstance(given, bool) and type(result) in (int, float):
        raise PlacedError(place, f"{str(given).lower()} is not a number")
    elif isinstance(given, GroupedFloat) and type(result) is int:
        raise PlacedError(place, f"{given:.3f} is ambiguous; write {result} or {result}_000")
    elif isinstance(given, str) and type(result) is int and not re.fullmatch(r"\s*[-+]?[\d_]+\s*", given):
        raise PlacedError(place, f"{given!r:.60} is not a whole number")  # pydantic reads 0-2 as -2
