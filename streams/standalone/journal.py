"""Keeps a single process's beds on disk: their state at the last checkpoint, and every message since."""

import sqlite3

from wardflow.devices.encoding import decode, encode
from wardflow.devices.messages import Message
from wardflow.models import MonitorSettings
from wardflow.streams.beds.bed_set import BedSet
from wardflow.streams.worker import checkpoints
from wardflow.streams.worker.checkpoints import BedCheckpoint


class Journal:
    """The caller must commit each message together with its outputs, since `recover` discards a replay's outputs."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def append(self, message: Message, sent_us: int) -> None:
        self._db.execute("INSERT INTO journal VALUES (NULL, ?, ?)", (sent_us, encode(message)))

    def checkpoint(self, bed_set: BedSet) -> None:
        """Save every bed, and delete the messages that led up to that state."""
        rows = []
        for name, bed in bed_set.beds.items():
            checkpoint = BedCheckpoint.of(bed, offset=0, admitted_at=0)  # offsets have no meaning without Kafka
            rows.append((name, checkpoints.bed_record(name, checkpoint).value))
        self._db.execute("DELETE FROM beds")
        self._db.execute("DELETE FROM journal")
        self._db.executemany("INSERT INTO beds VALUES (?, ?)", rows)

    def recover(self, settings: MonitorSettings) -> BedSet:
        """Restore the saved beds, and replay the messages since. Forwarded messages are in the journal too."""
        beds = {}
        for name, data in self._db.execute("SELECT name, data FROM beds"):
            if checkpoint := checkpoints.load(data, BedCheckpoint):
                beds[name] = checkpoint.restore(settings)
        bed_set = BedSet(settings, beds)
        for sent_us, data in self._db.execute("SELECT sent_us, data FROM journal ORDER BY id"):
            bed_set.apply(decode(data), sent_us)
        return bed_set

    def last_sent_us(self) -> int:
        """Return when the last message was stored, or 0 if there has been none since the checkpoint."""
        return int(self._db.execute("SELECT coalesce(max(sent_us), 0) FROM journal").fetchone()[0])
