"""The command line: a thin shell over `Study`. A command imports what it needs only when it is called."""

import signal
import threading
from collections.abc import Sequence
from typing import Annotated

import typer

from bbuq.cli import results, running, starting, tables
from bbuq.cli.shell import command

app = typer.Typer(
    help="Uncertainty quantification for any solver, from few runs and with error bounds.\n\n"
    "Start with `bbuq demo` or `bbuq init`. STUDY is a study file, or file.py:function.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"bbuq {version('bbuq')}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")


@app.callback()
def _options(version: Annotated[bool, _VERSION] = False) -> None:
    """Typer takes the options that come before a command from this signature."""


for _function in (
    *(starting.demo, starting.init, running.check, running.run, running.status),
    *(results.report, results.predict, tables.sample, tables.import_, tables.export, results.fit),
):
    app.command(_function.__name__.rstrip("_"))(command(_function))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    previous = {}
    if threading.current_thread() is threading.main_thread():
        # A queue's SIGTERM and a closed terminal's SIGHUP end a study as Ctrl-C does.
        for name in ("SIGTERM", "SIGHUP"):
            if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
                previous[number] = signal.signal(number, signal.default_int_handler)
    try:
        app(arguments, prog_name="bbuq")
    except SystemExit as end:
        return int(end.code or 0)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    return 0
