"""A state folder that is damaged anywhere opens whole, or is refused with the cause."""

import asyncio
import contextlib
import gzip
import shutil
import sqlite3
from collections import Counter

import numpy as np
import pytest

from countcast.streamer.common.errors import StateError
from countcast.streamer.embedded.driver import Driver, Receipt
from countcast.streamer.embedded.store import Store
from countcast.streamer.service.service import Service
from countcast.streamer.settings.schema import Settings
from tests.support.engine import minutes
from tests.support.needs import ROOT

SETTINGS = Settings(kind="totals")
MINUTES = 70


@contextlib.asynccontextmanager
async def driving(folder):
    with Store(folder) as store:
        driver, stop = Driver(Service(SETTINGS), store), asyncio.Event()
        await driver.restore()
        task = asyncio.create_task(driver.run(stop))
        yield driver
        stop.set()
        await task


async def post(driver, minute):
    events = [*minutes([minute % 7], "a", minute), *minutes([40], "b", minute)]
    assert await driver.submit(events, Receipt(b"key %d" % minute, b"body")) == []


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """One as a kill leaves it, with its last commits in the log alone, and one after a stop."""
    root = tmp_path_factory.mktemp("folders")

    async def fill():
        async with driving(root / "stopped") as driver:
            for minute in range(MINUTES - 20):
                await post(driver, minute)
        async with driving(root / "stopped") as driver:
            for minute in range(MINUTES - 20, MINUTES):
                await post(driver, minute)
            shutil.copytree(root / "stopped", root / "killed")

    asyncio.run(fill())
    return root


@pytest.fixture
def killed(folders, tmp_path):
    return shutil.copytree(folders / "killed", tmp_path / "state")


async def opened(folder):
    """All that a daemon would start from."""
    with Store(folder) as store:
        service = Service(SETTINGS)
        await Driver(service, store).restore()
        seen = {name: series.seen for name, series in service.engines[0].series.items()}
        return seen, dict(store.records()), dict(store.receipts())


def places(content, random):
    """Any byte, or one of the few that say most: in a header, or in and around a key."""
    keys = [
        at
        for key in (b"series/", b"model/", b"meta", b"driver/", b"journal/", b"key ", b"CREATE")
        for at in (content.find(key), content.rfind(key))
        if at >= 0
    ]
    pages = range(0, len(content), 4096)
    starts = [[random.integers(len(content))], [0], pages, keys or [0]][random.integers(4)]
    reach = 100 if starts == [0] else 16
    return int(np.clip(random.choice(starts) + random.integers(-4, reach), 0, len(content) - 1))


def spoil(folder, random):
    files = sorted(path for path in folder.iterdir() if path.stat().st_size)
    path = random.choice([*files, *(path for path in files if path.suffix in (".db", ".db-wal"))])
    content = bytearray(path.read_bytes())
    at, how = places(content, random), random.choice(["flip"] * 6 + ["cut", "cut", "zero", "lose"])
    if how == "flip":
        content[at] ^= 1 << random.integers(8)
    elif how == "zero":
        content[at : at + 512] = bytes(len(content[at : at + 512]))
    path.write_bytes(content[:at] if how == "cut" else content)
    if how == "lose":
        path.unlink()
    return f"{how} {path.name} at {at}"


@pytest.mark.parametrize("end", ["killed", "stopped"])
async def test_any_flip_or_cut_gives_the_whole_state_or_a_refusal(folders, tmp_path, end):
    whole = await opened(shutil.copytree(folders / end, tmp_path / "whole"))
    assert whole[0] == {"a": MINUTES, "b": MINUTES}
    random, outcomes = np.random.default_rng(0), Counter()
    for _ in range(120):
        folder = shutil.copytree(folders / end, tmp_path / "spoiled")
        harm = spoil(folder, random)
        try:
            found = await opened(folder)
        except StateError as error:
            found = str(error)
        if isinstance(found, str):
            assert str(folder) in found, harm
            assert "Nothing was changed" in found, harm
        else:
            assert found == whole, harm
        outcomes[type(found)] += 1
        shutil.rmtree(folder)
    assert len(outcomes) == 2


def cut(content):
    return content[: len(content) // 2]


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("harm", [cut, flipped])
async def test_a_log_that_has_lost_its_tail_is_refused_until_the_loss_is_accepted(killed, harm):
    log = killed / "state.db-wal"
    log.write_bytes(harm(log.read_bytes()))
    before = log.read_bytes(), (killed / "state.db").read_bytes()
    for _ in range(2):
        with pytest.raises(StateError, match=r"the last \d+ of \d+ commits are lost.*last-commit"):
            await opened(killed)
    assert (log.read_bytes(), (killed / "state.db").read_bytes()) == before

    (killed / "last-commit").unlink()
    seen, _, _ = await opened(killed)
    assert MINUTES - 20 < seen["a"] == seen["b"] < MINUTES


async def test_a_mark_that_a_power_cut_left_behind_is_no_damage(killed):
    behind = (killed / "last-commit").read_bytes()
    async with driving(killed) as driver:
        await post(driver, MINUTES)
    (killed / "last-commit").write_bytes(behind)
    assert (await opened(killed))[0]["a"] == MINUTES + 1


async def test_a_damaged_receipt_is_found_before_its_request_comes_again(killed):
    with contextlib.closing(sqlite3.connect(killed / "state.db")) as database, database:
        database.execute("UPDATE receipts SET key = ? WHERE key = ?", (b"key x", b"key 3"))
    with pytest.raises(StateError, match="damaged at 'receipt/"):
        await opened(killed)


@pytest.mark.parametrize("number", [1, 2])
def test_a_flipped_key_is_found_in_a_folder_of_an_earlier_format(tmp_path, number):
    fixture = ROOT / f"tests/streamer/state/fixtures/format-{number}/state.db.gz"
    content = gzip.decompress(fixture.read_bytes())
    (tmp_path / "state.db").write_bytes(content.replace(b"outbox/0", b"outbox/8", 1))
    with pytest.raises(StateError, match="damaged"), Store(tmp_path):
        pass
