"""`testbed schema`."""

from testbed.cli import options, output


def schema(as_json: options.JsonOption = False) -> None:
    """Print the JSON Schema of scenario files, for an editor's completion and checks."""
    from testbed.scenario.json_schema import json_schema

    output.print_json(json_schema())
