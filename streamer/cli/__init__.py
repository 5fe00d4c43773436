"""The `countcast` command. Each subcommand imports what it needs late, so that help is quick."""

import gc
import io
import logging
import os
import sys
from typing import Annotated

import typer

from countcast.streamer.cli import check, compare, demo, fit, forecast, replay, run, send, state
from countcast.streamer.common.errors import UserError

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Reading a file makes a list for each row, and no cycles.
app = typer.Typer(
    help="Live forecasts and alerts for streams of counts.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS = (
    demo.demo,
    forecast.forecast,
    compare.compare,
    run.run,
    replay.replay,
    send.send,
    fit.fit,
    check.check,
)
for _command in _COMMANDS:
    app.command()(_command)
app.add_typer(state.app, name="state")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"countcast {version('countcast')}")
        raise typer.Exit


@app.callback()
def _start(
    context: typer.Context,
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    is_daemon = context.invoked_subcommand in ("run", "demo")
    logging.basicConfig(
        format="%(asctime)s %(levelname)s %(message)s" if is_daemon else "%(message)s"
    )
    logging.getLogger("countcast").setLevel(logging.INFO)


def main() -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The matrices are small.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="countcast")
    except UserError as error:
        print(f"countcast: {error}", file=sys.stderr)
        return 2
    return 0
