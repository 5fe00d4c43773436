"""New settings for a running daemon."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from operator import attrgetter
from typing import Any

from countcast.streamer.common.errors import UserError
from countcast.streamer.service.service import Service
from countcast.streamer.settings.keys import all_keys
from countcast.streamer.settings.schema import Settings
from countcast.streamer.warm import warm_stream

_log = logging.getLogger("countcast.settings")

NEED_RESTART = ("listen", "state_dir", "kafka", "mapping", "views", "groups", "prometheus")


async def on_request(service: Service, load: Callable[[], Settings], asked: asyncio.Event) -> None:
    """Reload each time that `asked` is set. Each driver takes the result to its engine."""
    while True:
        await asked.wait()
        asked.clear()
        try:
            await _adopt(service, await asyncio.to_thread(load))
        except Exception as error:  # Whatever a file holds, it must not stop a running daemon.
            message = "The settings were not reloaded, and the old ones stay: %s"
            _log.error(message, error, exc_info=not isinstance(error, UserError))
            service.meters.reloads.labels("refused").inc()
        else:
            service.meters.reloads.labels("applied").inc()


async def following(
    service: Service,
    section: str,
    run: Callable[[Service], Coroutine[Any, Any, None]],
    wanted: Callable[[Any], object] = attrgetter("enabled"),
) -> None:
    """Run a part while its section of the settings calls for it, anew whenever that changes."""
    while True:
        began_with = getattr(service.settings, section)
        changed = asyncio.create_task(_change(service, section, began_with))
        tasks = [changed, *([asyncio.create_task(run(service))] if wanted(began_with) else [])]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


async def _change(service: Service, section: str, began_with: object) -> None:
    async with service.reloaded:
        await service.reloaded.wait_for(lambda: getattr(service.settings, section) != began_with)


async def _adopt(service: Service, wanted: Settings) -> None:
    old = service.settings
    new = wanted.model_copy(update={key: getattr(old, key) for key in NEED_RESTART})
    if waiting := _differences(new, wanted):
        _log.warning("These settings need a restart, and stay as they were: %s", ", ".join(waiting))
    if changed := _differences(old, new):
        await asyncio.to_thread(warm_stream, new)  # Which also proves that they can run.
        async with service.reloaded:
            service.settings = new
            service.reloaded.notify_all()
    _log.info("Reloaded the settings. Changed: %s", ", ".join(changed) or "nothing")


def _differences(old: Settings, new: Settings) -> list[str]:
    """Keys alone, since some values are secrets."""
    keys = [key for key in all_keys() if _value(old, key) != _value(new, key)]
    # A rule overrides only the keys that it sets, even where it sets one to its default.
    rules = [[rule.model_dump(exclude_unset=True) for rule in each.rules] for each in (old, new)]
    lists = {
        # Setting it stops the learning, even where it is set to its default.
        "stream.lateness": old.stream.learns != new.stream.learns,
        "rules": rules[0] != rules[1],
        "views": old.views != new.views,
        "groups": old.groups != new.groups,
        "notify.receivers": old.notify.receivers != new.notify.receivers,
        "prometheus.queries": old.prometheus.queries != new.prometheus.queries,
    }
    return keys + [key for key, differs in lists.items() if differs and key not in keys]


def _value(settings: Settings, key: str) -> object:
    found: object = settings
    for name in key.split("."):
        found = getattr(found, name, None)
    return found
