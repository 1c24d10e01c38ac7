"""Opens the database, and defines its tables. Each version of the schema is a script that upgrades the one before."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from wardflow.devices.infra.sqlite_file import FileFormat, cause, open_file
from wardflow.models.measurements import MEASUREMENTS

FILE_NAME = "wardflow.db"
VERSION_1_TABLES = """
CREATE TABLE vitals (
    id INTEGER PRIMARY KEY AUTOINCREMENT, stored_us INTEGER, time_us INTEGER, bed TEXT, encounter TEXT, time_s INTEGER,
    simulated INTEGER, pulse_rate_bpm REAL, systolic_mmhg REAL, diastolic_mmhg REAL, mean_mmhg REAL,
    pressure_source TEXT, baseline_mean_mmhg REAL, estimated_mean_mmhg REAL, resistance_ratio REAL,
    resistance_source TEXT, quality REAL, UNIQUE (bed, encounter, time_us));
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY AUTOINCREMENT, stored_us INTEGER, event_id TEXT UNIQUE, encounter TEXT, alert_id TEXT,
    phase TEXT, data BLOB);
CREATE INDEX alerts_of_encounter ON alerts (encounter);
CREATE INDEX events_of_alert ON alerts (alert_id, phase);
CREATE TABLE actions (
    id INTEGER PRIMARY KEY AUTOINCREMENT, stored_us INTEGER, event_id TEXT UNIQUE, encounter TEXT, bed TEXT,
    moves INTEGER, data BLOB);
CREATE INDEX actions_of_encounter ON actions (encounter);
CREATE TABLE beds (name TEXT PRIMARY KEY, data BLOB);
CREATE TABLE journal (id INTEGER PRIMARY KEY AUTOINCREMENT, sent_us INTEGER, data BLOB);
CREATE TABLE notes (key TEXT PRIMARY KEY, value BLOB);
"""
VERSION_2_CENTRAL_COLUMNS = """
ALTER TABLE vitals ADD central_method TEXT;
ALTER TABLE vitals ADD central_systolic_mmhg REAL;
ALTER TABLE vitals ADD central_diastolic_mmhg REAL;
"""
VERSION_3_CUFF_COLUMNS = """
ALTER TABLE vitals ADD cuff_systolic_mmhg REAL;
ALTER TABLE vitals ADD cuff_diastolic_mmhg REAL;
ALTER TABLE vitals ADD cuff_mean_mmhg REAL;
ALTER TABLE vitals ADD cuff_age_s INTEGER;
UPDATE vitals SET cuff_systolic_mmhg = systolic_mmhg, cuff_diastolic_mmhg = diastolic_mmhg, cuff_mean_mmhg = mean_mmhg,
    cuff_age_s = 0 WHERE pressure_source = 'cuff';
"""
# The measurements themselves need no version: see `_add_measurement_columns`.
VERSION_4_NUMBER_COLUMNS = """
ALTER TABLE vitals ADD pulse_source TEXT;
ALTER TABLE vitals ADD numbers_source TEXT;
ALTER TABLE vitals ADD numbers_age_s INTEGER;
ALTER TABLE vitals ADD on_oxygen INTEGER;
ALTER TABLE vitals ADD consciousness TEXT;
ALTER TABLE vitals ADD news2_missing TEXT;
"""
FORMAT = FileFormat(
    b"WFDB", (VERSION_1_TABLES, VERSION_2_CENTRAL_COLUMNS, VERSION_3_CUFF_COLUMNS, VERSION_4_NUMBER_COLUMNS)
)
_LOCK_FORMAT = FileFormat(b"WFLK", ("CREATE TABLE nothing_at_all (id INTEGER);",))


class StoreError(Exception):
    """The database cannot be used. The message names the file and the cause."""


@contextmanager
def database(folder: Path | None, owner: bool = True) -> Iterator[sqlite3.Connection]:
    """Open the database in `folder`, or a temporary one if that is None. Raises StoreError if it cannot be used.

    Only one process at a time can open a folder as its `owner`, which creates the database if need be. Other processes,
    such as a command that lists dead letters, can open an existing database meanwhile.
    """
    with ExitStack() as stack:
        try:
            if folder is None:
                db = sqlite3.connect("")
                db.executescript("".join(FORMAT.migrations))
            else:
                if owner:
                    stack.enter_context(_owner_lock(folder))
                elif not (folder / FILE_NAME).exists():
                    raise StoreError(f"{folder}: no ward has kept its data in this folder; check the path")
                db = open_file(folder / FILE_NAME, FORMAT)
            stack.enter_context(closing(db))
            _add_measurement_columns(db)
        except (sqlite3.Error, OSError) as error:
            raise StoreError(f"{folder}: cannot hold a ward's data: {cause(error)}") from error
        try:
            yield db
        except sqlite3.Error as error:
            raise StoreError(f"{folder or 'the temporary folder'}: the database has failed: {error}") from error


def _add_measurement_columns(db: sqlite3.Connection) -> None:
    """Give `vitals` a column for each row of the table of measurements that has none yet."""

    def missing() -> list[str]:
        columns = {name for (name,) in db.execute("SELECT name FROM pragma_table_info('vitals')")}
        return [name for name in MEASUREMENTS if name not in columns]

    if missing():
        with db:
            db.execute("BEGIN IMMEDIATE")  # another process may be adding them too
            for name in missing():
                db.execute(f"ALTER TABLE vitals ADD {name}")  # with no type, a score stays whole and a float a float


@contextmanager
def _owner_lock(folder: Path) -> Iterator[None]:
    """Lock the folder with a second SQLite file, because on every system SQLite's lock ends with its process."""
    with closing(open_file(folder / "owner.lock", _LOCK_FORMAT, exclusive=True)) as lock:
        lock.executescript("BEGIN EXCLUSIVE; COMMIT")  # in exclusive mode, SQLite keeps the lock after the commit
        yield


class Notes:
    """A table of small values by key, such as delivery's progress. The caller commits what is written."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def read(self, prefix: str) -> dict[str, bytes]:
        """Return the values whose keys begin with `prefix`, in the order that they were last written."""
        # 1114111 is the highest code point in Unicode.
        query = "SELECT key, value FROM notes WHERE key >= ?1 AND key < ?1 || char(1114111) ORDER BY rowid"
        return dict(self._db.execute(query, (prefix,)))

    def write(self, key: str, value: bytes | None) -> None:
        """Set the key's value, or delete the key if `value` is None."""
        self._db.execute("DELETE FROM notes WHERE key = ?", (key,))
        if value is not None:
            self._db.execute("INSERT INTO notes VALUES (?, ?)", (key, value))
