"""Finding a stored scenario's input files after their folder has moved. Their contents identify them."""

import itertools
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from testbed.results.provenance import file_hash

#: A path, and what may follow it: the name of a class, or the part of a trace that was hashed.
_NAMED_FILE = re.compile(r"(.*?)((?<=\.py):\w+| \(the arrivals of .*\)|)", re.DOTALL)


def file_in(text: str) -> str:
    """The path in a scenario's value, or in a key of `input_hashes`.

    >>> file_in("/p/own.py:Own"), file_in("/p/t.csv (the arrivals of a)")
    ('/p/own.py', '/p/t.csv')
    """
    return _NAMED_FILE.fullmatch(text)[1]  # type: ignore[index]


def with_paths(value: Any, replace: Callable[[str], str]) -> Any:
    """A copy of a JSON value, with `replace` applied to each absolute path."""
    if isinstance(value, dict):
        return {key: with_paths(item, replace) for key, item in value.items()}
    if isinstance(value, list):
        return [with_paths(item, replace) for item in value]
    if isinstance(value, str) and os.path.isabs(file := file_in(value)):
        return replace(file) + value.removeprefix(file)
    return value


def moved_to(value: Any, files: Collection[str]) -> Any:
    """Replace each path by the one of `files` that ends most like it, if one has its name.

    >>> moved_to(["/old/b/own.py:Own", "/old/t.csv"], ["/new/a/own.py", "/new/b/own.py"])
    ['/new/b/own.py:Own', '/old/t.csv']
    """

    def closest(old: str) -> str:
        if old in files:
            return old
        best = max(files, key=lambda file: _common_end(old, file), default=old)
        return best if _common_end(old, best) else old

    return with_paths(value, closest)


def _common_end(first: str, second: str) -> int:
    """How many of their last parts two paths share."""
    pairs = zip(reversed(Path(first).parts), reversed(Path(second).parts), strict=False)
    return len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))


def possible_moves(hashes: Mapping[str, str], run_folder: Path) -> Iterator[dict[str, str]]:
    """Where a run's input files may be now, by their stored paths. The likeliest comes first.

    A trace's hash is of its arrivals, so only loading the scenario can tell whether it is the right file.
    """
    places: dict[str, list[str]] = {}
    for name, digest in hashes.items():
        if os.path.isabs(file := file_in(name)):
            found = _namesakes(Path(file), run_folder)
            if file == name:
                found = itertools.islice((path for path in found if file_hash(path) == digest), 1)
            places[file] = list(dict.fromkeys(map(str, found))) or [file]
    return (dict(zip(places, choice, strict=True)) for choice in itertools.product(*places.values()))


def _namesakes(file: Path, run_folder: Path) -> Iterator[Path]:
    """The file, and each end of its path under the run's folder, the working one and those above them."""
    folders = [each for start in (run_folder.resolve(), Path.cwd()) for each in (start, *start.parents)]
    ends = [Path(*file.parts[cut:]) for cut in range(1, len(file.parts))]
    paths = dict.fromkeys([file, *(folder / end for end in ends for folder in folders)])
    return (path.resolve() for path in paths if os.path.isfile(path) and os.access(path, os.R_OK))
