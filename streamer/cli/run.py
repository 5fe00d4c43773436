"""`countcast run`."""

from pathlib import Path
from typing import Annotated

import typer

from countcast.streamer.cli.flags import Config, Interval, Kind


def run(
    config: Config = None,
    kafka: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Read events from this broker.")
    ] = None,
    interval: Interval = None,
    kind: Kind = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Serve HTTP here; 127.0.0.1:8470 by default."),
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep the embedded daemon's state here.")
    ] = None,
) -> None:
    """Run the daemon: on Kafka if that is set, or else embedded."""
    import asyncio
    import functools
    import signal

    # Held until the daemon can take it as a request to reload, so that it kills nothing.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    from countcast.streamer.settings.load import load_settings

    load = functools.partial(
        load_settings,
        config,
        kafka={"bootstrap": kafka},
        interval=interval,
        kind=kind,
        listen=listen,
        state_dir=state_dir,
    )
    settings = load()
    from countcast.streamer.daemon.run import serve

    asyncio.run(serve(settings, load=load))
