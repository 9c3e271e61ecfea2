"""The `testbed` command: its subcommands, and how failures become exit codes."""

import atexit
import functools
import gc
import importlib
import logging
import os
import signal
import warnings
from typing import Annotated, Any

import typer

from nodes.console import tolerate_closed_streams
from nodes.errors import InputError, RunError
from nodes.threads import one_thread_environment
from testbed.cli import output, pluto, soapy
from testbed.engine.interrupts import ENDING_SIGNALS

#: Each is the function of that name in the module of that name.
COMMANDS = (
    "run", "predict", "optimize", "validate", "sweep", "reproduce", "report", "summary", "examples",
    "schema", "calibrate", "decode", "survey", "node", "keys",
)  # fmt: skip

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        output.say(f"sdr-testbed {version('sdr-testbed')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Slotted MAC experiments in theory, in simulation, on waveforms and on ADALM-Plutos.

    Start with: testbed run tdma-aloha
    """


def _command(function: Any) -> Any:
    @functools.wraps(function)
    def guarded(**arguments: Any) -> None:
        output.reserve_stdout()
        try:
            function(**arguments)
        except KeyboardInterrupt as interrupt:  # caught here, or Typer would hide the notes
            raise _exit(interrupt, str(interrupt) or "interrupted", 1) from None
        finally:
            output.release_stdout()

    return guarded


def _exit(error: BaseException, message: str, code: int) -> SystemExit:
    output.say_on_stderr("\n".join([f"error: {message}", *getattr(error, "__notes__", ())]))
    return SystemExit(code)


for _name in COMMANDS:
    app.command(_name)(_command(getattr(importlib.import_module(f"testbed.cli.{_name}"), _name)))
app.add_typer(pluto.app, name="pluto")
app.add_typer(soapy.app, name="soapy")


def _interrupt(number: int, _frame: object) -> None:
    raise KeyboardInterrupt(f"stopped by {signal.Signals(number).name}")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    output.say_on_stderr(f"warning: {message}")


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        output.say_on_stderr(self.format(record))


def main() -> None:
    # Imports make many objects and little garbage. Collecting it early, and at exit, slows short runs.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    os.environ.update(one_thread_environment())
    tolerate_closed_streams()
    warnings.showwarning = _show_warning
    logging.getLogger("testbed").addHandler(_Log())
    logging.getLogger("testbed").setLevel(logging.DEBUG if os.environ.get("TESTBED_DEBUG") else logging.INFO)
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) is signal.SIG_DFL:  # under nohup, SIGHUP stays ignored
            signal.signal(number, _interrupt)
    try:
        app(prog_name="testbed")
    except (InputError, RunError, OSError) as error:
        if os.environ.get("TESTBED_DEBUG"):
            raise
        message = str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        raise _exit(error, message, 2 if isinstance(error, InputError) else 1) from None
