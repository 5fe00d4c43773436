"""Runs the embedded daemon with the simulation as its source of events."""

import asyncio
import logging
import tempfile
import time
from operator import attrgetter
from pathlib import Path

from countcast.streamer.daemon.run import Submit, serve
from countcast.streamer.demo.traffic import GROUP, STREAMS, Simulation
from countcast.streamer.service.service import Service
from countcast.streamer.settings.load import load_settings
from countcast.streamer.settings.schema import Settings

log = logging.getLogger(__name__)

_PAUSE_S = 0.25
_BATCH = 20_000


def run_demo(listen: str | None) -> None:
    with tempfile.TemporaryDirectory(prefix="countcast-demo-") as folder:
        asyncio.run(serve(demo_settings(listen, Path(folder)), _simulate))


def demo_settings(listen: str | None, state_dir: Path) -> Settings:
    """Of the user's variables, only those that cannot send made-up counts to a real system."""
    given = load_settings(None, listen=listen)
    return Settings.model_validate(
        {
            "listen": given.listen,
            "token": given.token,
            "refit": given.refit,
            "state_dir": state_dir,
            "rules": list({(rule := each.rule())["match"]: rule for each in STREAMS}.values()),
            "groups": [GROUP],
        }
    )


async def _simulate(service: Service, submit: Submit) -> None:
    started_s = time.time()
    simulations = [Simulation(stream, started_s, seed) for seed, stream in enumerate(STREAMS)]
    await _catch_up(simulations, submit)
    print(
        f"The demo's dashboard is at {_url(service.settings)}\n"
        "In under a minute shop/orders has an outage, and so does a region. Ctrl-C stops the demo.",
        flush=True,
    )
    while True:
        await asyncio.sleep(_PAUSE_S)
        await _catch_up(simulations, submit)


async def _catch_up(simulations: list[Simulation], submit: Submit) -> None:
    """In time order, since a group learns from its members' buckets as they close."""
    now_s = time.time()
    events = [event for simulation in simulations for event in simulation.until(now_s)]
    events.sort(key=attrgetter("time_s"))
    for start in range(0, len(events), _BATCH):
        if refusals := await submit(events[start : start + _BATCH]):
            log.warning("The daemon refused a simulated event: %s", refusals[0].detail)


def _url(settings: Settings) -> str:
    host, port = settings.address
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
