"""What a child process or a Dask worker needs to load the user's classes as this process does.

Classes that were given as objects are pickled. So a parcel is sent only over a child's own pipe or Dask's
channel: it is never stored, and never sent to a node over the network.
"""

import base64
import dataclasses
import inspect
import io
import os
import pickle
import sys
from collections.abc import Iterable
from typing import Any, TypedDict, get_type_hints

from nodes.errors import InputError
from nodes.user_code import loader, modules
from nodes.user_code.contents import Contents


class Parcel(TypedDict):
    """JSON values only."""

    import_path: list[str]
    added_folders: list[str]  #: searched after `import_path`
    scenario_folders: dict[str, str]
    classes: dict[str, str]  #: by reference: the class and its identity, pickled, in Base64


_opened: dict[str, str] = {}


def wrap(references: Iterable[str]) -> Parcel:
    """Raises InputError if a class uses something that cannot leave this process."""
    references = list(references)
    path = [os.path.abspath(entry) for entry in sys.path if entry not in modules.added_folders]
    return Parcel(
        import_path=path,
        added_folders=list(modules.added_folders),
        scenario_folders={
            key: folder for key, folder in loader.scenario_folders.items() if key in references
        },
        classes={key: _opened.get(key) or _pickled(key) for key in references if loader.is_given(key)},
    )


def unwrap(parcel: Parcel) -> None:
    with loader.lock:
        sys.path.extend(entry for entry in parcel["import_path"] if entry not in sys.path)
        modules.search_in(parcel["added_folders"])
        loader.scenario_folders.update(parcel["scenario_folders"])
        loader.received_folders.update(parcel["scenario_folders"])
        classes = {key: text for key, text in parcel["classes"].items() if key not in loader.given}
        if classes.keys() <= _opened.keys():
            return
        # cloudpickle updates a class that it has met before in place, which corrupts its earlier versions.
        _opened.clear()
        loader.received.clear()
        for reference, text in classes.items():
            try:
                cls, identity, annotations = pickle.loads(base64.b64decode(text))
            except Exception as error:
                raise InputError(f"cannot rebuild {reference}: {type(error).__name__}: {error}") from error
            for owner, types in annotations:
                owner.__annotations__ = types
            loader.received[reference] = cls, identity
        _opened.update(classes)


def _pickled(reference: str) -> str:
    import cloudpickle  # type: ignore[import-untyped]

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if value is dataclasses.MISSING:  # known by its identity, which a copy would not have
                return getattr, (dataclasses, "MISSING")
            return super().reducer_override(value)

    cls = loader.load(reference)
    contents, file = Contents(cls), io.BytesIO()
    # The user's modules go as they are in memory, which is how the class behaves in this process.
    names = contents.modules - {"__main__"} - cloudpickle.list_registry_pickle_by_value()
    by_value = [sys.modules[name] for name in names if name in sys.modules]
    load = cls, loader.identity(reference), [(owner, _annotations(owner)) for owner in contents.classes]
    try:
        for module in by_value:
            cloudpickle.register_pickle_by_value(module)
        Pickler(file).dump(load)
    except Exception as error:
        raise InputError(
            f"{cls.__name__} uses a global that cannot be sent to another process ({error}); create that in"
            " setup"
        ) from error
    finally:
        for module in by_value:
            cloudpickle.unregister_pickle_by_value(module)
    return base64.b64encode(file.getvalue()).decode()


def _annotations(cls: type) -> dict[str, Any]:
    """With string annotations evaluated, since the child lacks the module that defines their names."""
    written = inspect.get_annotations(cls)
    try:
        return {
            name: hint for name, hint in get_type_hints(cls, include_extras=True).items() if name in written
        }
    except (NameError, TypeError):
        return written
