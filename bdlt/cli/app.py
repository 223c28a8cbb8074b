"""The table of commands. A command's module is loaded only if it is run or listed."""

import functools
import importlib
import logging
from collections.abc import Callable
from typing import Annotated

import typer

import bdlt
from bdlt.cli.common import WARNINGS
from protocol.errors import InputError

_GROUPS = {
    "running": ("Run a network on this host", ["demo", "init", "run", "link"]),
    "studies": ("Study a code", ["simulate", "predict", "design", "figures"]),
    "viewing": ("See what a run did", ["report", "inspect"]),
    "daemons": ("Run one node", ["source", "relay", "destination", "proxy"]),
    "deploying": ("Deploy", ["compose", "keygen", "collect"]),
}
"""For each module of `bdlt.cli`, its heading in the help and the functions that are commands."""


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bdlt {bdlt.__version__}")
        raise typer.Exit


def _main(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Buffer-based distributed LT codes on real sockets. Start with `bdlt demo`.

    Exit status: 0 when a run reached its stop condition, 1 when it did not, 2 for bad input.
    """
    logging.getLogger("bdlt").addHandler(WARNINGS)


def _naming_paths(command: Callable[..., None]) -> Callable[..., None]:
    """Even `Path.exists` raises, for a name that is too long or in a folder that is closed."""

    @functools.wraps(command)
    def guarded(**arguments: object) -> None:
        try:
            command(**arguments)
        except OSError as error:
            if error.filename is None:
                raise
            raise InputError(f"cannot use {error.filename}: {error.strerror}") from None

    return guarded


def build_app(command: str | None = None) -> typer.Typer:
    app = typer.Typer(
        callback=_main,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    needed = [module for module, (_, names) in _GROUPS.items() if command in names]
    for module in needed or _GROUPS:
        heading, names = _GROUPS[module]
        functions = importlib.import_module(f"bdlt.cli.{module}")
        for name in names:
            app.command(name, rich_help_panel=heading)(_naming_paths(getattr(functions, name)))
    return app
