"""The command line: a thin shell over `Study`. A command imports what it needs only when it is called."""

from collections.abc import Sequence
from typing import Annotated

import typer

from bbuq.cli import results, running, starting, tables
from bbuq.cli.shell import command, noting_signals
from bbuq.terminal import tolerant_streams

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


_VERSION_FLAG = typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")


@app.callback()
def _options(version: Annotated[bool, _VERSION_FLAG] = False) -> None:
    """Typer takes the options that come before a command from this signature."""


for _function in (
    *(starting.demo, starting.init, running.check, running.run, running.status, running.clean),
    *(results.report, results.predict, tables.sample, tables.import_, tables.export, results.fit),
):
    app.command(_function.__name__.rstrip("_"))(command(_function))
# The number of an extra run is negative, and so looks like an option.
app.command(context_settings={"ignore_unknown_options": True})(command(running.exclude))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    try:
        with tolerant_streams(), noting_signals():
            app(arguments, prog_name="bbuq")
    except SystemExit as end:
        return int(end.code or 0)
    return 0
