"""State records in SQLite, in a folder that one process at a time may use."""

import contextlib
import fcntl
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

from countcast.streamer.common.errors import StateError
from countcast.streamer.embedded.commit_mark import CommitMark
from countcast.streamer.state.format import decode, record

_LAYOUT = 1
_COMMITS = "driver/commits"
_TABLES = (
    "CREATE TABLE state (key TEXT PRIMARY KEY, value BLOB NOT NULL)",
    "CREATE TABLE receipts (key BLOB PRIMARY KEY, at_s REAL NOT NULL, value BLOB NOT NULL)",
    "CREATE INDEX receipts_by_age ON receipts (at_s)",
)
_SCHEMA = f"""
{";".join(_TABLES)};
PRAGMA user_version = {_LAYOUT};
PRAGMA journal_mode = WAL;
"""
_OUT_OF_ROOM = {sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR}
_DAMAGED = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR}


class Store:
    """Any thread may use it, one at a time."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "state.db"
        self._mark, self._commits = CommitMark(folder), 0
        self._open = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack, self._explained():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(self.path.with_name("lock").open("a"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StateError(
                    f"{self.path.parent}: in use by another countcast; stop that one, "
                    "or choose another folder with --state-dir"
                ) from None
            if not self.path.exists():
                self._create()
            # On closing, a connection that can write would delete what is left of a damaged log.
            self._database = sqlite3.connect(f"{self.path.absolute().as_uri()}?mode=ro", uri=True)
            with contextlib.closing(self._database):
                self._check_file()
                self._check_commits()
            self._database = sqlite3.connect(self.path, check_same_thread=False)
            stack.callback(self._database.close)
            self._database.execute("PRAGMA synchronous = FULL")
            self._database.execute("PRAGMA journal_size_limit = 67108864")
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def records(self) -> Iterator[tuple[str, bytes]]:
        """The models come last, so that a restore need not hold them all at once."""
        query = "SELECT key, CAST(value AS BLOB) FROM state WHERE (key GLOB 'model/*') IS ?"
        for models in (False, True):
            yield from self._rows(query, models)

    def get(self, key: str) -> bytes | None:
        return self._one("SELECT CAST(value AS BLOB) FROM state WHERE key = ?", key)

    def write(self, records: Iterable[tuple[str, bytes | None]]) -> None:
        """Stage these records and commit."""
        self.stage([*records, record(_COMMITS, self._commits + 1)])
        with self._explained():
            self._database.commit()
        self._commits += 1
        self._mark.write(self._commits)

    def stage(self, records: Iterable[tuple[str, bytes | None]]) -> None:
        """Add records to the next commit. None deletes one."""
        latest = dict(records).items()
        with self._explained():
            deleted = [(key,) for key, value in latest if value is None]
            self._database.executemany("DELETE FROM state WHERE key = ?", deleted)
            kept = [record for record in latest if record[1] is not None]
            self._database.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", kept)

    def receipt(self, key: bytes) -> bytes | None:
        return self._one("SELECT CAST(value AS BLOB) FROM receipts WHERE key = ?", key)

    def receipts(self) -> Iterator[tuple[bytes, bytes]]:
        return self._rows("SELECT CAST(key AS BLOB), CAST(value AS BLOB) FROM receipts")

    def stage_receipt(self, key: bytes, value: bytes, now_s: float, kept_for_s: float) -> None:
        with self._explained():
            self._database.execute("INSERT INTO receipts VALUES (?, ?, ?)", (key, now_s, value))
            # A few at a time: enough to keep up, and never a long pause.
            self._database.execute(
                "DELETE FROM receipts WHERE key IN "
                "(SELECT key FROM receipts WHERE at_s < ? ORDER BY at_s LIMIT 8)",
                (now_s - kept_for_s,),
            )

    def _rows(self, query: str, *parameters: object) -> Iterator[Any]:
        with self._explained():
            # Not the cursor itself: an abandoned generator would close it after the database.
            yield from iter(self._database.execute(query, parameters).fetchone, None)

    def _one(self, query: str, key: str | bytes) -> bytes | None:
        with self._explained():
            row = self._database.execute(query, (key,)).fetchone()
        return bytes(row[0]) if row else None

    def _create(self) -> None:
        """It appears whole, so that an empty or half-made file is known for damage."""
        if self.path.with_name("state.db-wal").exists():
            raise self._damaged("it is missing, though its log is there")
        if self._mark.read():
            raise self._damaged(f"it is missing, though {self._mark.path.name} is there")
        fresh = self.path.with_name("state.new")
        fresh.unlink(missing_ok=True)
        with contextlib.closing(sqlite3.connect(fresh)) as database:
            database.executescript(_SCHEMA)
        fresh.replace(self.path)

    def _check_file(self) -> None:
        if not self.path.stat().st_size:
            raise self._damaged("it is empty")
        (layout,) = self._database.execute("PRAGMA user_version").fetchone()
        if layout > _LAYOUT:
            raise StateError(
                f"{self.path}: written by a newer countcast. Nothing was changed. Upgrade countcast"
            )
        if layout != _LAYOUT:
            raise self._damaged("it is not countcast's")
        tables = self._database.execute("SELECT sql FROM sqlite_master WHERE sql NOT NULL")
        if not {sql for (sql,) in tables}.issuperset(_TABLES):
            raise self._damaged("its tables are not as countcast made them")
        # Unlike quick_check, this compares each key with the index's copy, whatever its format.
        (verdict,) = self._database.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise self._damaged(" ".join(verdict.split()))

    def _check_commits(self) -> None:
        stored = self.get(_COMMITS)
        try:
            self._commits = 0 if stored is None else decode(_COMMITS, stored, int)
        except StateError as error:
            raise StateError(f"{self.path}: {error}") from None
        if (made := self._mark.read()) > self._commits:
            raise StateError(
                f"{self.path}: the last {made - self._commits:,} of {made:,} commits are lost, "
                f"with the events that they acknowledged: {self.path.name}-wal is cut, damaged or "
                "gone, or this file is an older copy. Nothing was changed. Restore a backup of the "
                f"whole folder or, to go on without those commits, delete {self._mark.path}"
            )

    def _damaged(self, why: str) -> StateError:
        return StateError(
            f"{self.path}: the state is damaged ({why}). Nothing was changed. "
            "Restore a backup, or move the folder aside to start afresh"
        )

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except UnicodeDecodeError:  # SQLite's own message quotes the damaged bytes.
            raise self._damaged("its schema cannot be read") from None
        except sqlite3.Error as error:
            exact = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT)
            if exact == sqlite3.SQLITE_IOERR_SHORT_READ:
                raise self._damaged("it is cut short") from None
            if (code := exact & 0xFF) in _DAMAGED:
                raise self._damaged(str(error)) from None
            cure = "The disk is full or failing; free some space" if code in _OUT_OF_ROOM else None
            raise StateError(
                f"{self.path}: cannot write the state ({error}). What was acknowledged is safe. "
                f"{cure or 'Check the permissions of the folder'}, then start again"
            ) from None
        except OSError as error:
            raise StateError(
                f"{self.path.parent}: cannot keep state here ({error.strerror}); "
                "choose another folder with --state-dir"
            ) from None
