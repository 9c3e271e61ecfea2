"""A class that a scenario names, with its parameters: an agent, a traffic model or a link."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from analysis.hooks import warn_of_near_misses
from nodes.errors import InputError
from nodes.mac.parameters import check_parameters, construct, file_parameters, parameter_model
from nodes.user_code.contents import Contents
from nodes.user_code.randomness import unseeded_draws
from nodes.validation import Place, PlacedError
from testbed.scenario.notes import ScenarioNote
from testbed.scenario.references import Folders
from testbed.scenario.text import locate, read_bytes

T = TypeVar("T")

MAX_INPUT_FILE_BYTES = 16 * 2**20


class Checked(NamedTuple, Generic[T]):
    sample: T  #: an instance that is not set up
    parameters: dict[str, Any]  #: JSON values, with defaults filled in and paths absolute
    files: dict[str, bytes]  #: contents of InputFile parameters


def check_class(
    cls: type[T], given: Mapping[str, Any], place: Place, folders: Folders, also_known: Sequence[str] = ()
) -> Checked[T]:
    _warn_of_unseeded_draws(cls)
    warn_of_near_misses(cls)
    parameters = check_parameters(cls, given, place, also_known)
    files = {}
    for key in file_parameters(cls):
        if parameters[key] is not None:
            try:
                path = locate(parameters[key], folders((*place, key)))
                parameters[key], files[key] = str(path), read_bytes(path, MAX_INPUT_FILE_BYTES)
            except InputError as error:
                raise PlacedError((*place, key), str(error)) from error
    try:
        sample = construct(cls, parameters, place)
    except PlacedError as error:  # point at the line of the first parameter that the refusal names
        named = [word for word in re.findall(r"\w+", error.problem) if word in given]
        raise PlacedError((*place, *named[:1]), error.problem) from error
    stored = parameter_model(cls).model_construct(**parameters).model_dump(mode="json", warnings=False)
    return Checked(sample, stored, files)


def _warn_of_unseeded_draws(cls: type) -> None:
    if place := next((place for code in Contents(cls).functions for place in unseeded_draws(code)), None):
        warnings.warn(
            f"{cls.__name__} draws random numbers that do not derive from the scenario's seed ({place}), so"
            " its runs cannot be repeated. Use uniform(self) or below(self, n), or make"
            " np.random.default_rng(self.rng_state) in setup",
            ScenarioNote,
            stacklevel=1,
        )
