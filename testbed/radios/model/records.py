"""Agents, sources and links as NumPy records, which is what `self` is in their compiled methods."""

import inspect
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, NamedTuple, get_args, get_origin

import numpy as np

from analysis.hooks import hooks_of
from nodes.mac.parameters import field_types
from nodes.user_code.modules import OUR_PACKAGES
from testbed.radios.model.refusal import NotCompilable
from testbed.radios.model.state import Records

_NUMBERS = bool | int | float | np.generic


class Fields(NamedTuple):
    """What plain Python knows of the fields, and their records do not show."""

    shared: tuple[str, ...] = ()  #: arrays that others hold too, of which each record has its own copy
    unfit: tuple[tuple[str, str], ...] = ()  #: fields that a record cannot hold, and why not
    hiding: tuple[str, ...] = ()  #: fields that have the name of a hook, and so hide that method


class _Unfit(Exception):
    """Completes a sentence that begins with the field's name."""


def pack(instances: Sequence[object], names: Iterable[str]) -> tuple[Records, Fields]:
    """Instances of one class as records, with the fields that are among `names`."""
    cls, columns, unfit = type(instances[0]), {}, []
    hiding = tuple(name for name in hooks_of(cls) if name in vars(instances[0]))
    for name in sorted({"rng_state", *names}):
        declared = next((vars(owner)[name] for owner in cls.__mro__ if name in vars(owner)), None)
        if hasattr(declared, "__get__") and name not in hiding:  # a method or a property
            if name in vars(instances[0]):
                unfit.append((name, "is both a field and a method; keep one"))
        elif hasattr(instances[0], name):
            try:
                columns[name] = _column(cls, name, [getattr(each, name, None) for each in instances])
            except _Unfit as why:
                unfit.append((name, str(why)))
    layout = [(name, column.dtype, column.shape[1:]) for name, column in columns.items()]
    records = np.zeros(len(instances), np.dtype(layout, align=True))
    for name, column in columns.items():
        records[name] = column
    arrays = [name for name, column in columns.items() if column.ndim > 1]
    # The search is slow, and only the guards of a user's class read its result.
    is_users = cls.__module__.partition(".")[0] not in OUR_PACKAGES
    return records, Fields(_shared(instances, arrays) if arrays and is_users else (), tuple(unfit), hiding)


def unpack(names: Sequence[str], values: Sequence[Any], instance: object) -> None:
    """Give an instance the values of a record, which come from its `item()`. Lists and bools stay such."""
    for name, value in zip(names, values, strict=True):
        before = getattr(instance, name)
        if isinstance(value, np.ndarray):
            value = value.copy() if isinstance(before, np.ndarray) else value.tolist()
        elif isinstance(before, bool) and value in (0, 1):
            value = bool(value)
        setattr(instance, name, value)


def require(records: Records, fields: Fields, names: Iterable[str]) -> None:
    for name in names:
        if name not in (records.dtype.names or ()):
            raise NotCompilable(f"its traced field {name} {dict(fields.unfit).get(name, 'is no number')}")


def _column(cls: type, name: str, values: list[Any]) -> np.ndarray:
    """One field of all instances, in a type that holds every one of them."""
    if name == "rng_state":
        return np.array(values, np.uint64)
    for value in values:
        if not isinstance(value, _NUMBERS | list | tuple | np.ndarray):
            kind = "None" if value is None else f"a {type(value).__name__}"
            raise _Unfit(f"is {kind}; make it a number, a bool or a NumPy array by the end of setup")
        if isinstance(value, np.number) and (value.itemsize < 8 or value.dtype.kind == "u"):
            raise _Unfit(f"is a lone np.{value.dtype}; make it an int or a float")
    declared = field_types(cls).get(name)
    declared = get_args(declared)[0] if get_origin(declared) is Annotated else declared
    try:
        column = np.asarray(values, float if declared in (float, list[float]) else None)
    except (ValueError, TypeError, OverflowError):
        raise _Unfit("differs in shape between nodes, or between its rows; pad it to one shape") from None
    if column.dtype.kind != "i" and not isinstance(values[0], np.ndarray) and _has_huge_int(values):
        raise _Unfit("holds a whole number of more than 64 bits; keep it smaller")
    if column.dtype.kind not in "biuf":
        raise _Unfit("holds more than numbers; make it a numeric NumPy array")
    if column.ndim > 1 and column.dtype.kind == "b":
        raise _Unfit("is an array of bools, which Numba cannot hold in a field; use 0 and 1 in np.int64")
    return column


def _has_huge_int(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_has_huge_int(each) for each in value if not isinstance(each, float))
    return isinstance(value, int) and abs(value) >= 2**63


def _shared(instances: Sequence[object], names: list[str]) -> tuple[str, ...]:
    """The fields whose memory is also another field's, another node's, the class's or a global's."""
    owners = type(instances[0]).__mro__
    modules = [sys.modules[owner.__module__] for owner in owners if owner.__module__ in sys.modules]
    scopes = [*map(vars, owners), *map(vars, modules)]
    scopes += [
        method.__globals__
        for owner in owners
        for method in vars(owner).values()
        if inspect.isfunction(method)
    ]
    values = [value for scope in scopes for value in scope.values()]
    values += [value for instance in instances[:2] for value in vars(instance).values()]
    holders = Counter(
        part for value in values if isinstance(value, list | np.ndarray) for part in _memory(value)
    )
    first = instances[0]
    return tuple(
        name
        for name in names
        if name not in vars(first) or any(holders[part] > 1 for part in _memory(getattr(first, name)))
    )


def _memory(value: Any) -> list[int]:
    """Names the memory of an array, or of a list and its rows. `[[0] * 3] * 2` has one row twice."""
    if isinstance(value, np.ndarray):
        return [id(value if value.base is None else value.base)]
    return [id(value), *(id(row) for row in value if isinstance(row, list))]
