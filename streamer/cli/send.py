"""`countcast send`."""

from pathlib import Path
from typing import Annotated

import typer

from countcast.streamer.cli.file_options import with_file_options
from countcast.streamer.cli.flags import Config, Kind
from countcast.streamer.common.errors import UserError
from countcast.streamer.files.options import FileOptions


@with_file_options
def send(
    file: Annotated[Path, typer.Argument(help="Counts or events; - is standard input.")],
    file_options: FileOptions,
    kafka: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Publish to this Kafka broker.")
    ] = None,
    url: Annotated[
        str | None, typer.Option("--url", metavar="URL", help="Post to this embedded daemon.")
    ] = None,
    history: Annotated[
        bool, typer.Option("--history", help="The past of series that are not live yet.")
    ] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="With --history: first forget the file's series.")
    ] = False,
    interval: Annotated[
        str | None,
        typer.Option(metavar="LENGTH", help="The daemon's interval. Over HTTP it is asked."),
    ] = None,
    kind: Kind = None,
    config: Config = None,
) -> None:
    """Publish a file's events, oldest first and keyed by series."""
    if kafka and url:
        raise UserError("--kafka and --url are two destinations; give only one")
    from countcast.streamer.sending.command import Manner, send_file
    from countcast.streamer.settings.load import load_settings

    settings = load_settings(config, kafka={"bootstrap": kafka}, interval=interval, kind=kind)
    if not send_file(file, file_options, settings, url, Manner(history, replace)):
        raise typer.Exit(1)
