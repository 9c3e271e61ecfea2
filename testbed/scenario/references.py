"""From the name of a user's class in a scenario to the reference that the loader takes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from analysis.hooks import is_field
from nodes.errors import InputError
from nodes.user_code.loader import canonical_reference, load
from nodes.validation import Place
from testbed.scenario.text import locate

#: The folder that a relative path at a place starts from.
Folders = Callable[[Place], Path]


def class_reference(text: Any, folder: Path) -> str:
    """The reference that a scenario keeps for `file.py:Class` or `package.module:Class`."""
    source, colon, name = str(text).strip().rpartition(":")
    if not colon:
        raise InputError(f"{text!r:.60} names no class; write file.py:Class or package.module:Class")
    return canonical_reference(
        f"{locate(source, folder) if source.endswith('.py') else source}:{name}", folder
    )


def has_parameter(text: Any, folder: Path, name: str) -> bool:
    """False too if the class cannot be loaded."""
    try:
        return is_field(load(class_reference(text, folder)), name)
    except InputError:
        return False
