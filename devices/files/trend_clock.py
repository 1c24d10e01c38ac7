"""Reads the times of a table of trends.

A waveform's sampling rate tells the unit of its times, and its rows never skip a day. Rows that may be seconds or days
apart give no such help, so here every assumption is noted, and a time that stays unclear is refused.
"""

import re
from collections.abc import Iterable
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from wardflow.devices.files import timing
from wardflow.devices.files.clocks import DAY_S, Clock, iso_seconds, unix_unit
from wardflow.devices.files.table import Table
from wardflow.models.dsp.numeric import Floats
from wardflow.models.inputs import LATEST_US, SECOND_US

MAX_ELAPSED = 1e8  # a larger number that is no Unix time may be a date written as digits
MIN_PLAIN_STEP = 1.0  # numbers that rise by less may count hours or days, as a spreadsheet's dates do
MAX_STEP_BACK_S = 2 * 3600  # a time of day that goes back by more has passed midnight
_TIME_OF_DAY = r"(?<![\d:])(\d{1,4}):(\d\d)(?::(\d\d))?(?:[.,](\d+))?(?:\s*([AaPp])\.?[Mm]\b\.?)?"
_DATE_FORMATS = {
    "%Y %m %d": "year, month, day",
    "%d %m %Y": "day, month, year",
    "%m %d %Y": "month, day, year",
    "%d %m %y": "day, month, year",
    "%m %d %y": "month, day, year",
    "%d %b %Y": "day, month, year",
    "%d %b %y": "day, month, year",
    "%b %d %Y": "month, day, year",
}
_WRITE_ISO = "write the times as in 2024-03-05 09:31:00"


class TrendClock:
    """Converts a table's time column, with its date column if it has one, to seconds. Dates count from 1970."""

    def __init__(self, table: Table, position: int, notes: list[str]) -> None:
        self._table = table
        self._position = position
        self._label = table.columns[position].label
        self._notes = notes
        dates = [k for k, column in enumerate(table.columns) if timing.is_date(column.label) and k != position]
        self.positions = [position, *dates[:1]]  # the columns that `seconds` needs
        self._numbers: Clock | None = None
        self._days: dict[str, int] | None = None
        self._last_s = 0.0
        self.is_text: bool | None = None  # the first block with a time in it settles this

    @property
    def needs_order(self) -> bool:
        """Whether the times have no dates, so that only the order of the rows tells their days."""
        return self._days == {}

    def seconds(self, block: pd.DataFrame) -> Floats:
        """Convert the next block of rows. An empty or unreadable time becomes NaN."""
        cells = block[self._position]
        filled = cells.dropna()
        if not len(filled):
            return np.full(len(cells), np.nan)
        if self.is_text is None:
            self.is_text = bool(re.search(r"\d[:/-]\w|\d\.\d+\.\d", str(filled.iloc[0])))
        if self.is_text:
            return self._from_text(block)
        if self._table.decimal == "," and filled.dtype.kind not in "iuf":
            grouped = filled[filled.astype("string").str.fullmatch(r"\s*\d{1,3}(\.\d{3})+(,\d*)?\s*")]
            if len(grouped):
                raise ValueError(
                    f"line {grouped.index[0]} has the time {grouped.iloc[0][:30]!r} in a table with decimal commas; "
                    "write the times without a mark between thousands"
                )
        self._numbers = self._numbers or Clock(self._table, self._position, self._notes, self._find_unit_s(filled))
        time_s = self._numbers.seconds(cells)
        if (np.abs(time_s) >= LATEST_US / SECOND_US).all():
            raise ValueError(f"{self._label!r} holds {filled.iloc[0]}, which is too large a time for its unit")
        return time_s

    def _find_unit_s(self, filled: "pd.Series[Any]") -> float:
        if stated_s := timing.stated_unit_s(self._table.columns[self._position]):
            return stated_s
        times = self._table.numbers(filled, [])
        times = np.unique(times[np.isfinite(times)])
        if len(times) and (unix := unix_unit(times[0])):
            name, unit_s = unix
            self._notes.append(f"{self._label!r} states no unit, and is read as Unix time in {name}.")
            return unit_s
        advice = "name the column time_s, time_ms, time_min or time_h"
        is_too_fine = len(times) > 1 and np.median(np.diff(times)) < MIN_PLAIN_STEP * 0.9
        if is_too_fine or len(self.positions) > 1 or np.abs(times).max(initial=0) > MAX_ELAPSED:
            raise ValueError(
                f"{self._label!r} states no unit, and a time such as {filled.iloc[-1]} is unclear; "
                f"{advice}, or {_WRITE_ISO}"
            )
        self._notes.append(f"{self._label!r} states no unit, and is read as seconds. If that is wrong, {advice}.")
        return 1.0

    def _text(self, block: pd.DataFrame) -> "pd.Series[str]":
        """Return each row's time, with the date in front if that has a column of its own."""
        time, *dates = (block[k].astype("string").str.strip("'[] ") for k in self.positions)
        if not dates or time.str.contains(r"\d[/.-]\w+[/.-]\d").any():
            return time
        return dates[0].str.replace(r"[ T]00:00(:00)?$", "", regex=True) + " " + time

    def _from_text(self, block: pd.DataFrame) -> Floats:
        text = self._text(block)
        if self._days is None:
            dated_s = iso_seconds(text)
            if np.isfinite(dated_s).sum() > text.notna().sum() / 2:
                return dated_s
            self._days = self._read_dates()
        time_s = self._seconds_of_day(text)
        if not self._days:
            return self._past_midnight(time_s)
        days = _date_part(text).map(self._days).astype("Float64").to_numpy(np.float64, na_value=np.nan)
        is_midnight = ~text.str.contains(":", na=True).to_numpy(bool)  # a spreadsheet writes it as the date alone
        return np.asarray(days * DAY_S + np.where(is_midnight, 0.0, time_s), dtype=np.float64)

    def _read_dates(self) -> dict[str, int]:
        """Return the days since 1970 of each date in the table. Only all of them together show their format."""
        dates: set[str] = set()
        for block in self._table.blocks(self.positions):
            dates.update(part for part in _date_part(self._text(block)).dropna().unique() if re.search(r"\d", part))
        if not dates:
            self._notes.append(f"{self._label!r} has no dates, so each row is taken to be within a day of the last.")
            return {}
        readings = {form: days for form in _DATE_FORMATS if (days := _days_since_1970(dates, form))}
        if not readings:
            raise ValueError(f"the dates in {self._label!r}, such as {min(dates)[:30]!r}, are unclear; {_WRITE_ISO}")
        # With day and month the wrong way round, the days of one stay lie months apart.
        best = min(readings, key=lambda form: max(readings[form].values()) - min(readings[form].values()))
        if any(days != readings[best] for days in readings.values()):
            self._notes.append(f"The dates are read as {_DATE_FORMATS[best]}. If that is wrong, {_WRITE_ISO}.")
        return readings[best]

    def _seconds_of_day(self, text: "pd.Series[str]") -> Floats:
        parts = text.str.extract(_TIME_OF_DAY)
        hours, minutes, seconds = (parts[k].astype("Float64").to_numpy(np.float64, na_value=np.nan) for k in range(3))
        lacks_hours = np.isnan(seconds) & parts[3].notna().to_numpy()  # as in 5:09.5, since only seconds have fractions
        seconds = np.where(lacks_hours, minutes, seconds)
        minutes = np.where(lacks_hours, hours, minutes)
        hours = np.where(lacks_hours, 0.0, hours)
        lacks_seconds = np.isnan(seconds) & np.isfinite(hours)
        if lacks_seconds.any() and not self._days:
            unclear = lacks_seconds & (hours > 24)
            if unclear.any():
                raise ValueError(
                    f"line {text.index[unclear][0]} has the time {text[unclear].iloc[0][:30]!r}, which may be hours "
                    "and minutes or minutes and seconds; write hours, minutes and seconds, as in 09:31:00"
                )
            self._notes.append(f"Times such as {text[lacks_seconds].iloc[0][:30]!r} are read as hours and minutes.")
        half = parts[4].str.lower()
        is_pm = (half == "p").fillna(False).to_numpy(bool)
        hours = np.where(half.isna(), hours, hours % 12 + 12 * is_pm)
        fraction_s = ("0." + parts[3].fillna("0")).astype(float).to_numpy()
        return np.asarray(3600 * hours + 60 * minutes + np.nan_to_num(seconds) + fraction_s, dtype=np.float64)

    def _past_midnight(self, time_s: Floats) -> Floats:
        known = np.isfinite(time_s)
        if known.any():
            days_before, last_s = divmod(self._last_s, DAY_S) if time_s[known][0] < DAY_S else (0, 0)
            midnights = np.diff(time_s[known], prepend=last_s) < -MAX_STEP_BACK_S
            time_s[known] += DAY_S * (days_before + np.cumsum(midnights))
            self._last_s = time_s[known][-1]
        return time_s


def _date_part(text: "pd.Series[str]") -> "pd.Series[str]":
    """Return what is left of each time without its time of day, with single spaces between the parts."""
    rest = text.str.replace(_TIME_OF_DAY, " ", regex=True)
    return rest.str.replace(r"(?:[\s/.,-]|(?<=\d)T)+", " ", regex=True).str.strip()


def _days_since_1970(dates: Iterable[str], form: str) -> dict[str, int] | None:
    """Read every date in one format. Return None if one does not fit it."""
    try:
        return {text: (datetime.strptime(text, form).date() - date(1970, 1, 1)).days for text in dates}  # noqa: DTZ007
    except ValueError:
        return None
