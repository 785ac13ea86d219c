"""The `netsim` command. Each command imports what it needs when it runs, so that --help is quick."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

import netsim
from netsim import progress
from netsim.errors import InputError, RunError, within_memory
from scenarios.cli import single, studies

app = typer.Typer(
    help="Simulates distributed localization on networks that lose and delay messages.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"netsim {netsim.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


COMMANDS: dict[str, Callable[..., None]] = {
    "demo": studies.demo,
    "run": single.run,
    "check": single.check,
    "compare": studies.compare,
    "cost": studies.cost,
    "stress": studies.stress,
    "scale": studies.scale,
    "sweep": studies.sweep,
    "report": studies.report,
    "reproduce": studies.reproduce,
    "leaderboard": studies.leaderboard,
    "list": single.list_all,
    "new": single.new,
}
for name, function in COMMANDS.items():
    # A short help that is given is wrapped, whereas one that Typer derives is cut off.
    first_line = (function.__doc__ or "").partition("\n")[0]
    app.command(name, short_help=first_line)(function)


def main() -> None:
    """Run the command line. Exit with status 2 for bad input, and with 1 for work that could not be finished."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]  # a console that lacks a letter
    try:
        with within_memory(), progress.aloud():
            app(_with_default_trace(sys.argv[1:]), prog_name="netsim")
    except (InputError, RunError) as error:
        print(f"netsim: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _with_default_trace(arguments: list[str]) -> list[str]:
    """Give a bare --trace an empty value, because Typer has no option whose value may be left out."""
    completed = list(arguments)
    for index, word in enumerate(arguments):
        is_last = index == len(arguments) - 1
        if word == "--trace" and (is_last or arguments[index + 1].startswith("-")):
            completed[index] = "--trace="
    return completed
