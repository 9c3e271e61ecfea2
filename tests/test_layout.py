"""What keeps the source easy to find one's way in. import-linter holds the layers."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = [path for package in ("analysis", "nodes", "testbed") for path in (ROOT / package).rglob("*.py")]


def test_the_top_of_testbed_fits_in_a_glance():
    entries = {path.relative_to(ROOT).parts[1] for path in SOURCES if path.is_relative_to(ROOT / "testbed")}
    assert len([name for name in entries if not name.startswith("__")]) <= 12
