"""The list of what is known not to be reproduced, which known_gaps.yaml holds."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib.resources import files

import yaml

from testbed.reproduce.comparison import Figure, Item, PaperTable, Pin


def load_pins(paper: str, quick: bool) -> dict[str, Pin]:
    """By cell."""
    listed = yaml.safe_load((files(__package__) / "known_gaps.yaml").read_text(encoding="utf-8"))
    pins = {}
    for gap, cells in listed.get(paper, {}).items():
        for cell, entry in cells.items():
            if values := entry.get("quick" if quick else "full") if isinstance(entry, dict) else entry:
                pins[cell] = Pin(gap, tuple(map(float, values)))
    return pins


def cell_name(title: str, label: str) -> str:
    """
    >>> cell_name("Table I: the team optimum", "delay")
    'Table I: delay'
    """
    return f"{title.partition(':')[0]}: {label}"


def with_pins(items: Iterable[Item], pins: dict[str, Pin]) -> Iterator[Item]:
    """Move each pin from `pins` to its row or claim. Those that remain there have none."""
    for item in items:
        if isinstance(item, PaperTable):
            rows = [replace(row, pin=pins.pop(cell_name(item.title, row.label), None)) for row in item.rows]
            item = replace(item, rows=rows)
        elif isinstance(item, Figure):
            claims = [replace(c, pin=pins.pop(cell_name(item.title, c.statement), None)) for c in item.claims]
            item = replace(item, claims=claims)
        yield item
