"""Choosing between the compiled loop and plain Python. Numba is imported only for the first."""

import importlib
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

from nodes.errors import InputError
from nodes.mac.agent import Context
from nodes.mac.registry import agent_class
from nodes.references import resolve
from nodes.runtime.host import check_feedback
from nodes.traffic.sources import create_source
from testbed.engine.medium import BlockSource
from testbed.radios.model.refusal import NotCompilable
from testbed.radios.model.settings import ModelRadio
from testbed.scenario.model import Scenario

T = TypeVar("T")


def _parts(scenario: Scenario) -> Iterator[tuple[str, bool]]:
    """Each class that the loop calls, and whether it has opted in."""
    for spec in scenario.groups:
        yield f"the agent of {spec.name}", agent_class(spec.mac).compiled
        if spec.traffic is not None:
            yield f"the traffic of {spec.name}", create_source(Context(scenario.network, spec)).compiled
    yield "the link", scenario.link.new_rule(len(scenario.channels)).compiled


def compile_if_able(scenario: Scenario) -> BlockSource | None:
    return if_compilable(scenario, lambda: resolve("testbed.radios.model.compiled:CompiledModel")(scenario))


def _load_compiler() -> None:
    """The compiled loop extends Numba's compiler, whose internals may change with any release."""
    try:
        importlib.import_module("testbed.radios.model.replica")
    except (ImportError, AttributeError) as error:
        raise NotCompilable(f"this release of Numba lacks what the compiled loop needs ({error})") from error


def if_compilable(scenario: Scenario, build: Callable[[], T]) -> T | None:
    """What `build` makes of a scenario on the model radio, or None if that is to run as plain Python."""
    assert isinstance(scenario.radio, ModelRadio)
    check_feedback(scenario.network)
    wanted = scenario.radio.compiled
    if wanted is False:
        return None
    for part, compiled in _parts(scenario):
        if not compiled:
            if wanted:
                raise InputError(
                    f"radio.compiled is true, but {part} does not compile: its class has compiled = False"
                )
            return None
    try:
        _load_compiler()
        return build()
    except NotCompilable as error:
        if wanted:
            raise InputError(str(error)) from error
        warnings.warn(f"running as plain Python, because {error}", stacklevel=5)
        return None
