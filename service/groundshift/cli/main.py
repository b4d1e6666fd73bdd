"""The `groundshift` command: finds the subcommand and turns bad input into a plain message."""

import gc
import importlib
import sys
from typing import Annotated, Final

import typer

from groundshift import __version__
from groundshift_streams.errors import InputError

# Each is a function in the module of the same name.
COMMANDS: Final = (
    "demo",
    "init",
    "check",
    "serve",
    "status",
    "sourcetable",
    "inspect",
    "replay",
    "process",
    "assess",
    "quake",
    "drill",
    "invert",
    "tsunami",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"groundshift {__version__}")
        raise typer.Exit


def _groundshift(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Turn permanent GNSS receivers into seismometers. Start with: groundshift demo"""


def build_app(arguments: list[str]) -> typer.Typer:
    """Only the command that is asked for gets imported, which keeps start-up short."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_groundshift)
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        app.command(name)(getattr(importlib.import_module(f"groundshift.cli.{name}"), name))
    return app


def main() -> None:
    """Exit with 0 on success, 1 where the work failed, and 2 on bad input."""
    gc.set_threshold(50_000)  # imports and readers make many objects and few cycles
    try:
        build_app(sys.argv[1:])(prog_name="groundshift")
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        typer.echo(f"error: {place}{error.strerror or error}", err=True)
        sys.exit(1)
    finally:
        gc.freeze()  # spares a last collection on the way out
