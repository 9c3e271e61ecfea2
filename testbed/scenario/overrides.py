"""Changing a scenario's values by path: `slots`, `aloha.q`, `radio.snr_db`, `channels.a.capacity`."""

import copy
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from nodes.errors import InputError
from nodes.mac.registry import name_of
from nodes.runtime.radios import DEFAULT_RADIO, RADIOS
from nodes.traffic.sources import MODELS
from nodes.validation import Place, choices_hint, validate
from testbed.scenario.document import parse_document
from testbed.scenario.radio import settings_class
from testbed.scenario.references import Folders, has_parameter
from testbed.scenario.schema import CLASS_KEY, as_block, keyword

_BLOCKS = ("radio", "modem", "link", "feedback", "coordinator")
#: The keys that each choose a model. Setting one drops the keys of another.
_MODEL_KEYS = {"link": ("success", "measured", "sinr_db", CLASS_KEY), "arrival": (*MODELS, CLASS_KEY)}


def parse_value(text: str, source: str = "the value") -> Any:
    """A value typed on a command line, read as it would be in a file."""
    return parse_document(text, source).value


def split_assignment(text: str) -> tuple[str, str]:
    match = re.fullmatch(r"((?:.*?\.)??[\w-]+)\s*=(.*)", text, re.DOTALL)
    if not match:
        raise InputError(f"cannot read {text!r}; write PATH=VALUE, like aloha.q=0.3")
    return match[1], match[2]


def parse_assignments(texts: Iterable[str]) -> dict[str, Any]:
    pairs = map(split_assignment, texts)
    return {path: parse_value(value, f"the value of {path}") for path, value in pairs}


def with_keywords(values: Mapping[str, Any] | None, **keywords: Any) -> dict[str, Any]:
    """Values by path, overridden by those of a function's keywords that were given."""
    return {**(values or {}), **{key: value for key, value in keywords.items() if value is not None}}


def plain_copy(value: Any) -> Any:
    """A copy in plain Python types, since callers pass tuples, paths and NumPy values."""
    if isinstance(value, Mapping):
        return {str(key): plain_copy(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_copy(item) for item in value]
    if isinstance(value, type):  # a class as `mac`, `arrival` or `link`
        return name_of(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else copy.copy(value)


def apply_value(data: dict[str, Any], path: str, value: Any, folders: Folders) -> Place:
    """Set one value in a scenario's document, and return its place."""
    head, _, rest = path.partition(".")
    if head == "radio" and rest in ("", "kind") and isinstance(value, str):
        data["radio"] = _switch_radio(data.get("radio"), keyword(value))
        return ("radio", "kind")
    if not rest:
        data[head] = value
        return (head,)
    if head == "expect":
        return _set_within(data, ["expect", rest], value)
    if head in _BLOCKS:
        if head == "radio" and not isinstance(data.get("radio"), dict):
            data["radio"] = {"kind": data.get("radio") or DEFAULT_RADIO}
        if head == "link":
            _open_model(data, head, rest, folders((head, CLASS_KEY)))
        return _set_within(data, path.split("."), value)
    section, path = (head, rest) if head in ("nodes", "channels") and "." in rest else ("nodes", path)
    name, _, key = path.rpartition(".")
    entries = data.get(section)
    names = [_entry_name(entry) for entry in entries] if isinstance(entries, list) else []
    group, _, block = name.rpartition(".")
    if name not in names and group in names and block == "arrival":
        entry = data[section][names.index(group)]
        _open_model(entry, block, key, folders((section, names.index(group), block, CLASS_KEY)))
        return (section, names.index(group), *_set_within(entry, [block, key], value))
    if name not in names:
        hint = choices_hint(name, [*filter(None, names), *(_BLOCKS if section == "nodes" else ())])
        raise InputError(f"cannot set {path}: {section} has no entry named {name}; {hint}")
    data[section][names.index(name)][key] = value
    return (section, names.index(name), key)


def _open_model(owner: dict[str, Any], block: str, key: str, folder: Path) -> None:
    """Make `link` or `arrival` a block in which `key` can be set. A user's class keeps its parameters."""
    old = owner[block] = as_block(owner.get(block))
    if isinstance(old, dict) and key in _MODEL_KEYS[block] and key not in old:
        if CLASS_KEY in old and has_parameter(old[CLASS_KEY], folder, key):
            return
        owner[block] = {} if any(other in old for other in _MODEL_KEYS[block]) else old


def _entry_name(entry: Any) -> str | None:
    if not isinstance(entry, dict):
        return None
    mac = str(entry.get("mac"))
    return str(entry.get("name") or (mac.rpartition(":")[2] if ":" in mac else keyword(mac))).strip()


def _set_within(block: dict[str, Any], keys: list[str], value: Any) -> Place:
    for key in keys[:-1]:
        if not isinstance(block.get(key), dict):
            block[key] = {}
        block = block[key]
    block[keys[-1]] = value
    return tuple(keys)


def _switch_radio(old: Any, kind: str) -> dict[str, Any]:
    """Another kind of radio keeps the settings that it shares with the old one, and drops the rest.

    A key that neither kind knows is kept, so that a misspelling is still reported.
    """
    settings = dict(old) if isinstance(old, dict) else {}
    old_kind = keyword(settings.get("kind", DEFAULT_RADIO))
    if settings and kind in RADIOS and isinstance(old_kind, str) and old_kind in RADIOS:
        for key in _keys(old_kind) - _keys(kind):
            settings.pop(key, None)
    return settings | {"kind": kind}


def keys_that_mattered(old: Any) -> list[str]:
    """The keys of a `radio:` block that affected reception, before its kind was changed."""
    if not isinstance(old, dict):
        return []
    if (kind := keyword(old.get("kind", DEFAULT_RADIO))) not in list(RADIOS):
        return []
    settings = settings_class(kind)
    try:
        mattered = validate(settings, old | {"kind": kind}).reception_keys()
    except InputError:  # it need not be whole, since it is not used
        mattered = list(_keys(kind) - settings.plumbing - {"kind"})
    return [key for key in old if key in mattered]


def _keys(kind: str) -> set[str]:
    fields = settings_class(kind).model_fields
    return set(fields) | {field.alias for field in fields.values() if field.alias}
