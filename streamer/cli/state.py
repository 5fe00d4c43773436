"""`countcast state export` and `countcast state import`."""

import json
import logging
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from countcast.streamer.cli.flags import Config
from countcast.streamer.common.errors import UserError

if TYPE_CHECKING:
    from countcast.streamer.settings.schema import Settings

_log = logging.getLogger("countcast.state")
_CLOCK = ("interval", "kind", "timezone", "offset", "holidays")

app = typer.Typer(
    help="Move state to or from a file: for a backup, or between Kafka and embedded.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

_File = Annotated[Path, typer.Argument(metavar="FILE", help="The exported state.")]
_Kafka = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Use the state topic on this broker.")
]
_StateDir = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Use this embedded daemon's state.")
]


@app.command("export")
def export(
    file: _File, config: Config = None, kafka: _Kafka = None, state_dir: _StateDir = None
) -> None:
    """Write all series to a file. Stop an embedded daemon first; Kafka workers may run."""
    settings, embedded = _locate(config, kafka, state_dir)
    if embedded:
        series = _export_folder(file, settings)
    else:
        from countcast.streamer.kafka.state.transfer import export_topic

        series = export_topic(file, settings)
    print(f"Exported {series:,} series to {file}")


@app.command("import")
def import_(
    file: _File,
    config: Config = None,
    kafka: _Kafka = None,
    state_dir: _StateDir = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite the state that is there.")
    ] = False,
) -> None:
    """Load an exported file. Stop the daemon, or all workers, first."""
    settings, embedded = _locate(config, kafka, state_dir)
    if embedded:
        shares, place = [_import_folder(file, settings, replace)], str(settings.state_dir)
    else:
        from countcast.streamer.kafka.state.transfer import import_topic

        shares, place = import_topic(file, settings, replace), settings.kafka.topics.state
    series = sum(key.startswith("series/") for share in shares for key, _ in share)
    print(f"Imported {series:,} series into {place}")
    _warn_of_other_settings(file, settings)


def _warn_of_other_settings(file: Path, settings: "Settings") -> None:
    """A panel infers its interval and zone, and a daemon with others would start parts afresh."""
    from countcast.streamer.state.portable import Export

    found: Counter[str] = Counter()
    for name, setup in Export(file).setups().items():
        stored, given = setup.settings, settings.for_series(name)
        keys = [key for key in _CLOCK if getattr(stored, key) != getattr(given, key)]
        found[", ".join(f"{key} = {json.dumps(getattr(stored, key))}" for key in keys)] += 1
    for lines, series in found.items():
        if lines:
            _log.warning("%d series were stored with %s; give the daemon the same.", series, lines)


def _locate(
    config: Path | None, kafka: str | None, state_dir: Path | None
) -> tuple["Settings", bool]:
    """The settings, and whether the state is embedded. A flag outranks the settings' broker."""
    from countcast.streamer.settings.load import load_settings

    if kafka and state_dir:
        raise UserError("--kafka and --state-dir name two places; give one of them")
    settings = load_settings(config, kafka={"bootstrap": kafka}, state_dir=state_dir)
    return settings, bool(state_dir) or not settings.kafka.bootstrap


def _export_folder(file: Path, settings: "Settings") -> int:
    from countcast.streamer.embedded.store import Store
    from countcast.streamer.state.portable import export_state

    store = Store(settings.state_dir)
    if not store.path.exists():
        raise UserError(f"{settings.state_dir}: no state is kept here; give --state-dir or --kafka")
    if file.resolve() == store.path.resolve():
        raise UserError(f"{file}: this is the state itself; export to another file")
    with store:
        return export_state(file, [store.records()], settings)


def _import_folder(file: Path, settings: "Settings", replace: bool) -> list[tuple[str, bytes]]:
    from countcast.streamer.embedded.store import Store
    from countcast.streamer.state.portable import import_state

    [records] = import_state(file, settings, 1, lambda _: 0)
    with Store(settings.state_dir) as store:
        old = [key for key, _ in store.records()]
        if any(key.startswith("series/") for key in old) and not replace:
            raise UserError(
                f"{settings.state_dir}: it already holds state; add --replace to overwrite it"
            )
        store.write([*((key, None) for key in old), *records])
    return records
