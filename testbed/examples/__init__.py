"""Bundled scenarios. The first line of each is a comment that describes it."""

from pathlib import Path

_FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def example_path(name: str) -> Path:
    return _FOLDER / f"{name}.yaml"


def example_description(name: str) -> str:
    return example_path(name).read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
