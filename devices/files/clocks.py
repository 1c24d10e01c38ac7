"""Reads a table's time column, a block at a time, whether it holds numbers, dates or times of day."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from wardflow.devices.files import timing
from wardflow.devices.files.table import Table
from wardflow.models.dsp.numeric import Flags, Floats
from wardflow.models.inputs import MAX_RATE_HZ, MIN_RATE_HZ

DAY_S = 86_400
MIN_UNIX_TIME_S = 3e8  # in 1979; a smaller number is not taken for a Unix time
MAX_UNIX_TIME_S = 4.2e9  # in 2103
MAX_DISORDERED_SHARE = 0.01  # of a block's rows; more than this means a broken clock or a shuffled file
_UNITS_S = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_TIME_OF_DAY = r"(?:(\d{1,4}):)?(\d{1,4}):(\d{1,2})(?:[.,_](\d+))?\s*([AaPp])?"


class Clock:
    """Converts the cells of a time column to seconds.

    Dates become seconds since 1970. Times of day become seconds since the first midnight. Numbers keep their origin.
    """

    def __init__(self, table: Table, position: int, notes: list[str], unit_s: float | None = None) -> None:
        """`unit_s` is the unit of numbers whose column states none. Without it, the sampling rate decides."""
        self._table = table
        self._column = table.columns[position]
        self._notes = notes
        self._unit_s = timing.stated_unit_s(self._column) or unit_s
        self._last_s = 0.0
        # The first block with a time in it settles these two.
        self.is_text: bool | None = None  # dates or times of day, as opposed to numbers
        self._is_dated: bool | None = None

    def seconds(self, cells: "pd.Series[Any]") -> Floats:
        """Convert the next block of cells. An empty or unreadable cell becomes NaN."""
        filled = cells.dropna()
        if not len(filled):
            return np.full(len(cells), np.nan)
        if self.is_text is None:
            self.is_text = ":" in str(filled.iloc[0])
        if self.is_text:
            return self._from_text(cells.astype("string").str.strip("'[] "))
        times = self._table.numbers(cells, self._notes)
        self._unit_s = self._unit_s or self._find_unit_s(times)
        return times * self._unit_s

    def _find_unit_s(self, times: Floats) -> float:
        """Find the unit in which the times give a sampling rate that a monitor takes."""
        step = timing.typical_step(np.fmax.accumulate(times[np.isfinite(times)]))
        label = self._column.label
        may_count_rows = step == 1.0
        # The allowed rates span less than a factor of 1000, so at most one unit fits.
        for name, unit_s in _UNITS_S.items():
            is_rate_allowed = 0.9 * MIN_RATE_HZ * step * unit_s <= 1.0 <= 1.1 * MAX_RATE_HZ * step * unit_s
            if is_rate_allowed and not may_count_rows:
                if unit_s != 1.0:
                    self._notes.append(f"{label!r} states no unit, and is read as {name}.")
                return unit_s
        raise ValueError(
            f"{label!r} rises by {step:.4g} a row and states no unit, so the sampling rate is unclear or is outside "
            f"{MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz. Give it with --rate, or name the column time_s or time_ms."
        )

    def _from_text(self, text: "pd.Series[str]") -> Floats:
        if self._is_dated is not False:
            dated_s = iso_seconds(text)
            self._is_dated = self._is_dated or bool(np.isfinite(dated_s).any())
            if self._is_dated:
                return dated_s
        # A date that is not ISO 8601 is ignored, since 01/02 cannot be read without guessing. The time is enough.
        return self._past_midnight(_seconds_of_day(text))

    def _past_midnight(self, time_s: Floats) -> Floats:
        """Add a day wherever the time of day wraps round."""
        known = np.isfinite(time_s)
        if known.any():
            steps_s = np.diff(time_s[known], prepend=self._last_s)
            midnights = np.maximum(np.round(-steps_s / DAY_S), 0)
            time_s[known] += DAY_S * np.cumsum(midnights)
            self._last_s = time_s[known][-1]
        return time_s


def _seconds_of_day(text: "pd.Series[str]") -> Floats:
    """Convert times such as 14:05:09.5, 2:05:09 PM and 05:09 (minutes and seconds)."""
    parts = text.str.extract(_TIME_OF_DAY)
    hours, minutes, seconds = (parts[k].astype("Float64").to_numpy(np.float64, na_value=np.nan) for k in range(3))
    fraction_s = ("0." + parts[3].fillna("0")).astype(float).to_numpy()
    am_or_pm = parts[4].str.lower()
    is_pm = (am_or_pm == "p").fillna(False).to_numpy(bool)
    hours = np.where(am_or_pm.isna(), np.nan_to_num(hours), hours % 12 + np.where(is_pm, 12, 0))
    return np.asarray(3600 * hours + 60 * minutes + seconds + fraction_s, dtype=np.float64)


def iso_seconds(text: "pd.Series[str]") -> Floats:
    """Convert ISO 8601 dates to seconds since 1970. Any other text becomes NaN."""
    with warnings.catch_warnings(action="ignore"):
        dated = pd.to_datetime(text.str.replace(",", "."), format="ISO8601", utc=True, errors="coerce")
    epoch = pd.Timestamp(0, tz="UTC").as_unit("s")  # in nanoseconds, a date that is centuries ahead would overflow
    return np.asarray((dated - epoch).dt.total_seconds(), dtype=np.float64)


def unix_unit(time: float) -> tuple[str, float] | None:
    """Return the name and the length of the unit in which a number is a Unix time, or None if there is none."""
    fitting = (unit for unit in _UNITS_S.items() if MIN_UNIX_TIME_S <= time * unit[1] <= MAX_UNIX_TIME_S)
    return next(fitting, None)


def in_order(time_s: Floats, latest_s: float, lines: "pd.Index[int]", notes: list[str], advice: str) -> Flags:
    """Flag the rows that have a time, and not one before an earlier row's. Raises ValueError if many fail."""
    known = np.isfinite(time_s)
    latest_so_far_s = np.maximum.accumulate(np.where(known, np.maximum(time_s, latest_s), latest_s))
    usable = known & (time_s >= latest_so_far_s)
    if not usable.all():
        first = int(np.argmin(usable))
        fault = f"line {lines[first]} " + ("goes back in time" if known[first] else "has no time")
        if (~usable).sum() > max(MAX_DISORDERED_SHARE * len(usable), 1):
            raise ValueError(f"{fault}, and {(~usable).sum()} rows near it are out of order. {advice}")
        notes.append(f"{(~usable).sum()} rows are left out because their times are unusable: {fault}.")
    return np.asarray(usable)
