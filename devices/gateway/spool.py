"""The spool: one SQLite file that keeps a gateway's messages from when a source receives them until Kafka has them."""

import asyncio
import logging
import sqlite3
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from prometheus_client import Counter, Gauge

from wardflow.devices.encoding import encode
from wardflow.devices.infra.clock import now_us
from wardflow.devices.infra.sender import Record
from wardflow.devices.infra.sqlite_file import FileFormat, cause, open_file
from wardflow.devices.messages import Cuff, Frame, Message, Numbers, Problem
from wardflow.models.outputs import to_datetime

SCHEMA = """
CREATE TABLE messages (id INTEGER PRIMARY KEY AUTOINCREMENT, stored_us INTEGER, bed TEXT, kind TEXT, data BLOB);
CREATE TABLE census (id INTEGER PRIMARY KEY, data BLOB);
"""
MAX_BATCH_BYTES = 4 * 2**20
SHARE_KEPT_WHEN_FULL = 0.95  # frames are dropped until the spool is down to this share of its cap
# Any other kind of message, such as an admission, ends its batch. Kafka keeps order only within a partition, so two
# transfers in one batch could overtake each other.
BATCHABLE_KINDS = (Frame.__name__, Cuff.__name__, Numbers.__name__, Problem.__name__)
MAX_FREE_PAGES = 4096  # beyond this, half as many are given back to the file system

SIZE = Gauge("wardflow_spool_bytes", "Bytes of messages that wait in the spool")
DROPPED = Counter("wardflow_spool_dropped_frames", "Frames dropped because the spool was full")
log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


class _Row(NamedTuple):
    stored_us: int
    bed: str
    kind: str  # the name of the message's class
    data: bytes


class SpoolError(Exception):
    """The spool cannot be used. The message names the file and the cause."""


class Spool:
    """A durable queue. Sources add to it with `store`, and one reader takes from it with `batches`.

    The file also holds the encoded census, which `census` gives as it was when the file was opened.
    """

    def __init__(self, path: Path, cap_bytes: int) -> None:
        self._path = path
        self._cap_bytes = cap_bytes
        self._disk_thread = ThreadPoolExecutor(1, "spool")  # there is only one, so transactions run in order
        self._unwritten_rows: list[_Row] = []
        self._unwritten_census: bytes | None = None
        self._write_lock = asyncio.Lock()
        self._has_new_messages = asyncio.Event()
        self._failure: SpoolError | None = None
        try:
            self._db = self._open()
            (self._size_bytes,) = self._db.execute("SELECT coalesce(sum(length(data)), 0) FROM messages").fetchone()
            census_row = self._db.execute("SELECT data FROM census").fetchone()
        except (sqlite3.Error, OSError) as error:
            raise SpoolError(f"{path}: cannot be used as a spool: {cause(error)}") from error
        self.census: bytes = census_row[0] if census_row else b""
        SIZE.set_function(lambda: self._size_bytes)

    def _open(self) -> sqlite3.Connection:
        db = open_file(self._path, FileFormat(b"WFSP", (SCHEMA,)), exclusive=True)
        db.executescript("BEGIN EXCLUSIVE; COMMIT")  # take the lock now, so that a second gateway fails as it starts
        return db

    @property
    def is_empty(self) -> bool:
        return not self._size_bytes

    def close(self) -> None:
        self._disk_thread.shutdown()
        self._db.close()

    async def store(self, messages: Sequence[Message], census: bytes | None = None) -> None:
        """Add the messages, and replace the census if one is given. Return once both would survive a power cut.

        Callers that arrive during a write share the next one, so many connections cost few disk flushes.
        """
        self._unwritten_rows += [_Row(now_us(), each.bed, type(each).__name__, encode(each)) for each in messages]
        self._unwritten_census = census or self._unwritten_census
        async with self._write_lock:
            write = partial(self._append, self._unwritten_rows, self._unwritten_census)
            self._unwritten_rows = []
            self._unwritten_census = None
            await asyncio.shield(self._in_transaction(write))  # cancelling one caller must not lose the others' rows
        self._has_new_messages.set()

    async def batches(self) -> AsyncIterator[list[Record]]:
        """Yield the messages in batches, oldest first, without end. Asking for a batch deletes the one before it."""
        while True:
            self._has_new_messages.clear()
            last_id, batch = await self._in_transaction(self._read_oldest_batch)
            if batch:
                yield batch
                await self._in_transaction(partial(self._delete_up_to, last_id))
            else:
                await self._has_new_messages.wait()

    async def raise_on_failure(self) -> None:
        """Wait until the disk fails, and raise SpoolError. A gateway that can store nothing must not look alive."""
        while not self._failure:  # noqa: ASYNC110 - another thread sets it
            await asyncio.sleep(0.2)
        raise self._failure

    async def _in_transaction(self, job: Callable[[], _Result]) -> _Result:
        """Run a job on the disk's thread, in one transaction. After one job has failed, every later one fails too."""

        def transaction() -> _Result:
            if self._failure:  # the write that failed may have held this caller's messages too
                raise self._failure
            try:
                with self._db:
                    return job()
            except sqlite3.Error as error:
                self._failure = SpoolError(f"{self._path}: the spool has failed: {error}")
                raise self._failure from error

        return await asyncio.get_running_loop().run_in_executor(self._disk_thread, transaction)

    def _append(self, rows: list[_Row], census: bytes | None) -> None:
        self._db.executemany("INSERT INTO messages (stored_us, bed, kind, data) VALUES (?, ?, ?, ?)", rows)
        if census:
            self._db.execute("REPLACE INTO census VALUES (1, ?)", (census,))
        self._size_bytes += sum(len(row.data) for row in rows)
        if self._size_bytes > self._cap_bytes:
            self._drop_oldest_frames()

    def _drop_oldest_frames(self) -> None:
        """Make room by dropping frames, oldest first, since the present matters most. Other messages are all kept."""
        count = 0
        query = "SELECT id, stored_us, length(data) FROM messages WHERE kind = 'Frame' ORDER BY id"
        with closing(self._db.execute(query)) as frames:
            while self._size_bytes > SHARE_KEPT_WHEN_FULL * self._cap_bytes and (frame := frames.fetchone()):
                last_id, last_stored_us, size_bytes = frame
                self._size_bytes -= size_bytes
                count += 1
        if not count:
            return
        self._db.execute("DELETE FROM messages WHERE kind = 'Frame' AND id <= ?", (last_id,))
        DROPPED.inc(count)
        until = to_datetime(last_stored_us).isoformat(timespec="seconds")
        log.error("The spool is full: %d frames, all from before %s, are LOST. Raise gateway.spool_mb.", count, until)

    def _read_oldest_batch(self) -> tuple[int, list[Record]]:
        """Return the id of the batch's last message, and the batch."""
        last_id = 0
        size_bytes = 0
        batch = []
        with closing(self._db.execute("SELECT id, bed, kind, data FROM messages ORDER BY id")) as rows:
            for row_id, bed, kind, data in rows:
                last_id = row_id
                size_bytes += len(data)
                batch.append(Record(bed.encode(), data))
                if size_bytes > MAX_BATCH_BYTES or kind not in BATCHABLE_KINDS:
                    break
        return last_id, batch

    def _delete_up_to(self, last_id: int) -> None:
        (size_bytes,) = self._db.execute(
            "SELECT total(length(data)) FROM messages WHERE id <= ?", (last_id,)
        ).fetchone()
        self._size_bytes -= size_bytes
        self._db.execute("DELETE FROM messages WHERE id <= ?", (last_id,))
        (free_pages,) = self._db.execute("PRAGMA freelist_count").fetchone()
        if free_pages > MAX_FREE_PAGES:
            self._db.executescript(f"PRAGMA incremental_vacuum({MAX_FREE_PAGES // 2})")
