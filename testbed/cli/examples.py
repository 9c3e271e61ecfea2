"""`testbed examples`."""

from typing import Annotated

import typer

from nodes.errors import InputError
from testbed.cli import options
from testbed.cli.output import print_json, say
from testbed.examples import example_description, example_names, example_path


def examples(
    name: Annotated[str | None, typer.Argument(help="Print this one, to copy and edit.")] = None,
    as_json: options.JsonOption = False,
) -> None:
    """List the bundled scenarios, or print one."""
    names = example_names()
    if name is not None:
        from nodes.validation import choices_hint

        if name not in names:
            raise InputError(f"no example is named {name}; {choices_hint(name, names)}")
        text = example_path(name).read_text(encoding="utf-8")
        return print_json({"name": name, "text": text}) if as_json else say(text.rstrip())
    if as_json:
        return print_json({"examples": [{"name": n, "description": example_description(n)} for n in names]})
    for each in names:
        say(f"{each:{max(map(len, names))}}  {example_description(each)}")
