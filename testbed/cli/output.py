"""Printing. Results go to the real standard output; all else, a user's prints too, to standard error."""

import sys
from typing import TYPE_CHECKING, Any, TextIO

from nodes.console import escape_controls

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

_results: TextIO | None = None


def reserve_stdout() -> None:
    """From here on, only this module writes to standard output."""
    global _results
    _results, sys.stdout = sys.stdout, sys.stderr


def release_stdout() -> None:
    global _results
    if _results is not None:
        _results, sys.stdout = None, _results


def console(stderr: bool = False) -> "Console":
    """Markup is off, because names come from users. Style with `rich.text.Text`."""
    from rich.console import Console

    class EscapingConsole(Console):
        def render_str(self, text: str, **options: Any) -> "Text":
            return super().render_str(escape_controls(text), **options)

    file = sys.stderr if stderr else _results or sys.stdout
    return EscapingConsole(
        file=file, markup=False, highlight=False, emoji=False, width=None if file.isatty() else 160
    )


def say(text: str) -> None:
    print(escape_controls(text), file=_results or sys.stdout)


def say_on_stderr(text: str) -> None:
    # Looked up each time, because a live view swaps standard error to keep lines above itself.
    print(escape_controls(text), file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    from testbed.results.files import to_json

    say(to_json(value))


def new_table(*headers: str, left: int = 1) -> "Table":
    """A table whose first `left` columns are text and the rest numbers."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, header in enumerate(headers):
        table.add_column(header, justify="left" if position < left else "right", overflow="fold")
    return table


def number(value: float | None, interval: list[float] | None = None) -> str:
    if value is None:
        return "-"
    digits = 4 if abs(value) < 100 else 1
    spread = f" \u00b1 {(interval[1] - interval[0]) / 2:.{digits}f}" if interval else ""
    return f"{value:.{digits}f}{spread}"
