"""From the text of a `--vary` to the values that it may take."""

import math
import typing
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

from analysis.search import Domain, Interval, Point
from nodes.errors import InputError
from nodes.mac.agent import GroupSpec, Probability
from nodes.mac.registry import agent_class
from nodes.validation import choices_hint
from testbed.scenario.model import Scenario
from testbed.scenario.overrides import parse_value, split_assignment

#: Stands in for an open end of a range. It is also the least q_retry of the power-ALOHA paper.
EPSILON = 1e-4
NEVER_ZERO = ("q_retry", "arrival")


@dataclass(frozen=True)
class Variable:
    """With `choices`, which may be lists, `domain` and `current` are positions among them."""

    path: str
    domain: Domain
    current: Any = None
    choices: Sequence[Any] = ()

    @classmethod
    def over(cls, path: str, values: Domain, current: Any) -> "Variable":
        if isinstance(values, Interval):
            return cls(path, values, current)
        return cls(path, range(len(values)), values.index(current) if current in values else None, values)


def values_at(variables: Sequence[Variable], point: Point) -> dict[str, Any]:
    """The scenario's values, by path, at a point of the search."""
    return {v.path: v.choices[x] if v.choices else x for v, x in zip(variables, point, strict=True)}


def parse_variable(scenario: Scenario, text: str) -> Variable:
    """`aloha.q` takes its whole range, `aloha.q=0.1:0.5` that interval, `aloha.q=0.1,0.2` those values."""
    path, values = split_assignment(text) if "=" in text[1:] else (text, None)
    name, _, key = path.rpartition(".")
    group = next((group for group in scenario.groups if group.name == name), None)
    if group is None:
        names = ", ".join(group.name for group in scenario.groups)
        raise InputError(f"cannot vary {path}: write NODE.PARAMETER, where NODE is one of {names}")
    annotation, current = _parameter(group, key)
    natural = _domain(annotation)
    if values is None:
        if natural is None:
            raise InputError(f"{path} has no range of its own; write {path}=LOW:HIGH or {path}=A,B,C")
        if isinstance(natural, Interval) and key in NEVER_ZERO:
            natural = Interval(EPSILON, natural.high)
        return Variable.over(path, natural, current)
    is_range = ":" in values and "{" not in values
    domain = _interval(path, values, natural) if is_range else _choices(path, values)
    for value in (domain.low, domain.high) if isinstance(domain, Interval) else domain:
        if isinstance(value, list | dict):
            continue  # the scenario checks it
        if isinstance(natural, Interval):
            # An open end stays within reach: the search passes over values that the scenario refuses.
            low, high = math.floor(natural.low), math.ceil(natural.high)
            if not (isinstance(value, int | float) and low <= value <= high):
                raise InputError(f"{path} cannot be {value}; it runs from {low:g} to {high:g}")
        elif natural is not None and value not in natural:
            raise InputError(f"{path} cannot be {value}; choose from {', '.join(map(str, natural))}")
    return Variable.over(path, domain, current)


def _parameter(group: GroupSpec, key: str) -> tuple[Any, Any]:
    """Its annotation, and its value in the scenario."""
    cls = agent_class(group.mac)
    hints = typing.get_type_hints(cls, include_extras=True)
    known = {f.name: (hints[f.name], group.parameters.get(f.name, f.default)) for f in fields(cls) if f.init}
    known |= {"arrival": (Probability, group.arrival), "count": (None, group.count)}
    if key == "arrival" and group.traffic:
        raise InputError(
            f"cannot vary {group.name}.arrival, which is a traffic model, not a probability; use a sweep"
        )
    if key not in known:
        raise InputError(f"{group.name} has no parameter {key} to vary; {choices_hint(key, known)}")
    return known[key]


def _domain(annotation: Any) -> Domain | None:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Literal:
        return list(arguments)
    if origin is typing.Union:
        return _domain(arguments[0])
    if origin is not typing.Annotated or arguments[0] not in (int, float):
        return None
    integer = arguments[0] is int
    margin = 1 if integer else EPSILON
    bounds = {
        side: getattr(m, side) for m in arguments[1:] for side in ("ge", "gt", "le", "lt") if hasattr(m, side)
    }
    low = bounds.get("ge", bounds.get("gt", -math.inf) + margin)
    high = bounds.get("le", bounds.get("lt", math.inf) - margin)
    return Interval(low, high, integer) if math.isfinite(high - low) else None


def _interval(path: str, text: str, natural: Domain | None) -> Interval:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"cannot read the range {text} of {path}; write LOW:HIGH, such as 0.1:0.9") from None
    if not 0 <= low <= high < math.inf:
        raise InputError(f"the range {text} of {path} must be finite and have 0 <= LOW <= HIGH")
    integer_ends = low.is_integer() and high.is_integer()
    integer = natural.integer if isinstance(natural, Interval) else integer_ends
    if integer and not integer_ends:
        raise InputError(f"{path} is a whole number, so its range {text} needs whole ends")
    return Interval(low, high, integer)


def _choices(path: str, text: str) -> list[Any]:
    choices = parse_value(f"[{text}]", f"the values of {path}")
    if not isinstance(choices, list) or not choices or None in choices:
        raise InputError(f"cannot read the values of {path}; write {path}=A,B,C with numbers, words or lists")
    return choices
