"""Detecting globals and class attributes that change as nodes run. Only nodes of one process share them."""

import warnings
from collections.abc import Iterable, Iterator, Sized
from types import FunctionType, ModuleType
from typing import Any, NamedTuple, TypeVar

from nodes.mac.agent import Network
from nodes.user_code.contents import Contents, names_in, outer_values
from nodes.user_code.loader import load
from nodes.user_code.modules import is_own

T = TypeVar("T")


class _Sample(NamedTuple):
    digest: str  #: empty for None and for an empty container
    length: int | None  #: None unless it is a container


_UNSET = _Sample("", None)


class SharedState:
    """The variables that users' classes reach besides their fields. Make it before the nodes are set up.

    A table that is filled once, at its first use, counts as a constant unless it has an entry for each node.
    """

    def __init__(self, references: list[str], network: Network, replicas: int) -> None:
        counts = [
            spec.count
            for spec in network.groups
            if spec.mac in references or (spec.traffic and spec.traffic.model in references)
        ]
        self._contents = [Contents(load(each)) for each in references if sum(counts) > 1]
        self._node_counts = {n * r for n in (*counts, sum(counts)) for r in (1, replicas) if n > 1}
        self._samples = self._sample()

    def watching(self, slots: Iterable[T]) -> Iterable[T]:
        """The same slots. Warns once if a variable has changed after one of them."""
        return self._watch(slots) if self._contents else slots

    def _watch(self, slots: Iterable[T]) -> Iterator[T]:
        due = 0
        for count, slot in enumerate(slots):
            if count == due:
                self._check()
                due = 3 * count + 1  # rarer and rarer, since a table may be large
            yield slot
        self._check()

    def _check(self) -> None:
        before, self._samples = self._samples, self._sample()
        changed = {
            key[1] for key, now in self._samples.items() if self._differs(before.get(key, _UNSET), now)
        }
        if changed:
            self._contents = []
            warnings.warn(
                f"{', '.join(sorted(changed))} changed during the run, and the nodes of this process share"
                " it. Nodes share no memory on other radios, so a result that depends on it will not hold"
                " there. Keep an agent's state in its own fields",
                stacklevel=1,
            )

    def _differs(self, before: _Sample, now: _Sample) -> bool:
        is_new_table = not before.digest and now.length is not None and now.length not in self._node_counts
        return before.digest != now.digest and not is_new_table

    def _sample(self) -> dict[tuple[int, str], _Sample]:
        values = {(id(owner), name): v for each in self._contents for owner, name, v in _variables(each)}
        return {
            key: _sample_of(value)
            for key, value in values.items()
            if not isinstance(value, type | FunctionType | ModuleType)
        }


def _variables(contents: Contents) -> Iterator[tuple[object, str, Any]]:
    """Each variable's owner, name and value."""
    owners: list[type | FunctionType] = [*contents.classes, *contents.functions]
    for owner in owners:
        attributes = [(name, value) for name, value in vars(owner).items() if not name.startswith("__")]
        yield from ((owner, f"{owner.__name__}.{name}", value) for name, value in attributes)
    for function in contents.functions:
        defaults = function.__defaults__, function.__kwdefaults__
        yield function, f"a default argument of {function.__name__}", defaults
        for name, value in outer_values(function).items():
            yield function.__globals__, name, value
            if isinstance(value, ModuleType) and is_own(value.__name__):
                used = [each for each in names_in(function) if each in vars(value)]
                yield from ((value, f"{name}.{each}", vars(value)[each]) for each in used)


def _sample_of(value: Any) -> _Sample:
    try:
        length = len(value) if isinstance(value, Sized) and not isinstance(value, str) else None
    except TypeError:  # an array with no dimensions
        length = None
    try:
        return _UNSET if value is None or length == 0 else _Sample(Contents(value).digest, length)
    except RecursionError:  # as of a long chain of packets, or of agents that hold each other
        return _Sample("too deep", length)
