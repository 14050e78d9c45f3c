"""The command line. Exit status: 0 done, 2 bad input, 1 any other failure.

The services start here too, so a command imports the simulator or a study only when it runs.
"""

import gc
import io
import re
import signal
import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated, NoReturn

import typer

from feederflex import InputError, RunError
from feederflex.cli import commands

# With feederflex itself in place, pip fetches only what it depends on.
_INSTALL = "pip install feederflex"

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in iter_modules(commands.__path__):
    app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("feederflex"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Control household PV and batteries on a low-voltage feeder."""


def main() -> None:
    # At the default of 700, much of a short run goes on searching the libraries for garbage.
    gc.set_threshold(20_000)
    # A request to terminate then ends a run as tidily as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Output that is redirected on Windows has a code page, which lacks most letters.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="feederflex")
    except (InputError, RunError, OSError) as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except ModuleNotFoundError as error:
        if not (library := _left_out(error.name or "")):
            raise
        _fail(f"this command needs {library}; to install all that it needs: {_INSTALL}", 1)


def _fail(cause: str, status: int) -> NoReturn:
    print(f"error: {cause}", file=sys.stderr)
    sys.exit(status)


def _left_out(module: str) -> str | None:
    """The dependency that holds this module, as when only the agent's were installed."""
    from importlib.metadata import requires

    lines = (line for line in requires("feederflex") or () if "extra ==" not in line)
    names = (re.split(r"[^\w.-]", line)[0] for line in lines)
    top = module.partition(".")[0].replace("_", "-")
    return next((name for name in names if name.lower().partition(".")[0] == top), None)
