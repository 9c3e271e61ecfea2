"""The scenario parameters of an agent, a traffic model or a link: checking them, and building from them."""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, ClassVar, TypeVar, cast, get_args, get_origin, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, PydanticUserError, create_model

from analysis.hooks import hooks_of
from nodes.errors import InputError
from nodes.mac.agent import FILE_MARK, Agent, Context
from nodes.mac.streams import derive_seed
from nodes.validation import Place, PlacedError, validate

T = TypeVar("T")


def _per_class(function: Callable[[type[Any]], T]) -> Callable[[type[Any]], T]:
    """`functools.cache`, typed: mypy takes a dataclass's class for unhashable."""
    return cast(Callable[[type[Any]], T], cache(function))


@_per_class
def field_types(cls: type[Any]) -> dict[str, Any]:
    try:
        return get_type_hints(cls, include_extras=True)
    except (NameError, TypeError) as error:
        raise InputError(f"cannot read the field types of {cls.__name__}: {error}") from error


@_per_class
def parameter_model(cls: type[Any]) -> type[BaseModel]:
    """A pydantic model of the constructor fields of a dataclass."""
    annotated = {name for name, kind in field_types(cls).items() if get_origin(kind) is not ClassVar}
    if "__dataclass_fields__" not in vars(cls) and annotated - {*cls.__dataclass_fields__, *hooks_of(cls)}:
        raise InputError(f"{cls.__name__} has fields, so put @dataclass above it")
    fields: dict[str, Any] = {}
    for field in dataclasses.fields(cls):
        if not field.init:
            continue
        default = ... if field.default is dataclasses.MISSING else field.default
        if field.default_factory is not dataclasses.MISSING:
            default = Field(default_factory=field.default_factory)
        fields[field.name] = (field_types(cls)[field.name], default)
    config = ConfigDict(extra="forbid", allow_inf_nan=False, protected_namespaces=())
    try:
        return create_model(cls.__name__, __config__=config, **fields)
    except (PydanticUserError, NameError) as error:
        raise InputError(
            f"{cls.__name__} has a parameter that a scenario cannot give; declare memory with state(...)"
        ) from error


def check_parameters(
    cls: type[Any], given: Mapping[str, Any], place: Place = (), also_known: Sequence[str] = ()
) -> dict[str, Any]:
    """Every parameter of the class, typed, with defaults filled in."""
    return dict(validate(parameter_model(cls), given, place, also_known))


def file_parameters(cls: type[Any]) -> list[str]:
    def marked(annotation: Any) -> bool:
        return annotation is FILE_MARK or any(map(marked, get_args(annotation)))

    return [name for name in parameter_model(cls).model_fields if marked(field_types(cls)[name])]


def construct(cls: type[T], parameters: Mapping[str, Any], place: Place = ()) -> T:
    """An instance that is not set up yet. It shares no list with any other."""
    try:
        return cls(**copy.deepcopy(dict(parameters)))
    except Exception as error:
        raise PlacedError(place, describe_refusal(error)) from error


def describe_refusal(error: Exception) -> str:
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"


def create_agent(cls: type[Agent], parameters: Mapping[str, Any], context: Context) -> Agent:
    """A node's agent, seeded and set up."""
    name = context.spec.node_name(context.member)
    agent = construct(cls, parameters, (name,))
    stream = context.spec.name if cls.gateway else name
    agent.rng_state = derive_seed(context.network.seed, context.replica, stream, "agent")
    try:
        agent.setup(context)
    except ValueError as error:
        raise InputError(f"node {name}: {error}") from error
    return agent
