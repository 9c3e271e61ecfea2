"""The hooks and traits that were added to a base class after its first release, whose names users may have.

A member of a user's class is such a hook only if it has the hook's form: a method that takes its arguments
and returns its type, or for a trait a class attribute of its type. Anything else is the user's own, and the
inherited hook applies. So these members are read through `trait` and `ask`, and never with a dot.
"""

import dataclasses
import inspect
import numbers
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from types import UnionType
from typing import Any, ClassVar, get_args, get_origin

import numpy as np


class Extensible:
    """Base of the classes that users subclass."""

    #: The names that its first release documented. No name is ever added.
    _reserved: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls, **options: Any) -> None:
        """Keep a hook from hiding a mixin's member, and from giving a field its position or its default."""
        super().__init_subclass__(**options)
        base = _base_of(cls)
        for name in hooks_of(cls) if cls is not base else ():
            owners = [owner for owner in cls.__mro__ if name in vars(owner)]
            if owners[0] is base and len(owners) > 1:
                setattr(cls, name, vars(owners[1])[name])
            for owner in owners:
                if not is_field(owner, name):  # `@dataclass` lists each ClassVar among the fields
                    vars(owner).get("__dataclass_fields__", {}).pop(name, None)
            if name in inspect.get_annotations(cls) and name not in vars(cls) and not is_field(cls, name):
                setattr(cls, name, dataclasses.field())


class HookWarning(UserWarning):
    """A member has the name of a hook, and is not used as one."""


def hooks_of(cls: type) -> dict[str, Any]:
    """By name, the default of each hook and trait of its base class that is not reserved."""
    base = _base_of(cls)
    return {name: each for name, each in vars(base).items() if name[0] != "_" and name not in base._reserved}


def is_field(cls: type, name: str) -> bool:
    return dataclasses.is_dataclass(cls) and any(field.name == name for field in dataclasses.fields(cls))


def trait(cls: type, name: str) -> Any:
    """The value of a trait."""
    return next(_candidates(cls, name))


def overrides(cls: type, name: str) -> bool:
    """Whether the class has a method of its own that takes the arguments of this hook."""
    return next(_candidates(cls, name)) is not vars(_base_of(cls))[name]


def ask(instance: object, name: str, *arguments: Any) -> Any:
    """The result of a hook."""
    return call_hook(instance, name, *arguments)[1]


def call_hook(instance: object, name: str, *arguments: Any) -> tuple[Any, Any]:
    """The first method that returns the hook's type, and its result. Warns of those that it passes over."""
    cls = type(instance)
    *methods, default = _candidates(cls, name)
    for method in methods:
        expected = inspect.get_annotations(default)["return"]
        try:
            result = method.__get__(instance, cls)(*arguments)
        except Exception as error:
            _warn(cls, name, f"it raised {type(error).__name__}: {error}")
            continue
        if (wrong := _wrong_type(result, expected)) is None:
            return method, result
        wanted = inspect.formatannotation(expected).replace("collections.abc.", "")
        _warn(cls, name, f"it returned {wrong}, and the hook returns {wanted}")
    return default, default(instance, *arguments)


def warn_of_near_misses(cls: type) -> None:
    """For members that may have been meant as hooks. Other parameters and constants get no warning."""
    for name, default in hooks_of(cls).items():
        member = inspect.getattr_static(cls, name)
        if inspect.isfunction(default):
            if inspect.isfunction(member) and not is_field(cls, name) and not _takes(member, default):
                _warn(cls, name, f"the hook takes ({', '.join(inspect.signature(default).parameters)})")
        elif is_field(cls, name) and isinstance(default, bool) and member is (not default):
            _warn(cls, name, "it is a field, and a trait is a class attribute with no annotation")


def _warn(cls: type, name: str, reason: str) -> None:
    """The text holds no value, so that Python shows it once for all nodes."""
    warnings.warn(
        f"{cls.__name__}.{name} is not used as the testbed's {name}: {reason}. Correct it, or rename it",
        HookWarning,
        stacklevel=1,
    )


def _base_of(cls: type) -> Any:
    return next(owner for owner in cls.__mro__ if Extensible in owner.__bases__)


def _candidates(cls: type, name: str) -> Iterator[Any]:
    """The members that have the hook's form, in the order of inheritance. The last is the default."""
    base = _base_of(cls)
    default = vars(base)[name]
    for owner in cls.__mro__[: cls.__mro__.index(base)]:
        if name in vars(owner) and not is_field(owner, name) and _has_form(vars(owner)[name], default):
            yield vars(owner)[name]
    yield default


def _has_form(member: Any, default: Any) -> bool:
    if not inspect.isfunction(default):
        return _wrong_type(member, type(default)) is None
    is_method = isinstance(member, classmethod) or (callable(member) and hasattr(member, "__get__"))
    return is_method and _takes(member, default)


@cache
def _takes(method: Any, hook: Any) -> bool:
    """Whether a method can be called with the arguments of a hook."""
    try:
        inspect.signature(method.__get__(object())).bind(*range(hook.__code__.co_argcount - 1))
    except (TypeError, ValueError):
        return False
    return True


def _wrong_type(value: Any, expected: Any) -> str | None:
    """The type of a value, or of its first item, that is not as annotated. None if all are."""
    kind, parts, own = get_origin(expected) or expected, get_args(expected), type(value).__name__
    if kind is UnionType:  # `X | None`, where `condition and x` gives False for None
        return None if value is None or value is False or value is np.False_ else _wrong_type(value, parts[0])
    if kind is dict and isinstance(value, Mapping):
        items = [(each, part) for item in value.items() for each, part in zip(item, parts, strict=True)]
    elif kind is Sequence and isinstance(value, list | tuple | range | np.ndarray):
        items = [(each, parts[0]) for each in value]
    elif kind in (bool, int, float) and isinstance(value, numbers.Real | np.bool_):
        return None if {bool: value in (0, 1), int: float(value).is_integer(), float: True}[kind] else own
    else:
        return None if kind is not Sequence and isinstance(value, kind) else own
    return next((f"{own} with {wrong}" for item in items if (wrong := _wrong_type(*item))), None)
