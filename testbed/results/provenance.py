"""What a run was made with."""

import hashlib
import os
import platform
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from analysis.link import MEASURED
from nodes.traffic.sources import MODELS
from nodes.user_code.loader import identity
from testbed.results.summary import FORMAT_VERSION
from testbed.scenario.model import Scenario
from testbed.scenario.schema import CLASS_KEY

_PACKAGES = ("sdr-testbed", "numpy", "numba", "scipy", "pyzmq", "pyarrow", "pyadi-iio", "pylibiio")
_ROOT = Path(__file__).parents[2]
#: The packages that can affect a result. Those above `studies` only start runs and present them.
_SIMULATING = (
    "analysis", "nodes", "testbed/scenario", "testbed/results", "testbed/theory", "testbed/engine",
    "testbed/radios", "testbed/emulator", "testbed/studies",
)  # fmt: skip


@cache
def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def user_classes(scenario: Scenario) -> list[str]:
    """The references of the scenario's classes that are not built in."""
    link = scenario.link_entry
    return scenario.node_classes + ([link[CLASS_KEY]] if isinstance(link, dict) and CLASS_KEY in link else [])


def input_hashes(scenario: Scenario) -> dict[str, str]:
    """The SHA-256 of all that decides a run besides the scenario: the user's files, and given classes."""
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in _input_files(scenario)}
    for reference in user_classes(scenario):
        hashes |= identity(reference)
    files = list(_recordings(scenario.radio.model_dump(mode="json")))
    if scenario.link.kind == MEASURED and isinstance(scenario.link_entry, dict):
        files.append(Path(scenario.link_entry["measured"]))
    return hashes | {str(path): file_hash(path) for path in files if path.is_file()}


def source_hash() -> str:
    """The SHA-256 of sdr-testbed's own source as it is on disk, wherever it is installed."""
    files = sorted(
        Path(folder, name)
        for package in _SIMULATING
        for folder, _, names in os.walk(_ROOT / package)
        for name in names
        if name.endswith((".py", ".cpp")) and not name.startswith(".")
    )
    listing = "".join(f"{file.relative_to(_ROOT).as_posix()} {file_hash(file)}\n" for file in files)
    return hashlib.sha256(os.fsencode(listing)).hexdigest()


@cache
def loaded_source_hash() -> str:
    """That of this process's first run, since Python does not import a module again after an edit."""
    return source_hash()


def _input_files(scenario: Scenario) -> Iterator[tuple[str, bytes]]:
    """The files that the loader read for parameters. Of a trace, it kept each group's arrivals."""
    for spec in scenario.groups:
        yield from ((spec.parameters[key], content) for key, content in spec.files.items())
        if traffic := spec.traffic:
            part = f" (the arrivals of {spec.name})" if traffic.model in MODELS else ""
            yield from ((traffic.parameters[key] + part, content) for key, content in traffic.files.items())
    if isinstance(link := scenario.link_entry, dict):
        yield from ((link[key], content) for key, content in scenario.link.site.files.items())


def _recordings(settings: dict[str, Any]) -> Iterator[Path]:
    """The files of the interferers in a radio's settings."""
    for key, value in settings.items():
        if key == "interferer" and value and value.get("file"):
            from testbed.results.sigmf_file import SigmfFile

            yield from SigmfFile(Path(value["file"])).files
        elif isinstance(value, dict):
            yield from _recordings(value)


def file_hash(path: Path) -> str:
    status = path.stat()
    return _file_hash(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@cache
def _file_hash(path: Path, *version: int) -> str:
    """A recording may be gigabytes, and every point of a sweep asks."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def describe(scenario: Scenario) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": 0.0,
        "seed": scenario.seed,
        "versions": {"python": platform.python_version()} | {name: _version(name) for name in _PACKAGES},
        "platform": f"{platform.system()} {platform.release()} {platform.machine()}",
        "source_sha256": loaded_source_hash(),
        "input_sha256": input_hashes(scenario),
        "traces": scenario.trace_names,
        "radio": {},
    }
