"""What has happened on the ward: trends, alert events and actions. An item that is added twice is kept once."""

import asyncio
import sqlite3
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any, Literal

import msgspec

from wardflow.devices.infra.clock import now_us
from wardflow.models import AlertEvent, Vitals
from wardflow.models.central.live import EVERY_S
from wardflow.models.inputs import NEVER_US, SECOND_US
from wardflow.models.measurements import LINE_PRESSURES, MEASUREMENTS, OBSERVATIONS, PULSE_RATE
from wardflow.models.outputs import to_datetime, to_us
from wardflow.streams.events import ActionEvent

STEP_S = 10  # between the stored rows of the values that waveforms give
DAY_US = 86_400 * SECOND_US
EVENT_TTL_DAYS = 30  # for alert events and actions
PRUNE_EVERY_S = 60
MAX_LISTED_EVENTS = 200  # the most alert events, or actions, that are returned for one encounter
COLUMNS = (
    *("bed", "encounter", "time_s", "simulated", "quality", "resistance_ratio", "resistance_source"),
    *("pulse_source", "pressure_source", "baseline_mean_mmhg", "estimated_mean_mmhg"),
    *("central_method", "central_systolic_mmhg", "central_diastolic_mmhg"),
    *("cuff_age_s", "numbers_source", "numbers_age_s", "news2_missing"),
    *MEASUREMENTS,
    *OBSERVATIONS,
)
# A waveform gives its measurements every second. Any other value appears in one row only.
_ONE_ROW_COLUMNS = (
    *(name for name, each in MEASUREMENTS.items() if each not in (PULSE_RATE, *LINE_PRESSURES)),
    *OBSERVATIONS,
    "numbers_source",
)
_one_row_values = attrgetter(*_ONE_ROW_COLUMNS)
_COLUMN_LIST = ", ".join(COLUMNS)
_column_values = attrgetter(*COLUMNS)
_INSERT_VITALS = (
    f"INSERT OR IGNORE INTO vitals (stored_us, time_us, {_COLUMN_LIST}) VALUES (?, ?{', ?' * len(COLUMNS)})"
)
_HAS_ENDED = "EXISTS (SELECT 1 FROM alerts AS other WHERE other.alert_id = alerts.alert_id AND other.phase = 'end')"


def _should_store(row: Vitals) -> bool:
    """Whether a row is stored. One that has a value which no other row repeats always is."""
    if row.time_s % STEP_S == 0 or row.has_cuff or row.has_central:
        return True
    return _one_row_values(row).count(None) < len(_ONE_ROW_COLUMNS)


def _to_vitals(time_us: int, *values: Any) -> Vitals:
    row = Vitals(time=to_datetime(time_us), **dict(zip(COLUMNS, values, strict=True)))
    row.simulated = bool(row.simulated)  # SQLite returns an integer
    if row.on_oxygen is not None:
        row.on_oxygen = bool(row.on_oxygen)
    return row


class History:
    """Reads and writes the tables `vitals`, `alerts` and `actions`. The caller commits what is added."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def add_vitals(self, rows: Iterable[Vitals]) -> None:
        values = [(now_us(), to_us(row.time), *_column_values(row)) for row in rows if _should_store(row)]
        if values:
            self._db.executemany(_INSERT_VITALS, values)

    def add_alert(self, event: AlertEvent) -> bool:
        """Store an alert event, and return whether it is new."""
        values = (now_us(), event.id, event.encounter, event.alert_id, event.phase, msgspec.json.encode(event))
        return self._db.execute("INSERT OR IGNORE INTO alerts VALUES (NULL, ?, ?, ?, ?, ?, ?)", values).rowcount > 0

    def add_action(self, event: ActionEvent) -> bool:
        """Store an action event, and return whether it is new."""
        changes_patient = event.action in ("admit", "discharge") and not event.refused  # the column `moves`
        values = (now_us(), event.id, event.encounter, event.bed, changes_patient, msgspec.json.encode(event))
        return self._db.execute("INSERT OR IGNORE INTO actions VALUES (NULL, ?, ?, ?, ?, ?, ?)", values).rowcount > 0

    def trend(self, bed: str, encounter: str, since_us: int, step_s: int = STEP_S) -> list[Vitals]:
        """Return a patient's vitals in one bed, oldest first. With the smallest step, that is every stored row.

        A longer step keeps every cuff reading and every observation by hand. It also keeps a row on each step, the
        step's first central estimate, and its last row of each set of numbers, so that a rare number is not missed.
        """
        is_in_period = "bed = :bed AND encounter = :encounter AND time_us >= :since_us"
        is_wanted = "true"
        if step_s > STEP_S:
            numbers_present = " || ".join(f"({name} IS NULL)" for name in (*MEASUREMENTS, *OBSERVATIONS))
            has_number = f"coalesce({', '.join(_ONE_ROW_COLUMNS)}) IS NOT NULL"
            last_of_each_set = (
                f"SELECT max(id) FROM vitals WHERE {is_in_period} AND {has_number} "
                f"GROUP BY time_s / :step_s, {numbers_present}"
            )
            is_spot_check = "pressure_source = 'cuff' OR cuff_mean_mmhg IS NOT NULL OR numbers_source = 'hand'"
            is_first_central = f"central_method IS NOT NULL AND time_s % :step_s < {EVERY_S}"
            is_wanted = f"time_s % :step_s = 0 OR {is_spot_check} OR ({is_first_central}) OR id IN ({last_of_each_set})"
        query = f"SELECT time_us, {_COLUMN_LIST} FROM vitals WHERE {is_in_period} AND ({is_wanted}) ORDER BY time_us"
        values = {"bed": bed, "encounter": encounter, "since_us": since_us, "step_s": step_s}
        return [_to_vitals(*row) for row in self._db.execute(query, values)]

    def last_rows(
        self, bed: str, encounter: str, having: Sequence[str], count: int = 1, since_us: int = 0
    ) -> list[Vitals]:
        """Return rows of the patient in that bed, newest first, with the last `count` values of each column named.

        The stored rows are read once at most, however many of the columns are empty.
        """
        if unknown := set(having) - set(COLUMNS):
            raise ValueError(f"{unknown.pop()!r} is not a column")
        rows: list[Vitals] = []
        while wanted := [name for name in having if sum(getattr(row, name) is not None for row in rows) < count]:
            before_us = to_us(rows[-1].time) if rows else NEVER_US
            has_wanted = f"coalesce({', '.join(wanted)}, NULL) IS NOT NULL"
            where = f"bed = ? AND encounter = ? AND time_us >= ? AND time_us < ? AND {has_wanted}"
            found = self._select_vitals(
                f"{where} ORDER BY time_us DESC LIMIT ?", bed, encounter, since_us, before_us, count
            )
            rows += [row for _, row in found]
            if len(found) < count:
                break
        return rows

    def open_alerts(self) -> list[AlertEvent]:
        """Return every event of the alerts that have not ended, oldest first."""
        return [event for _, event in self._select_alerts(f"NOT {_HAS_ENDED} ORDER BY id")]

    def unacknowledged_ends(self) -> list[AlertEvent]:
        """Return the end events of the high-priority alerts that ended without being acknowledged."""
        is_high = "json_extract(CAST(data AS TEXT), '$.priority') = 'high'"
        is_unacknowledged = "json_extract(CAST(data AS TEXT), '$.acknowledged_by') IS NULL"
        where = f"phase = 'end' AND {is_high} AND {is_unacknowledged} ORDER BY id"
        return [event for _, event in self._select_alerts(where)]

    def alerts_of(self, encounter: str) -> list[AlertEvent]:
        """Return a patient's latest alert events, newest first."""
        found = self._select_alerts("encounter = ? ORDER BY id DESC LIMIT ?", encounter, MAX_LISTED_EVENTS)
        return [event for _, event in found]

    def actions_of(self, encounter: str) -> list[ActionEvent]:
        """Return a patient's latest action events, newest first."""
        return self._select_actions("encounter = ? ORDER BY id DESC LIMIT ?", encounter, MAX_LISTED_EVENTS)

    def actions(self) -> list[ActionEvent]:
        """Return every action event, oldest first."""
        return self._select_actions("true ORDER BY id")

    def since(self, table: Literal["alerts", "vitals"], first_id: int, limit: int) -> list[tuple[int, Any]]:
        """Return up to `limit` rows of a table, each with its id, beginning at `first_id`."""
        select = self._select_alerts if table == "alerts" else self._select_vitals
        return select("id >= ? ORDER BY id LIMIT ?", first_id, limit)

    def id_at(self, table: Literal["alerts", "vitals"], time_us: int) -> int:
        """Return the id of the first row stored since `time_us`. If there is none, return the next row's id."""
        last_stored_before = f"SELECT id FROM {table} WHERE stored_us < ? ORDER BY id DESC LIMIT 1"
        before_first_row = f"SELECT min(id) - 1 FROM {table}"
        last_ever_used = f"SELECT seq FROM sqlite_sequence WHERE name = '{table}'"
        query = f"SELECT coalesce(({last_stored_before}), ({before_first_row}), ({last_ever_used}), 0) + 1"
        return int(self._db.execute(query, (time_us,)).fetchone()[0])

    async def keep_pruned(self, trend_days: int) -> None:
        """Prune once a minute, until cancelled."""
        while True:
            with self._db:
                self.prune(now_us(), trend_days)
            await asyncio.sleep(PRUNE_EVERY_S)

    def prune(self, at_us: int, trend_days: int) -> None:
        """Delete old rows. An open alert is kept however old it is, and so is each bed's last change of patient."""
        for table, days, may_be_deleted in (
            ("vitals", trend_days, "true"),
            ("alerts", EVENT_TTL_DAYS, _HAS_ENDED),
            ("actions", EVENT_TTL_DAYS, "id NOT IN (SELECT max(id) FROM actions WHERE moves GROUP BY bed)"),
        ):
            # Ids rise with time, so this reads only the old rows. If no row is recent, 1 << 62 is above every id.
            first_recent_id = f"coalesce((SELECT id FROM {table} WHERE stored_us >= ? ORDER BY id LIMIT 1), 1 << 62)"
            cutoff_us = at_us - days * DAY_US
            self._db.execute(f"DELETE FROM {table} WHERE id < {first_recent_id} AND {may_be_deleted}", (cutoff_us,))

    def _select_vitals(self, where: str, *values: object) -> list[tuple[int, Vitals]]:
        found = self._db.execute(f"SELECT id, time_us, {_COLUMN_LIST} FROM vitals WHERE {where}", values)
        return [(row_id, _to_vitals(*row)) for row_id, *row in found]

    def _select_alerts(self, where: str, *values: object) -> list[tuple[int, AlertEvent]]:
        found = self._db.execute(f"SELECT id, data FROM alerts WHERE {where}", values)
        return [(row_id, msgspec.json.decode(data, type=AlertEvent)) for row_id, data in found]

    def _select_actions(self, where: str, *values: object) -> list[ActionEvent]:
        found = self._db.execute(f"SELECT data FROM actions WHERE {where}", values)
        return [msgspec.json.decode(data, type=ActionEvent) for (data,) in found]
